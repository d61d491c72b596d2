"""Time limits, and how a larger budget or time limit continues a local or guided search."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from cdta_gpu import InputError, SearchInterrupted
from cdta_gpu.search.scorer import Scorer
from cdta_gpu.workflows import planning
from tests.search.searches import CHANNELS, search
from tests.small import assert_same_search

pytestmark = pytest.mark.parametrize("method", ["local", "guided"])

FEW = CHANNELS[:48]


@pytest.fixture
def clock(monkeypatch):
    """Time passes only in scoring, by a millisecond for each evaluation, or where a test says."""
    clock, rate = SimpleNamespace(now=0.0, evaluations=0, stop_at=None), Scorer.rate
    clock.monotonic = lambda: clock.now

    def timed(self, tilings, progress=None):
        if clock.stop_at and clock.evaluations > clock.stop_at:
            clock.stop_at = None
            raise KeyboardInterrupt
        work = len(tilings) * sum(problem.drops for problem in self._job.problems)
        clock.now, clock.evaluations = clock.now + work / 1000, clock.evaluations + work
        return rate(self, tilings, progress)

    monkeypatch.setattr(Scorer, "rate", timed)
    for module in ("search.evaluation_log", "tiling.cover_graph"):
        monkeypatch.setattr(f"cdta_gpu.{module}.monotonic", clock.monotonic)
    monkeypatch.setattr(planning, "time", clock)
    return clock


def assert_continues(later, first, scores):
    assert later.evaluated > first.evaluated
    assert later.best.mean_sum_rate >= first.best.mean_sum_rate
    layouts = later.scores()["aggregation"]
    assert len(np.unique(layouts, axis=0)) == later.evaluated
    for name, column in scores.items():
        assert np.array_equal(later.scores()[name][: first.evaluated], column)


def test_a_time_limit_covers_the_set_up_and_slow_counting_is_given_up(method, clock, monkeypatch):
    find = planning.find_candidates

    def slowly(*arguments):
        clock.now += 40
        return find(*arguments)

    monkeypatch.setattr(planning, "find_candidates", slowly)
    result = search(method, channels=FEW, time_limit_s=100)
    assert result.tilings is None
    assert 90 <= clock.now < 107  # a local search's batch takes 6 s


def test_a_limit_that_the_set_up_outlasts_still_gives_a_layout(method):
    assert search(method, channels=FEW, time_limit_s=1e-6).best


def test_a_larger_time_limit_goes_on(method, tmp_path, clock):
    first = search(method, tmp_path, FEW, time_limit_s=20)
    scores = first.scores()
    assert_continues(search(method, tmp_path, FEW, time_limit_s=50), first, scores)
    assert 45 <= clock.now < 57


@pytest.mark.parametrize("has_parts", [True, False])
def test_a_larger_budget_goes_on_without_scoring_anything_twice(method, tmp_path, clock, has_parts):
    first = search(method, tmp_path, FEW, budget=200)
    scores = first.scores()
    if not has_parts:  # as format version 1 leaves a finished run
        shutil.rmtree(tmp_path / "parts")
        clock.evaluations = 48 * first.evaluated
    later = search(method, tmp_path, FEW, budget=500)
    assert_continues(later, first, scores)
    assert 48 * 400 < clock.evaluations <= 48 * 500
    with pytest.raises(InputError, match=r"a larger search\.budget"):
        search(method, tmp_path, FEW, budget=300)


def test_leaders_alone_are_enough_to_go_on_from(method, tmp_path):
    first = search(method, tmp_path, FEW, budget=200, keep="leaders")
    shutil.rmtree(tmp_path / "parts")
    later = search(method, tmp_path, FEW, budget=201, keep="leaders")
    for new, old in zip(later.leaders, first.leaders, strict=True):
        assert new.mean_sum_rate >= old.mean_sum_rate - 1e-9


def test_an_extension_resumes_to_the_same_result(method, tmp_path, clock):
    search(method, tmp_path / "a", FEW, budget=200)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    unbroken = search(method, tmp_path / "a", FEW, budget=600)
    clock.stop_at = clock.evaluations + 48 * 200
    with pytest.raises(SearchInterrupted):
        search(method, tmp_path / "b", FEW, budget=600)
    assert_same_search(search(method, tmp_path / "b", FEW, budget=600), unbroken)
