import os
import re
import shutil
import subprocess

import pytest
from matplotlib.figure import Figure

import cdta_gpu
from tests.brute_force import random_channels
from tests.small import cdta, small_config, write_config

TITLE = "<script>document.title='ran'</script> & $\\frac$ 天线"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A local search over two scenarios, which has every kind of figure."""
    channel = {"users": 4, "drops": 10, "los": "los"}
    scenarios = [
        {"name": TITLE, "channel": channel},
        {"name": "b", "channel": channel | {"heights": "floors"}},
    ]
    config = small_config(title=TITLE, scenarios=scenarios, validation={"drops": 30})
    config["search"] = {"method": "local", "budget": 30}
    return cdta_gpu.run(config, tmp_path_factory.mktemp("report"))


def test_the_page_opens_with_the_answer_and_needs_no_other_file(result):
    page = (result.folder / "report.html").read_text()
    assert page.index(f"{abs(result.validation.gain_percent):.1f}\u00a0%") < page.index("<img")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "<script" not in page


def test_every_figure_is_in_the_page_the_folder_and_the_api(result):
    figures = result.figures()
    assert all(isinstance(figure, Figure) for figure in figures.values())
    assert {"layout-best", "leaders", "scenario-gains", "progress", "restarts", "users-2"} < set(
        figures
    )
    assert (result.folder / "report.html").read_text().count("<img") == len(figures)
    for name in figures:
        assert (result.folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        svg = (result.folder / f"figures/{name}.svg").read_text()
        assert "<svg" in svg
        assert "<script" not in svg


def test_chromium_shows_the_title_as_text_and_logs_no_error(result, tmp_path):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += [
        "--disable-background-networking",
        "--disable-component-update",
        "--enable-logging=stderr",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = (result.folder / "report.html").as_uri()
    done = subprocess.run(
        [browser, *flags, f"--user-data-dir={tmp_path}", "--dump-dom", page],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    assert "<h1>&lt;script&gt;document.title='ran'&lt;/script&gt; &amp; $" in done.stdout
    assert "<title>&lt;script&gt;" in done.stdout
    assert "CONSOLE" not in done.stderr


def test_it_is_redrawn_without_the_channels(tmp_path):
    channels = random_channels(0, drops=1, users=2, rx=1, tx=1)
    channels[0, 1] = 0
    config = write_config(tmp_path, channels, baseline="none", link={"coverage_dbm": None})
    cdta_gpu.run(config, tmp_path / "run", report=False)
    (tmp_path / "h.npz").unlink()
    done = cdta("report", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert (
        "The best of all 36 tilings has a mean sum rate"
        in (tmp_path / "run/report.html").read_text()
    )
