"""Files written by Sionna and QuaDRiGa themselves."""

import numpy as np
import pytest
import scipy.io

from cdta_gpu.channel.files.reading import from_sionna
from tests.channel.files.samples import read, refusal, save_v73


@pytest.mark.parametrize(
    ("name", "form", "expected"),
    [
        ("sionna/cir.npz", "auto", "sionna/cir-expected.npz"),
        ("sionna/cir.npz", "sionna", "sionna/cir-expected.npz"),
        ("quadriga/plain.mat", "quadriga", "quadriga/expected.npz"),
        ("quadriga/cells.mat", "auto", "quadriga/expected.npz"),
        ("quadriga/cells.mat", "quadriga", "quadriga/expected.npz"),
        ("quadriga/mat-save.mat", "auto", "quadriga/expected.npz"),
        ("quadriga/mat-save.mat", "quadriga", "quadriga/expected.npz"),
    ],
)
def test_sample_converts_to_its_expected_file(shared_data, name, form, expected):
    found = read(shared_data / name, 4, 6, format=form)
    with np.load(shared_data / expected) as canonical:
        np.testing.assert_allclose(found.channels, canonical["channels"], rtol=1e-5)
        if "cells" in name or "mat-save" in name:
            np.testing.assert_allclose(found.positions, canonical["positions"], rtol=1e-6)
    assert not any("may be wrong" in note for note in found.notes)


@pytest.mark.parametrize("name", ["plain.mat", "cells.mat", "mat-save.mat"])
def test_v73_reads_like_its_v7_twin(shared_data, tmp_path, name):
    original = shared_data / "quadriga" / name
    content = {
        key: str(value[0]) if value.dtype.kind == "U" else value
        for key, value in scipy.io.loadmat(original).items()
        if not key.startswith("__") and "_par" not in key.lower()
    }
    save_v73(tmp_path / name, content)
    old, new = (read(path, 4, 6, format="quadriga") for path in (original, tmp_path / name))
    np.testing.assert_array_equal(new.channels, old.channels)
    np.testing.assert_array_equal(new.positions, old.positions)
    assert "v7.3" in new.origin[1]


def test_sionna_tensor_in_memory(shared_data):
    with np.load(shared_data / "sionna/cir.npz") as file:
        found = from_sionna(file["a"], 4, 6)
    with np.load(shared_data / "sionna/cir-expected.npz") as expected:
        np.testing.assert_allclose(found.channels, expected["channels"], rtol=1e-5)


def test_plain_array_does_not_show_its_format(shared_data):
    message = refusal(shared_data / "quadriga/plain.mat", columns=4, rows=6)
    assert "H (2, 48, 4, 3)" in message
    assert "channel.format" in message


@pytest.mark.parametrize(
    ("name", "form"), [("sionna/cir.npz", "sionna"), ("quadriga/plain.mat", "quadriga")]
)
def test_swapped_columns_and_rows_are_noticed(shared_data, name, form):
    notes = read(shared_data / name, 6, 4, format=form).notes
    assert any("order may be wrong" in note for note in notes)
