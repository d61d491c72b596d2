"""The side-lobe limit in a recommendation, in the answer and in a sweep."""

import json
import shutil

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import load_config
from cdta_gpu.assess.side_lobes import array_pattern
from cdta_gpu.report.style import house_style
from cdta_gpu.report.sweep_answer import stored_answer
from cdta_gpu.report.sweep_charts import sweep_charts
from cdta_gpu.report.system_wording import simulation_answer
from cdta_gpu.study.design import Design
from tests.small import answer, cdta, fact
from tests.system.networks import SMALL

LIMIT = "search.max_side_lobe_db"
SCAN = {"azimuth_deg": [-45, 45], "elevation_deg": [-25, 0]}
PANEL = load_config(SMALL, {"array.columns": 4, "array.scan": SCAN, "system.users_per_sector": 1})
DIGITAL = {"subarrays": [16], "tiles": ["monomino"]}
AUTO = {"array.electrical_downtilt_deg": "auto", "array.downtilt_range_deg": [0, 14]}


@pytest.fixture(scope="module")
def bars():
    return cdta_gpu.simulate(PANEL).baseline


@pytest.fixture(scope="module")
def swept(bars, tmp_path_factory):
    limits = [None, round(bars.side_lobe_db - 1, 1), -40]
    return cdta_gpu.sweep(PANEL, tmp_path_factory.mktemp("s"), vary={LIMIT: limits}, report=False)


def test_a_baseline_that_misses_the_limit_is_compared_but_not_recommended(swept, bars):
    result = cdta_gpu.load_run(swept.folder / swept.points[1].folder)
    system, chosen = result.system, result.recommendation
    assert (system.baseline.sector_rate, system.baseline.meets_side_lobe_limit) == (
        bars.sector_rate,
        False,
    )
    level = array_pattern(PANEL).worst_side_lobe_db(
        Design(chosen.layout, chosen.electrical_downtilt_deg)
    )
    assert system.recommended.side_lobe_db == level <= bars.side_lobe_db - 0.95
    assert chosen.is_searched
    assert [x.is_leader for x in system.layouts][:4] == [True, True, True, False]
    assert "No regular layout of as many sub-arrays meets" in chosen.reason
    assert f"{abs(system.recommended.gain_percent):.1f} %" in chosen.reason
    assert f"{bars.side_lobe_db:+.2f} dB" in fact(result, "Side lobes")
    assert {x.layout.subarrays for x in system.layouts} == {8, 10, 12}


def test_each_layout_gets_its_best_tilt_within_the_limit(bars):
    config = load_config(PANEL, AUTO | {"array.scan.elevation_deg": [-15, 5]})
    free = cdta_gpu.simulate(config).baseline
    levels = {
        tilt: array_pattern(config).worst_side_lobe_db(Design(bars.layout, tilt))
        for tilt in range(15)
    }
    limit_db = min(levels.values()) + 0.01
    assert free.side_lobe_db > limit_db
    found = cdta_gpu.simulate(load_config(config, {LIMIT: limit_db}), bars.layout)
    assert found.baseline.electrical_downtilt_deg == free.electrical_downtilt_deg
    assert found.layouts[0].electrical_downtilt_deg == min(levels, key=levels.get)
    assert simulation_answer(found).decision.endswith(f"{min(levels, key=levels.get)}°.")


def test_a_limit_that_nothing_meets_gives_the_nearest_level_and_status_3(swept, tmp_path):
    point = swept.points[2]
    result = cdta_gpu.load_run(swept.folder / point.folder)
    assert (point.status, result.best) == ("side lobes too high", None)
    assert f"{result.summary['nearest_miss']['side_lobe_db']:+.2f} dB" in answer(result)
    (config := tmp_path / "config.json").write_text(json.dumps(result.summary["config"]))
    assert cdta("run", config, "--out", result.folder, "--no-report").returncode == 3
    assert simulation_answer(cdta_gpu.simulate(config)).decision.startswith("No layout")


