"""The power from other cells stays with its port, wherever that goes."""

import numpy as np
import pytest

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files.canonical import write_channels
from cdta_gpu.channel.files.checks import as_channel_set
from cdta_gpu.channel.files.inspection import inspect_channels
from cdta_gpu.channel.files.reading import from_array, read_split
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.support.errors import InputError
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS, read, refusal


def levels_of(channels):
    """A level for each port that its channel gives away."""
    return 20 * np.log10(abs(channels[..., 0, 0, 0]))


H = samples.channels(drops=4)
LEVELS = levels_of(H)
FLAT = samples.flatten(H, samples.sionna_index)


def test_only_a_file_with_interference_is_version_2(tmp_path):
    levels = np.where(LEVELS > -97, -np.inf, LEVELS)
    for given, version in ((None, 1), (levels, 2)):
        write_channels(tmp_path / "h.npz", ChannelSet(H, interference_dbm=given))
        with np.load(tmp_path / "h.npz") as stored:
            assert stored["format_version"] == version
        np.testing.assert_array_equal(read(tmp_path / "h.npz").interference_dbm, given)
    inspection = inspect_channels(read(tmp_path / "h.npz"))
    assert inspection.interference_dbm["p0"] == LEVELS.min()
    assert f"lowest: {LEVELS.min():.1f}" in inspection.describe()


def test_one_value_serves_both_ports():
    found = as_channel_set(ChannelSet(H, interference_dbm=LEVELS[..., 0]), COLUMNS, ROWS)
    np.testing.assert_array_equal(found.interference_dbm, LEVELS[..., [0, 0]])


@pytest.mark.parametrize("pool", [None, {"users": 2, "drops": 5}])
@pytest.mark.parametrize("subcarriers", [1, 2])
def test_it_follows_held_out_drops_and_pools(tmp_path, pool, subcarriers):
    np.savez(tmp_path / "h.npz", channels=H, interference_dbm=LEVELS, subcarriers=subcarriers)
    settings = ChannelFile(file=tmp_path / "h.npz", pool=pool)
    for part in read_split(settings, COLUMNS, ROWS, 0.5, seed=1):
        np.testing.assert_array_equal(part.interference_dbm, levels_of(part.channels))


def test_it_has_the_axes_of_any_array(tmp_path):
    wide = np.stack([FLAT.T, -FLAT.T, 1j * FLAT.T])
    settings = {"axes": "subcarrier tx rx user drop", "element_order": "sionna"}
    np.savez(tmp_path / "h.npz", H=wide, other=LEVELS.T, wrong=LEVELS)
    found = read(tmp_path / "h.npz", variable="H", interference="other", **settings)
    np.testing.assert_array_equal(found.interference_dbm, np.repeat(LEVELS, 3, axis=0))
    message = refusal(tmp_path / "h.npz", variable="H", interference="wrong", **settings)
    assert "(rx 2, user 3, drop 4)" in message

    wide = wide * np.arange(1, 4).reshape(-1, 1, 1, 1, 1)
    levels = 20 * np.log10(abs(wide[:, samples.sionna_index(0, 0, 0)]))
    found = from_array(wide, columns=COLUMNS, rows=ROWS, interference_dbm=levels, **settings)
    np.testing.assert_array_equal(found.interference_dbm, levels_of(found.channels))


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        (LEVELS * [1, np.nan], "is nan at drop 0, user 0"),
        (LEVELS + np.inf, "is inf"),
        (-LEVELS, "from -400 to 30"),
        (10 ** (LEVELS / 10), "milliwatts"),
        (LEVELS + 0j, "complex"),
        (LEVELS[0], "has shape"),
        ("-90", "not one array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_implausible_interference_is_refused(levels, expected):
    with pytest.raises(InputError, match=expected):
        as_channel_set(ChannelSet(H, interference_dbm=levels), COLUMNS, ROWS)
