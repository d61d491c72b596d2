import json

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError, SearchInterrupted
from cdta_gpu.search.scorer import Scorer
from tests.brute_force import mean_sum_rate, random_channels
from tests.small import answer, assert_same_search, small_config

CHANNELS = random_channels(0, drops=8, users=8, rows=6, columns=6)


def local(out=None, link=None, **search):
    """Dominoes on 6 × 6: 6,728 tilings."""
    config = small_config(array={"columns": 6, "rows": 6}, link=link or {})
    config["search"] = {"method": "local", "budget": 900} | search
    return cdta_gpu.run(config, out, channels=CHANNELS, report=False)


def exhaustive(link=None, **search):
    return local(link=link, method="exhaustive", budget=None, **search)


@pytest.mark.parametrize(
    ("link", "objective"),
    [({}, "mean_sum_rate"), ({"coverage_dbm": -45.3}, "mean_sum_rate"), ({}, "p5_user_rate")],
)
def test_comes_close_to_the_exhaustive_winner(link, objective):
    whole, found = exhaustive(link, objective=objective), local(link=link, objective=objective)
    if link:
        assert whole.summary["covering"] < whole.tilings / 20
    assert found.best.covers
    assert getattr(found.best, objective) >= getattr(whole.leaders[4], objective)


def test_spends_its_budget_on_distinct_complete_tilings():
    result = local()
    scores = result.scores()
    assert result.evaluated == len(np.unique(scores["aggregation"], axis=0)) == 900
    assert all(np.bincount(row).tolist() == [0] + [2] * 18 for row in scores["aggregation"])
    assert scores["mean_sum_rate"][123] == pytest.approx(
        mean_sum_rate(CHANNELS, result.layout(123))
    )
    assert result.layout(result.best.index) == result.best.layout
    assert result.baseline.aggregation in map(tuple, scores["aggregation"].tolist())


def test_is_seeded():
    assert_same_search(local(seed=1), local(seed=1))
    assert not np.array_equal(
        local(seed=1).scores()["aggregation"], local(seed=2).scores()["aggregation"]
    )


def test_reports_progress_and_restarts_and_claims_no_optimum():
    result = local()
    curve, restarts = (result.summary["local"][key] for key in ("curve", "restarts"))
    assert (np.diff(curve, axis=0) > 0).all()
    assert curve[-1][1] == pytest.approx(result.best.mean_sum_rate)
    assert len(restarts) >= 3
    words = " ".join([answer(result), json.dumps(result.summary)])
    assert "a better one may exist" in words
    assert "optim" not in words.lower()


def test_resumes_without_scoring_anything_twice(tmp_path, monkeypatch):
    unbroken, sizes, rate = local(), [], Scorer.rate

    def stop_once(self, tilings, progress=None):
        sizes.append(len(tilings) * (len(sizes) != 6))
        if len(sizes) == 7:
            raise KeyboardInterrupt
        return rate(self, tilings, progress)

    monkeypatch.setattr(Scorer, "rate", stop_once)
    with pytest.raises(SearchInterrupted) as stop:
        local(tmp_path)
    assert stop.value.evaluated == sum(sizes) > 0
    assert_same_search(local(tmp_path), unbroken)
    assert sum(sizes) == 900


def test_a_budget_beyond_a_small_space_ends_with_it():
    result = cdta_gpu.run(small_config(search={"method": "local"}), channels=random_channels(0))
    assert result.evaluated == 36


def test_a_space_too_large_to_count():
    config = small_config(array={"columns": 8, "rows": 8}, tiles=["tetrominoes", "L3"])
    config["search"] = {"count_memory_mb": 0.1}
    channels = random_channels(1, users=18, rows=8, columns=8)
    with pytest.raises(InputError, match="method=guided"):
        cdta_gpu.run(config, channels=channels)
    config["search"] |= {"method": "local", "budget": 400}
    result = cdta_gpu.run(config, channels=channels)
    assert (result.tilings, result.evaluated) == (None, 400)
    for labels in result.scores()["aggregation"]:
        assert labels.max() >= 18
        assert set(np.bincount(labels)[1:]) <= {3, 4}
        assert labels.min() == 1
    assert result.best.mean_sum_rate == pytest.approx(mean_sum_rate(channels, result.best.layout))
