import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.tiling.regular import even_bars
from cdta_gpu.tiling.shapes import outline_mask


def test_twenty_bars_cut_the_columns_in_turn():
    grid = even_bars(np.ones((12, 8), bool), 20).grid
    assert [len(set(column)) for column in grid.T] == [3, 2] * 4


@given(st.sampled_from(["rectangle", "circle"]), st.integers(1, 70))
def test_any_count_that_fits_gives_so_many_upright_bars(outline, count):
    aperture = outline_mask(outline, 7, 9)
    layout = even_bars(aperture, count)
    assert (layout is not None) == (7 <= count <= aperture.sum())
    if layout:
        assert layout.subarrays == count
        assert np.array_equal(layout.grid > 0, aperture)
        for label in range(1, count + 1):
            rows, columns = np.nonzero(layout.grid == label)
            assert (np.ptp(columns), np.ptp(rows)) == (0, len(rows) - 1)