def test_a_sweep_over_the_limit_gives_the_price_and_charts_the_regular_layouts(swept):
    loose, tight = (point.recommended for point in swept.points[:2])
    told = stored_answer(swept)
    assert f"from {loose.side_lobe_db:+.1f} to {tight.side_lobe_db:+.1f} dB" in told.reason
    assert f"{100 * (tight.sector_rate / loose.sector_rate - 1):+.1f} %" in told.reason
    assert "-40 dB" in dict(told.facts)["Not reached"]
    with house_style():
        chart = next(sweep_charts(swept.points))
    best, *regular = chart.figure.axes[0].lines
    assert best.get_xydata().tolist() == [[x.side_lobe_db, x.sector_rate] for x in (tight, loose)]
    assert [x.get_label() for x in regular] == [f"Regular, {n} sub-arrays" for n in (8, 10, 12)]


def test_a_sweep_in_a_lone_cell_has_the_next_counts_too(bars):
    config = load_config(PANEL, {"channel.sites": 1})
    swept = cdta_gpu.sweep(config, vary={LIMIT: [10, bars.side_lobe_db - 1]}, report=False)
    point = swept.points[1]
    assert point.found.side_lobe_db <= bars.side_lobe_db - 1
    assert {x.layout.subarrays for x in point.larger_regular} == {10, 12}
    assert "the mean sum rate changes" in swept.finding


@pytest.mark.parametrize("sites", [1, 7])
def test_a_sweep_does_not_advise_regular_tiles_that_miss_the_limit(bars, sites):
    config = load_config(PANEL, {"channel.sites": sites, LIMIT: round(bars.side_lobe_db - 1, 1)})
    swept = cdta_gpu.sweep(config, vary={"search.top_k": [2, 3]}, report=False)
    assert not any(point.regular.meets_side_lobe_limit for point in swept.points)
    tiles = dict(stored_answer(swept).facts)["Tiles"]
    assert tiles.startswith("With search.top_k=2 and at 1 more point, only a searched layout will")
    assert "Elsewhere" not in tiles

    grids = {"sweep": [{"subarrays": [8]}, DIGITAL]}
    swept = cdta_gpu.sweep(
        config, overrides=grids | {"system.drops": 8, "validation.drops": 200}, report=False
    )
    told = stored_answer(swept)
    assert swept.points[1].regular.meets_side_lobe_limit
    assert told.decision == "Add transceivers."
    assert dict(told.facts)["Tiles"].startswith("With subarrays=8, only a searched layout will do")
    assert "Elsewhere, " in dict(told.facts)["Tiles"]


def test_another_scan_is_applied_to_a_finished_run_without_a_limit(swept, tmp_path):
    folder = shutil.copytree(swept.folder / swept.points[0].folder, tmp_path / "run")
    config = load_config(PANEL, {"array.scan.elevation_deg": [-8, -8]})
    result = cdta_gpu.run(config, folder, report=False)
    for entry in (result.best, result.baseline, *result.leaders, result.system.baseline):
        assert entry.side_lobe_db == array_pattern(config).worst_side_lobe_db(
            Design(entry.layout, 8)
        )
    assert result.best.side_lobe_db != swept.points[0].best.side_lobe_db


def test_the_baseline_is_also_tilted_into_the_limit_when_other_layouts_are_given(bars):
    config = load_config(PANEL, AUTO | {"array.scan.elevation_deg": [-15, 5]})
    pattern = array_pattern(config)
    levels = {x: pattern.worst_side_lobe_db(Design(bars.layout, x)) for x in range(15)}
    limited = load_config(config, {LIMIT: min(levels.values()) + 0.01})
    rows = cdta_gpu.Layout.from_grid(1 + np.arange(16).reshape(4, 4) // 2)
    found = cdta_gpu.simulate(limited, rows)
    assert not found.baseline.meets_side_lobe_limit
    retilted = found.layouts[-1]
    assert (retilted.layout, retilted.meets_side_lobe_limit) == (bars.layout, True)
    assert retilted.electrical_downtilt_deg == min(levels, key=levels.get)


def test_a_run_says_so_if_only_the_baseline_meets_the_limit():
    settings = {"tiles": ["2x2"], "baseline": "monomino", "channel.users": 2, LIMIT: -8}
    result = cdta_gpu.run(load_config(PANEL, settings | {"array.scan.azimuth_deg": [-20, 20]}))
    assert (result.best, result.baseline.meets_side_lobe_limit) == (None, True)
    decision, reason, *_ = answer(result).splitlines()
    assert decision.startswith("Keep the vertical bars")
    assert reason.startswith("Only the baseline meets the side-lobe limit of -8 dB.")
