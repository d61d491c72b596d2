import json

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

import cdta_gpu
from cdta_gpu.cli.commands import app
from cdta_gpu.cli.display import drawing
from cdta_gpu.paper.readings import fit_noise_dbm
from tests.brute_force import mean_sum_rate, random_channels
from tests.small import stored_summary, write_config


def invoke(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def as_json(*arguments, status=0):
    return json.loads(invoke(*arguments, "--json", status=status).stdout)


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_config(tmp_path)


def test_run_prints_what_it_stores(config, tmp_path):
    printed = as_json("run", config, "--out", "run", "--no-report", "--backend", "NumPy")
    assert printed == stored_summary(tmp_path / "run")
    assert (printed["format_version"], printed["tilings"], printed["backend"]) == (2, 36, "numpy")
    assert printed["baseline"]["aggregation"] == [1, 2, 3, 4] * 2 + [5, 6, 7, 8] * 2
    assert len(printed["scenarios"][0]["channel_sha256"]) == 64
    assert not (tmp_path / "run/report.html").exists()


def test_run_draws_the_winner_beside_the_baseline_and_names_the_backend(config):
    result = invoke("run", config, "--out", "run", "--no-report")
    assert drawing(cdta_gpu.load_run("run").best.layout)[0] in result.stdout
    assert "Baseline" in result.stdout
    assert "Backend: " in result.stderr
    assert "36 of 36 tilings" in result.stderr


def test_drawing_has_the_top_row_first():
    layout = cdta_gpu.Layout(3, 2, (1, 1, 2, 3, 3, 2))
    assert drawing(layout) == ["┌───┬─┐", "├───┤ │", "└───┴─┘"]
    assert drawing(cdta_gpu.Layout(2, 2, (1, 1, 1, 0))) == ["┌─┐  ", "│ └─┐", "└───┘"]


def test_no_coverage_exits_3_with_results_and_the_best_level(config, tmp_path):
    result = invoke(
        "run", config, "--out", "run", "--set", "link.coverage_dbm=0", "--json", status=3
    )
    assert json.loads(result.stdout)["best"] is None
    level = cdta_gpu.load_run("run").scores()["min_power_dbm"].max()
    assert f"best level reached is {level:.2f} dBm" in result.stderr
    assert "best level reached" in (tmp_path / "run/report.html").read_text()


def test_no_tiling_exits_3_and_leaves_the_folder_free(config):
    result = invoke("run", config, "--out", "run", "--set", "tiles=L3", "--json", status=3)
    assert "16 is not a multiple of 3" in result.stderr
    assert (json.loads(result.stdout)["tilings"], json.loads(result.stdout)["best"]) == (0, None)
    assert as_json("run", config, "--out", "run", "--no-report")["evaluated"] == 36
    assert as_json("count", config, "--set", "tiles=L3", status=3) == {"tilings": 0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "link.nois_dbm=1"], "did you mean 'noise_dbm'"),
        (["--set", "array.rows=6"], "rows"),
        (["--set", "channel.file=absent.npz"], "absent.npz"),
        (["--set", "noise"], "key=value"),
        (["--set", "baseline=L3"], "baseline's shape"),
        (["--set", "tiles=[]"], "names no tiles"),
        (["--backend", "fortran"], "'numba', 'numpy'"),
        (["--device", "-1"], "compute.device"),
        (["--set", "search.method=local", "--cluster", "local"], "Leave out --cluster"),
        (["--out", "h.npz/run"], "h.npz"),
    ],
)
def test_bad_input_exits_2_with_one_message(config, arguments, message):
    result = invoke("run", config, "--out", "run", *arguments, status=2)
    assert result.stdout == ""
    assert result.stderr.count("Error: ") == 1
    assert message in result.stderr.splitlines()[-1]


def test_nan_is_reported_with_its_place(tmp_path):
    channels = random_channels(0)
    channels[4, 2, 0, 1, 3, 0] = np.nan
    result = invoke("run", write_config(tmp_path, channels), "--out", tmp_path / "run", status=2)
    assert "drop 4" in result.stderr
    assert "user 2" in result.stderr


def test_count_needs_only_array_and_tiles(tmp_path):
    (tmp_path / "c.yaml").write_text("array: {columns: 8, rows: 12}\ntiles: [P6]")
    assert as_json("count", tmp_path / "c.yaml") == {"tilings": 85926}


def test_evaluate_a_text_grid(config, tmp_path):
    (tmp_path / "grid.txt").write_text("a a b b\nc d d e\nc f f e\ng g h h\n")
    (scored,) = as_json("evaluate", config, "--tiling", "grid.txt")["layouts"]
    layout = cdta_gpu.Layout(4, 4, (1, 1, 2, 2, 3, 4, 4, 5, 3, 6, 6, 5, 7, 7, 8, 8))
    assert scored["mean_sum_rate"] == pytest.approx(mean_sum_rate(random_channels(0), layout))
    assert (
        f"{scored['mean_sum_rate']:.2f}"
        in invoke("evaluate", config, "--tiling", "grid.txt").stdout
    )


