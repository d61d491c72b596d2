"""Reading and splitting take about twice the file, and leave one copy in its precision."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io

from cdta_gpu.channel.files import chunks, reading
from cdta_gpu.channel.files.reading import from_array, read_split
from cdta_gpu.channel.files.settings import ChannelFile
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS

H = samples.channels(drops=600, users=32).astype(np.complex64)
FLAT = samples.flatten(H, samples.sionna_index).reshape(50, 12, 32, 2, 24)
ANY = {"axes": "drop subcarrier user rx tx", "element_order": "sionna"}


def save_parts(path):
    with h5py.File(path, "w") as file:
        file["H_r"], file["H_i"] = FLAT.real, FLAT.imag


@pytest.mark.parametrize(
    ("name", "save", "settings"),
    [
        ("h.npz", lambda path: np.savez(path, channels=H, subcarriers=12), {"gain_offset_db": 3}),
        (
            "h.npz",
            lambda path: np.savez(path, h_freq=np.moveaxis(FLAT, 1, 4)[:, :, :, None, :, None]),
            {},
        ),
        ("h.npy", lambda path: np.save(path, FLAT), ANY | {"pool": {"users": 16, "drops": 25}}),
        ("h.h5", save_parts, ANY),
        ("h.mat", lambda path: scipy.io.savemat(path, {"H": FLAT}), ANY),
        ("h.mat", lambda path: samples.save_v73(path, {"channels": H}), {}),
    ],
    ids=["canonical", "sionna", "pool", "parts", "mat", "mat73"],
)
def test_peak_and_rest(tmp_path, monkeypatch, name, save, settings):
    monkeypatch.setattr(chunks, "BLOCK_VALUES", 2**13)
    monkeypatch.setattr(reading, "_MOST_BYTES_TO_WIDEN", 0)
    save(tmp_path / name)
    file = ChannelFile(file=tmp_path / name, **settings)
    read_split(file, COLUMNS, ROWS, 0.25, seed=0)  # imports what it needs
    tracemalloc.start()
    try:
        parts = read_split(file, COLUMNS, ROWS, 0.25, seed=0)
        rest, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert {part.channels.dtype for part in parts} == {np.dtype(np.complex64)}
    assert rest < 1.05 * H.nbytes
    assert peak < 2.25 * H.nbytes


@pytest.mark.parametrize("block_values", [1, 100, 500, 3000])
def test_the_size_of_a_block_changes_nothing(monkeypatch, block_values):
    monkeypatch.setattr(chunks, "BLOCK_VALUES", block_values)
    found = from_array(FLAT[:3, :, :5], columns=COLUMNS, rows=ROWS, **ANY)
    np.testing.assert_array_equal(found.channels, H[:36, :5], strict=True)
