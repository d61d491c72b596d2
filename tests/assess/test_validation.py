import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.assess.bootstrap import DropRates, summarise
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.link.objective import MEAN_SUM_RATE, OBJECTIVES
from cdta_gpu.study.sources import open_sources
from tests.brute_force import mean_sum_rate, port_figures, random_channels
from tests.small import answer, small_config

BUILT_IN = small_config(
    baseline="2x1",
    channel={"users": 6, "drops": 13, "los": "los"},
    link={"coverage_dbm": -62, "outage": 0.2},
    validation={"drops": 70},
)


@pytest.fixture(scope="module")
def population():
    """User rates (winner | baseline, drop, user) on so many drops that they give the true gain."""
    config = cdta_gpu.load_config(BUILT_IN)
    result = cdta_gpu.run(config)
    channels = generate_channels(config.array, config.channel, 1000, 6000).channels
    return np.array(
        [port_figures(channels, x.layout)[1].sum(axis=2) for x in (result.best, result.baseline)]
    )


@pytest.mark.parametrize(
    ("figure", "of", "drops"),
    [("mean_sum_rate", np.mean, 40), ("p5_user_rate", lambda x: np.percentile(x, 5), 150)],
)
def test_the_interval_covers_the_true_gain_95_times_in_100(
    population, figure, of, drops, monkeypatch
):
    monkeypatch.setattr("cdta_gpu.assess.bootstrap._RESAMPLES", 200)
    true_gain = 100 * (of(population[0]) / of(population[1]) - 1)
    rng, hits = np.random.default_rng(0), 0
    for trial in range(400):
        rates = population[:, rng.integers(6000, size=drops)]
        sample = DropRates(rates[:, :, None], *np.zeros((3, 2, drops)))
        found = summarise([sample], OBJECTIVES[figure], "mean", True, "fresh", trial)
        hits += found.gain_interval_percent[0] <= true_gain <= found.gain_interval_percent[1]
    assert 367 <= hits <= 393  # 380, give or take three standard deviations


def test_leaders_are_told_apart_in_pairs():
    rng = np.random.default_rng(1)
    common = rng.uniform(5, 50, (200, 1))  # far larger than what separates the layouts
    jitter = rng.normal(0, 0.1, (200, 1))
    rates = np.array(
        [common, common + jitter - jitter.mean(), common + jitter - 0.1, common + jitter + 0.1]
    )
    sample = DropRates(rates[:, :, None], *np.zeros((3, 4, 200)))
    found = summarise([sample], MEAN_SUM_RATE, "mean", False, "fresh", 0)
    assert (found.indistinguishable, found.better, found.gain_percent) == ((2,), (4,), None)


def test_fresh_drops_follow_the_searchs_and_give_the_reported_figures(monkeypatch):
    monkeypatch.setattr("cdta_gpu.study.scenario_channels._PART_BYTES", 200_000)
    config = cdta_gpu.load_config(BUILT_IN)
    (case,) = load_scenarios(config)
    parts = [part().drops for part in case.validation_loaders(70)]
    assert len(parts) > 1
    users = np.concatenate([part.positions for part in [case.drops, *parts]]).reshape(-1, 3)
    assert len(np.unique(users, axis=0)) == (13 + 70) * 6

    result, fresh = (
        cdta_gpu.run(config),
        np.concatenate([part.channels for part in parts]).astype(complex),
    )
    best, baseline = (mean_sum_rate(fresh, x.layout) for x in (result.best, result.baseline))
    assert result.validation.gain_percent == pytest.approx(100 * (best / baseline - 1))
    assert result.validation.outage == pytest.approx(
        (port_figures(fresh, result.best.layout)[0] < -62).mean()
    )
    assert result.validation.outage > 0
    assert "70 fresh drops" in answer(result)


def test_held_out_drops_take_no_part_in_the_search():
    config, channels = small_config(validation={"holdout": 0.25}), random_channels(0, drops=20)
    checked = cdta_gpu.load_config(config)
    (case,) = load_scenarios(checked, open_sources(checked, channels, hold_out=True))
    both = np.concatenate([case.drops.channels, case.held_out.channels])
    assert len(both) == len(np.unique(both.reshape(20, -1), axis=0)) == 20
    result = cdta_gpu.run(config, channels=channels)
    assert result.best.mean_sum_rate == pytest.approx(
        mean_sum_rate(case.drops.channels, result.best.layout)
    )
    assert result.validation.mean_sum_rate == pytest.approx(
        mean_sum_rate(case.held_out.channels, result.best.layout)
    )
    assert (result.validation.source, result.validation.drops) == ("held out", 5)


def test_subcarriers_do_not_count_as_more_drops():
    config, channels = small_config(validation={"holdout": 0.5}), random_channels(0, drops=20)
    plain = cdta_gpu.run(config, channels=channels).validation
    repeated = cdta_gpu.ChannelSet(np.repeat(channels, 4, axis=0), subcarriers=4)
    wide = cdta_gpu.run(config, channels=repeated).validation
    assert wide.drops == 10
    assert wide.gain_interval_percent == pytest.approx(plain.gain_interval_percent)


def test_without_other_drops_the_gain_is_called_in_sample():
    result = cdta_gpu.run(small_config(), channels=random_channels(0))
    assert result.validation is None
    assert result.summary["gain_in_sample_only"]
    assert "in-sample" in answer(result)


def test_a_baseline_that_wins_is_called_so():
    config = small_config(tiles=[{"shape": "domino", "orientations": "fixed"}])
    decision, reason, *_ = answer(cdta_gpu.run(config, channels=random_channels(0))).splitlines()
    assert decision == "Keep the vertical bars."
    assert reason.endswith("is the baseline itself.")
