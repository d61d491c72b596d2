"""A run, a sweep and an export that end in a recommendation."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError, load_config
from cdta_gpu.cli.display import run_text, sweep_text
from cdta_gpu.report.style import house_style
from cdta_gpu.report.sweep_charts import sweep_charts
from cdta_gpu.study.design import Design
from cdta_gpu.system import simulator
from cdta_gpu.system.recommendation import _choose
from cdta_gpu.tiling.layout import Layout
from tests.report.looks import is_whole, shown
from tests.small import answer, cdta, fact
from tests.system.networks import BARS, MIXED, ROWS, SMALL, links_that_suit

AUTO = load_config(SMALL, ["array.electrical_downtilt_deg=auto", "array.downtilt_range_deg=[6,10]"])
GIVEN = {key: SMALL[key] for key in ("tiles", "link", "search")} | {
    "array": {"columns": 2, "rows": 4},
    "validation": {"stress": False},
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return cdta_gpu.run(AUTO, tmp_path_factory.mktemp("network"))


@pytest.fixture
def copied(result, tmp_path):
    return shutil.copytree(result.folder, tmp_path / "copy")


def test_a_network_run_simulates_its_leaders_and_the_regular_layouts(result):
    system, stored = result.system, result.summary
    names = ["leader 1", "leader 2", "leader 3", "bars", "2x1 blocks"]
    assert [x["name"] for x in stored["system"]["layouts"]] == names
    assert [x.layout for x in system.layouts] == [*(x.layout for x in result.leaders), BARS, ROWS]
    assert {"name", "aggregation", "electrical_downtilt_deg", "reason"} < set(
        stored["recommendation"]
    )
    assert system.fully_digital.sector_rate > max(x.sector_rate for x in system.layouts)
    alone = cdta_gpu.simulate(AUTO, result.leaders)
    assert [x.sector_rate for x in alone.layouts] == [x.sector_rate for x in system.layouts[:3]]


def test_the_simulation_changes_no_figure_of_the_search(result):
    plain = cdta_gpu.run(load_config(AUTO, ["system.drops=0"]))
    assert (plain.system, plain.summary["recommendation"]) == (None, None)
    assert (plain.leaders, plain.validation) == (result.leaders, result.validation)


@pytest.mark.parametrize(
    ("suited", "decision"),
    [
        (MIXED, "Build the searched layout (leader 1)."),
        (BARS, "Keep the vertical bars."),
        (ROWS, "Build the 2x1 blocks."),
    ],
)
def test_the_layout_that_suits_the_channels_is_recommended(suited, decision):
    result = cdta_gpu.run(GIVEN, channels=links_that_suit(suited, drops=8))
    assert result.recommendation.layout == suited
    assert answer(result).splitlines()[0] == decision
    assert (result.system.drops, result.system.selection_drops) == (4, 4)
    assert "cdta simulate" not in answer(result)


def test_without_an_interval_no_searched_layout_is_recommended():
    result = cdta_gpu.run(GIVEN, channels=links_that_suit(MIXED, drops=2))
    assert result.best.layout == MIXED
    assert result.recommendation.searched_gain_percent > 0
    assert not result.recommendation.is_searched
    assert "one drop is too few" in result.recommendation.reason


class Leads:
    """A comparison in which MIXED has these intervals against the regular layouts."""

    config = AUTO

    def __init__(self, bars, rows):
        self.intervals = {BARS: bars, ROWS: rows}

    def best(self, layouts):
        return layouts[0]

    def lead(self, _found, other):
        return np.mean(self.intervals[other.layout]), self.intervals[other.layout]


@pytest.mark.parametrize(
    ("bars", "rows", "name", "words"),
    [
        ((1, 3), (4, 6), "leader 1", "2.0 % more"),
        ((-1, 5), (4, 6), "bars", "may be chance"),
        ((-3, -1), (4, 6), "bars", "2.0 % less"),
        ((1, 3), (-1, 2), "bars", "0.5 % more"),
    ],
)
def test_a_searched_layout_must_lie_above_every_regular_one(bars, rows, name, words):
    regular = {Design(BARS, 0.0): "bars", Design(ROWS, 0.0): "2x1 blocks"}
    chosen = _choose(Leads(bars, rows), regular, {Design(MIXED, 0.0): "leader 1"})
    assert (chosen.name, chosen.is_searched) == (name, name != "bars")
    assert words in chosen.reason


def test_a_stop_in_the_simulation_loses_neither_the_search_nor_a_drop(
    result, tmp_path, monkeypatch
):
    config, real, calls = load_config(AUTO, ["compute.threads=1"]), simulator.simulate_drop, []

    def stop_once(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(simulator, "simulate_drop", stop_once)
    with pytest.raises(cdta_gpu.SearchInterrupted):
        cdta_gpu.run(config, tmp_path)
    for command in (["report"], ["export", "--out", tmp_path / "x.csv"]):
        done = cdta(*command, tmp_path)
        assert (done.returncode, "is not finished" in done.stderr) == (2, True)
    monkeypatch.delattr("cdta_gpu.search.scorer.Scorer.rate")
    assert cdta_gpu.run(config, tmp_path, report=False).system == result.system
    assert np.array_equal(calls[2][0].links, calls[1][0].links)


def test_a_finished_run_follows_new_settings_of_the_simulation(result, copied, monkeypatch):
    monkeypatch.delattr("cdta_gpu.search.scorer.Scorer.rate")
    more = cdta_gpu.run(load_config(AUTO, ["system.drops=4"]), copied, report=False)
    assert (more.system.drops, more.leaders) == (4, result.leaders)
    assert not (copied / "report.html").exists()
    assert cdta_gpu.run(load_config(AUTO, ["system.drops=0"]), copied, report=False).system is None


def test_a_damaged_drop_is_set_aside_and_simulated_again(result, copied):
    for path in (copied / "system").iterdir():
        path.write_bytes(path.read_bytes()[:50])
    again = cdta_gpu.run(load_config(AUTO, ["system.drops=2"]), copied, report=False)
    assert (
        again.system.baseline.sector_rate_by_drop == result.system.baseline.sector_rate_by_drop[:2]
    )
    assert len(list((copied / "set-aside").iterdir())) == 4


def test_the_terminal_and_the_page_open_with_the_recommendation(result, tmp_path):
    decision, reason, *_ = answer(result).splitlines()
    assert decision.endswith(f", tilted {result.recommendation.electrical_downtilt_deg:g}°.")
    assert reason == result.recommendation.reason
    assert run_text(result).startswith(decision)
    page = shown(result.folder / "report.html", tmp_path)
    assert page.count('class="decision"') == 1
    assert (
        page.index(decision) < page.index("The layouts in a whole network") < page.index("<details")
    )
    assert page.count("<svg") == 1 + len(result.system.distinct)
    figures = result.figures()
    with house_style():
        assert is_whole(figures["network-user-rates"])
        assert is_whole(figures["network-tilts"])
    tilts, _, typical, edge = np.transpose(result.system.baseline.tilt_curve)
    for axes, rates in zip(figures["network-tilts"].axes, (typical, edge), strict=True):
        assert np.array_equal(axes.lines[0].get_xydata().T, [tilts, rates])


def test_an_export_says_when_it_is_not_the_recommendation(result, tmp_path):
    chosen = replace(result.recommendation, layout=MIXED, name="mixed", electrical_downtilt_deg=3.0)
    run = replace(result, system=replace(result.system, recommendation=chosen))

    def exported(**options):
        with pytest.warns(UserWarning, match="fixed in the feed|Weights|not the recomm") as notes:
            files = cdta_gpu.export(run, tmp_path / "x.json", **options)
        content = json.loads(files[0].read_text())
        warned = any("not the recommendation" in str(note.message) for note in notes)
        return Layout(2, 4, (*content["aggregation"],)), content["electrical_downtilt_deg"], warned

    assert exported(recommendation=True) == (MIXED, 3, False)
    assert exported(baseline=True) == (BARS, result.system.baseline.electrical_downtilt_deg, True)
    assert exported() == (result.best.layout, result.best.electrical_downtilt_deg, True)
    with pytest.raises(InputError, match="only one of"):
        cdta_gpu.export(run, tmp_path / "x.json", rank=1, baseline=True)
    with pytest.raises(InputError, match="no recommendation"):
        cdta_gpu.export(replace(run, system=None), tmp_path / "x.json", recommendation=True)


def test_a_lone_cell_names_a_command_that_checks_its_winner(tmp_path):
    lone = cdta_gpu.run(load_config(SMALL, ["channel.sites=1"]), tmp_path / "a", report=False)
    assert lone.system is None
    _, *arguments = fact(lone, "Next").splitlines()[-1].split()
    done = cdta(*arguments, "--json", "--out", tmp_path / "b")
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    assert tuple(printed["layouts"][0]["aggregation"]) == lone.best.aggregation
    assert printed["baseline"]["sector_rate"] > 0
    assert json.loads((tmp_path / "b/simulation.json").read_text())["layouts"] == printed["layouts"]
    assert "The layouts in a whole network" in (tmp_path / "b/report.html").read_text()
    with pytest.raises(InputError, match="not a simulation's folder"):
        cdta_gpu.simulate(SMALL, out=tmp_path / "a")
    with pytest.raises(InputError, match="not a run folder"):
        cdta_gpu.run(SMALL, tmp_path / "b")


@pytest.mark.parametrize("baseline", ["auto", "1x4"])
def test_a_sweep_compares_its_points_in_the_network(baseline, tmp_path):
    config = load_config(
        SMALL, {"baseline": baseline, "tiles": ["bars", "monomino"], "channel.users": 2}
    )
    swept = cdta_gpu.sweep(config, tmp_path, vary={"subarrays": [2, 4, 6]})
    # Each point's recommendation, simulated on its own.
    chosen = [point.system.recommendation.layout for point in swept.points]
    entries = cdta_gpu.simulate(config, chosen).layouts
    assert [x.layout.subarrays for x in entries] == [2, 4, 6]
    first, last = entries[0], entries[-1]
    assert len({point.system.fully_digital.sector_rate for point in swept.points}) == 1
    step = swept.sector_differences[2, 0]
    assert step.percent == pytest.approx(100 * (last.sector_rate / first.sector_rate - 1))
    assert f"the sector rate changes by {step.percent:+.1f} %" in swept.finding
    assert (
        f"cell-edge rate from {first.p5_user_rate:.2f} to {last.p5_user_rate:.2f}" in swept.finding
    )
    assert sweep_text(swept).startswith(swept.summary["decision"])
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [float(x["recommended_sector_rate"]) for x in rows] == [x.sector_rate for x in entries]
    with house_style():
        chart = next(sweep_charts(swept.points))
        assert is_whole(chart.figure)
    for axes, name in zip(chart.figure.axes, ("sector_rate", "p5_user_rate"), strict=True):
        drawn = axes.containers[1].lines[0].get_xydata().T.tolist()
        assert drawn == [[4, 8, 12], [getattr(entry, name) for entry in entries]]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_an_export_without_weights_leaves_none_of_an_earlier_one(result, suffix, tmp_path):
    path, weights = tmp_path / f"x.{suffix}", tmp_path / f"x-weights.{suffix}"
    assert cdta_gpu.export(result, path) == [path, weights]
    assert cdta_gpu.export(result, path, rank=2) == [path]
    assert not weights.exists()
    weights.write_text("the user's own")
    cdta_gpu.export(result, path, rank=2)
    assert weights.read_text() == "the user's own"
