"""Proposes tilings with high predictions: from the cover graph if there is one, or by annealing."""

import math
import random
from itertools import islice
from typing import Protocol

import numpy as np

from cdta_gpu.search.evaluation_log import as_rows
from cdta_gpu.search.guided.subsets import distinct
from cdta_gpu.search.guided.surrogate import Surrogate
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.tiling.cover_graph import CoverGraph
from cdta_gpu.tiling.graph_paths import best_paths, random_paths
from cdta_gpu.tiling.retile import Retiler, Tiling
from cdta_gpu.tiling.starts import RandomCovers

_WINDOW_TILES = 5

_WALKS = 16
_STARTS, _START_STEPS = 2, 50_000
_MOVES_PER_TILE, _MOST_MOVES = 0.25, 32
"""The moves between one tiling of a walk and the next."""

_SETTLING = 32
"""A walk's first tilings at a new temperature, which are not used."""

_COOLING = 0.4, 0.08
"""The first and the last temperature of the search for the best."""

_COOLING_STEPS = 800

_HOPS, _HOP_INVERSE_TEMPERATURE = 10, 1.0
"""Moves drawn for each neighbour wanted, since many repeat, and their inverse temperature."""


class Proposer(Protocol):
    """Values are in units of the spread that one tile adds to a tiling's prediction."""

    surrogate: Surrogate
    """The kind of surrogate that this proposer can search."""

    def draw(self, values: np.ndarray, count: int) -> np.ndarray:
        """Random tilings, each with a chance that grows as exp(prediction)."""

    def best(self, values: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` distinct tilings with the highest predictions found, best first."""

    def neighbours(self, tiling: Tiling, values: np.ndarray, count: int) -> np.ndarray:
        """Distinct tilings that differ in one window, from which the caller chooses `count`."""


def open_proposer(
    candidates: Candidates, known: Tiling | None, rng: np.random.Generator, threads: int | None
) -> Proposer:
    if candidates.space and candidates.space.graph:
        return _GraphProposer(candidates, candidates.space.graph, rng)
    return _AnnealingProposer(candidates, known, rng, threads)


class _GraphProposer:
    def __init__(self, candidates: Candidates, graph: CoverGraph, rng: np.random.Generator) -> None:
        self._graph, self._rng = graph, rng
        self.surrogate = Surrogate(
            candidates.placements, lambda tilings: np.zeros((len(tilings), 0))
        )
        self._retiler = Retiler(candidates.placements, candidates.tile_count)

    def draw(self, values: np.ndarray, count: int) -> np.ndarray:
        return random_paths(self._graph, values, count, self._rng)

    def best(self, values: np.ndarray, count: int) -> np.ndarray:
        return best_paths(self._graph, values, count)

    def neighbours(self, tiling: Tiling, values: np.ndarray, count: int) -> np.ndarray:
        found = self._retiler.neighbours(tiling, _WINDOW_TILES, _seeded(self._rng))
        return as_rows(list(dict.fromkeys(islice(found, 2 * count))), self._graph.most_tiles)


class _AnnealingProposer:
    """A fixed number of walks, each of which goes on from where it last stopped."""

    def __init__(
        self,
        candidates: Candidates,
        known: Tiling | None,
        rng: np.random.Generator,
        threads: int | None,
    ) -> None:
        from cdta_gpu.tiling.annealing import Annealer

        self._rng, self._threads = rng, threads
        self._annealer = Annealer(candidates.placements, candidates.tile_count)
        self.surrogate = Surrogate(candidates.placements, self._annealer.pairs)
        covers = RandomCovers(candidates.placements, candidates.tile_count, known, _START_STEPS)
        seeded = _seeded(rng)
        starts = [covers.draw(seeded) for _ in range(_STARTS)]
        self._ends = as_rows(starts * (_WALKS // _STARTS), candidates.tiles)
        self._moves = min(math.ceil(_MOVES_PER_TILE * len(starts[0])), _MOST_MOVES)
        # This compiles the walk on this thread, where Ctrl-C can reach it.
        self._annealer.hop(self._ends[0], self.surrogate.zeros, 0, 0)

    def draw(self, values: np.ndarray, count: int) -> np.ndarray:
        tilings = self._walk(values, np.ones(_SETTLING + -(-count // _WALKS)))
        self._ends = tilings[:, -1]
        return self._rng.permutation(np.concatenate(tilings[:, _SETTLING:]))[:count]

    def best(self, values: np.ndarray, count: int) -> np.ndarray:
        temperatures = np.geomspace(
            *_COOLING, min(_SETTLING + count, _COOLING_STEPS) + count // _WALKS
        )
        tilings = distinct(np.concatenate(self._walk(values, temperatures)))
        return tilings[np.argsort(-self.surrogate.predict(values, tilings), kind="stable")[:count]]

    def neighbours(self, tiling: Tiling, values: np.ndarray, count: int) -> np.ndarray:
        (start,), seed = as_rows([tiling], self._ends.shape[1]), int(self._rng.integers(2**63))
        return distinct(
            self._annealer.hop(start, _HOP_INVERSE_TEMPERATURE * values, _HOPS * count, seed)
        )

    def _walk(self, values: np.ndarray, temperatures: np.ndarray) -> np.ndarray:
        """Each walk's tiling at each temperature, as (walk, temperature, tile)."""
        seeds = self._rng.integers(2**63, size=_WALKS).tolist()

        def walk(n: int) -> np.ndarray:
            return self._annealer.walk(self._ends[n], values, temperatures, self._moves, seeds[n])

        return np.stack(in_parallel(walk, range(_WALKS), self._threads))


def _seeded(rng: np.random.Generator) -> random.Random:
    return random.Random(int(rng.integers(2**63)))
