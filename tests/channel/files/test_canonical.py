"""Canonical channels: the checks, and the file."""

import numpy as np
import pytest

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files.canonical import write_channels
from cdta_gpu.channel.files.checks import as_channel_set
from cdta_gpu.support.errors import InputError, StorageError
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS, read, refusal

H = samples.channels()


def with_value(value):
    changed = H.copy()
    changed[1, 2, 0, 1, 3, 2] = value
    return changed


PLACE = "drop 1, user 2, rx polarisation 0, tx polarisation 1, row from the bottom 3, column 2"


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (with_value(np.nan), f"NaN at {PLACE}"),
        (with_value(complex(0, np.inf)), f"infinity at {PLACE}"),
        (with_value(1e200), f"{PLACE} .* is 1e\\+200"),
        (H * 1e-170, "largest channel amplitude"),
        (H * 0, "largest channel amplitude is 0"),
        (H[0], "six axes"),
        (H[:0], "empty drop axis"),
        (H.swapaxes(1, 2), "3 rx polarisations"),
        (H[..., :2], "2 columns × 4 rows"),
        ("channels.npz", "not one array"),
        (ChannelSet(H, subcarriers=3), "not a multiple"),
        (ChannelSet(H, positions=np.zeros((3, 2, 3))), "positions have shape"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_channels(channels, expected):
    with pytest.raises(InputError, match=expected):
        as_channel_set(channels, COLUMNS, ROWS)


def test_good_channels_are_not_copied_or_remarked_on():
    found = as_channel_set(H, COLUMNS, ROWS)
    assert found.channels is H
    assert found.notes == ()


def test_a_port_too_weak_to_square_counts_as_having_no_channel():
    weak = H.copy()
    weak[1, 0, 1] *= 1e-170
    found = as_channel_set(weak, COLUMNS, ROWS)
    assert weak[1, 0, 1].all()
    weak[1, 0, 1] = 0
    np.testing.assert_array_equal(found.channels, weak)
    assert "1 ports" in found.notes[0]


def test_real_channels_are_remarked_on_once():
    found = as_channel_set(as_channel_set(H.real, COLUMNS, ROWS), COLUMNS, ROWS)
    assert found.channels.dtype == complex
    assert ["no imaginary part" in note for note in found.notes] == [True]


def test_normalised_gains_are_noted_until_an_offset_is_given(tmp_path):
    np.savez(tmp_path / "h.npz", channels=H * 1e5)
    assert "look normalised" in read(tmp_path / "h.npz").notes[0]
    found = read(tmp_path / "h.npz", gain_offset_db=-100)
    samples.assert_same(found.channels, H)
    assert found.notes == ()


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("positions", [None, np.random.default_rng(0).random((2, 3, 3))])
def test_round_trip_is_exact(tmp_path, dtype, positions):
    written = ChannelSet(H.astype(dtype), positions, subcarriers=2)
    write_channels(tmp_path / "h.npz", written)
    found = read(tmp_path / "h.npz")
    np.testing.assert_array_equal(found.channels, written.channels, strict=True)
    np.testing.assert_array_equal(found.positions, positions)
    assert found.subcarriers == 2


def test_a_newer_version_is_refused_whatever_its_shape(tmp_path):
    np.savez(tmp_path / "h.npz", channels=H[0], format_version=4)
    assert "version 4" in refusal(tmp_path / "h.npz")


@pytest.mark.parametrize("value", [0, 1.5, np.nan, np.inf, "one", [1, 2]])
def test_subcarriers_must_be_a_whole_number(tmp_path, value):
    np.savez(tmp_path / "h.npz", channels=H, subcarriers=value)
    assert "subcarriers is not one whole number" in refusal(tmp_path / "h.npz")


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    write_channels(tmp_path / "h.npz", ChannelSet(H))

    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(StorageError, match="No space"):
        write_channels(tmp_path / "h.npz", ChannelSet(2 * H))
    np.testing.assert_array_equal(read(tmp_path / "h.npz").channels, H)
