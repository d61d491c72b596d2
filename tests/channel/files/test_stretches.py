import numpy as np
import pytest
from scipy.stats import t

import cdta_gpu
from cdta_gpu import ChannelSet
from cdta_gpu.assess.bootstrap import DropRates, summarise
from cdta_gpu.channel.files.drops import UserPool, split_channels, with_stretches
from cdta_gpu.channel.files.settings import Pool
from cdta_gpu.link.objective import MEAN_SUM_RATE
from cdta_gpu.support.errors import InputError
from tests.channel.files.samples import COLUMNS, ROWS, channels


def numbered(values, subcarriers=1):
    """The x of each user is the number of its drop."""
    positions = np.zeros((*values.shape[:2], 3)) + np.arange(len(values))[:, None, None]
    return ChannelSet(*(x.repeat(subcarriers, axis=0) for x in (values, positions)), subcarriers)


def numbers(part):
    return part.positions[..., 0].astype(int)


def places(count=20, copies=10, users=3):
    noise = channels(count * copies, users, 1, 1, seed=1)
    return channels(count, users, 1, 1).repeat(copies, axis=0) + 0.1 * noise


@pytest.mark.parametrize(("count", "copies"), [(20, 10), (20, 2), (4, 25)])
def test_places_are_held_out_whole_whatever_the_order_of_their_users(count, copies):
    values, rng = places(count, copies), np.random.default_rng(0)
    values = np.array([rng.permutation(drop) for drop in values])
    search, held = split_channels(numbered(values, subcarriers=2), 0.5, seed=0)
    assert not set(numbers(search).ravel() // copies) & set(numbers(held).ravel() // copies)
    np.testing.assert_array_equal(held.stretches, numbers(held)[:, 0] // copies)
    assert f"count as {count} independent stretches" in search.notes[0]


def test_a_gap_parts_the_held_out_drops_of_a_route_from_those_of_the_search():
    values = channels(200, 3, 1, 1)
    for at in range(1, 200):
        values[at] = 0.9 * values[at - 1] + 0.436 * values[at]
    search, held = (numbers(x)[:, 0] for x in split_channels(numbered(values), 0.5, seed=0))
    assert np.abs(search[:, None] - held).min() > 2  # at least two drops lie between
    assert len(held) > 50


@pytest.mark.parametrize("seed", range(10))
def test_independent_drops_keep_their_split(seed):
    count = 12 + 20 * seed
    search, held = split_channels(numbered(channels(count, 2, seed=seed)), 0.25, seed)
    wanted = np.sort(np.random.default_rng(seed).permutation(count)[: count // 4])
    np.testing.assert_array_equal(numbers(held)[:, 0], wanted)
    assert (held.stretches, search.notes) == (None, ())


def test_a_file_sorted_into_two_populations_is_independent():
    halves = [
        cdta_gpu.load_config("2d-uma-outdoor", {"channel.drops": 24, **more})
        for more in ({}, {"array.electrical_downtilt_deg": 20, "channel.seed": 7})
    ]
    values = np.concatenate([cdta_gpu.load_channels(half).channels for half in halves])
    assert with_stretches(ChannelSet(values)).stretches is None


def test_the_setting_forces_either_way():
    assert split_channels(numbered(places()), 0.5, 0, stretch=1)[1].stretches is None
    held = split_channels(numbered(channels(20)), 0.5, 0, stretch=5)[1]
    assert np.unique(numbers(held)[:, 0] // 5, return_counts=True)[1].tolist() == [5, 5]
    with pytest.raises(InputError, match=r"shorter validation\.stretch"):
        split_channels(numbered(channels(20)), 0.5, 0, stretch=20)


def test_the_groups_of_a_pools_held_out_drops_share_no_place():
    search, held = UserPool(numbered(places(24, 10, 1)), Pool(users=3, drops=40)).draw_split(0.5, 0)
    used = [set(numbers(held)[held.stretches == group].ravel() // 10) for group in range(4)]
    assert [len(group) for group in used] == [3, 3, 3, 3]
    assert len(set(numbers(search).ravel() // 10).union(*used)) == 24


def test_the_interval_is_that_of_the_stretches():
    gains = np.random.default_rng(0).normal(0, 0.01, 6)
    rates = np.stack([1 + gains.repeat(10), np.ones(60)])[:, :, None, None]
    whole = DropRates(rates, *np.zeros((3, 2, 60)), np.arange(60) // 10)
    parts = [
        DropRates(rates[:, at], *np.zeros((3, 2, 15)), whole.stretches[at])
        for at in np.arange(60).reshape(4, 15)
    ]
    for sample in (whole, DropRates.join(parts).take([0, 1])):
        found = summarise([sample], MEAN_SUM_RATE, "mean", True, "held out", 0)
        half = 100 * t.ppf(0.975, 5) * gains.std(ddof=1) / np.sqrt(6)
        assert np.ptp(found.gain_interval_percent) == pytest.approx(2 * half, rel=0.06)


def test_a_run_on_near_copies_says_so_and_has_a_wider_interval():
    def run(stretch):
        settings = {
            "array": {"columns": COLUMNS, "rows": ROWS},
            "tiles": ["domino"],
            "link": {"coverage_dbm": None},
            "validation": {"holdout": 0.5, "stretch": stretch, "stress": False},
            "compute": {"backend": "numpy"},
        }
        return cdta_gpu.run(settings, channels=places()).summary

    plain, found = run(1), run("auto")
    widths = [np.ptp(x["validation"]["gain_interval_percent"]) for x in (plain, found)]
    assert widths[1] > 2 * widths[0]
    assert ["stretches" in " ".join(x["notes"]) for x in (plain, found)] == [False, True]
