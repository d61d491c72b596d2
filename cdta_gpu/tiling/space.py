"""All tilings of an aperture, in a fixed order."""

import random
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from cdta_gpu.tiling.cover_graph import (
    COUNT_MEMORY_MB,
    CountingLimit,
    CoverGraph,
    TileCount,
    UncountableError,
    build_graph,
)
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.placements import Placements, ascending
from cdta_gpu.tiling.shapes import Shape


class TilingSpace:
    """Counts tilings and produces them by index, without ever listing more than was asked for.

    A tiling is a row of `tiles` ascending indices into `placed`, padded with −1 where it has fewer
    tiles than others. The order is the lexicographic one of these rows, wherever its graph fits.

    Tiles such as upright bars have a far smaller graph when the aperture is scanned along its
    longer side. `may_turn` counts by that scan, and orders by it if the usual graph does not fit.

    Attributes:
        count: the number of tilings.
        placed: the placements that occur in some tiling.
        tiles: the most tiles in any tiling.
        fewest_tiles: the fewest.
        graph: the cover graph used for counting, or None if there is no tiling.
    """

    def __init__(
        self,
        aperture: np.ndarray,
        shapes: Iterable[Shape],
        tile_count: TileCount | None = None,
        memory_mb: float = COUNT_MEMORY_MB,
        counting_limit: CountingLimit | None = None,
        may_turn: bool = True,
    ) -> None:
        self._all = Placements.of(aperture, shapes)
        self._limits = tile_count or TileCount(), memory_mb
        graph, self._counted_turned = self._count(counting_limit or CountingLimit(), may_turn)
        self._used = (
            np.flatnonzero(np.bincount(graph.placement[:-1])) if graph else np.zeros(0, int)
        )
        self.graph = graph and self._among_used(graph)
        self.placed = self._all.subset(self._used)
        self.count = graph.count if graph else 0
        self.tiles = graph.most_tiles if graph else 0
        self.fewest_tiles = graph.fewest_tiles if graph else 0

    @property
    def placements(self) -> np.ndarray:
        """Bool (placement, element)."""
        return self.placed.matrix

    @property
    def is_turned(self) -> bool:
        """Whether the order is that of the turned scan. This may need a second count."""
        return self._counted_turned and self._ordered is self.graph

    def layout(self, tiling: np.ndarray) -> Layout:
        return self.placed.layout(tiling)

    def range(self, start: int, stop: int) -> np.ndarray:
        """Tilings `start` to `stop`, the latter excluded, as int32 (tiling, tile)."""
        start, stop = max(start, 0), min(stop, self.count)
        if start >= stop:
            return np.empty((0, self.tiles), np.int32)
        graph = self._ordered
        tilings = np.empty((self.tiles, stop - start), np.int32)
        # The distinct beginnings of the range's tilings: the state and first index of each.
        states, origins = np.zeros(1, np.int32), np.zeros(1, graph.start.dtype)
        for column in tilings:
            edges, degrees = graph.edges_of(states)
            origins = np.repeat(origins, degrees)
            low, high = origins + graph.start[edges], origins + graph.stop[edges]
            inside = slice(np.searchsorted(high, start, "right"), np.searchsorted(low, stop))
            edges, origins = edges[inside], low[inside]
            lengths = np.minimum(high[inside], stop) - np.maximum(origins, start)
            column[:] = np.repeat(graph.placement[edges], lengths.astype(np.int64))
            states = graph.target[edges]
        return ascending(tilings.T) if self.is_turned else np.ascontiguousarray(tilings.T)

    def batches(self, size: int, start: int = 0, stop: int | None = None) -> Iterator[np.ndarray]:
        """The range in batches of `size` tilings; only the last may be shorter."""
        stop = self.count if stop is None else min(stop, self.count)
        for first in range(start, stop, size):
            yield self.range(first, min(first + size, stop))

    def at(self, indices: Iterable[int]) -> np.ndarray:
        """The tilings with these indices."""
        graph = self._ordered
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
        return ascending(tilings)

    def sample(self, size: int, rng: random.Random) -> np.ndarray:
        """Tilings drawn uniformly, with replacement."""
        return self.at(rng.randrange(self.count) for _ in range(size))

    def _count(
        self, counting_limit: CountingLimit, may_turn: bool
    ) -> tuple[CoverGraph | None, bool]:
        if may_turn and self._all.favour_turning:
            turned, indices = self._all.turned()
            with suppress(UncountableError):
                graph = build_graph(turned, *self._limits, counting_limit)
                return graph and _relabelled(graph, indices), True
        return build_graph(self._all, *self._limits, counting_limit), False

    @cached_property
    def _ordered(self) -> CoverGraph:
        if self.graph is None:
            raise IndexError("there is no tiling")
        with suppress(UncountableError):
            if self._counted_turned and (
                graph := build_graph(self._all, *self._limits, CountingLimit())
            ):
                return self._among_used(graph)
        return self.graph

    def _among_used(self, graph: CoverGraph) -> CoverGraph:
        return _relabelled(graph, np.searchsorted(self._used, np.arange(len(self._all))))


def _relabelled(graph: CoverGraph, labels: np.ndarray) -> CoverGraph:
    return replace(graph, placement=np.append(labels, -1).astype(np.int32)[graph.placement])
