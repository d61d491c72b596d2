"""Layouts as MATLAB users hold them, and the signs of another element order."""

import numpy as np
import pytest
from scipy.io import savemat

import cdta_gpu
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.notes import is_warning
from cdta_gpu.tiling.files.order_check import order_notes
from cdta_gpu.tiling.files.reading import read_layouts

GRID = np.array([[1, 1, 2], [1, 2, 2], [3, 3, 3], [4, 4, 4]])  # the top row first
VECTOR = GRID.T.ravel()
SELECTION = (np.arange(1, 5)[:, None] == VECTOR).astype(int)
WEIGHTS = np.linspace(0.5, 1, 12) * np.exp(1j * np.arange(12))
TURNED = pytest.mark.parametrize("turn", [np.asarray, np.transpose])


def read(path, columns=3, rows=4):
    (stored,) = read_layouts(path, columns, rows, np.ones((rows, columns), bool))
    return stored


@TURNED
@pytest.mark.parametrize("delimiter", [",", "\t", " ", ";"])
def test_a_selection_matrix_in_text(tmp_path, turn, delimiter):
    np.savetxt(tmp_path / "s.csv", turn(SELECTION), delimiter=delimiter)
    stored = read(tmp_path / "s.csv")
    np.testing.assert_array_equal(stored.layout.grid[::-1], GRID)
    assert stored.weights is None


@TURNED
@pytest.mark.parametrize("form", ["{0.real:.9g}{0.imag:+.9g}i", "({0.real:.9e}{0.imag:+.9e}j)"])
def test_a_complex_feed_in_text(tmp_path, turn, form):
    lines = [",".join(map(form.format, row)) for row in turn(SELECTION * WEIGHTS)]
    (tmp_path / "f.csv").write_text("\n".join(["Feed matrix", *lines]))
    stored = read(tmp_path / "f.csv")
    np.testing.assert_array_equal(stored.layout.grid[::-1], GRID)
    np.testing.assert_allclose(stored.weights.reshape(4, 3)[::-1].T.ravel(), WEIGHTS, rtol=1e-8)


@TURNED
@pytest.mark.parametrize(
    "content",
    [
        {"idx": VECTOR[None]},
        {"labels": VECTOR[None] - 1.0},
        {"S": SELECTION, "position": np.ones((3, 12))},
    ],
)
def test_a_vector_or_matrix_in_a_matlab_file(tmp_path, turn, content):
    savemat(tmp_path / "s.mat", {name: turn(x) for name, x in content.items()} | {"sz": [4, 3]})
    np.testing.assert_array_equal(read(tmp_path / "s.mat").layout.grid[::-1], GRID)


def test_a_real_weight_in_brackets_is_negative(tmp_path):
    np.savetxt(tmp_path / "f.csv", SELECTION, "%d", ",")
    (tmp_path / "f.csv").write_text("(0.5)" + (tmp_path / "f.csv").read_text()[1:])
    assert read(tmp_path / "f.csv").weights[9] == -0.5


def test_bad_matrices_are_refused(tmp_path):
    np.savetxt(tmp_path / "s.csv", SELECTION | np.roll(SELECTION, 1, axis=1))
    with pytest.raises(InputError, match="Overlapped"):
        read(tmp_path / "s.csv")
    np.savetxt(tmp_path / "s.csv", SELECTION.T[1:], "%d", ",", header="a,b,c,d", comments="")
    with pytest.raises(InputError, match="Line 1 has 'a'"):
        read(tmp_path / "s.csv")
    savemat(tmp_path / "s.mat", {"selection": SELECTION, "array_size": [3, 4]})
    with pytest.raises(InputError, match="3 rows × 4 columns"):
        read(tmp_path / "s.mat")


@pytest.mark.parametrize(
    ("columns", "rows", "tile", "words"),
    [
        (4, 6, (3, 2), "separate pieces"),
        (8, 12, (6, 1), "separate pieces"),
        (4, 12, (6, 1), "wrap"),
    ],
)
def test_a_vector_down_the_columns_is_told_its_order(tmp_path, columns, rows, tile, words):
    tiles = np.arange(columns * rows // 6).reshape(columns // tile[1], -1).T + 1
    grid = np.kron(tiles, np.ones(tile, int))
    np.savetxt(tmp_path / "v.csv", grid.T.ravel(), "%d")
    stored = read(tmp_path / "v.csv", columns, rows)
    (note,) = order_notes("v.csv", stored.layout, stored.order)
    assert is_warning(note)
    assert words in note
    assert "in the other order: down each column" in note
    savemat(tmp_path / "v.mat", {"v": grid.T.ravel()})
    stored = read(tmp_path / "v.mat", columns, rows)
    assert order_notes("v.mat", stored.layout, stored.order) == []


def test_a_matrix_along_the_rows_and_a_checkerboard_are_warned_of(tmp_path):
    savemat(tmp_path / "s.mat", {"S": np.arange(1, 4)[:, None] == np.tile([1, 2, 3], 4)})
    config = {"array": {"columns": 3, "rows": 4}, "channel": {"users": 2, "drops": 2}}
    notes = cdta_gpu.evaluate(config, [tmp_path / "s.mat", np.arange(12) % 2 + 1]).notes
    first, second = (note for note in notes if "separate pieces" in note)
    assert "in the other order: along each row" in first
    assert "layout 2, 2 of the 2" in second
