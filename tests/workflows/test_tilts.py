"""The tilt that given channels include, and the automatic tilt where coverage is hard to meet."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError, SearchInterrupted
from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.preparation import load_scenarios, prepare_scenarios
from cdta_gpu.backends.engine import Engine
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.sinr import Streams
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.study.design import Design
from cdta_gpu.study.sources import open_sources
from cdta_gpu.support.errors import AccuracyError
from cdta_gpu.support.monitor import Monitor
from tests.small import answer

CONFIG = {
    "array": {"columns": 2, "rows": 8},
    "tiles": ["I4", "L4"],
    "channel": {"users": 3, "drops": 12, "los": "los"},
    "search": {"top_k": 2},
    "compute": {"backend": "numpy"},
    "validation": {"drops": 0},
}


def at(tilt_deg, *settings):
    tilt = [] if tilt_deg is None else [f"array.electrical_downtilt_deg={tilt_deg}"]
    return cdta_gpu.load_config(CONFIG, [*tilt, *settings])


@pytest.fixture(scope="module")
def tilted():
    return cdta_gpu.load_channels(at(5))


@pytest.mark.parametrize("sites", [1, 7])
def test_drawn_channels_record_their_tilt(sites):
    drawn = cdta_gpu.load_channels(at("auto", f"channel.sites={sites}"))
    fixed = cdta_gpu.load_channels(at(drawn.electrical_downtilt_deg, f"channel.sites={sites}"))
    assert drawn.electrical_downtilt_deg == fixed.electrical_downtilt_deg > 0
    assert np.allclose(drawn.channels, fixed.channels, atol=1e-10)


@pytest.mark.filterwarnings("ignore:The electrical downtilt")
@pytest.mark.parametrize(("setting", "total"), [(None, 5), (0, 0), (9, 9), ("auto", "auto")])
def test_results_and_exports_give_the_total_tilt(tilted, setting, total, tmp_path):
    result, expected = cdta_gpu.run(at(setting), channels=tilted), cdta_gpu.run(at(total))
    for scored, right in [(result.best, expected.best), (result.baseline, expected.baseline)]:
        assert scored.electrical_downtilt_deg == right.electrical_downtilt_deg
        assert scored.mean_sum_rate == pytest.approx(right.mean_sum_rate, abs=1e-3)
    assert result.config.array == expected.config.array
    assert "given channels" not in answer(result).lower()

    cdta_gpu.export(result, tmp_path / "feed.csv", frequency_hz=3.5e9)
    rows = list(csv.DictReader((tmp_path / "feed.csv").read_text().splitlines()))
    feed = [float(x["amplitude"]) * np.exp(1j * np.radians(float(x["phase_deg"]))) for x in rows]
    excitation = result.weights()[..., [int(x["subarray"]) - 1 for x in rows]] * feed
    untilted = cdta_gpu.load_channels(at(0)).channels.reshape(12, 6, 2, 16)
    power = abs(np.einsum("dspe,dbpe->dsb", untilted, excitation)) ** 2 * 10**4.3 / 6
    desired = np.einsum("dss->ds", power)
    rate = np.log2(1 + desired / (power.sum(axis=2) - desired + 10**-9.2)).sum(axis=1).mean()
    assert rate == pytest.approx(result.best.mean_sum_rate, abs=1e-2)


def test_the_stress_table_and_a_sweep_give_the_total_tilt(tilted):
    config = at(None, "validation.holdout=0.5")
    swept = cdta_gpu.sweep(config, vary=["search.seed=0"], channels=tilted, report=False)
    (point,) = swept.points
    assert point.found.electrical_downtilt_deg == point.regular.electrical_downtilt_deg == 5
    flat = cdta_gpu.load_channels(at(0))
    same = cdta_gpu.run(at(5, "validation.holdout=0.5"), channels=flat)
    stress = cdta_gpu.load_run(swept.folder / point.folder).stress
    assert [x.tilt_deg for x in stress] == [x.tilt_deg for x in same.stress]
    assert stress[0].tilt_deg == 5


def test_scenarios_with_different_tilts_need_one_in_the_config(tilted):
    sources = [open_sources(at(None), x)[0] for x in (tilted, cdta_gpu.load_channels(at(0)))]
    with pytest.raises(InputError, match="from 0° to 5°, but one array has one tilt"):
        prepare_scenarios(at(None), sources, None, Monitor())
    first, second = (x.tilted_drops() for x in prepare_scenarios(at(3), sources, None, Monitor()))
    assert np.allclose(first.channels, second.channels, atol=1e-10)
    changes = {x.notes[-1].removeprefix("These channels include") for x in (first, second)}
    assert changes == {f" a downtilt of 3°, in place of the {x}° that was given." for x in (0, 5)}


def test_a_run_that_began_without_the_tilt_goes_on_and_says_so(tilted, tmp_path, capsys):
    first = cdta_gpu.run(at(None), tmp_path / "old", channels=tilted.channels, report=False)
    again = cdta_gpu.run(at(None), first.folder, channels=tilted, report=False, progress=True)
    assert again.summary == first.summary
    assert "downtilt of 5°" in capsys.readouterr().err

    cdta_gpu.run(at(5), tmp_path / "new", channels=tilted, report=False)
    with pytest.raises(InputError, match="another electrical downtilt in its channels"):
        cdta_gpu.run(at(5), tmp_path / "new", channels=replace(tilted, electrical_downtilt_deg=2))


@pytest.fixture(scope="module")
def hard():
    """The usual run, and a threshold that no tiling meets at its tilt but one does at 0°."""
    usual = cdta_gpu.run(at("auto"))
    here, flat = (x.scores()["min_power_dbm"].max() for x in (usual, cdta_gpu.run(at(0))))
    assert flat > here + 0.1
    return usual, here, flat


@pytest.mark.parametrize("method", ["exhaustive", "local", "guided"])
def test_the_search_is_repeated_at_a_tilt_with_coverage(hard, method):
    usual, _, flat = hard
    settings = f"link.coverage_dbm={flat - 0.05}", f"search.method={method}"
    result = cdta_gpu.run(at("auto", *settings))
    assert result.best.covers
    assert result.baseline.mean_sum_rate == usual.baseline.mean_sum_rate
    assert result.best.mean_sum_rate >= cdta_gpu.run(at(0, *settings)).best.mean_sum_rate - 1e-3
    fixed = cdta_gpu.run(at(result.search_tilt_deg, *settings))
    assert result.summary["covering"] == fixed.summary["covering"]
    assert f"repeated at {result.search_tilt_deg:g}°" in " ".join(result.summary["notes"])


def test_the_tilt_stays_where_any_tiling_covers(hard):
    usual, here, _ = hard
    result = cdta_gpu.run(at("auto", f"link.coverage_dbm={here - 0.02}"))
    assert result.search_tilt_deg == usual.search_tilt_deg


def test_the_repeated_search_resumes(hard, tmp_path, monkeypatch, capsys):
    config = at("auto", f"link.coverage_dbm={hard[2] - 0.05}", "search.range_size=5")
    write = RunFolder.write_part

    def stop_in_second_search(self, start, *arguments):
        if start and (tmp_path / "set-aside").exists():
            raise KeyboardInterrupt
        write(self, start, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "write_part", stop_in_second_search)
        with pytest.raises(SearchInterrupted):
            cdta_gpu.run(config, tmp_path)
    resumed = cdta_gpu.run(config, tmp_path, report=False, progress=True)
    assert "Resuming: 5 of" in capsys.readouterr().err
    assert resumed.leaders == cdta_gpu.run(config).leaders
    assert cdta_gpu.run(config, tmp_path, report=False).summary == resumed.summary


def test_a_given_layout_finds_a_distant_tilt_with_coverage(hard, monkeypatch):
    config = at("auto", f"link.coverage_dbm={hard[2] - 0.05}")
    best = cdta_gpu.run(config).best
    monkeypatch.setattr("cdta_gpu.assess.tilt._SCAN_WORK", 0)
    assert cdta_gpu.evaluate(config, best).layouts[0].covers


@pytest.mark.parametrize("fault", [0.0, 0.01])
def test_leaders_at_their_own_tilts_are_checked_and_the_winner_is_exact(monkeypatch, fault):
    config = at("auto")
    evaluator = LayoutEvaluator(load_scenarios(config), config, None, tilt_deg=-20.0)
    layouts = [x.layout for x in cdta_gpu.run(config).leaders]
    leaders = [evaluator.fast_score(Design(x), n) for n, x in enumerate(layouts)]
    exact = sorted((evaluator.score(Design(x)).mean_sum_rate for x in layouts), reverse=True)

    def kernel(_engine, problem, tiling):
        power_mw, rate = solve_tiling(problem, tiling)
        return Streams(power_mw, rate + 1e-6 + fault)

    monkeypatch.setattr("cdta_gpu.link.accuracy._EXACT_WORK", 0)
    monkeypatch.setattr(Engine, "streams", kernel)
    if fault:
        with pytest.raises(AccuracyError, match="disagrees with the reference"):
            evaluator.at_own_tilts(leaders)
    else:
        rates = [x.mean_sum_rate for x in evaluator.at_own_tilts(leaders)]
        assert rates == pytest.approx([exact[0], exact[1] + 6e-6], abs=1e-9)
