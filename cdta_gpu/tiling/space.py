"""All tilings of an aperture, in a fixed order."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from cdta_gpu.tiling.cover_graph import COUNT_MEMORY_MB, CoverGraph, TileCount, build_graph
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.placements import Placements
from cdta_gpu.tiling.shapes import Shape


class TilingSpace:
    """Counts tilings and produces them by index, without ever listing more than was asked for.

    A tiling is a row of `tiles` ascending indices into `placed`, padded with −1 where it has fewer
    tiles than others. The order is the lexicographic one of these rows.

    Attributes:
        count: the number of tilings.
        placed: the placements that occur in some tiling.
        tiles: the most tiles in any tiling.
        fewest_tiles: the fewest.
    """

    def __init__(
        self,
        aperture: np.ndarray,
        shapes: Iterable[Shape],
        tile_count: TileCount | None = None,
        memory_mb: float = COUNT_MEMORY_MB,
    ) -> None:
        placements = Placements.of(aperture, shapes)
        graph = build_graph(placements, tile_count or TileCount(), memory_mb)
        used = np.zeros(0, int)
        if graph:
            used = np.flatnonzero(np.bincount(graph.placement[:-1]))
            renumber = np.full(len(placements) + 1, -1, np.int32)
            renumber[used] = np.arange(len(used))
            graph = replace(graph, placement=renumber[graph.placement])
        self._graph = graph
        self.placed = placements.subset(used)
        self.count = graph.count if graph else 0
        self.tiles = graph.most_tiles if graph else 0
        self.fewest_tiles = graph.fewest_tiles if graph else 0

    @property
    def placements(self) -> np.ndarray:
        """Bool (placement, element)."""
        return self.placed.matrix

    def layout(self, tiling: np.ndarray) -> Layout:
        return self.placed.layout(tiling)

    def range(self, start: int, stop: int) -> np.ndarray:
        """Tilings `start` to `stop`, the latter excluded, as int32 (tiling, tile)."""
        start, stop = max(start, 0), min(stop, self.count)
        if start >= stop:
            return np.empty((0, self.tiles), np.int32)
        graph = self._nonempty()
        tilings = np.empty((self.tiles, stop - start), np.int32)
        # The distinct beginnings of the range's tilings: the state and first index of each.
        states, origins = np.zeros(1, np.int32), np.zeros(1, graph.start.dtype)
        for column in tilings:
            first = graph.first_edge[states]
            degrees = graph.first_edge[states + 1] - first
            ends = np.cumsum(degrees)
            edges = np.arange(ends[-1]) + np.repeat(first - ends + degrees, degrees)
            origins = np.repeat(origins, degrees)
            low, high = origins + graph.start[edges], origins + graph.stop[edges]
            inside = slice(np.searchsorted(high, start, "right"), np.searchsorted(low, stop))
            edges, origins = edges[inside], low[inside]
            lengths = np.minimum(high[inside], stop) - np.maximum(origins, start)
            column[:] = np.repeat(graph.placement[edges], lengths.astype(np.int64))
            states = graph.target[edges]
        return np.ascontiguousarray(tilings.T)

    def batches(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """The range in batches of `size` tilings; only the last may be shorter."""
        stop = self.count if stop is None else min(stop, self.count)
        for first in range(start, stop, size):
            yield self.range(first, min(first + size, stop))

    def at(self, indices: Iterable[int]) -> np.ndarray:
        """The tilings with these indices."""
        graph = self._nonempty()
        rest = np.array([int(index) for index in indices], graph.start.dtype)
        if ((rest < 0) | (rest >= self.count)).any():
            raise IndexError(f"tiling indices run from 0 to {self.count - 1}")
        tilings = np.empty((len(rest), self.tiles), np.int32)
        states = np.zeros(len(rest), np.int32)
        for column in tilings.T:
            edges = graph.first_edge[states]
            while (beyond := rest >= graph.stop[edges]).any():
                edges += beyond
            rest -= graph.start[edges]
            column[:], states = graph.placement[edges], graph.target[edges]
        return tilings

    def sample(self, size: int, rng: random.Random) -> np.ndarray:
        """Tilings drawn uniformly, with replacement."""
        return self.at(rng.randrange(self.count) for _ in range(size))

    def _nonempty(self) -> CoverGraph:
        if self._graph is None:
            raise IndexError("there is no tiling")
        return self._graph
