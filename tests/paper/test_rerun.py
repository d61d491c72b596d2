"""The truncated reading, on an array small enough to score every tiling."""

import json
import shutil
import subprocess
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.link.reference import downlink
from cdta_gpu.paper import published, sampling
from cdta_gpu.paper.figure import gains_figure
from cdta_gpu.paper.markdown import titled
from cdta_gpu.paper.readings import Reading, configure, fit_cutoff
from cdta_gpu.paper.records import load_rerun
from cdta_gpu.support.monitor import Monitor
from tests.backends.problems import make_problem
from tests.cli.test_commands import as_json, invoke
from tests.link.links import linked
from tests.small import command, contents

SMALL = [
    "array.columns=6",
    "array.rows=6",
    "channel.users=6",
    "channel.drops=6",
    "link.noise_dbm=-110",
    "link.coverage_dbm=null",
    "validation.drops=4",
    "search.top_k=1",
]
TRUNCATED = ["--precoder=truncated", "--set=search.budget=5", *(f"--set={x}" for x in SMALL)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("truncated")
    printed = as_json("paper", "--out", out, *TRUNCATED)
    assert json.loads((out / "tables.json").read_text()).items() > printed.items()
    return out


def test_one_fitted_cutoff_serves_every_search_and_the_noise_is_kept(folder):
    rerun = load_rerun(folder)
    assert rerun.experiments[0].baseline[0].mean == pytest.approx(116.42, rel=0.05)
    runs = [cdta_gpu.load_run(path) for path in folder.iterdir() if path.is_dir()]
    assert len(runs) == 8
    for run in runs:
        link, channel = run.config.link, run.config.channel
        assert (link.precoder, link.cutoff, link.noise_dbm) == ("truncated", rerun.cutoff, -110)
        assert run.config.search.method == "guided"
        assert channel.wall_loss == "low" or not channel.indoor_share
    table = (folder / "tables.md").read_text()
    assert f"| Cutoff | none mentioned | {rerun.cutoff} † |" in table
    assert "| Wall loss indoors | not stated | low ‡ |" in table
    assert table.count("†") == 3  # the cutoff, the one mean that it fits, and the key


@pytest.mark.parametrize("cutoff", [0.05, 0.2, 0.5])
def test_the_fit_recovers_a_known_cutoff(cutoff):
    problem, tilings = make_problem(drops=200)
    problem = linked(problem, precoder="truncated", cutoff=cutoff)
    rate = downlink(problem, tilings[0]).rate.sum(axis=1).mean()
    assert fit_cutoff(problem, tilings[0], rate) == pytest.approx(cutoff, rel=0.03)


def test_the_users_own_cutoff_and_wall_loss_are_kept_and_not_called_fitted():
    given = [*SMALL, "Link.Cutoff=0.1", "channel.wall_loss=high"]
    configs, settings, origin = configure(Reading.TRUNCATED, True, given, Monitor())
    assert {config.link.cutoff for config in configs.values()} == {0.1}
    indoors = settings["3d-umi-indoor"]
    assert indoors.wall_loss == "high"
    assert origin == indoors.wall_loss_origin == indoors.noise_origin == "as configured"


def test_the_headline_config_is_the_reruns_first_search_with_its_fitted_cutoff():
    headline = cdta_gpu.load_config("paper-headline")
    first = configure(Reading.TRUNCATED, True, [], Monitor())[0]["2d-uma-outdoor"]
    free = {"title", "validation"}
    assert headline.model_dump(exclude=free) == first.model_dump(exclude=free)
    manual = (Path(__file__).parents[2] / "docs" / "paper.md").read_text()
    assert f"| none | {headline.link.cutoff} † |" in manual


def test_the_sample_estimates_the_exhaustive_count(folder):
    found = load_rerun(folder).experiments[0]
    config = cdta_gpu.load_run(folder / "p-2d-uma-outdoor").config
    every = cdta_gpu.run(
        cdta_gpu.load_config(config, {"search": {"method": "exhaustive"}, "validation.drops": 0})
    )
    low, high = found.sample.interval_percent
    assert found.tilings == every.evaluated
    assert 0 < low < 100 * every.above_baseline / every.evaluated < high < min(low + 12, 100)
    assert low < 100 * found.above_baseline / found.tilings < high


def test_a_killed_rerun_goes_on_to_the_same_tables(folder, tmp_path):
    with subprocess.Popen(
        command("paper", "--out", tmp_path, *TRUNCATED), stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (tmp_path / "p-2d-uma-indoor" / "run.json").exists():
            time.sleep(0.005)
        process.kill()
    assert not (tmp_path / "tables.json").exists()
    finished = contents(tmp_path / "p-2d-uma-outdoor")
    assert invoke("paper", "--out", tmp_path, *TRUNCATED).stderr.count("Sampling: 300 of") <= 1
    assert contents(tmp_path / "p-2d-uma-outdoor") == finished
    assert load_rerun(tmp_path) == load_rerun(folder)


def test_a_damaged_sample_or_another_searchs_is_drawn_again(folder, tmp_path):
    run = shutil.copytree(folder / "p-2d-uma-outdoor", tmp_path / "run")
    for content in (b"PK", (folder / "p-2d-uma-indoor" / sampling.SAMPLE).read_bytes()):
        (run / sampling.SAMPLE).write_bytes(content)
        sample = sampling.sample_tilings(cdta_gpu.load_run(run), 300, Monitor())
        assert sample == load_rerun(folder).experiments[0].sample
    assert len(list((run / "set-aside").iterdir())) == 2


def test_a_rerun_stored_before_the_cutoff_existed_can_be_compared(folder, tmp_path):
    old = asdict(load_rerun(folder))
    old = {"format_version": 1, "settings": old["settings"], "experiments": old["experiments"]}
    for scenario in old["settings"].values():
        del scenario["wall_loss_origin"]
    for search in old["experiments"]:
        del search["sample"]
        search["gains_percent"] = [-1, -2, -3, -4, -5, -6]
    (tmp_path / "tables.json").write_text(json.dumps(old))
    out = shutil.copytree(folder, tmp_path / "again")
    table = invoke("paper", "--out", out, "--compare", tmp_path, *TRUNCATED).stdout
    gains = [x.own_gain_percent for x in load_rerun(out).experiments]
    assert table.startswith("| Figure | Paper | Exact zero forcing | Truncated |\n")
    assert f"| P, 3d-umi-indoor | +9.8 | -6.0 | {gains[-1]:+z.1f} |" in table
    assert "| Losses among these | 10 | 48 |" in table
    assert (out / "gains.png").read_bytes().startswith(b"\x89PNG")

    own, others = gains_figure(titled([load_rerun(tmp_path), load_rerun(out)])).axes
    drawn = {line.get_label(): list(line.get_xdata()) for line in own.lines}
    assert drawn["Paper"] == [11.99, 5.44, 9.83, 3.93, 14.14, 6.29, 7.59, 9.82]
    assert drawn["Exact zero forcing"] == [-1, -2, -1, -2, -1, -2, -4, -6]
    assert drawn["Truncated"] == gains
    first = np.array([published.GAINS["P", "2d-uma-outdoor"][1:], [-2, -3, -4, -5, -6]])
    assert np.array_equal(others.lines[-1].get_xydata()[:5], first.T)


@pytest.mark.parametrize(
    ("argument", "remedy"),
    [
        ("--set=link.noise_dbm=-40", "--set link.cutoff="),
        ("--set=link.precoder=rzf", "Do not also use --set"),
        ("--set=baseline=none", "need a baseline"),
        ("--compare=no-such-folder", "finished `cdta paper`"),
    ],
)
def test_bad_input_is_refused_before_any_search(tmp_path, argument, remedy):
    assert remedy in invoke("paper", "--out", tmp_path, *TRUNCATED, argument, status=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("content", [{}, {"settings": {}, "experiments": []}])
def test_damaged_tables_are_not_compared(tmp_path, content):
    (tmp_path / "tables.json").write_text(json.dumps({"format_version": 2} | content))
    assert "damaged" in invoke("paper", "--out", tmp_path, "--compare", tmp_path, status=2).stderr
