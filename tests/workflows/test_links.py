"""Whole runs under each link."""

from unittest import mock

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import AccuracyError
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from tests.brute_force import all_layouts, random_channels
from tests.link.links import LINKS, linked
from tests.small import small_config

CHANNELS = random_channels(3, drops=3, users=4, rows=2)
LAYOUTS = list(all_layouts(np.ones((2, 4), bool), cdta_gpu.load_config(small_config()).shapes()))


def setting(name):
    """The config, its channels, and each layout's downlink by the reference."""
    link = dict(LINKS[name])
    problems = [
        linked(Problem(CHANNELS.reshape(3, 4, 2, 2, 8), x.selection, 4, 20, -92), **link)
        for x in LAYOUTS
    ]
    level = None
    if link.pop("interference", False):
        level = 10 * np.log10(problems[0].interference_mw).reshape(3, 4, 2)
    config = small_config(
        array={"columns": 4, "rows": 2}, link={"tx_power_dbm": 20, "coverage_dbm": None, **link}
    )
    channels = cdta_gpu.ChannelSet(CHANNELS, interference_dbm=level)
    return config, channels, [downlink(problem, np.arange(4)) for problem in problems]


@pytest.mark.parametrize("name", LINKS)
def test_a_run_finds_what_the_reference_does(name):
    config, channels, links = setting(name)
    rates = [link.rate.sum(axis=1).mean() for link in links]
    result = cdta_gpu.run(config, channels=channels)
    assert np.allclose(np.sort(result.scores()["mean_sum_rate"]), np.sort(rates), atol=1e-4)
    assert result.best.mean_sum_rate == pytest.approx(max(rates))

    link = links[LAYOUTS.index(result.best.layout)]
    assert result.best.min_power_dbm == pytest.approx(10 * np.log10(link.power_mw.min()))
    assert result.best.unserved_share == np.isinf(link.power_mw).reshape(3, 4, 2).all(axis=2).mean()
    assert np.allclose(result.weights(), link.weights, atol=1e-6)
    (again,) = cdta_gpu.evaluate(config, result.best, channels=channels).layouts
    assert again.mean_sum_rate == pytest.approx(result.best.mean_sum_rate)


def test_the_reference_checks_the_exact_path(monkeypatch):
    config, channels, _ = setting("greedy")
    monkeypatch.setattr(
        "cdta_gpu.link.exact.choose_by_downdating", lambda _h, strength, _cap: strength > 0
    )
    with pytest.raises(AccuracyError, match="check of the leaders disagrees with the reference"):
        cdta_gpu.run(config | {"compute": {"backend": "numpy"}}, channels=channels)


def test_with_many_drops_only_the_first_leader_takes_the_exact_path(monkeypatch):
    config, channels, links = setting("network")
    monkeypatch.setattr("cdta_gpu.link.accuracy._EXACT_WORK", 0)
    monkeypatch.setattr("cdta_gpu.backends.engine._KERNEL_WORK", 0)
    with mock.patch("cdta_gpu.search.verify.solve_tiling", wraps=solve_tiling) as exact:
        leaders = cdta_gpu.run(config, channels=channels).leaders
    assert exact.call_count == 1
    rates = sorted((link.rate.sum(axis=1).mean() for link in links), reverse=True)
    assert [leader.mean_sum_rate for leader in leaders] == pytest.approx(rates)


def test_other_interference_is_another_search(tmp_path):
    config, channels, _ = setting("interference")
    cdta_gpu.run(config, tmp_path, channels=channels, report=False)
    with pytest.raises(cdta_gpu.InputError, match="other channels"):
        cdta_gpu.run(config, tmp_path, channels=CHANNELS)
