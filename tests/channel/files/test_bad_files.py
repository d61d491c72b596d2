"""Damaged, foreign and oversized files get one line, and nothing large is allocated."""

import io
import pickle
import subprocess
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.support import limits
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS, refusal

H = samples.channels()


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file["channels"] = H


WRITERS = {
    "h.npy": lambda path: np.save(path, H),
    "h.npz": lambda path: np.savez(path, channels=H),
    "v6.mat": lambda path: scipy.io.savemat(path, {"channels": H, "subcarriers": 2}),
    "v7.mat": lambda path: scipy.io.savemat(path, {"channels": H}, do_compression=True),
    "v73.mat": lambda path: samples.save_v73(path, {"channels": H}),
    "h.h5": save_hdf5,
}


@pytest.fixture(scope="module", params=WRITERS)
def stored(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / request.param
    WRITERS[request.param](path)
    samples.assert_same(samples.read(path, format="canonical").channels, H)
    return path, path.read_bytes()


@given(st.floats(0.04, 0.999))
def test_truncated_file(stored, share):
    path, data = stored
    path.write_bytes(data[: int(share * len(data))])
    assert "damaged or cut short" in refusal(path, format="canonical")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"", "is empty"),
        (b"1,2,3\n4,5,6\n", "is not a .npz"),
        (b"\x89PNG\r\n\x1a\n" + bytes(200), "is not a .npz"),
        (b"# Created by Octave 9", "save -v7"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (pickle.dumps(H), "pickle"),
        (b"PK\x03\x04", "damaged"),
        (b"MATLAB 5.0 MAT-file", "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wrong_type(tmp_path, data, expected):
    (tmp_path / "h.npz").write_bytes(data)
    assert expected in refusal(tmp_path / "h.npz")


def test_a_wrong_number_type_in_an_uncompressed_mat_file(tmp_path):
    path = tmp_path / "h.mat"
    scipy.io.savemat(path, {"coeff": samples.quadriga_cells(H)})
    doubles = np.uint32([9, 2 * 24 * 8]).tobytes()
    path.write_bytes(path.read_bytes().replace(doubles, b"\x63" + doubles[1:], 1))
    assert "damaged" in refusal(path)


def test_missing_file_and_folder(tmp_path):
    assert "No such file" in refusal(tmp_path / "h.npz")
    assert "or .hdf5 file is there" in refusal(tmp_path)


@pytest.mark.parametrize(("member", "expected"), [("a/data.pkl", "torch"), ("a.xml", "no NumPy")])
def test_other_zip_archives(tmp_path, member, expected):
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as archive:
        archive.writestr(member, "")
    assert expected in refusal(tmp_path / "h.npz")


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["channels", "positions", "format_version"])
def test_pickled_objects_are_never_loaded(tmp_path, name):
    objects = np.array([Marker(tmp_path / "ran")], object)
    np.savez(tmp_path / "h.npz", **{"channels": H, name: objects})
    np.save(tmp_path / "h.npy", objects)
    for path in (tmp_path / "h.npz", tmp_path / "h.npy"):
        assert "can run code" in refusal(path)
    assert not (tmp_path / "ran").exists()


def test_text_is_not_channels(tmp_path):
    np.savez(tmp_path / "h.npz", channels=np.array(["a", "b"]))
    assert "not a numeric array" in refusal(tmp_path / "h.npz")


def test_nan_is_placed_in_the_files_own_axes(tmp_path):
    a = samples.sionna_paths(H)
    a[1, 2, 0, 0, 17, 1, 0] = np.nan
    np.savez(tmp_path / "h.npz", a=a, tau=0)
    assert "NaN at drop 1, user 2, rx 0, tx 17, path 1" in refusal(tmp_path / "h.npz")


@pytest.mark.parametrize(
    ("shape", "settings", "expected"),
    [
        ((2, 300, 2, 2, ROWS, COLUMNS), {"format": "canonical"}, "512 streams"),
        ((2_000_000, 1, 1, 1, ROWS, COLUMNS), {"format": "canonical"}, "limit of 1,000,000"),
        ((900_000, 16, 2, 2, ROWS, COLUMNS), {"format": "canonical"}, "limit of 8 GiB"),
        ((10**9, 10**9, 24), {"axes": "drop user tx"}, "limit of 8 GiB"),
        ((10**6, 2, 24), {"axes": "drop user tx"}, "cut short"),
    ],
)
def test_limits_hold_before_allocation(tmp_path, shape, settings, expected):
    header = io.BytesIO()
    description = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, description)
    (tmp_path / "h.npy").write_bytes(header.getvalue())
    tracemalloc.start()
    try:
        assert expected in refusal(tmp_path / "h.npy", **settings)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_a_small_hdf5_file_can_declare_a_huge_array(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (10**6, 10**4, 24), complex, chunks=(1, 1, 24))
    assert "limit of 8 GiB" in refusal(tmp_path / "h.h5", axes="drop user tx")


def test_limits_on_the_file_and_the_array(tmp_path, monkeypatch):
    np.savez(tmp_path / "h.npz", channels=H)
    assert "outside the limits" in refusal(tmp_path / "h.npz", columns=100, rows=100)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    assert "over the limit" in refusal(tmp_path / "h.npz")


def test_canonical_file_needs_no_heavy_library(tmp_path):
    np.savez(tmp_path / "h.npz", channels=H)
    script = (
        "import sys; from cdta_gpu.channel.files.reading import ChannelFile, read_channels; "
        f"read_channels(ChannelFile(file='h.npz'), {COLUMNS}, {ROWS}); "
        "print([name for name in ('scipy', 'h5py') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b"[]"
