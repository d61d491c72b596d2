import random

import numpy as np
import pytest

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling import starts
from cdta_gpu.tiling.cover_graph import TileCount
from cdta_gpu.tiling.placements import Placements
from cdta_gpu.tiling.retile import Retiler, first_cover
from cdta_gpu.tiling.shapes import named_shape, named_shapes, outline_mask
from cdta_gpu.tiling.starts import RandomCovers
from tests.tiling.test_space import space_of


def placements_of(aperture, *names):
    shapes = [s for name in names for base in named_shapes(name) for s in base.oriented("all")]
    return Placements.of(aperture, shapes)


def every_tiling(space):
    return [tuple(row[row >= 0].tolist()) for row in space.range(0, space.count)]


@pytest.mark.parametrize("tile_count", [TileCount(), TileCount(7, 7)])
def test_neighbours_are_the_tilings_a_few_tiles_away(tile_count):
    space = space_of(4, 4, "domino", "L3", tile_count=tile_count)
    tilings, rng = every_tiling(space), random.Random(0)
    for tiling in rng.sample(tilings, 10):
        found = list(Retiler(space.placed, tile_count).neighbours(tiling, 3, rng))
        assert len(found) == len(set(found))
        # A change of up to three tiles cannot fall into two parts.
        assert set(found) == {other for other in tilings if 0 < len(set(tiling) - set(other)) <= 3}


def test_first_cover_is_the_first_in_order():
    space = space_of(8, 12, "P6")
    assert first_cover(space.placed, TileCount(), 10**6) == tuple(space.range(0, 1)[0])


@pytest.mark.parametrize(
    ("outline", "side", "names", "tile_count"),
    [
        ("rectangle", 16, ["tetrominoes"], TileCount()),
        ("rectangle", 24, ["P6"], TileCount()),
        ("circle", 16, ["domino", "L3"], TileCount()),
        ("rectangle", 12, ["domino", "L4"], TileCount(50, 50)),
    ],
)
def test_random_covers_are_complete_and_varied(outline, side, names, tile_count):
    aperture = outline_mask(outline, side, side)
    placements, rng = placements_of(aperture, *names), random.Random(0)
    covers = RandomCovers(placements, tile_count, None)
    drawn = {covers.draw(rng) for _ in range(3)}
    assert len(drawn) == 3
    for tiling in drawn:
        assert np.array_equal(placements.matrix[list(tiling)].sum(axis=0), aperture.ravel())
        assert tile_count.allows(len(tiling))


def test_no_start_is_explained():
    covers = RandomCovers(placements_of(np.ones((6, 6), bool), "T4"), TileCount(), None)
    with pytest.raises(InputError, match="No tiling of this aperture was found"):
        covers.draw(random.Random(0))


def test_little_effort_gives_varied_covers_without_backtracking_over_the_whole(monkeypatch):
    placements = Placements.of(np.ones((24, 24), bool), named_shape("domino").oriented("all"))
    regions, cover = [], starts.first_cover
    monkeypatch.setattr(starts, "first_cover", lambda *x: regions.append(x[4:]) or cover(*x))
    covers, rng = starts.RandomCovers(placements, TileCount(), None, 2000), random.Random(0)
    drawn = {covers.draw(rng) for _ in range(4)}
    assert len(drawn) == 4
    assert all((placements.matrix[list(tiling)].sum(axis=0) == 1).all() for tiling in drawn)
    assert all(regions)
