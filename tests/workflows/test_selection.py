"""No figure is flattered by the drops or the point that were chosen for it."""

from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.report.sweep_answer import finding, sweep_answer
from cdta_gpu.results.sweep_records import Difference
from cdta_gpu.search.evaluation_log import EvaluationLog
from cdta_gpu.study.sources import open_sources
from tests.brute_force import random_channels
from tests.small import answer, small_config

CONFIG = small_config(compute={"backend": "numpy"}, search={"top_k": 1})


def two_populations(drops):
    channels = random_channels(0, drops=drops, users=2)
    channels[drops // 2 :] *= 100
    return channels


def test_the_stress_table_spreads_over_a_sorted_file():
    config = CONFIG | {"validation": {"holdout": 0.9, "stress_drops": 60}}
    everywhere, spread = cdta_gpu.run(config, channels=two_populations(160)).stress[:2]
    assert (everywhere.drops, spread.drops) == (144, 60)
    between_populations = 4 * np.log2(100**2)
    assert abs(spread.mean_sum_rate - everywhere.mean_sum_rate) < 0.15 * between_populations


def test_a_subset_spreads_over_given_drops_and_keeps_their_subcarriers():
    channels = two_populations(400)
    channels[:, 0, 0, 0, 0, 0] = np.arange(400) * 1e-9
    config = cdta_gpu.load_config(CONFIG)
    (scenario,) = load_scenarios(config, open_sources(config, ChannelSet(channels, subcarriers=2)))
    entries = np.rint(scenario.subset(192).drops.channels[:, 0, 0, 0, 0, 0].real * 1e9)
    assert len(set(entries)) == 192
    assert 0.4 < np.mean(entries < 200) < 0.6
    assert np.array_equal(entries[1::2], entries[::2] // 2 * 2 + 1)


def test_a_subset_of_the_models_drops_is_the_first():
    (scenario,) = load_scenarios(
        cdta_gpu.load_config(CONFIG, {"channel": {"users": 1, "drops": 6}})
    )
    assert np.array_equal(scenario.subset(3).drops.channels, scenario.drops.channels[:3])


def test_one_drop_shows_neither_a_gain_nor_a_loss():
    config = CONFIG | {"baseline": "2x1", "validation": {"holdout": 0.1, "stress_drops": 1}}
    result = cdta_gpu.run(config, channels=random_channels(0, drops=8))
    rows = [replace(x, gain_percent=-2.0) if x.name == "greedy" else x for x in result.stress]
    text = answer(replace(result, stress=tuple(rows)))
    assert text.startswith("Validate the winner before you build it.")
    assert "on 1 held-out drop, too few for an interval" in text
    assert "on too few drops to show that this is real" in text


@pytest.mark.parametrize("search", [{}, {"method": "local", "budget": 36}])
def test_the_baseline_is_not_counted_above_itself(search, monkeypatch):
    config, channels = CONFIG | {"search": search}, random_channels(0)
    right, score = cdta_gpu.run(config, channels=channels), NumpyBackend.score

    def rounded_up(self, tilings, progress=None):
        scores = score(self, tilings, progress)
        return replace(scores, mean_sum_rate=scores.mean_sum_rate + 1e-5)

    monkeypatch.setattr(NumpyBackend, "score", rounded_up)
    assert cdta_gpu.run(config, channels=channels).above_baseline == right.above_baseline


def test_the_highest_ratings_are_those_of_all_tilings_scored(monkeypatch):
    logs, rate = set(), EvaluationLog.rate
    monkeypatch.setattr("cdta_gpu.search.running_summary.SAMPLE_SIZE", 5)
    monkeypatch.setattr(EvaluationLog, "rate", lambda log, *x: logs.add(log) or rate(log, *x))
    config = CONFIG | {"search": {"method": "local", "budget": 30}}
    rates = cdta_gpu.run(config, channels=random_channels(0)).scores()["mean_sum_rate"]
    assert logs.pop().highest(8)["objective"].tolist() == sorted(rates, reverse=True)[:8]


@pytest.fixture(scope="module")
def points():
    config = CONFIG | {"validation": {"holdout": 0.5, "stress": False}}
    vary = {"link.tx_power_dbm": [40, 43]}
    return cdta_gpu.sweep(config, vary=vary, channels=random_channels(0, 8), report=False).points


def test_the_finding_chooses_its_point_on_the_searchs_drops(points):
    lucky = replace(points[0], found=replace(points[0].found, mean_sum_rate=999.0))
    designs = [replace(x, settings={"tiles": str(n)}) for n, x in enumerate([lucky, points[1]])]
    text = finding(sweep_answer(designs, {}))
    assert f"{points[1].found.mean_sum_rate:.1f} bit/s/Hz" in text
    assert "highest" not in text


def test_the_largest_gain_of_many_points_is_rarely_significant_by_chance(points):
    def claims(gains):
        differences = [Difference(x, (x - 1.96, x + 1.96), True) for x in gains]
        many = [
            replace(points[0], independent_drops=2000, gain_over_regular=x) for x in differences
        ]
        return "a search raises" in finding(sweep_answer(many, {}))

    assert np.mean([claims(x) for x in np.random.default_rng(0).normal(size=(400, 10))]) < 0.05
    assert claims([2.0])
    assert claims([3.0, *[0.0] * 9])


@pytest.mark.parametrize(
    ("percent", "advice"),
    [(0.1, "keep the tiles regular."), (1, "the tiles matter little."), (5, "search the tiles.")],
)
def test_the_advice_on_tiles_follows_the_size_of_their_gain(points, percent, advice):
    gain = Difference(percent, (percent - 0.2, percent + 0.2), True)
    point = replace(points[0], independent_drops=2000, gain_over_regular=gain)
    assert sweep_answer([point, replace(point, transceivers=99)], {}).decision.endswith(advice)
