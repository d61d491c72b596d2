"""Layouts that come back from MATLAB, a spreadsheet or an export."""

import numpy as np
import pytest
import scipy.io

from cdta_gpu.channel.panel import Panel
from cdta_gpu.results.export import export_design
from cdta_gpu.study.design import Design
from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.files.reading import read_layouts
from cdta_gpu.tiling.layout import Layout

LAYOUT = Layout(3, 2, (1, 1, 2, 3, 3, 2))
GRID = np.array([[3, 3, 2], [1, 1, 2]])
ROWS = "".join(f"{at % 3},,{at // 3},{label},0\n" for at, label in enumerate(LAYOUT.aggregation))


@pytest.mark.parametrize(
    "text",
    [
        "3,,3,2\n1,,1,2\n",
        ";3;3;;2;\n;1;1;;2;\n",
        "1,1,2,,3,3,2\n",
        "column,,row,subarray,y_m\n" + ROWS,
        "column,,row,subarray,y_m\n[-],,(index),-,m\n" + ROWS,
        "column,,row,subarray,y_m\n\n,,,,m\n" + ROWS,
    ],
)
def test_spacer_columns_and_a_row_of_units_are_skipped(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert [x.layout for x in read_layouts(tmp_path / "a.csv", 3, 2)] == [LAYOUT]


def test_an_empty_column_that_the_array_has_room_for_is_a_gap(tmp_path):
    (tmp_path / "a.csv").write_text("1,,2\n1,,2\n")
    assert [x.layout for x in read_layouts(tmp_path / "a.csv", 3, 2)] == [
        Layout(3, 2, (1, 0, 2, 1, 0, 2))
    ]


@pytest.mark.parametrize(
    "content", [{"labels": GRID, "w": np.ones(9)}, {"s": np.uint8(GRID), "f": 1}]
)
def test_a_matlab_matrix(tmp_path, content):
    scipy.io.savemat(tmp_path / "a.mat", content)
    assert [x.layout for x in read_layouts(tmp_path / "a.mat", 3, 2)] == [LAYOUT]
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes()[:170])
    with pytest.raises(InputError, match="damaged"):
        read_layouts(tmp_path / "a.mat", 3, 2)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ({"a": GRID, "b": GRID}, "named labels"),
        ({"labels": GRID.T}, "transposed"),
        ({"labels": GRID / 2}, "not a label"),
        ({"labels": GRID, "format_version": 4}, "reads up to 3"),
    ],
)
def test_matlab_files_that_hold_no_layout(tmp_path, content, expected):
    scipy.io.savemat(tmp_path / "a.mat", content)
    with pytest.raises(InputError, match=expected):
        read_layouts(tmp_path / "a.mat", 3, 2)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_weights_point_to_their_layout(tmp_path, suffix):
    paths = export_design(
        tmp_path / f"a.{suffix}",
        Design(LAYOUT),
        Panel(columns=3, rows=2),
        1e9,
        np.ones((1, 1, 1, 3)),
    )
    with pytest.raises(InputError, match="without -weights"):
        read_layouts(paths[1], 3, 2)
