"""Folders with a simulation, as the first release that had one wrote them."""

import shutil
from pathlib import Path

import pytest

import cdta_gpu
from cdta_gpu.results.simulation_folder import SimulationFolder
from tests.results.released_networks import DRAWN, GIVEN, LAYOUT, LINKS, VARY
from tests.small import cdta

STORED = Path(__file__).parent / "stored/v2-simulated"
SOURCES = pytest.mark.parametrize(
    ("suffix", "config", "channels"),
    [("", DRAWN, None), ("-of-a-file", GIVEN, LINKS)],
    ids=["drawn", "given"],
)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def assert_same_figures(new, old):
    """Another processor rounds the built-in model's channels differently."""
    assert len(new.distinct) == len(old.distinct) > 1
    for a, b in zip(new.distinct, old.distinct, strict=True):
        assert (a.layout, a.electrical_downtilt_deg) == (b.layout, b.electrical_downtilt_deg)
        assert a.sector_rate_by_drop == pytest.approx(b.sector_rate_by_drop, rel=1e-4)
        assert a.geometric_mean_user_rate == pytest.approx(b.geometric_mean_user_rate, rel=1e-4)


@SOURCES
def test_a_simulation_opens_and_is_repeated_with_its_figures(stored, suffix, config, channels):
    folder = stored / f"simulation{suffix}"
    old, _ = SimulationFolder(folder).read()
    assert cdta("report", folder).returncode == 0
    new = cdta_gpu.simulate(config, LAYOUT, folder, channels=channels, report=False)
    assert_same_figures(new, old)


@SOURCES
@pytest.mark.parametrize("name", ["run", "stopped-in-simulation"])
def test_a_run_goes_on_without_another_search(stored, name, suffix, config, channels, monkeypatch):
    old = cdta_gpu.load_run(stored / f"run{suffix}")
    monkeypatch.delattr("cdta_gpu.search.scorer.Scorer.rate")
    new = cdta_gpu.run(config, stored / f"{name}{suffix}", channels=channels, report=False)
    assert new.leaders == old.leaders
    assert new.recommendation.layout == old.recommendation.layout
    assert_same_figures(new.system, old.system)


def test_a_sweep_opens_and_goes_on_without_another_search(stored, monkeypatch):
    old = cdta_gpu.load_sweep(stored / "sweep")
    monkeypatch.delattr("cdta_gpu.search.scorer.Scorer.rate")
    new = cdta_gpu.sweep(GIVEN, old.folder, vary=VARY, channels=LINKS, report=False)
    assert new.sector_differences[1, 0].percent == pytest.approx(
        old.sector_differences[1, 0].percent
    )
    for a, b in zip(new.points, old.points, strict=True):
        assert_same_figures(a.system, b.system)


@pytest.mark.parametrize("suffix", ["csv", "json", "mat"])
def test_an_export_reads_back_as_the_same_design(suffix):
    run = cdta_gpu.load_run(STORED / "run")
    (scored,) = cdta_gpu.evaluate(DRAWN, STORED / f"exports/baseline.{suffix}").layouts
    assert (scored.layout, scored.electrical_downtilt_deg) == (run.baseline.layout, 8)
    assert scored.mean_sum_rate == pytest.approx(run.baseline.mean_sum_rate, rel=1e-4)


@pytest.mark.parametrize("suffix", ["", "-of-a-file"])
def test_a_run_that_was_stopped_in_its_simulation_is_not_taken_for_finished(suffix):
    with pytest.raises(cdta_gpu.InputError, match="not finished"):
        cdta_gpu.load_run(STORED / f"stopped-in-simulation{suffix}")
