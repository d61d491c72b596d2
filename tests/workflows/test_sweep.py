import csv
import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import cdta_gpu
from cdta_gpu import InputError, Layout
from cdta_gpu.cli.commands import app
from cdta_gpu.results import folder as files
from cdta_gpu.results.stored_files import FORMAT_VERSION
from cdta_gpu.tiling.regular import regular_layouts
from cdta_gpu.workflows import sweep as workflow
from tests.brute_force import random_channels
from tests.report.looks import shown
from tests.small import contents, small_config, write_config

TITLE = "<script>document.title='ran'</script> $\\frac$"
QUICK = {"compute": {"backend": "numpy"}, "search": {"top_k": 2}}
CONFIG = small_config(
    title=TITLE,
    array={"columns": 2, "rows": 6},
    tiles="bars",
    channel={"users": 3, "drops": 12, "los": "los"},
    link={"coverage_dbm": None},
    validation={"drops": 40, "stress": False},
    **QUICK,
)
VARY = {"subarrays": [2, 3, 4, 5, 7]}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    return cdta_gpu.sweep(CONFIG, tmp_path_factory.mktemp("sweep"), vary=VARY)


@pytest.fixture
def copied(swept, tmp_path):
    return shutil.copytree(swept.folder, tmp_path / "copy")


def validation_rates(layouts):
    """(layout, drop), by the literal formula on the drops after the search's."""
    drawn = cdta_gpu.load_channels(cdta_gpu.load_config(CONFIG, {"channel.drops": 52}))
    channels = drawn.channels[12:].reshape(40, 6, 2, 12).astype(complex)
    rates = []
    for layout in layouts:
        feeds = layout.selection / np.sqrt(layout.selection.sum(axis=1, keepdims=True))
        norms = (abs(np.linalg.pinv((channels @ feeds.T).reshape(40, 6, -1))) ** 2).sum(axis=1)
        rates.append(np.log2(1 + 10 ** ((43 + 92) / 10) / 6 / norms).sum(axis=1))
    return np.array(rates)


def test_a_point_equals_the_run_with_its_settings(swept):
    point = swept.points[2]
    alone = cdta_gpu.run(cdta_gpu.load_config(CONFIG, point.settings))
    stored = cdta_gpu.load_run(swept.folder / point.folder)
    assert (point.best, point.validation) == (alone.best, alone.validation)
    assert (stored.leaders, stored.baseline) == (alone.leaders, alone.baseline)
    assert point.found.mean_sum_rate == pytest.approx(alone.validation.mean_sum_rate, abs=1e-9)
    assert not (stored.folder / "report.html").exists()


def test_a_point_without_a_winner_is_a_row_that_says_so(swept):
    statuses = [point.status for point in swept.points]
    assert statuses == ["too few sub-arrays", "done", "done", "done", "no tiling"]
    few, *_, none = swept.points
    assert "There are 3 users" in few.message
    assert (few.best, few.regular, few.folder) == (None, None, None)
    assert "exactly 7 sub-arrays" in none.message
    assert (none.best, none.regular.layout.subarrays, none.transceivers) == (None, 7, 14)


def test_regular_layouts_and_the_ceiling_are_measured_on_the_validation_drops(swept):
    point = swept.points[2]
    digital = Layout(2, 6, tuple(range(1, 13)))
    found, regular, ceiling = validation_rates([point.found.layout, point.regular.layout, digital])
    assert point.regular.mean_sum_rate == pytest.approx(regular.mean())
    assert point.gain_over_regular.percent == pytest.approx(100 * (found.sum() / regular.sum() - 1))
    assert swept.fully_digital_mean_sum_rate == pytest.approx(ceiling.mean())
    low, high = point.found.interval
    assert (high - low) / 2 == pytest.approx(2.02 * found.std(ddof=1) / np.sqrt(40), rel=0.1)
    assert (point.found.shapes, point.transceivers) == (
        len({*point.found.layout.selection.sum(axis=1)}),
        8,
    )


def test_differences_between_points_are_paired(swept):
    fewer, more = validation_rates([swept.points[n].best.layout for n in (2, 3)])
    ratio, difference = more.mean() / fewer.mean(), swept.differences[3, 2]
    half = 100 * 2.02 * (more - ratio * fewer).std(ddof=1) / np.sqrt(40) / fewer.mean()
    assert difference.paired
    assert difference.percent == pytest.approx(100 * (ratio - 1))
    assert difference.interval_percent[1] - difference.percent == pytest.approx(half, rel=0.1)
    assert f"by {swept.differences[3, 1].percent:+.1f} %" in swept.finding
    assert swept.finding.startswith("From 6 to 10 transceivers (3 to 5 sub-arrays)")


