"""The tilings that a search may choose from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cdta_gpu.config.schema import Config
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.study.sources import least_subarrays, require_subarrays
from cdta_gpu.support.errors import InputError, NoTilingError
from cdta_gpu.tiling.cover_graph import CountingLimit, TileCount, UncountableError
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.placements import Placements, ascending
from cdta_gpu.tiling.retile import Tiling
from cdta_gpu.tiling.shapes import Shape
from cdta_gpu.tiling.space import TilingSpace


@dataclass(frozen=True, eq=False)
class Candidates:
    """The placements that tilings are made of, and their space.

    Attributes:
        space: None where the tilings are too many to count, which an exhaustive search refuses.
        tiles: the most tiles that a tiling can have.
    """

    placements: Placements
    tile_count: TileCount
    tiles: int
    space: TilingSpace | None
    notes: tuple[str, ...] = ()

    @property
    def count(self) -> int | None:
        return self.space.count if self.space else None

    def tiling_of(self, layout: Layout) -> Tiling | None:
        """The layout as one of these tilings, if it is one."""
        if layout.subarrays > self.tiles or not self.tile_count.allows(layout.subarrays):
            return None
        tiles = self.tilings_of(np.array([layout.aggregation]))[0, : layout.subarrays]
        return tuple(tiles.tolist()) if (tiles >= 0).all() else None

    def tilings_of(self, aggregations: np.ndarray) -> np.ndarray:
        """Layouts (layout, element) as rows of tiles. A sub-array that is no tile is left out."""
        placed, count = self.placements, len(aggregations)
        words = np.random.default_rng(0).integers(2**63, size=placed.aperture.size).view(np.uint64)
        known = (words[placed.elements[placed.padded]] * (placed.listed >= 0)).sum(axis=1)
        digests = np.zeros((count, self.tiles + 1), np.uint64)
        np.add.at(digests, (np.arange(count)[:, None], aggregations), words)
        order = np.argsort(known)
        tiles = order[np.searchsorted(known, digests[:, 1:], sorter=order) % len(known)]
        return ascending(np.where(known[tiles] == digests[:, 1:], tiles, -1))


def tile_shapes(config: Config) -> tuple[Shape, ...]:
    if not config.tiles:
        raise InputError("The config names no tiles. Add them, as in `tiles: [P6]`.")
    return config.shapes()


def tile_count(config: Config, least: int = 0) -> TileCount:
    return TileCount(config.subarrays or least, config.subarrays)


def tiling_space(
    config: Config,
    least: int = 0,
    counting_limit: CountingLimit | None = None,
    may_turn: bool = True,
) -> TilingSpace:
    """The config's tilings that have at least this many tiles."""
    return TilingSpace(
        config.array.places,
        tile_shapes(config),
        tile_count(config, least),
        config.search.count_memory_mb,
        counting_limit,
        may_turn,
    )


def find_candidates(
    config: Config, sizes: Sequence[ProblemSize], counting_limit: CountingLimit | None = None
) -> Candidates:
    """Raises NoTilingError if there are none, and InputError if all have too few sub-arrays."""
    search, least = config.search, least_subarrays(sizes)
    allowed = tile_count(config, least)
    # What a local search's seed draws depends on whether the usual scan can count the tilings.
    count = partial(
        tiling_space, config, counting_limit=counting_limit, may_turn=search.method != "local"
    )
    try:
        space = count(0)
        if not space.count:
            raise NoTilingError(no_tiling_message(config))
        require_subarrays(sizes, space.tiles, "the tilings have")
        notes = []
        if space.fewest_tiles < least:
            every, space = space.count, count(least)
            notes.append(
                f"{every - space.count:,} of the {every:,} tilings have fewer than the {least} "
                "sub-arrays that the users need, and are left out."
            )
        return Candidates(space.placed, allowed, space.tiles, space, tuple(notes))
    except UncountableError:
        if search.method == "exhaustive":
            raise
    placements = Placements.of(config.array.places, tile_shapes(config))
    tiles = config.subarrays or len(placements.elements) // min(placements.sizes)
    require_subarrays(sizes, tiles, "the tilings have")
    return Candidates(placements, allowed, tiles, None)


def no_tiling_message(config: Config) -> str:
    area = int(np.sum(config.array.places))
    size = math.gcd(*(len(shape.cells) for shape in config.shapes()))
    cause = f"The tiles cannot cover the aperture's {area} elements"
    if area % size:
        cause += f", since {area} is not a multiple of {size}"
    elif config.subarrays:
        cause += f" with exactly {config.subarrays} sub-arrays"
    return f"{cause}. Change the array's size, allow more orientations, or add a smaller tile."
