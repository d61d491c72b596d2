"""Exact covers of small regions, and single covers of large ones. A region is a bit mask."""

import random
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from cdta_gpu.tiling.cover_graph import TileCount
from cdta_gpu.tiling.placements import Placements

Tiling = tuple[int, ...]
"""Ascending placement indices."""

_MOST_COVERS = 256
"""The most covers kept for one window. Only very small tiles among large ones give more."""


def first_cover(
    placements: Placements,
    tile_count: TileCount,
    steps: int,
    rng: random.Random | None = None,
    region: int | None = None,
) -> Tiling | None:
    """The first tiling in order, or a random one; None if `steps` placements do not find one."""
    masks, options = placements.masks, placements.by_first_cell
    if not masks:
        return None
    smallest, largest = min(placements.sizes), max(placements.sizes)

    def fitting(free: int, used: int) -> list[int]:
        area = free.bit_count()
        too_few = used + area // smallest < tile_count.least
        if too_few or used - area // -largest > (tile_count.most or used + area):
            return []
        found = [p for p in options[(free & -free).bit_length() - 1] if masks[p] & free == masks[p]]
        return rng.sample(found, len(found)) if rng else found[::-1]

    free = 2 ** len(placements.elements) - 1 if region is None else region
    chosen: list[int] = []
    untried, dead = [fitting(free, 0)], set()
    while steps > 0:
        if untried[-1]:
            chosen.append(untried[-1].pop())
            free, steps = free ^ masks[chosen[-1]], steps - 1
            if not free and tile_count.allows(len(chosen)):
                return tuple(chosen)
            known = not free or (free, len(chosen)) in dead
            untried.append([] if known else fitting(free, len(chosen)))
        elif chosen:
            dead.add((free, len(chosen)))
            free ^= masks[chosen.pop()]
            untried.pop()
        else:
            break
    return None


def combined_moves(tiling: Tiling, neighbours: Iterable[Tiling]) -> list[Tiling]:
    """Tilings that combine the first two, three, … moves to `neighbours` that share no tile."""
    original, tiles, combined = set(tiling), set(tiling), []
    for neighbour in neighbours:
        removed = original.difference(neighbour)
        if removed <= tiles:
            tiles = (tiles - removed) | (set(neighbour) - original)
            combined.append(tuple(sorted(tiles)))
    return combined[1:]


class Retiler:
    """Finds the tilings that differ from a given one within a window of a few touching tiles."""

    def __init__(self, placements: Placements, tile_count: TileCount) -> None:
        self._masks, self._options = placements.masks, placements.by_first_cell
        self._tile_count = tile_count
        self._covers = lru_cache(maxsize=2**16)(self._find_covers)
        self._cells, self._beside = placements.padded, placements.beside

    def neighbours(self, tiling: Tiling, most: int, rng: random.Random) -> Iterator[Tiling]:
        """Tilings with up to `most` tiles replaced: small windows first, else in random order."""
        touching = self._touching(tiling)
        windows: list[Tiling] = [(tile,) for tile in tiling]
        for size in range(1, most + 1):
            if size > 1:
                grown = (
                    tuple(sorted((*window, other)))
                    for window in windows
                    for tile in window
                    for other in touching[tile]
                    if other not in window
                )
                windows = sorted(set(grown))
            rng.shuffle(windows)
            for window in windows:
                yield from self._retilings(tiling, window)

    def _touching(self, tiling: Tiling) -> dict[int, set[int]]:
        cells, owner = self._cells[list(tiling)], np.full(len(self._beside) + 1, -1)
        owner[cells] = np.array(tiling)[:, None]
        around = owner[self._beside[cells]].reshape(len(tiling), -1).tolist()
        return {tile: set(others) - {-1} for tile, others in zip(tiling, around, strict=True)}

    def _retilings(self, tiling: Tiling, window: Tiling) -> Iterator[Tiling]:
        old = set(window)
        for cover in self._covers(sum(self._masks[tile] for tile in window)):
            # A cover that keeps one of the tiles belongs to a smaller window.
            if old.isdisjoint(cover) and self._tile_count.allows(
                len(tiling) - len(old) + len(cover)
            ):
                yield tuple(sorted([*(tile for tile in tiling if tile not in old), *cover]))

    def _find_covers(self, region: int) -> list[Tiling]:
        if not region:
            return [()]
        covers: list[Tiling] = []
        for tile in self._options[(region & -region).bit_length() - 1]:
            mask = self._masks[tile]
            if mask & region == mask and len(covers) < _MOST_COVERS:
                covers += [(tile, *rest) for rest in self._covers(region ^ mask)]
        return covers[:_MOST_COVERS]
