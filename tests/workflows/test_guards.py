"""What stops a search that is wrong or too long."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import AccuracyError, InputError
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.search.workers import produce
from tests.brute_force import random_channels
from tests.small import small_config


@pytest.mark.parametrize("search", [{}, {"range_size": 5}, {"method": "local", "budget": 20}])
@pytest.mark.parametrize(
    ("figure", "error", "message"),
    [
        ("mean_sum_rate", 1e-3, "numpy backend disagrees with the reference by 0.001 bit/s/Hz"),
        ("min_power_dbm", 0.05, "disagrees with the reference.*0.05 dB"),
        ("mean_sum_rate", np.nan, "not numbers"),
    ],
)
def test_wrong_scores_fail_loudly_and_are_not_kept(
    search, figure, error, message, tmp_path, monkeypatch
):
    config = small_config(compute={"backend": "numpy"}, search=search)
    right = NumpyBackend.score

    def wrong(self, tilings, progress=None):
        scores = right(self, tilings, progress)
        return replace(scores, **{figure: getattr(scores, figure) + error})

    with monkeypatch.context() as patch:
        patch.setattr(NumpyBackend, "score", wrong)
        with pytest.raises(AccuracyError, match=message):
            cdta_gpu.run(config, tmp_path, channels=random_channels(0))
    assert not (tmp_path / "summary.json").exists()
    result = cdta_gpu.run(config, tmp_path, channels=random_channels(0), report=False)
    assert result.summary["verification"]["rate_error"] < 1e-9


def test_a_hopeless_space_is_refused_before_anything_is_written(tmp_path):
    config = cdta_gpu.load_config("2d-uma-outdoor", {"tiles": "domino", "compute.backend": "numpy"})
    with pytest.raises(
        InputError, match=r"82,741,005,829 tilings would take about \d+ years.*method=guided"
    ):
        cdta_gpu.run(config, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_force_lifts_the_time_limit():
    search, channels = {"max_hours": 1e-12}, random_channels(0)
    with pytest.raises(InputError, match="--force"):
        cdta_gpu.run(small_config(search=search), channels=channels)
    assert (
        cdta_gpu.run(small_config(search=search | {"force": True}), channels=channels).evaluated
        == 36
    )


def test_a_doubtful_length_is_measured(monkeypatch):
    monkeypatch.setattr(
        "cdta_gpu.search.workers.InProcessWorker.seconds_per_tiling", lambda _: 1000
    )
    with pytest.raises(InputError, match="36 tilings would take about 10 hours"):
        cdta_gpu.run(small_config(search={"max_hours": 1e-8}), channels=random_channels(0))


def test_the_producer_runs_ahead_but_no_further_than_its_bound():
    made, third = [], threading.Event()

    def make(key):
        made.append(key)
        if key == 2:
            third.set()
        return key * key

    batches = produce(make, range(10), ahead=2)
    assert next(batches) == (0, 0)
    assert third.wait(30)
    assert made == [0, 1, 2]
    assert list(batches) == [(key, key * key) for key in range(1, 10)]
