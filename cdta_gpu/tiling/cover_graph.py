"""Exact cover as a graph whose paths are the tilings.

Algorithm X, always branching on the first empty cell, meets the same set of covered cells again and
again. Merging those states turns its search tree into a small graph. With the number of ways to
finish stored on each state, the graph gives the total at once and any tiling by its index.

A state is its first empty cell and a key: the covered cells from that cell on as high bits and, if
the tile count is restricted, the tiles used as low bits. A cell's states are expanded together.
"""

import math
from dataclasses import dataclass
from time import monotonic

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.placements import Placements

COUNT_MEMORY_MB = 1024
"""The default for the memory that building the graph may take."""

_EDGE_BYTES = 56
"""Peak memory per edge with keys that fit a machine word; longer keys take three times this."""

_FORECAST_MARGIN = 4
"""The last rows have fewer edges than the first, so a forecast from one cell errs upward."""


class UncountableError(InputError):
    """The graph does not fit in the memory or the time allowed."""


@dataclass(frozen=True)
class CountingLimit:
    """Conditions that stop the counting before it runs out of memory.

    Attributes:
        forecasts: stop as soon as one cell's edges, extrapolated to the rest, are far too many.
        deadline: stop at this value of `time.monotonic`.
    """

    forecasts: bool = False
    deadline: float = math.inf


@dataclass(frozen=True)
class TileCount:
    """How many tiles a tiling may have, both ends included."""

    least: int = 0
    most: int | None = None

    def allows(self, tiles: int) -> bool:
        return self.least <= tiles and (self.most is None or tiles <= self.most)


