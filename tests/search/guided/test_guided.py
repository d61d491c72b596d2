import json
from functools import cache

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import SearchInterrupted
from cdta_gpu.results.folder import read_arrays
from cdta_gpu.search.guided.subsets import SubsetScorer
from tests.brute_force import mean_sum_rate, port_figures, random_channels
from tests.search.searches import CHANNELS, directional_channels, search
from tests.small import answer, assert_same_search, small_config


def guided(out=None, budget=500, **given):
    return search("guided", out, budget=budget, **given)


@cache
def usual():
    return guided()


@cache
def whole():
    return search("exhaustive")


def test_finds_the_exhaustive_winner_with_a_small_share_of_the_work():
    result = usual()
    assert result.best.layout == whole().best.layout
    record = result.summary["guided"]
    assert result.evaluated < 500 < record["tried"] < 6728
    assert 128 * result.evaluated < record["evaluations"] <= 128 * 500
    assert record["followed_model"]


def test_stores_only_distinct_tilings_with_their_scores_on_all_drops():
    result = usual()
    scores = result.scores()
    assert len(np.unique(scores["aggregation"], axis=0)) == result.evaluated
    for index in (0, result.evaluated // 2, result.evaluated - 1):
        expected = mean_sum_rate(CHANNELS, result.layout(index))
        assert scores["mean_sum_rate"][index] == pytest.approx(expected)
    assert result.baseline.aggregation in map(tuple, scores["aggregation"].tolist())


def test_tells_what_it_tried_and_claims_no_optimum():
    result = usual()
    words = " ".join([answer(result), json.dumps(result.summary)])
    assert f"tried {result.summary['guided']['tried']:,} tilings" in words
    assert "a better one may exist" in words
    assert "optim" not in words.lower()


def test_the_stored_values_predict_the_true_rates():
    details, scores = read_arrays(usual().folder / "details.npz"), whole().scores()
    value = dict(
        zip(
            map(frozenset, details["guided_elements"].tolist()),
            details["guided_values"],
            strict=True,
        )
    )
    rows = range(0, 6728, 200)
    worth = [
        sum(value[frozenset(np.flatnonzero(tile))] for tile in whole().layout(row).selection)
        for row in rows
    ]
    assert np.corrcoef(worth, scores["mean_sum_rate"][rows])[0, 1] > 0.9


def test_the_report_shows_the_model():
    figures = usual().figures()
    assert {"placement-values", "model-fit"} <= set(figures)
    shown = figures["placement-values"].axes[0].images[-1].get_array()
    assert shown.count() == 60  # every placement of a domino


def test_is_seeded_and_the_same_on_any_number_of_threads():
    assert_same_search(guided(settings={"compute": {"threads": 3}}), usual())
    assert guided(seed=1).summary["guided"] != usual().summary["guided"]


@pytest.mark.parametrize("outage", [0, 0.02])
def test_coverage_that_excludes_most_of_the_top(outage):
    scores = search("exhaustive", settings={"link": {"outage": outage}}) if outage else whole()
    rate, scores = scores.scores()["mean_sum_rate"], scores.scores()
    power = scores["covered_power_dbm" if outage else "min_power_dbm"]
    level = power[np.argsort(-rate)[:20]].max() + 0.01
    allowed = np.sort(rate[power >= level])
    assert 0 < len(allowed) < 6728 / 10
    found = guided(budget=800, settings={"link": {"coverage_dbm": float(level), "outage": outage}})
    assert found.best.covers
    assert found.best.mean_sum_rate >= allowed[-2:][0] - 1e-6


def test_coverage_out_of_reach_gives_the_nearest_miss():
    result = guided(budget=200, settings={"link": {"coverage_dbm": 0}})
    assert result.best is None
    reached = result.summary["nearest_miss"]["min_power_dbm"]
    assert reached > np.percentile(whole().scores()["min_power_dbm"], 95)


def test_the_fifth_percentile():
    rates = search("exhaustive", objective="p5_user_rate").scores()["p5_user_rate"]
    assert guided(objective="p5_user_rate").best.p5_user_rate >= np.sort(rates)[-30]


@pytest.mark.parametrize("combine", ["mean", "worst"])
def test_scenarios_that_want_different_tiles(tmp_path, combine):
    scenarios = []
    for name, channels in (("a", CHANNELS[:96]), ("b", CHANNELS[96:].swapaxes(-1, -2))):
        np.savez(tmp_path / name, channels=channels)
        scenarios.append({"name": name, "channel": {"file": tmp_path / f"{name}.npz"}})
    given = {"channels": None, "settings": {"scenarios": scenarios}, "combine": combine}
    gains = search("exhaustive", **given).scores()["gain_percent"]
    assert guided(budget=800, **given).best.gain_percent >= np.sort(gains)[-10]


def test_a_poor_model_is_noticed():
    """Among independent channels no tiling is better than another, but by chance."""
    result = guided(channels=random_channels(0, 1000, 2, 6, 6), budget=60)
    assert not result.summary["guided"]["followed_model"]
    (note,) = [note for note in result.summary["notes"] if "fits poorly" in note]
    assert "--set search.budget=240" in note


@pytest.mark.parametrize("budget", [1, 3, 12])
def test_a_tiny_budget_is_kept(budget):
    result = guided(budget=budget)
    assert 1 <= result.evaluated <= result.summary["guided"]["evaluations"] / 128 <= budget


def test_a_small_space_is_scored_whole_even_with_a_cluster(capsys):
    config, channels = small_config(search={"method": "guided"}), random_channels(0)
    result = cdta_gpu.run(config, channels=channels, cluster="local", progress=True)
    assert "the cluster is not used" in capsys.readouterr().err
    assert result.evaluated == 36
    assert result.best.layout == cdta_gpu.run(small_config(), channels=channels).best.layout


@pytest.mark.parametrize(("subarrays", "sizes"), [(None, range(12, 19)), (14, [14])])
@pytest.mark.parametrize("count_memory_mb", [100, 0.001])
def test_mixed_sizes_in_a_mask_with_and_without_a_graph(subarrays, sizes, count_memory_mb):
    mask = [".####.", *["######"] * 5]
    settings = {"array": {"mask": mask}, "tiles": ["domino", "L3"], "subarrays": subarrays}
    result = guided(budget=300, settings=settings, count_memory_mb=count_memory_mb)
    assert (result.tilings is None) == (count_memory_mb < 1)
    assert result.summary["guided"]["followed_model"]
    for labels in result.scores()["aggregation"]:
        assert labels.max() in sizes
        assert np.flatnonzero(labels == 0).tolist() == [30, 35]
        assert set(np.bincount(labels)[1:]) <= {2, 3}
    assert result.best.mean_sum_rate == pytest.approx(mean_sum_rate(CHANNELS, result.best.layout))


def test_without_a_graph_it_finds_the_winner_too():
    result = guided(count_memory_mb=0.001)
    assert result.tilings is None
    assert result.best.layout == whole().best.layout


def test_blocks_mix_the_drops_that_subcarriers_belong_to(monkeypatch):
    blocks, rate = [], SubsetScorer.rate

    def watch(self, tilings, progress, block=None):
        blocks.extend(block or ())
        return rate(self, tilings, progress, block)

    monkeypatch.setattr(SubsetScorer, "rate", watch)
    guided(channels=cdta_gpu.ChannelSet(CHANNELS, subcarriers=8), budget=200)
    assert min(len(set(drops // 8)) for drops in blocks) >= 4


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_other_backends_take_the_same_course(backend):
    given = {"channels": directional_channels(2, 40, users=2), "budget": 60, "top_k": 2}
    result = guided(settings={"compute": {"backend": backend}}, **given)
    assert result.backend == backend
    assert_same_search(result, guided(**given))
    power_dbm = port_figures(given["channels"], result.best.layout)[0]
    assert result.best.min_power_dbm == pytest.approx(power_dbm.min())


@pytest.mark.parametrize("count_memory_mb", [100, 0.001])
def test_resumes_after_ctrl_c_to_the_same_result(tmp_path, monkeypatch, count_memory_mb):
    unbroken, work, rate = guided(count_memory_mb=count_memory_mb), [], SubsetScorer.rate

    def stop_once(self, tilings, progress, block=None):
        if block is None and sum(work) > 128 * 100 and 0 not in work:
            work.append(0)
            raise KeyboardInterrupt
        work.append(len(tilings) * (len(block[0]) if block else 128))
        return rate(self, tilings, progress, block)

    monkeypatch.setattr(SubsetScorer, "rate", stop_once)
    with pytest.raises(SearchInterrupted) as stop:
        guided(tmp_path, count_memory_mb=count_memory_mb)
    assert stop.value.best.mean_sum_rate == pytest.approx(
        mean_sum_rate(CHANNELS, stop.value.best.layout)
    )
    resumed = guided(tmp_path)  # with memory enough to count, which must not change its course
    assert_same_search(resumed, unbroken)
    assert resumed.summary["guided"] == unbroken.summary["guided"]
    assert sum(work) == unbroken.summary["guided"]["evaluations"]


def test_few_built_in_drops_get_a_note_and_auto_picks_by_size():
    config = {"array": {"columns": 8, "rows": 12}, "tiles": ["domino"], "validation": {"drops": 0}}
    config |= {"channel": {"drops": 8, "users": 2}, "search": {"method": "auto", "budget": 30}}
    result = cdta_gpu.run(config)
    assert result.summary["method"] == "guided"
    assert any("set channel.drops=2000" in note for note in result.summary["notes"])
