import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu import Layout
from cdta_gpu.tiling.picture import as_svg, coloured_cells, shapes_in, walls
from cdta_gpu.tiling.regular import fully_digital, regular_layouts
from cdta_gpu.tiling.shapes import outline_mask

PANEL = np.ones((12, 8), bool)


def lengths(layout, column):
    return np.unique(layout.grid[:, column], return_counts=True)[1].tolist()


def test_the_papers_panel_has_the_expected_regular_layouts():
    sixteen = regular_layouts(PANEL, 16)
    assert list(sixteen) == ["bars", "staggered bars", "2x3 blocks"]
    assert [lengths(sixteen["staggered bars"], n) for n in (0, 1)] == [[4, 8], [8, 4]]
    bricks = regular_layouts(PANEL, 20)["staggered bars"]
    assert [lengths(bricks, n) for n in (0, 1, 2)] == [[6, 6], [3, 6, 3], [6, 6]]
    assert list(regular_layouts(PANEL, 12)) == ["bars", "2x4 blocks", "4x2 blocks", "8x1 blocks"]
    assert list(regular_layouts(PANEL, 17)) == ["bars"]
    assert regular_layouts(PANEL, 7) == regular_layouts(PANEL, 97) == {}


@given(st.integers(1, 8), st.integers(1, 12), st.integers(1, 40), st.booleans())
def test_a_regular_layout_is_so_many_rectangles_that_fill_the_aperture(columns, rows, count, whole):
    aperture = outline_mask("rectangle" if whole else "circle", columns, rows)
    for layout in regular_layouts(aperture, count).values():
        assert layout.subarrays == count
        assert np.array_equal(layout.grid > 0, aperture)
        assert all(len(x.cells) == x.width * x.height for x in shapes_in(layout.grid))
    assert np.array_equal(
        fully_digital(aperture).selection, np.eye(aperture.size)[aperture.ravel()]
    )


def test_a_picture_has_a_colour_for_each_orientation_and_a_wall_around_each_tile():
    grid = np.array([[1, 1, 2], [3, 3, 2], [0, 0, 4]])
    cells = [sorted(x.tolist()) for x in coloured_cells(grid).values()]
    assert cells == [[[0, 0], [0, 1], [1, 0], [1, 1]], [[2, 0], [2, 1]], [[2, 2]]]
    drawn = {tuple(wall) for wall in walls(grid).reshape(-1, 4).tolist()}
    assert len(drawn) == len(walls(grid)) == 17
    assert {(2, 0, 2, 1), (0, 2, 1, 2), (2, 3, 3, 3)} < drawn
    assert not {(1, 0, 1, 1), (0, 3, 1, 3)} & drawn
    assert Layout.from_grid(grid)._repr_svg_() == as_svg(grid)
    assert re.search(r'width="121" height="240"', as_svg(grid, aspect=2))
