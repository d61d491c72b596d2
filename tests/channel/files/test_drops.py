"""Pools and held-out shares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files.canonical import write_channels
from cdta_gpu.channel.files.drops import split_channels
from cdta_gpu.channel.files.reading import read_split
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.support.errors import InputError
from tests.channel.files.samples import COLUMNS, ROWS, read, refusal

POOL = {
    "format": "array",
    "axes": "user rx tx subcarrier",
    "element_order": "row_from_bottom column",
}


def numbers(channel_set):
    """The (user number, subcarrier) that the tests put in each channel."""
    values = channel_set.channels[:, :, 0, 0, 0, 0] * 1e9
    return np.rint(values.real).astype(int), np.rint(values.imag).astype(int)


@pytest.fixture
def pool_file(tmp_path):
    """600 users on 2 subcarriers, of whom every tenth has no channel."""
    values = np.ones((600, 1, ROWS * COLUMNS, 2)) * (np.arange(600)[:, None, None, None] + [0, 1j])
    values[::10] = 0
    np.savez(
        tmp_path / "pool.npz", H=1e-9 * values, positions=np.arange(600.0)[:, None] * [1, 0, 0]
    )
    return tmp_path / "pool.npz"


def test_a_pool_is_drawn_into_seeded_drops(pool_file):
    found = read(pool_file, **POOL, pool={"users": 16, "drops": 30})
    users, subcarriers = numbers(found)
    assert users.shape == (60, 16)
    assert (users[::2] == users[1::2]).all()
    assert (subcarriers == np.tile([0, 1], 30)[:, None]).all()
    assert all(len(set(drop)) == 16 for drop in users)
    assert (users % 10 != 0).all()
    assert (found.positions[..., 0] == users).all()
    assert "60 of the pool's 600 users have no channel" in found.notes[0]
    for seed, same in ((0, True), (1, False)):
        again = read(pool_file, **POOL, pool={"users": 16, "drops": 30, "seed": seed})
        assert np.array_equal(again.channels, found.channels) == same


def test_too_many_users_point_to_the_pool(pool_file):
    assert "channel.pool" in refusal(pool_file, **POOL)


def test_a_pool_is_checked_before_it_is_drawn(pool_file):
    assert "limit of 1,000,000" in refusal(pool_file, **POOL, pool={"users": 2, "drops": 10**6})


def test_search_and_validation_share_no_user_of_a_pool(pool_file):
    settings = ChannelFile(file=pool_file, **POOL, pool={"users": 60, "drops": 100})
    search, validation = read_split(settings, COLUMNS, ROWS, 0.25, seed=3)
    searched, held = (set(numbers(part)[0].flat) for part in (search, validation))
    assert (len(searched), len(held), searched & held) == (405, 135, set())
    assert any("each drawn about 44 times" in note for note in validation.notes)
    with pytest.raises(InputError, match="held-out share of the pool has 54 users"):
        read_split(settings, COLUMNS, ROWS, 0.1, seed=3)


def numbered_drops(drops, subcarriers):
    drop, subcarrier = np.divmod(np.arange(drops * subcarriers), subcarriers)
    values = 1e-9 * (drop + 1 + 1j * subcarrier).reshape(-1, 1, 1, 1, 1, 1)
    positions = (drop + 1.0).reshape(-1, 1, 1) * np.ones(3)
    return ChannelSet(values * np.ones((ROWS, COLUMNS)), positions, subcarriers)


@given(st.integers(2, 30), st.integers(1, 3), st.floats(0.001, 0.999), st.integers(0, 9))
def test_a_split_parts_whole_drops(drops, subcarriers, holdout, seed):
    parts = split_channels(numbered_drops(drops, subcarriers), holdout, seed)
    kept = []
    for part in parts:
        drop, subcarrier = (values.reshape(-1, subcarriers) for values in numbers(part))
        assert (drop == drop[:, :1]).all()
        assert (subcarrier == np.arange(subcarriers)).all()
        assert (part.positions[:, 0, 0] == drop.ravel()).all()
        kept.append(drop[:, 0].tolist())
    assert sorted(kept[0] + kept[1]) == list(range(1, drops + 1))
    assert all(kept)
    assert abs(len(kept[1]) - holdout * drops) < 1


def test_a_file_splits_like_channels_in_memory(tmp_path):
    stored = numbered_drops(10, 2)
    write_channels(tmp_path / "h.npz", stored)
    parts = read_split(ChannelFile(file=tmp_path / "h.npz"), COLUMNS, ROWS, 0.3, seed=5)
    for found, expected in zip(parts, split_channels(stored, 0.3, seed=5), strict=True):
        np.testing.assert_array_equal(found.channels, expected.channels)


@pytest.mark.parametrize(
    ("drops", "holdout", "expected"),
    [(1, 0.5, "only one drop"), (4, 0, "above 0"), (4, 1, "below 1"), (4, np.nan, "above 0")],
)
def test_impossible_splits(drops, holdout, expected):
    with pytest.raises(InputError, match=expected):
        split_channels(numbered_drops(drops, 2), holdout, seed=0)


def test_repeated_users_are_noted_and_can_be_left_out(tmp_path):
    generator = np.random.default_rng(0)
    unique = (generator.normal(size=(300, 1, 12, 2, 2)) @ [1e-5, 1e-5j]).astype(np.complex64)
    repeated = np.insert(
        unique, [9, 9, 200], unique[[3, 3, 150]] * [[[[1]]], [[[1]]], [[[0.3j]]]], 0
    )
    np.save(tmp_path / "unique.npy", unique)
    np.save(tmp_path / "repeated.npy", repeated)
    pool = {"users": 4, "drops": 20}
    expected = read(tmp_path / "unique.npy", **POOL, pool=pool)
    assert expected.notes == ()
    kept = read(tmp_path / "repeated.npy", **POOL, pool=pool)
    assert "3 of the pool's 303 users" in kept.notes[0]
    assert "channel.pool.distinct: true" in kept.notes[0]
    drawn = np.random.default_rng([0, 0]).choice(303, 4, replace=False)
    np.testing.assert_array_equal(kept.channels[0].reshape(4, 1, 12), repeated[drawn, ..., 0])
    distinct = read(tmp_path / "repeated.npy", **POOL, pool=pool | {"distinct": True})
    np.testing.assert_array_equal(distinct.channels, expected.channels)
