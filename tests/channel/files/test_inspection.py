import dataclasses
import json

import numpy as np
import pytest

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files.checks import as_channel_set
from cdta_gpu.channel.files.inspection import inspect_channels
from tests.channel.files import samples


def as_json(inspection):
    return json.loads(json.dumps(dataclasses.asdict(inspection), allow_nan=False))


def test_statistics_of_a_case_worked_by_hand():
    # Both users are constant along a row. Their columns have the inner product 0.5.
    columns = np.array([[1, 1, 1, 1], [1, 1, 1, -1]]) * np.array([[1e-4], [1e-5]])
    channels = (columns[:, :, None] * np.ones(2)).reshape(1, 2, 1, 1, 4, 2).astype(complex)
    found = inspect_channels(ChannelSet(channels))
    assert found.gain_db == pytest.approx(
        {"p0": -100, "p5": -99, "p50": -90, "p95": -81, "p100": -80}
    )
    assert found.horizontal_correlation == pytest.approx(1)
    assert found.vertical_correlation == pytest.approx((1 + 1 / 3) / 2)
    assert found.condition_number["p50"] == pytest.approx(np.sqrt(1.5 / 0.5))
    assert (found.rank_deficient_drops, found.zero_users, found.duplicate_users) == (0, 0, 0)
    assert not found.looks_normalised


def test_zero_and_duplicate_users_are_counted_once_for_all_subcarriers():
    channels = samples.channels(drops=6).astype(np.complex64)
    channels[2:4, 1] = 0
    channels[4:6, 2] = 3j * channels[4:6, 0]
    found = inspect_channels(ChannelSet(channels, subcarriers=2))
    assert (found.drops, found.zero_users, found.duplicate_users) == (3, 1, 1)
    assert as_json(found)["zero_user_examples"] == [[1, 1]]
    assert "1 (drop 2 users 0 and 2)" in found.describe()


def test_a_degenerate_set_still_gives_strict_json():
    found = inspect_channels(as_channel_set(np.ones((1, 2, 1, 1, 1, 1), complex), 1, 1))
    content = as_json(found)
    assert content["condition_number"] is None
    assert content["vertical_correlation"] is None
    assert content["rank_deficient_drops"] == 1
    assert "Warning: The gains look normalised" in found.describe()


def test_it_shows_how_the_file_was_understood(tmp_path):
    np.savez(tmp_path / "h.npz", a=samples.sionna_paths(samples.channels()), tau=0)
    text = inspect_channels(samples.read(tmp_path / "h.npz")).describe()
    assert "sionna, variable a (2, 3, 2, 1, 24, 2, 1)" in text
    assert "drop 2, user 3, rx 2, base_station 1, tx 24, path 2, time 1" in text
    assert "tx index = 12·polarisation + 4·column + row_from_top" in text