@dataclass(frozen=True, eq=False)
class CoverGraph:
    """The states that lie on a complete tiling, with state 0 the empty aperture.

    State s owns the edges `first_edge[s]` to `first_edge[s + 1]`. Of the tilings that go on from s,
    numbers `start[e]` to `stop[e]` take edge e, which lays `placement[e]` and leads to `target[e]`.
    The full aperture has one edge to itself, which lays −1. Counts beyond int64 are Python ints.
    The states of one cell begin at `first_state`, and their edges lead to those of later cells.
    """

    first_state: np.ndarray
    first_edge: np.ndarray
    placement: np.ndarray
    target: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    fewest_tiles: int
    most_tiles: int

    @property
    def count(self) -> int:
        return int(self.stop[self.first_edge[1] - 1])

    def edges_of(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The edges that leave these states, one state after another, and how many each has."""
        first = self.first_edge[states]
        degrees = self.first_edge[states + 1] - first
        ends = np.cumsum(degrees)
        return np.arange(ends[-1]) + np.repeat(first - ends + degrees, degrees), degrees


@dataclass(frozen=True, eq=False)
class _Layer:
    """The edges that leave the states of one cell, sorted by source and then by placement."""

    source: np.ndarray
    placement: np.ndarray
    target: np.ndarray


def build_graph(
    placements: Placements, tiles: TileCount, memory_mb: float, counting_limit: CountingLimit
) -> CoverGraph | None:
    """The graph of all tilings, or None where there is none."""
    area, sizes = len(placements.elements), placements.sizes
    if not sizes or area % math.gcd(*sizes):
        return None
    fewest, most = -(-area // max(sizes)), area // min(sizes)
    if tiles.least > most or (tiles.most is not None and tiles.most < fewest):
        return None
    if tiles.allows(fewest) and tiles.allows(most):
        tiles = TileCount()
    layers, full = _expand(placements, tiles, memory_mb, counting_limit)
    return _count_and_prune(layers, full)


def _expand(
    placements: Placements, tiles: TileCount, memory_mb: float, counting_limit: CountingLimit
) -> tuple[list[_Layer], int]:
    """Every reachable state. Returns the layers and the last state, the full aperture."""
    area = len(placements.elements)
    used_cap = tiles.least if tiles.most is None else tiles.most + 1
    used_bits = used_cap.bit_length()
    span = max(cells[-1] - cells[0] + 1 for cells in placements.cells)
    dtype = np.dtype(np.int64 if span + used_bits < 63 else object)
    edge_budget = memory_mb * 2**20 / (_EDGE_BYTES * (3 if dtype.hasobject else 1))
    too_large = UncountableError(
        f"Counting the tilings needs more than {memory_mb:,.0f} MB. Use fewer shapes or "
        "orientations, raise search.count_memory_mb, or set search.method=guided, which needs no "
        "count."
    )
    if _certain_edges(placements, tiles) > edge_budget:
        raise too_large

    # Edges waiting for their target's number: (keys, the layer's targets, places in them).
    waiting: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = [[] for _ in range(area + 1)]
    waiting[0].append((np.zeros(1, dtype), np.zeros(1, np.int32), np.zeros(1, np.int32)))
    layers, states = [], 0
    for cell, options in enumerate(placements.by_first_cell):
        if not waiting[cell]:
            continue
        keys = _number_states(waiting[cell], states)
        covered, used = keys >> used_bits, keys & (2**used_bits - 1)
        masks = np.array([placements.masks[index] >> cell for index in options], dtype)
        fits = np.empty((len(keys), len(masks)), bool)
        for option, mask in enumerate(masks):
            fits[:, option] = (covered & mask) == 0
        if tiles.most is not None:
            fits[used == tiles.most] = False
        edge_budget -= (fitting := np.count_nonzero(fits))
        forecast = counting_limit.forecasts * fitting * (area - cell) / _FORECAST_MARGIN
        if edge_budget < forecast or monotonic() > counting_limit.deadline:
            raise too_large
        source, choice = (index.astype(np.int32) for index in np.nonzero(fits))
        layer = _Layer(source + states, choice + options.start, np.empty(len(source), np.int32))
        covered = covered[source] | masks[choice]
        used = np.minimum(used[source] + 1, used_cap)
        advance = _trailing_ones(covered)
        for step in np.flatnonzero(np.bincount(advance)).tolist():
            edges = np.flatnonzero(advance == step).astype(np.int32)
            following = (covered[edges] >> step << used_bits) | used[edges]
            waiting[cell + step].append((following, layer.target, edges))
        layers.append(layer)
        states += len(keys)
    for used, targets, edges in waiting[area]:  # state `states` is a dead end: too few tiles
        targets[edges] = states + (used >= tiles.least)
    return layers, states + 1


def _certain_edges(placements: Placements, tiles: TileCount) -> int:
    """A lower bound on the edge count: choices multiply while the first tiles cannot overlap."""
    edges, choices, reached = 0, 1, set[int]()
    for options in placements.by_first_cell[: tiles.most]:
        cells = {cell for index in options for cell in placements.cells[index]}
        if cells & reached:
            break
        choices *= len(options)
        edges, reached = edges + choices, reached | cells
    return edges


def _number_states(
    arrivals: list[tuple[np.ndarray, np.ndarray, np.ndarray]], first_state: int
) -> np.ndarray:
    """Merges equal keys, points the waiting edges at their states, and returns the keys."""
    keys, states = np.unique(np.concatenate([keys for keys, _, _ in arrivals]), return_inverse=True)
    done = 0
    for _, targets, edges in arrivals:
        targets[edges] = states[done : done + len(edges)] + first_state
        done += len(edges)
    arrivals.clear()
    return keys


def _trailing_ones(bits: np.ndarray) -> np.ndarray:
    run = bits & ~(bits + 1)
    if bits.dtype.hasobject:
        return np.fromiter(map(int.bit_length, run), np.int32, len(run))
    return np.bitwise_count(run)


def _count_and_prune(layers: list[_Layer], full: int) -> CoverGraph | None:
    """Counts the ways to finish from each state, last cell first, and drops the dead ends."""
    ways = np.zeros(full + 1, np.int64)
    ways[full] = 1
    fewest, most = np.zeros((2, full + 1), np.int16)
    kept = [tuple(np.array([value], np.int32) for value in (full, -1, full, 0, 1))]
    while layers:
        layer = layers.pop()
        alive = ways[layer.target] > 0
        if not alive.any():
            continue
        source, target = layer.source[alive], layer.target[alive]
        if not ways.dtype.hasobject and ways[target].sum(dtype=float) > 2**62:
            ways = ways.astype(object)
        states, firsts, degrees = np.unique(source, return_index=True, return_counts=True)
        running = np.concatenate([np.zeros(1, ways.dtype), np.cumsum(ways[target])])
        before = np.repeat(running[firsts], degrees)
        ways[states] = running[firsts + degrees] - running[firsts]
        fewest[states] = np.minimum.reduceat(fewest[target], firsts) + 1
        most[states] = np.maximum.reduceat(most[target], firsts) + 1
        start, stop = running[:-1] - before, running[1:] - before
        kept.append((source, layer.placement[alive], target, start, stop))
    if not ways[0]:
        return None
    leading = [layer[0][0] for layer in kept[::-1]]
    source, placement, target, start, stop = map(np.concatenate, zip(*kept[::-1], strict=True))
    renumber = np.cumsum(ways > 0, dtype=np.int32) - 1
    first_edge = np.concatenate([[0], np.cumsum(np.bincount(renumber[source]))])
    edges = first_edge, placement, renumber[target], start, stop
    return CoverGraph(renumber[leading], *edges, int(fewest[0]), int(most[0]))
