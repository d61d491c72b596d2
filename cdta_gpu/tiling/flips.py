"""Flip groups: sets of tilings that differ only by independent retilings of two tiles.

A flip retiles the region of two neighbouring tiles with two others. A tiling with f flips that
share no tile heads a group of 2^f tilings, one for each subset of them.
"""

from typing import NamedTuple

import numpy as np

from cdta_gpu.jit import Kernel, inline, step


class FlipGroups(NamedTuple):
    """A partition of a batch of tilings. The groups are in the order of their heads."""

    members: np.ndarray
    """Rows of the batch. Member m of a group is its head with the flips of m's set bits applied."""
    first_member: np.ndarray
    """(group + 1,): where each group starts in `members`."""
    flips: np.ndarray
    """(flip, 4): the two placements of the head, then the two that replace them."""
    first_flip: np.ndarray
    """(group + 1,): where each group starts in `flips`."""


class FlipTable(NamedTuple):
    """Every flip among a set of placements."""

    flips: np.ndarray
    """(flip, 4), sorted: placements a < b, and two others that cover the same elements."""
    first_flip: np.ndarray
    """(placement + 1,): where the flips of each a start."""
    codes: np.ndarray
    """A random word per placement. Their sum finds a tiling; its tiles are then compared."""


def flip_table(placements: np.ndarray) -> FlipTable:
    """The flips of placements given as bool (placement, element)."""
    count = len(placements)
    rng = np.random.default_rng(0)
    # Two pairs can cover the same region only if each tile overlaps one of the other pair, so a
    # tile's partners are among the tiles that overlap something that overlaps it.
    cover = placements.astype(np.float32)
    reach = (cover @ ((cover.T @ cover) > 0).astype(np.float32) > 0).astype(np.float32)
    pairs = [np.empty((0, 2), np.int32)]
    for first in range(0, count, 512):
        rows, later = slice(first, first + 512), cover[first:].T
        partners = np.triu((reach[rows] @ later > 0) & (cover[rows] @ later == 0), 1)
        pairs.append((np.argwhere(partners) + first).astype(np.int32))
    pair = np.concatenate(pairs)

    marks = placements @ rng.integers(2**63, size=placements.shape[1])
    regions = marks[pair[:, 0]] + marks[pair[:, 1]]
    order = np.argsort(regions)
    pair, regions = pair[order], regions[order]
    found, gap = [np.empty((0, 4), np.int32)], 1
    while len(same := np.flatnonzero(regions[gap:] == regions[:-gap])):
        found += [np.hstack([pair[same], pair[same + gap]]), np.hstack([pair[same + gap], pair[same]])]
        gap += 1
    flips = np.concatenate(found)
    a, b, c, d = np.packbits(placements, axis=1)[flips.T]
    flips = flips[((a | b) == (c | d)).all(axis=1)]
    flips = np.ascontiguousarray(flips[np.lexsort(flips.T[::-1])])
    first_flip = np.searchsorted(flips[:, 0], np.arange(count + 1))
    return FlipTable(flips, first_flip, rng.integers(2**63, size=count))


def flip_groups(table: FlipTable, tilings: np.ndarray, max_flips: int) -> FlipGroups:
    """Splits a batch (tiling, tile), padded with −1, into groups that hold each row once."""
    count = len(tilings)
    tilings = np.ascontiguousarray(tilings, np.int32)
    codes = np.append(table.codes, 0)[tilings].sum(axis=1)
    index = np.full(1 << (2 * count).bit_length(), -1, np.int32)
    members, flips = np.empty(count, np.int64), np.empty(count, np.int64)
    flip_counts, present = np.empty(count, np.int64), np.zeros(len(table.codes) + 1, np.int8)
    taken = np.zeros(count, np.int8)
    groups = _partition(
        table, tilings, codes, max_flips, index, present, taken, members, flips, flip_counts
    )
    flip_counts = flip_counts[:groups]
    first_flip = np.concatenate([[0], np.cumsum(flip_counts)])
    first_member = np.concatenate([[0], np.cumsum(1 << flip_counts)])
    return FlipGroups(members, first_member, table.flips[flips[: first_flip[-1]]], first_flip)


@inline
def _slot(index: np.ndarray, codes: np.ndarray, code: int) -> int:
    """Where that code is in the hash table, or where it would go."""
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
def _partition(
    table: FlipTable,
    tilings: np.ndarray,
    codes: np.ndarray,
    max_flips: int,
    index: np.ndarray,
    present: np.ndarray,
    taken: np.ndarray,
    members: np.ndarray,
    flips: np.ndarray,
    flip_counts: np.ndarray,
) -> int:
    """Greedy: the first free tiling takes each flip that doubles its group with free tilings."""
    count, tiles = tilings.shape
    for row in range(count):
        index[_slot(index, codes, codes[row])] = row
    groups = placed = flipped = 0
    for head in range(count):
        if taken[head]:
            continue
        for tile in range(tiles):
            present[tilings[head, tile]] = 1
        members[placed], taken[head], size, chosen = head, 1, 1, 0
        for tile in range(tiles):
            a = tilings[head, tile]
            for candidate in range(table.first_flip[a], table.first_flip[a + 1]):
                flip = table.flips[candidate]
                if chosen == max_flips or placed + 2 * size > count or not present[a]:
                    break
                if not present[flip[1]]:
                    continue
                change = table.codes[flip[2]] + table.codes[flip[3]]
                change -= table.codes[a] + table.codes[flip[1]]
                for member in range(placed, placed + size):
                    old = members[member]
                    new = index[_slot(index, codes, codes[old] + change)]
                    if new < 0 or taken[new] or not _is_flipped(tilings[old], tilings[new], flip):
                        break
                    members[member + size] = new
                else:
                    for member in range(placed + size, placed + 2 * size):
                        taken[members[member]] = 1
                    present[a] = present[flip[1]] = 0
                    flips[flipped + chosen] = candidate
                    size, chosen = 2 * size, chosen + 1
        for tile in range(tiles):
            present[tilings[head, tile]] = 0
        flip_counts[groups] = chosen
        groups, placed, flipped = groups + 1, placed + size, flipped + chosen
    return groups
