"""Splits a batch of tilings into groups whose members are a few flips from one head.

A group is a tree. It starts as one tiling, its head, and each flip added is applied to every member
that allows it. Flips that share no tile double the group each time, to 2^f members. Other flips add
fewer, but including them more than doubles the size of the groups where shapes are mixed.

Every flip removes two of the head's own tiles. Removing a tile that an earlier flip had added would
multiply that step's rounding error by this one's, beyond what the kernel's guard allows for.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cdta_gpu.support.errors import raise_if_interrupted
from cdta_gpu.tiling.flips import FlipTable

try:
    from cdta_gpu.support.jit import Kernel, inline, step
except Exception as error:  # without Numba this runs as plain Python, and keeps up with NumPy
    raise_if_interrupted(error)
    if not TYPE_CHECKING:
        Kernel = inline = step = np.errstate(over="ignore")  # sums of codes wrap around

_LEAST_GROWTH = 0.1
"""A flip must enlarge the group by this fraction to justify its extra work at the head."""


class FlipGroups(NamedTuple):
    """A partition of a batch. The groups are in the order of their heads."""

    members: np.ndarray
    """Rows of the batch, group by group and by rising subset, which is depth first."""
    subsets: np.ndarray
    """A member's flips as bits. They apply from the highest down, and clearing the lowest gives an
    earlier member, its parent."""
    still_open: np.ndarray
    """As bits, the further flips that a member's descendants have."""
    first_member: np.ndarray
    """(group + 1,): where each group starts in `members`."""
    flips: np.ndarray
    """(flip, 4), lowest bit first: the two placements removed, then the two that replace them."""
    first_flip: np.ndarray
    """(group + 1,): where each group starts in `flips`."""


class _FlipEdges(NamedTuple):
    """For each row, the flips that lead to another row: at most as many as it has tiles."""

    degree: np.ndarray
    flip: np.ndarray
    target: np.ndarray


class _Trees(NamedTuple):
    """For each row: its head (−1 while free), its parent, and the bits of `FlipGroups`.

    The k-th flip that a group adopts has bit 62 − k. `adopted` lists (head, flip) in that order.
    """

    head: np.ndarray
    parent: np.ndarray
    subset: np.ndarray
    still_open: np.ndarray
    adopted: np.ndarray


def flip_groups(
    table: FlipTable, tilings: np.ndarray, max_flips: int, max_members: int
) -> FlipGroups:
    """Groups that hold each row of a batch (tiling, tile), padded with −1, exactly once."""
    tilings = np.ascontiguousarray(tilings, np.int32)
    count = len(tilings)
    edges = _FlipEdges(np.zeros(count, np.int64), *np.empty((2, *tilings.shape), np.int32))
    _find_edges(
        table,
        tilings,
        np.append(table.codes, 0)[tilings].sum(axis=1),
        np.full(1 << (2 * count).bit_length(), -1, np.int32),
        np.zeros(len(table.codes) + 1, np.int8),
        edges,
    )
    trees = _Trees(
        head=np.full(count, -1, np.int64),
        parent=np.full(count, -1, np.int64),
        subset=np.zeros(count, np.int64),
        still_open=np.zeros(count, np.int64),
        adopted=np.empty((count, 2), np.int64),
    )
    by_degree = np.argsort(-edges.degree.astype(np.int16), kind="stable")
    scratch = np.empty(count, np.int64), np.zeros(len(table.flips), np.int64)
    total = _grow(table, tilings, edges, by_degree, max_flips, max_members, trees, *scratch)

    members = np.lexsort((trees.subset, trees.head))
    heads = np.append(np.flatnonzero(trees.parent < 0), count)
    adopted = trees.adopted[:total][::-1]
    adopted = adopted[np.argsort(adopted[:, 0], kind="stable")]
    first_member = np.searchsorted(trees.head[members], heads)
    first_flip = np.searchsorted(adopted[:, 0], heads)
    unused_bits = np.repeat(63 - np.diff(first_flip), np.diff(first_member))
    return FlipGroups(
        members,
        trees.subset[members] >> unused_bits,
        trees.still_open[members] >> unused_bits,
        first_member,
        table.flips[adopted[:, 1]],
        first_flip,
    )


