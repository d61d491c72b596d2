import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.tiling.cover_graph import CountingLimit, TileCount, UncountableError
from cdta_gpu.tiling.shapes import named_shape, named_shapes
from cdta_gpu.tiling.space import TilingSpace
from tests.brute_force import all_layouts


def space_of(columns, rows, *names, orientations="all", **options):
    shapes = [s for n in names for base in named_shapes(n) for s in base.oriented(orientations)]
    return TilingSpace(np.ones((rows, columns), bool), shapes, **options)


@pytest.mark.parametrize(
    ("columns", "rows", "names", "orientations", "count"),
    [
        (8, 12, ["P6"], "all", 85_926),
        (12, 8, ["P6"], "all", 85_926),
        (8, 12, ["L6"], "all", 3_656),
        (8, 12, ["P6", "L6"], "vertical", 81_986),
        (8, 12, ["P6", "L6"], "all", 17_981_268),
        (8, 8, ["domino"], "all", 12_988_816),
        (8, 12, ["domino"], "all", 82_741_005_829),
        (3, 2, ["domino"], "all", 3),
        (5, 5, ["domino"], "all", 0),
        (2, 2, ["I4"], "all", 0),
        (6, 6, ["T4"], "all", 0),
    ],
)
def test_known_counts(columns, rows, names, orientations, count):
    assert space_of(columns, rows, *names, orientations=orientations).count == count


def test_counts_beyond_64_bits_stay_exact_and_addressable():
    fibonacci = [1, 1]
    for _ in range(120):
        fibonacci.append(fibonacci[-1] + fibonacci[-2])
    space = space_of(2, 120, "domino")
    assert space.count == fibonacci[120] > 2**64
    last = range(space.count - 5, space.count)
    assert (space.range(last.start, last.stop) == space.at(last)).all()


def test_tiles_that_span_more_than_a_machine_word():
    # Bars of 9 on 9 × 12: n rows tile in t(n) = t(n − 1) + t(n − 9) ways, so t(12) = 5.
    assert space_of(9, 12, "I9").count == 5


@st.composite
def small_problems(draw):
    rows, columns = draw(st.integers(1, 4)), draw(st.integers(1, 4))
    aperture = np.ones((rows, columns), bool)
    aperture.flat[
        draw(st.lists(st.integers(1, 15), max_size=2).map(np.array)).astype(int) % aperture.size
    ] = False
    aperture[0, 0] = True
    names = st.sampled_from(["domino", "domino", "I3", "L3", "L3", "T4", "L4", "O4", "S4", "P6"])
    kinds = st.sampled_from(["all", "all", "vertical", "horizontal", "rotations", "fixed"])
    tiles = draw(st.lists(st.tuples(names, kinds), min_size=2, max_size=3))
    least = draw(st.integers(0, 5))
    most = draw(st.none() | st.integers(least, 7))
    shapes = [shape for name, kind in tiles for shape in named_shape(name).oriented(kind)]
    return aperture, shapes, draw(st.sampled_from([TileCount(), TileCount(least, most)]))


@given(small_problems())
def test_agrees_with_brute_force(problem):
    aperture, shapes, tile_count = problem
    space = TilingSpace(aperture, shapes, tile_count)
    expected = [x for x in all_layouts(aperture, shapes) if tile_count.allows(x.subarrays)]
    listed = [space.layout(tiling) for tiling in space.range(0, space.count)]
    assert Counter(listed) == Counter(expected)
    assert space.tiles == max((layout.subarrays for layout in expected), default=0)
    assert space.fewest_tiles == min((layout.subarrays for layout in expected), default=0)


MIXED = space_of(4, 4, "domino", "L3")


@given(st.integers(0, MIXED.count), st.integers(0, MIXED.count + 5), st.integers(1, 200))
def test_any_range_in_any_batches_is_a_slice_of_the_whole(start, stop, size):
    whole = MIXED.range(0, MIXED.count)
    batches = list(MIXED.batches(size, start, stop))
    assert all(len(batch) == size for batch in batches[:-1])
    assert np.array_equal(np.concatenate([whole[:0], *batches]), whole[start:stop])
    assert np.array_equal(MIXED.at(range(start, min(stop, MIXED.count))), whole[start:stop])


def test_order_is_lexicographic_whatever_the_order_of_shapes():
    rows = MIXED.range(0, MIXED.count).tolist()
    assert rows == sorted(rows)
    assert rows == space_of(4, 4, "L3", "domino", "domino").range(0, MIXED.count).tolist()


def test_samples_are_uniform():
    space = space_of(4, 4, "domino")
    drawn = Counter(map(tuple, space.sample(36 * 200, random.Random(0))))
    chi_square = sum((times - 200) ** 2 / 200 for times in drawn.values())
    assert len(drawn) == 36
    assert chi_square < 66.6  # the 99.9th percentile at 35 degrees of freedom


def test_counting_stops_at_its_memory_limit():
    with pytest.raises(UncountableError, match=r"more than 5 MB.*search\.method=guided"):
        space_of(16, 16, "tetrominoes", memory_mb=5)


BARS = [f"I{length}" for length in range(3, 10)]


def test_upright_bars_are_counted_and_listed_column_by_column():
    """Each column is cut once, at one of seven heights."""
    space = space_of(8, 12, *BARS, orientations="vertical", tile_count=TileCount(16, 16))
    assert space.count == 7**8
    assert space.is_turned
    rows = space.range(10**6, 10**6 + 500)
    assert np.array_equal(rows, space.at(range(10**6, 10**6 + 500)))
    assert len(np.unique(rows, axis=0)) == 500
    assert (np.diff(rows, axis=1) > 0).all()
    assert (space.placements[rows].sum(axis=1) == 1).all()


@pytest.mark.parametrize("tile_count", [TileCount(), TileCount(7, 7)])
def test_a_turned_count_keeps_the_order_wherever_that_fits(tile_count):
    options = {"orientations": "vertical", "tile_count": tile_count}
    space, unturned = (space_of(3, 9, *BARS, **options, may_turn=x) for x in (True, False))
    assert len(space.graph.target) < len(unturned.graph.target)
    assert not space.is_turned
    assert space.placed.cells == unturned.placed.cells
    assert np.array_equal(space.range(0, space.count), unturned.range(0, unturned.count))

    cramped = space_of(3, 9, *BARS, **options, memory_mb=0.02)
    assert cramped.is_turned
    assert sorted(cramped.range(0, 10**6).tolist()) == sorted(space.range(0, 10**6).tolist())


def test_a_forecast_gives_up_where_no_graph_fits_and_not_where_one_does():
    hasty = CountingLimit(forecasts=True)
    with pytest.raises(UncountableError):
        space_of(16, 16, "tetrominoes", counting_limit=hasty)
    assert space_of(8, 12, "P6", counting_limit=hasty, memory_mb=30).count == 85_926