def test_the_json_and_the_csv_hold_the_points(swept):
    stored = json.loads((swept.folder / "sweep.json").read_text())
    assert stored["format_version"] == FORMAT_VERSION
    assert [x["settings"] for x in stored["points"]] == [{"subarrays": n} for n in (2, 3, 4, 5, 7)]
    run = files.read_json(swept.folder / stored["points"][1]["folder"] / "summary.json")
    assert [stored["points"][1][key] for key in ("best", "validation")] == [
        run["best"],
        run["validation"],
    ]
    rows = list(csv.DictReader((swept.folder / "sweep.csv").read_text().splitlines()))
    assert [(x["subarrays"], x["status"]) for x in rows] == [
        (str(x.subarrays), x.status) for x in swept.points
    ]
    assert float(rows[1]["mean_sum_rate"]) == swept.points[1].found.mean_sum_rate
    assert rows[0]["mean_sum_rate"] == ""


def test_the_page_opens_with_the_finding_and_shows_every_layout(swept, tmp_path):
    page = shown(swept.folder / "report.html", tmp_path)
    assert page.index("From 6 to 10 transceivers") < page.index("<img") < page.index("<table")
    assert "<h1>&lt;script&gt;" in page
    assert "<script" not in page + swept._repr_html_()
    assert page.count("<svg") == page.count("tile shape") == page.count("ide lobe") - 1 == 7
    assert (swept.folder / "figures/rates.pdf").exists()


def test_a_finished_sweep_is_not_redone_and_more_values_add_to_it(swept, copied, monkeypatch):
    before = contents(copied)
    with monkeypatch.context() as patch:
        for name in ("prepare_scenarios", "survey"):
            patch.setattr(workflow, name, None)
        patch.setattr("cdta_gpu.search.context.prepare_scenarios", None)
        cdta_gpu.sweep(CONFIG, copied, vary=VARY)
    assert contents(copied) == before
    more = cdta_gpu.sweep(CONFIG, copied, vary={"subarrays": [6, 4]}, report=False)
    assert more.points[1] == swept.points[2]
    assert not (copied / "report.html").exists()
    assert len((copied / "sweep.csv").read_text().splitlines()) == 3


def test_other_validation_is_applied_to_the_finished_points(copied):
    changes = {"vary": {"subarrays": [4]}, "overrides": ["validation.drops=9"], "report": False}
    (point,) = cdta_gpu.sweep(CONFIG, copied, **changes).points
    assert point.drops == point.validation.drops == 9


def test_a_sweep_that_is_stopped_at_any_write_ends_with_the_same_result(tmp_path, monkeypatch):
    """Each attempt gets one write further than the last, and then fails before the next."""
    vary, replace, allowed = {"subarrays": [3, 4]}, type(tmp_path).replace, 0
    cdta_gpu.sweep(CONFIG, tmp_path / "whole", vary=vary, report=False)
    written = set()

    def failing(draft, path):
        nonlocal allowed
        if path not in written:
            if not allowed:
                raise KeyboardInterrupt
            allowed -= 1
        written.add(path)
        return replace(draft, path)

    monkeypatch.setattr(type(tmp_path), "replace", failing)
    stops = 0
    while not (tmp_path / "broken/sweep.csv").exists():
        try:
            cdta_gpu.sweep(CONFIG, tmp_path / "broken", vary=vary, report=False)
        except KeyboardInterrupt:
            stops, allowed = stops + 1, 1
    assert stops > 12
    for name in ("sweep.json", "sweep.csv"):
        assert (tmp_path / "broken" / name).read_text() == (tmp_path / "whole" / name).read_text()


def test_damaged_files_of_the_sweep_are_made_again(swept, copied):
    for path in (copied / "sweep.json", min(copied.glob("surveys/*.npz"))):
        path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="Repeat the sweep"):
        cdta_gpu.load_sweep(copied)
    assert cdta_gpu.sweep(CONFIG, copied, vary=VARY, report=False).summary == swept.summary