@pytest.mark.parametrize(
    "source", ["w.csv", "w.json", "run", "run/summary.json", "run/layouts.json"]
)
def test_what_a_run_leaves_can_be_evaluated_or_be_a_baseline(config, source):
    best = as_json("run", config, "--out", "run", "--no-report")["best"]
    for name in ("w.csv", "w.json"):
        invoke("export", "run", "--out", name)
    found = as_json(
        "evaluate",
        config,
        "--tiling",
        source,
        "--set",
        f"baseline.file={source.replace('run', 'run/layouts.json') if source == 'run' else source}",
    )
    assert (
        found["layouts"][0]["aggregation"]
        == found["baseline"]["aggregation"]
        == best["aggregation"]
    )
    assert found["layouts"][0]["mean_sum_rate"] == pytest.approx(best["mean_sum_rate"])


def test_export_for_matlab_and_by_rank(config):
    leaders = as_json("run", config, "--out", "run", "--no-report")["leaders"]
    assert "assume 3.5 GHz" in invoke("export", "run", "--out", "w.mat").stderr
    assert np.allclose(
        loadmat("w.mat")["weights"].ravel(), cdta_gpu.load_run("run").weights().ravel()
    )
    for choice in (["--rank", 3], ["--index", leaders[2]["index"]]):
        assert as_json("export", "run", "--out", "third.json", *choice) == {"files": ["third.json"]}
        assert (
            as_json("evaluate", config, "--tiling", "third.json")["layouts"][0]["aggregation"]
            == leaders[2]["aggregation"]
        )
    invoke("export", "run", "--out", "x.csv", "--rank", 11, status=2)
    invoke("export", "run", "--out", "run/summary.json", status=2)


def test_compare_scores_each_layout_in_each_scenario(config, tmp_path):
    invoke("run", config, "--out", "run", "--no-report")
    (tmp_path / "other").mkdir()
    other = write_config(tmp_path / "other", random_channels(1))
    found = as_json("compare", config, other, "--tiling", "run/layouts.json")["scenarios"]
    expected = [
        mean_sum_rate(random_channels(1), x.layout) for x in cdta_gpu.load_run("run").leaders
    ]
    assert [x["mean_sum_rate"] for x in found[str(other)]["layouts"]] == pytest.approx(expected)
    assert f"{expected[0]:.2f}" in invoke("compare", config, other, "--tiling", "run").stdout


def test_written_channels_give_the_same_search(config):
    invoke("init", "c.yaml")
    small = ["--set", "tiles=L6", "--set", "channel.drops=4", "--set", "validation.drops=0"]
    small += ["--set", "array.electrical_downtilt_deg=5"]  # a file would get a tilt of its own
    small += ["--set", "system.drops=0"]
    invoke("channels", "c.yaml", "--out", "c.npz", *small)
    first = as_json("run", "c.yaml", "--out", "a", "--no-report", *small)
    second = as_json(
        "run", "c.yaml", "--out", "b", "--no-report", *small, "--set", "channel.file=c.npz"
    )
    assert first["best"]["mean_sum_rate"] == second["best"]["mean_sum_rate"]
    assert first["scenarios"][0]["channel_sha256"] == second["scenarios"][0]["channel_sha256"]


def test_init_and_channels_never_overwrite_their_source(config):
    assert "exists already" in invoke("init", config, status=2).stderr
    assert "file being read" in invoke("channels", config, "--out", "h.npz", status=2).stderr


def test_inspect_takes_a_config_or_a_file(config):
    assert as_json("inspect", config)["users"] == as_json("inspect", "h.npz")["users"] == 3
    np.save("flat.npy", np.ones((3, 4)))
    assert "--set array.columns" in invoke("inspect", "flat.npy", status=2).stderr


def test_configs_lists_the_papers_scenarios():
    assert {"2d-uma-outdoor", "3d-umi-indoor"} < set(as_json("configs")["configs"])


def test_report_needs_a_finished_run(tmp_path):
    assert "not a run folder" in invoke("report", tmp_path, status=2).stderr


def test_fitted_noise():
    assert fit_noise_dbm(np.full((3, 2), 1e-8), 4.0) == round(-80 - 10 * np.log10(3), 2)


def test_paper_command_on_few_drops(tmp_path):
    quick = ["--set", "channel.drops=2", "--set", "validation.drops=4", "--set", "search.top_k=1"]
    rerun = as_json("paper", "--out", tmp_path, *quick)
    assert rerun["cutoff"] is None
    found = rerun["experiments"]
    assert [x["tilings"] for x in found] == [85926] * 2 + [3656] * 2 + [81986] * 2 + [85926] * 2
    assert found[0]["baseline"][0]["mean"] == pytest.approx(116.42, abs=0.05)
    own_gain = 100 * (found[-1]["best"][0]["mean"] / found[-1]["baseline"][0]["mean"] - 1)
    assert found[-1]["gains_percent"][-1] == pytest.approx(own_gain)
    tables = (tmp_path / "tables.md").read_text()
    assert f"| P, 3d-umi-indoor | +9.8 | {own_gain:+.1f} |" in tables
    assert f"| {rerun['settings']['3d-umi-indoor']['noise_dbm']:.2f} † |" in tables
    assert "| Wall loss indoors | not stated | none ‡ |" in tables


def test_the_papers_noise_is_fitted_under_its_link_only(tmp_path):
    arguments = "paper", "--out", tmp_path, "--set=channel.drops=2", "--set=link.streams=greedy"
    assert "--no-fit-noise" in invoke(*arguments, status=2).stderr
