"""Flips: the ways to retile the region of two neighbouring tiles with two others."""

from typing import NamedTuple

import numpy as np


class FlipTable(NamedTuple):
    """Every flip among a set of placements."""

    flips: np.ndarray
    """(flip, 4), sorted: placements a < b, and two others that cover the same elements."""
    first_flip: np.ndarray
    """(placement + 1,): where the flips of each a start."""
    codes: np.ndarray
    """A random integer per placement. Their sum is a tiling's hash; matches are then verified."""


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

    digests = placements @ rng.integers(2**63, size=placements.shape[1])
    regions = digests[pair[:, 0]] + digests[pair[:, 1]]
    order = np.argsort(regions)
    pair, regions = pair[order], regions[order]
    found, gap = [np.empty((0, 4), np.int32)], 1
    while len(same := np.flatnonzero(regions[gap:] == regions[:-gap])):
        found += [
            np.hstack([pair[same], pair[same + gap]]),
            np.hstack([pair[same + gap], pair[same]]),
        ]
        gap += 1
    flips = np.concatenate(found)
    a, b, c, d = np.packbits(placements, axis=1)[flips.T]
    flips = flips[((a | b) == (c | d)).all(axis=1)]
    flips = np.ascontiguousarray(flips[np.lexsort(flips.T[::-1])])
    first_flip = np.searchsorted(flips[:, 0], np.arange(count + 1))
    return FlipTable(flips, first_flip, rng.integers(2**63, size=count))