@inline
def _slot(index: np.ndarray, codes: np.ndarray, code: int) -> int:
    """The slot of `code` in the hash table, or the empty slot where it would go."""
    slot = code & (len(index) - 1)
    while index[slot] >= 0 and codes[index[slot]] != code:
        slot = (slot + 1) & (len(index) - 1)
    return slot


@step
def _is_flipped(before: np.ndarray, after: np.ndarray, flip: np.ndarray) -> bool:
    """Whether ascending rows of tiles differ by exactly this flip."""
    i = j = new = 0
    while True:
        while i < len(before) and (before[i] == flip[0] or before[i] == flip[1]):
            i += 1
        while j < len(after) and (after[j] == flip[2] or after[j] == flip[3]):
            j, new = j + 1, new + 1
        if i == len(before) or j == len(after):
            return new == 2 and i == len(before) and j == len(after)
        if before[i] != after[j]:
            return False
        i, j = i + 1, j + 1


@Kernel
def _find_edges(
    table: FlipTable,
    tilings: np.ndarray,
    codes: np.ndarray,
    index: np.ndarray,
    present: np.ndarray,
    edges: _FlipEdges,
) -> None:
    count, tiles = tilings.shape
    for row in range(count):
        index[_slot(index, codes, codes[row])] = row
    for row in range(count):
        for tile in range(tiles):
            present[tilings[row, tile]] = 1
        found = 0
        for tile in range(tiles):
            a = tilings[row, tile]
            if a < 0:
                break
            for flip in range(table.first_flip[a], table.first_flip[a + 1]):
                b, c, d = table.flips[flip, 1], table.flips[flip, 2], table.flips[flip, 3]
                if present[b] and found < tiles:
                    change = table.codes[c] + table.codes[d] - table.codes[a] - table.codes[b]
                    target = index[_slot(index, codes, codes[row] + change)]
                    edges.flip[row, found], edges.target[row, found] = flip, target
                    found += target >= 0
        edges.degree[row] = found
        for tile in range(tiles):
            present[tilings[row, tile]] = 0


@step
def _best_flip(
    edges: _FlipEdges, head: np.ndarray, group: np.ndarray, votes: np.ndarray
) -> tuple[int, int]:
    """The flip of the head that takes most of the group's members to free rows, and how many."""
    own = edges.flip[group[0], : edges.degree[group[0]]]
    for flip in own:
        votes[flip] = 0  # the other flips' counts are never read
    for row in group:
        for edge in range(edges.degree[row]):
            votes[edges.flip[row, edge]] += head[edges.target[row, edge]] < 0
    best, most = -1, 0
    for flip in own:
        if votes[flip] > most:
            best, most = flip, votes[flip]
    return best, most


@inline
def _attach(trees: _Trees, row: int, parent: int, bit: int) -> None:
    trees.head[row], trees.parent[row] = trees.head[parent], parent
    trees.subset[row] = trees.subset[parent] | bit
    while parent >= 0 and not trees.still_open[parent] & bit:
        trees.still_open[parent] |= bit
        parent = trees.parent[parent]


@Kernel
def _grow(
    table: FlipTable,
    tilings: np.ndarray,
    edges: _FlipEdges,
    order: np.ndarray,
    max_flips: int,
    max_members: int,
    trees: _Trees,
    group: np.ndarray,
    votes: np.ndarray,
) -> int:
    """Grows a tree from each row that is still free. Returns the number of flips adopted."""
    adopted = 0
    for head in order:
        if trees.head[head] >= 0:
            continue
        trees.head[head], group[0], size = head, head, 1
        for number in range(max_flips):
            flip, gain = _best_flip(edges, trees.head, group[:size], votes)
            if gain < _LEAST_GROWTH * size or size + gain > max_members:
                break
            before = size
            for row in group[:before]:
                for edge in range(edges.degree[row]):
                    new = edges.target[row, edge]
                    if (
                        edges.flip[row, edge] == flip
                        and trees.head[new] < 0
                        and _is_flipped(tilings[row], tilings[new], table.flips[flip])
                    ):
                        _attach(trees, new, row, 1 << (62 - number))
                        group[size] = new
                        size += 1
            if size == before:
                break
            trees.adopted[adopted, 0], trees.adopted[adopted, 1] = head, flip
            adopted += 1
    return adopted
