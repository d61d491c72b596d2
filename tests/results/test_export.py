import csv
import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.channel.panel import Panel
from cdta_gpu.results.export import export_design
from cdta_gpu.study.design import Design
from cdta_gpu.support.errors import InputError, StorageError
from cdta_gpu.tiling.files.reading import read_layouts
from cdta_gpu.tiling.layout import Layout

# . 1 1
# 2 2 2
LAYOUT = Layout(3, 2, (2, 2, 2, 0, 1, 1))
WAVELENGTH_M = 299_792_458 / 3.5e9
SPACINGS = {
    "spacing_y_wavelengths": 0.04 / WAVELENGTH_M,
    "spacing_z_wavelengths": 0.06 / WAVELENGTH_M,
}
PANEL = (Panel(columns=3, rows=2, **SPACINGS), 3.5e9)
WEIGHTS = np.random.default_rng(0).normal(size=(3, 4, 2, 2, 2)) @ [1, 1j]


@given(st.integers(1, 4), st.integers(1, 4), st.sampled_from([".csv", ".JSON", ".mat"]), st.data())
def test_exports_read_back(tmp_path_factory, columns, rows, suffix, data):
    places = columns * rows
    labels = data.draw(st.lists(st.integers(0, 3), min_size=places, max_size=places).filter(any))
    layout = Layout.from_grid(np.reshape(labels, (rows, columns)))
    path = tmp_path_factory.getbasetemp() / f"export{suffix}"
    panel, weights = Panel(columns=columns, rows=rows), np.ones((1, 1, 2, layout.subarrays))
    export_design(path, Design(layout, columns - 1), panel, 3.5e9, weights)
    assert [x.layout for x in read_layouts(path, columns, rows)] == [layout]
    assert [x.layout for x in read_layouts(path, columns, rows, layout.grid > 0)] == [layout]


def test_csv_has_positions_and_exact_weights(tmp_path):
    paths = export_design(tmp_path / "best.csv", Design(LAYOUT), *PANEL, WEIGHTS)
    assert [path.name for path in paths] == ["best.csv", "best-weights.csv"]
    elements, weights = (list(csv.DictReader(path.read_text().splitlines())) for path in paths)
    assert len(elements) == 5
    assert {name: float(value) for name, value in elements[-1].items()} == pytest.approx(
        {"column": 2, "row": 1, "subarray": 1, "y_m": 0.04, "z_m": 0.03, "amplitude": 0.5**0.5}
        | {"phase_deg": 0}
    )
    found = np.zeros_like(WEIGHTS)
    for row in weights:
        place = (*(int(row[axis]) for axis in ("drop", "beam", "polarisation")),)
        found[place][int(row["subarray"]) - 1] = complex(float(row["real"]), float(row["imag"]))
    np.testing.assert_array_equal(found, WEIGHTS)


def test_json_is_versioned_and_names_its_weights(tmp_path):
    export_design(tmp_path / "best.json", Design(LAYOUT), *PANEL, WEIGHTS)
    content = json.loads((tmp_path / "best.json").read_text())
    assert (content["format_version"], content["frequency_hz"]) == (1, 3.5e9)
    weights = json.loads((tmp_path / content["weights_file"]).read_text())
    np.testing.assert_array_equal(np.add(weights["real"], 1j * np.array(weights["imag"])), WEIGHTS)
    with pytest.raises(InputError, match="is for 3 columns × 2 rows"):
        read_layouts(tmp_path / "best.json", 2, 3)


def test_mat_runs_down_each_column_from_the_top(tmp_path):
    assert export_design(tmp_path / "a.mat", Design(LAYOUT), *PANEL, WEIGHTS) == [
        tmp_path / "a.mat"
    ]
    content = scipy.io.loadmat(tmp_path / "a.mat")
    assert content["selection"].tolist() == [[0, 0, 1, 0, 1, 0], [0, 1, 0, 1, 0, 1]]
    assert content["element_present"].tolist() == [[0, 1, 1, 1, 1, 1]]
    assert content["labels"].tolist() == [[0, 1, 1], [2, 2, 2]]
    assert content["array_size"].tolist() == [[2, 3]]
    np.testing.assert_allclose(content["element_spacing_m"], [[0.06, 0.04]], rtol=1e-15)
    np.testing.assert_allclose(
        content["element_position_m"],
        [[0] * 6, [-0.04, -0.04, 0, 0, 0.04, 0.04], [0.03, -0.03] * 3],
    )
    excitation = content["weights"] @ content["feed"]
    np.testing.assert_allclose(excitation[..., 1], WEIGHTS[..., 1] / np.sqrt(3))
    np.testing.assert_allclose(*(np.linalg.norm(array, axis=-1) for array in (excitation, WEIGHTS)))


@pytest.mark.parametrize(
    ("name", "panel", "weights", "expected"),
    [
        ("a.xlsx", PANEL, None, "no export format"),
        ("a.csv", (PANEL[0], np.nan), None, "frequency-hz cannot be nan"),
        ("a.mat", PANEL, WEIGHTS[..., :1], "2 sub-arrays"),
        ("a.json", PANEL, WEIGHTS * np.nan, "finite"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, name, panel, weights, expected):
    with pytest.raises(InputError, match=expected):
        export_design(tmp_path / name, Design(LAYOUT), *panel, weights)
    assert list(tmp_path.iterdir()) == []


def test_the_old_layout_stays_if_the_weights_cannot_be_written(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    (tmp_path / "a-weights.csv").mkdir()
    with pytest.raises(StorageError, match="a-weights"):
        export_design(tmp_path / "a.csv", Design(LAYOUT), *PANEL, WEIGHTS)
    assert (tmp_path / "a.csv").read_text() == "old"