def test_what_a_later_point_would_refuse_is_refused_before_the_first_runs(swept, copied, tmp_path):
    config, out = write_config(tmp_path), tmp_path / "out"
    with pytest.raises(InputError, match=r"At channel\.file=gone\.npz: "):
        cdta_gpu.sweep(config, out, vary=["channel.file=h.npz,gone.npz"])
    with pytest.raises(InputError, match="Channels from memory replace"):
        cdta_gpu.sweep(small_config(), out, vary=["channel.seed=1,2"], channels=random_channels(0))
    assert not out.exists()
    before = contents(copied)
    with pytest.raises(InputError, match="holds a run with other settings"):
        cdta_gpu.sweep(CONFIG, copied, vary=["subarrays=6,4"], overrides=["link.noise_dbm=-80"])
    with pytest.raises(InputError, match="is not a sweep's folder"):
        cdta_gpu.sweep(CONFIG, copied / swept.points[1].folder, vary=VARY)
    assert contents(copied) == before


def test_a_point_gets_bars_where_the_usual_baseline_has_another_count():
    config = CONFIG | {"tiles": ["domino", "I3"], "validation": {"drops": 0}}
    result = cdta_gpu.sweep(config, vary={"subarrays": [4, 5]}, report=False)
    runs = [cdta_gpu.load_run(result.folder / point.folder) for point in result.points]
    assert [(x.config.baseline, x.baseline.layout.subarrays) for x in runs] == [
        ("auto", 4),
        ("bars", 5),
    ]


def test_in_a_network_each_point_has_its_own_ceiling_and_tilts():
    changes = {"channel.sites": 7, "array.electrical_downtilt_deg": "auto", "validation.drops": 8}
    changes["system.drops"] = 0
    result = cdta_gpu.sweep(CONFIG, vary={"subarrays": [3, 6]}, overrides=changes, report=False)
    ceilings = [point.fully_digital_mean_sum_rate for point in result.points]
    assert result.fully_digital_mean_sum_rate == max(ceilings) > min(ceilings)
    assert any("change sector" in note for note in result.summary["notes"])
    point = result.points[0]
    config = cdta_gpu.load_config(CONFIG, changes | point.settings)
    (regular,) = cdta_gpu.evaluate(config, point.regular.layout).layouts
    assert point.regular.electrical_downtilt_deg == regular.electrical_downtilt_deg


def test_the_command_sweeps_other_settings_without_validation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = write_config(tmp_path, random_channels(0), **QUICK)
    np.savez("=other.npz", channels=random_channels(1))

    def invoke(*arguments, status=0):
        done = CliRunner().invoke(app, list(map(str, arguments)))
        assert done.exit_code == status, done.output
        return done.stdout

    vary = ["--vary", "channel.file=h.npz,=other.npz", "--vary", "link.coverage_dbm=-120,50"]
    printed = json.loads(invoke("sweep", config, "--out", "s", *vary, "--json", "--no-report"))
    assert printed == json.loads((tmp_path / "s/sweep.json").read_text())
    assert [x["status"] for x in printed["points"]] == ["done", "no coverage"] * 2
    assert [x["paired"] for x in printed["differences"]] == [False]
    assert "on the drops that chose the layouts" in printed["finding"]
    assert "\n'=other.npz," in (tmp_path / "s/sweep.csv").read_text()
    invoke("report", "s")
    assert "In-sample rates" in (tmp_path / "s/report.html").read_text()
    text = invoke("sweep", config, "--out", "t", "--vary", "tiles=I3", "--no-report", status=3)
    assert "No point has a winner.\nThe cause: no tiling." in text


def test_the_best_regular_layout_is_the_best_of_all_its_kinds():
    config = small_config(subarrays=4, tiles="bars", link={"coverage_dbm": None}, **QUICK)
    channels = (
        random_channels(0).repeat(2, axis=-1).repeat(2, axis=-2)[..., :4, :4]
    )  # in 2 × 2 blocks
    layouts = regular_layouts(np.ones((4, 4), bool), 4)
    rates = [
        x.mean_sum_rate
        for x in cdta_gpu.evaluate(config, layouts.values(), channels=channels).layouts
    ]
    (point,) = cdta_gpu.sweep(
        config, vary=["search.seed=0"], channels=channels, report=False
    ).points
    assert point.regular.name == "2x2 blocks"
    assert point.regular.mean_sum_rate == pytest.approx(max(rates))


def test_with_scenarios_an_impossible_count_is_a_row_too():
    channel = {"users": 2, "drops": 3}
    config = small_config(
        tiles=["2x4", "I4"],
        scenarios=[{"name": name, "channel": channel} for name in "ab"],
        link={"coverage_dbm": None},
        validation={"drops": 0},
        **QUICK,
    )
    result = cdta_gpu.sweep(config, vary=["subarrays=1,2,4,4,17"], report=False)
    assert [x.status for x in result.points] == ["no tiling", "no baseline", "done", "no tiling"]
    assert "run once: subarrays=4" in result.summary["notes"][0]
