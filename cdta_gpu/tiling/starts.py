"""Random tilings of an aperture whose tilings are too many to count."""

import math
import random

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.cover_graph import TileCount
from cdta_gpu.tiling.placements import Placements
from cdta_gpu.tiling.retile import Retiler, Tiling, first_cover

_STEPS_PER_CELL = 20
_TRIES = 10
_LAST_RESORT_STEPS = 1_000_000
_LARGEST_BLOCK = 144
_SHUFFLE_WINDOW = 4


class RandomCovers:
    """Randomised exact covers: of the whole aperture where that works, else of equal blocks.

    Failing both, one known tiling is shuffled by random retilings.

    Backtracking from the first empty cell can take very long after an early mistake, so it is
    stopped and restarted. `effort` bounds the steps that a draw may spend on randomisation.
    """

    def __init__(
        self,
        placements: Placements,
        tile_count: TileCount,
        known: Tiling | None,
        effort: float = math.inf,
    ) -> None:
        self._known, self._effort = known, effort
        self._placements, self._tile_count = placements, tile_count
        self._blocks = self._regular_blocks()

    def draw(self, rng: random.Random) -> Tiling:
        placements = self._placements
        steps = _STEPS_PER_CELL * len(placements.elements)
        tries = int(min(_TRIES, self._effort / steps))
        for _ in range(tries):
            if cover := first_cover(placements, self._tile_count, steps, rng):
                return cover
        if cover := self._by_blocks(self._blocks, rng):
            return cover if tries == _TRIES else self._shuffled(cover, rng)
        self._known = self._known or first_cover(placements, self._tile_count, _LAST_RESORT_STEPS)
        if self._known:
            return self._shuffled(self._known, rng)
        raise InputError(
            "No tiling of this aperture was found to start from, and there may be none. Add a "
            "smaller tile, or give any one tiling as the baseline's layout file."
        )

    def _shuffled(self, tiling: Tiling, rng: random.Random) -> Tiling:
        retiler = Retiler(self._placements, self._tile_count)
        for _ in range(int(min(len(tiling), self._effort / len(tiling)))):
            tiling = next(retiler.neighbours(tiling, _SHUFFLE_WINDOW, rng), tiling)
        return tiling

    def _by_blocks(self, blocks: list[int], rng: random.Random | None) -> Tiling | None:
        tiles: list[int] = []
        for block in blocks:
            steps = 100 * _STEPS_PER_CELL * block.bit_count()
            cover = first_cover(self._placements, TileCount(), steps, rng, block)
            if not cover:
                return None
            tiles += cover
        return tuple(sorted(tiles)) if tiles and self._tile_count.allows(len(tiles)) else None

    def _regular_blocks(self) -> list[int]:
        """The smallest equal rectangles that divide the aperture and can each be tiled."""
        rows, columns = self._placements.aperture.shape
        row, column = np.divmod(self._placements.elements, columns)
        sides = [
            (height, width)
            for height in range(1, rows + 1)
            for width in range(1, columns + 1)
            if rows % height == columns % width == 0 and height * width <= _LARGEST_BLOCK
        ]
        for height, width in sorted(sides, key=np.prod):
            owner = row // height * columns + column // width
            blocks = [
                sum(1 << cell for cell in np.flatnonzero(owner == block).tolist())
                for block in np.unique(owner)
            ]
            if self._by_blocks(blocks, None):
                return blocks
        return []
