import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import cdta_gpu
from cdta_gpu.report.style import distinct_labels, house_style
from tests.brute_force import random_channels
from tests.report.looks import is_whole, shown
from tests.small import cdta, small_config, write_config

TITLE = "<script>document.title='ran'</script> & $\\frac$ 天线"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A local search over two scenarios, which has every kind of figure."""
    channel = {"users": 4, "drops": 10, "los": "los"}
    link = {"precoder": "rzf", "streams": "greedy", "coverage_dbm": None}
    scenarios = [
        {"name": TITLE, "channel": channel},
        {"name": "b", "channel": channel | {"heights": "floors", "sites": 7}, "link": link},
    ]
    config = small_config(title=TITLE, scenarios=scenarios, validation={"drops": 16})
    config["array"]["electrical_downtilt_deg"] = "auto"
    config |= {"baseline": "2x1", "compute": {"backend": "numpy"}}
    config["search"] = {"method": "local", "budget": 30, "top_k": 3}
    return cdta_gpu.run(config, tmp_path_factory.mktemp("report"))


@pytest.fixture(scope="module")
def figures(result):
    return result.figures()


def test_the_page_opens_with_the_answer_and_needs_no_other_file(result):
    page = (result.folder / "report.html").read_text()
    assert page.index(f"{abs(result.validation.gain_percent):.1f}\u00a0%") < page.index("<img")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "<script" not in page


def test_every_figure_is_in_the_page_the_folder_and_the_api(result, figures):
    assert all(isinstance(figure, Figure) for figure in figures.values())
    assert {"layout-best", "leaders", "scenario-gains", "progress", "restarts", "users-2"} < set(
        figures
    )
    # The first scenario has plain zero forcing, so its maps of interference would be empty.
    empty = {f"received-power-{name}-1" for name in ("best", "baseline", "difference")}
    drawn = {path.stem for path in (result.folder / "figures").iterdir()}
    assert drawn == set(figures) - empty < set(figures)
    assert (result.folder / "report.html").read_text().count("<img") == len(drawn)
    for name in drawn:
        pdf = (result.folder / f"figures/{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF")
        assert b"/FontFile2" in pdf  # an embedded TrueType font
        svg = (result.folder / f"figures/{name}.svg").read_text()
        assert "<svg" in svg
        assert "<script" not in svg


def test_no_label_is_cut_off(figures):
    with house_style():
        for name, figure in figures.items():
            assert is_whole(figure), name


def test_the_stress_table_follows_the_opening_with_its_chart(result, figures):
    page = (result.folder / "report.html").read_text()
    section = page.split("<h2>")[1]
    rows = [x for x in result.stress if x.name != "best_tilt"]  # the search's tilts are automatic
    assert section.count("<tr>") == 1 + len(rows) == 9
    assert f"<td>19-site network</td><td>{result.stress[-1].mean_sum_rate:.1f}</td>" in section
    assert section.count("<img") == 1
    gains = figures["stress"].axes[0].containers[0].lines[0].get_xdata()
    assert list(gains) == [row.gain_percent for row in rows]


def test_the_page_gives_the_link_and_each_layout_its_tilt(result):
    page = (result.folder / "report.html").read_text()
    assert "in a lone cell. Zero forcing serves every stream" in page
    assert "among 7 sites. Regularised zero forcing serves a greedy choice" in page
    assert "many lie outside our hexagon" in page
    assert "Unserved users (%)" in page
    for name, scored in (("Winner", result.best), ("Baseline", result.baseline)):
        tilt = f"{scored.electrical_downtilt_deg:g}".replace("-", "−")
        assert f"{name}, azimuth 0°, elevation 0°</td><td>{tilt}</td>" in page


def test_a_port_is_drawn_though_some_drops_leave_it_unserved(result, figures):
    assert np.isnan(np.load(result.folder / "details.npz")["best_power_dbm_2"]).any()
    assert np.isfinite(figures["port-power-2"].axes[0].lines[0].get_ydata()).all()


def test_long_names_stay_distinct():
    start = "Measured in the old town on the second day, "
    outdoor, indoor = distinct_labels([start + "outdoor", start + "indoor"], 12, 4)
    assert outdoor.endswith("outdoor")
    assert indoor.endswith("indoor")
    assert len(set(distinct_labels([f"{start}{n} {start}" for n in "ab"], 12, 4))) == 2


def test_a_folder_of_version_1_is_drawn(tmp_path):
    stored = Path(__file__).parents[1] / "results/stored/v1/finished"
    result = cdta_gpu.load_run(shutil.copytree(stored, tmp_path / "run"))
    page = cdta_gpu.write_report(result).read_text()
    assert "The float64 reference scored the leaders again" in page
    assert "under other links" not in page


def test_chromium_shows_the_title_as_text_and_logs_no_error(result, tmp_path):
    page = shown(result.folder / "report.html", tmp_path)
    assert "<h1>&lt;script&gt;document.title='ran'&lt;/script&gt; &amp; $" in page
    assert "<title>&lt;script&gt;" in page


def test_it_is_redrawn_without_the_channels(tmp_path):
    channels = random_channels(0, drops=1, users=2, rx=1, tx=1)
    channels[0, 1] = 0
    config = write_config(
        tmp_path,
        channels,
        baseline="none",
        link={"coverage_dbm": None},
        compute={"backend": "numpy"},
    )
    cdta_gpu.run(config, tmp_path / "run", report=False)
    (tmp_path / "h.npz").unlink()
    done = cdta("report", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert (
        "The best of all 36 tilings has a mean sum rate"
        in (tmp_path / "run/report.html").read_text()
    )
