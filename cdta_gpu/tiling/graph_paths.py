"""Selects tilings of a cover graph by their value: the sum of one value for each placement."""

from itertools import pairwise

import numpy as np

from cdta_gpu.tiling.cover_graph import CoverGraph
from cdta_gpu.tiling.placements import ascending


def best_paths(graph: CoverGraph, values: np.ndarray, count: int) -> np.ndarray:
    """The `count` tilings of highest value, best first, or all if there are fewer.

    The best remaining value from each state is known, so a beam search of width `count` is exact.
    """
    gains = np.append(values, 0.0)[graph.placement]
    to_go = _to_go(graph, gains, np.maximum)
    states, value, steps = np.zeros(1, np.int32), np.zeros(1), []
    for _ in range(graph.most_tiles):
        edges, degrees = graph.edges_of(states)
        parents = np.repeat(np.arange(len(states), dtype=np.int32), degrees)
        value = value[parents] + gains[edges]
        if len(edges) > count:
            kept = _largest(value + to_go[graph.target[edges]], count)
            edges, parents, value = edges[kept], parents[kept], value[kept]
        steps.append((parents, graph.placement[edges]))
        states = graph.target[edges]
    rows, tilings = np.argsort(-value, kind="stable"), []
    for parents, placements in reversed(steps):
        tilings.append(placements[rows])
        rows = parents[rows]
    return ascending(np.stack(tilings, axis=1))


def random_paths(
    graph: CoverGraph, values: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Tilings drawn independently, each with a probability proportional to exp(value)."""
    gains = np.append(values, 0.0)[graph.placement]
    to_go = _to_go(graph, gains, np.logaddexp)
    # Each state's probabilities sum to one, so the edges of state s divide the interval [s, s + 1].
    ends = np.cumsum(np.exp(gains + to_go[graph.target] - to_go.repeat(np.diff(graph.first_edge))))
    states, tilings = np.zeros(count, np.int32), np.empty((count, graph.most_tiles), np.int32)
    for column in tilings.T:
        edges = np.searchsorted(ends, states + rng.random(count))
        edges = np.clip(edges, graph.first_edge[states], graph.first_edge[states + 1] - 1)
        column[:], states = graph.placement[edges], graph.target[edges]
    return ascending(tilings)


def _to_go(graph: CoverGraph, gains: np.ndarray, join: np.ufunc) -> np.ndarray:
    """For each state, the values of all ways to finish the tiling, reduced with `join`."""
    to_go = np.zeros(len(graph.first_edge) - 1)
    for stop, start in pairwise(graph.first_state[::-1].tolist()):
        firsts = graph.first_edge[start : stop + 1]
        edges = slice(firsts[0], firsts[-1])
        totals = gains[edges] + to_go[graph.target[edges]]
        to_go[start:stop] = join.reduceat(totals, firsts[:-1] - firsts[0])
    return to_go


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` largest values. Ties go to the earlier, on any processor."""
    least = np.partition(values, -count)[-count]
    return np.concatenate([np.flatnonzero(values > least), np.flatnonzero(values == least)])[:count]
