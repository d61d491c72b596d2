"""Cuts tilings into batches of whole flip groups, for the NumPy, JAX and CUDA kernels."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cdta_gpu.support.cores import available_cores
from cdta_gpu.tiling.flips import FlipTable, flip_table

MAX_FLIPS = 6
"""Beyond this, groups grow little and the kernels' working memory grows fast."""

FEWEST_TO_GROUP = 16
"""With fewer tilings, finding groups takes more time than it saves."""

_SLAB = 2**16
"""The most tilings that one thread groups. Each cut between slabs also cuts some groups."""


class GroupBatch(NamedTuple):
    """Some flip groups. `subsets`, `still_open` and the two `first_` are as in `FlipGroups`.

    Attributes:
        rows: (member,), where each stands among the tilings that were given.
        tiles: int32 (member, tile), padded with the zero placement.
        pairs: int32 (flip, added | removed, 2), the placements.
        weights: shaped as `pairs`. The weighted sum of a pair's channels is its t in `doubling`.
    """

    rows: np.ndarray
    tiles: np.ndarray
    subsets: np.ndarray
    still_open: np.ndarray
    first_member: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    first_flip: np.ndarray

    def part(self, start: int, stop: int) -> "GroupBatch":
        """The groups in that range."""
        first_member, first_flip = (
            x[start : stop + 1] for x in (self.first_member, self.first_flip)
        )
        members, flips = slice(*first_member[[0, -1]]), slice(*first_flip[[0, -1]])
        return GroupBatch(
            self.rows[members],
            self.tiles[members],
            self.subsets[members],
            self.still_open[members],
            first_member - members.start,
            self.pairs[flips],
            self.weights[flips],
            first_flip - flips.start,
        )


class Cubes(NamedTuple):
    """Groups padded to the same number of flips f, so that each can hold 2^f members.

    Attributes:
        tiles: (group, tile + 4 f): the head, then each flip's `pairs`, in the order they apply.
        weights: (group, 2 f, 2), zero for a flip that is padding.
        members: (group, 2^f), places in the batch or −1. Bit k of the index stands for flip k.
    """

    tiles: np.ndarray
    weights: np.ndarray
    members: np.ndarray

    @classmethod
    def of_single(cls, tiles: np.ndarray) -> "Cubes":
        """Every tiling on its own."""
        return cls(tiles, np.empty((len(tiles), 0, 2)), np.arange(len(tiles))[:, None])


class Grouper:
    """Groups the tilings of one set of placements. With `max_flips=0` each stays on its own."""

    def __init__(self, placements: np.ndarray, max_flips: int) -> None:
        self._placements, self._max_flips = placements, max_flips
        self._sizes = placements.sum(axis=1)

    def batches(
        self, tilings: np.ndarray, most_groups: int, most_members: int
    ) -> Iterator[GroupBatch]:
        """Yields each tiling once, in batches. Other threads group later slabs in the meantime."""
        if not len(tilings):
            return
        table = self._table if self._max_flips and len(tilings) >= FEWEST_TO_GROUP else None
        slabs = np.array_split(np.arange(len(tilings)), -(-len(tilings) // _SLAB))

        def group(rows: np.ndarray) -> GroupBatch:
            return self._group(table, tilings[rows], rows, most_members)

        pool = ThreadPoolExecutor(available_cores(), "cdta-grouping")
        try:
            for slab in (pool.map if len(slabs) > 1 else map)(group, slabs):
                start, first = 0, slab.first_member
                while start < len(first) - 1:
                    fitting = int(np.searchsorted(first, first[start] + most_members, "right")) - 1
                    stop = min(start + most_groups, fitting)
                    yield slab.part(start, stop)
                    start = stop
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    @cached_property
    def _table(self) -> FlipTable:
        return flip_table(self._placements)

    def _group(
        self, table: FlipTable | None, tilings: np.ndarray, rows: np.ndarray, most_members: int
    ) -> GroupBatch:
        if table is None:
            members, first_member = np.arange(len(rows)), np.arange(len(rows) + 1)
            subsets = still_open = np.zeros_like(members)
            flips, first_flip = np.empty((0, 4), np.int32), np.zeros_like(first_member)
        else:
            from cdta_gpu.tiling.flip_groups import flip_groups  # loads Numba

            found = flip_groups(table, tilings, self._max_flips, most_members)
            members, subsets, still_open, first_member, flips, first_flip = found
        pairs = np.ascontiguousarray(flips.reshape(-1, 2, 2)[:, ::-1])
        sizes = self._sizes[pairs]
        weights = np.sqrt(sizes[..., ::-1] / sizes.sum(axis=-1, keepdims=True)) * [1, -1]
        tiles = tilings[members].astype(np.int32, order="C") % np.int32(len(self._sizes) + 1)
        return GroupBatch(
            rows[members], tiles, subsets, still_open, first_member, pairs, weights, first_flip
        )


def cubes(batch: GroupBatch, buckets: Sequence[int]) -> Iterator[Cubes]:
    """The batch's groups, each padded to the first of these rising numbers of flips that fits."""
    counts, sizes = np.diff(batch.first_flip), np.diff(batch.first_member)
    bucket_of = np.searchsorted(buckets, counts)
    for bucket in np.unique(bucket_of):
        chosen, flips = bucket_of == bucket, buckets[bucket]
        bits = np.arange(flips)[::-1]  # the highest applies first
        real = bits < counts[chosen, None]
        index = np.where(real, batch.first_flip[:-1][chosen, None] + bits, 0)
        heads = batch.tiles[batch.first_member[:-1][chosen]]

        places = np.flatnonzero(np.repeat(chosen, sizes))
        corners = (batch.subsets[places, None] >> bits & 1) @ (1 << np.arange(flips))
        members = np.full((len(heads), 2**flips), -1)
        members[np.repeat(np.arange(len(heads)), sizes[chosen]), corners] = places
        yield Cubes(
            np.hstack([heads, batch.pairs[index].reshape(len(heads), 4 * flips)]),
            (batch.weights[index] * real[..., None, None]).reshape(len(heads), 2 * flips, 2),
            members,
        )
