import errno
import os
import random
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
from filelock import FileLock

import cdta_gpu
from cdta_gpu import CdtaError, InputError, SearchInterrupted
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.search.scorer import Scorer
from tests.brute_force import random_channels
from tests.small import assert_same_search, cdta, command, contents, write_config

# A job in the background inherits an order to ignore Ctrl-C.
AS_IN_A_TERMINAL = (
    "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
    "from cdta_gpu.cli import main; main()"
)


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    """A config of 2,245 tilings in 57 ranges, and its unbroken run."""
    config = write_config(
        tmp_path_factory.mktemp("slow"),
        random_channels(0, drops=100, users=8, rows=8),
        array={"columns": 4, "rows": 8},
        search={"range_size": 40},
    )
    return config, cdta_gpu.run(config)


def parts_in(folder):
    return sorted((folder / "parts").glob("[0-9]*.npz"))


def start_and_wait(config, out, parts, *flags):
    arguments = command("run", config, "--out", out, "--backend", "numpy", "--no-report", *flags)
    arguments[1:3] = ["-c", AS_IN_A_TERMINAL]
    process = subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    while len(parts_in(out)) < parts:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    return process


@pytest.fixture
def scored(monkeypatch):
    """The size of every batch that is scored in this process."""
    sizes, rate = [], Scorer.rate

    def spy(self, tilings, progress=None):
        sizes.append(len(tilings))
        return rate(self, tilings, progress)

    monkeypatch.setattr(Scorer, "rate", spy)
    return sizes


def stop_after(parts, config, out, monkeypatch):
    write, written = RunFolder.write_part, []

    def write_then_stop(self, *arguments):
        if len(written) == parts:
            raise KeyboardInterrupt
        written.append(write(self, *arguments))

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "write_part", write_then_stop)
        with pytest.raises(SearchInterrupted) as stop:
            cdta_gpu.run(config, out)
    return stop.value


@pytest.mark.parametrize("seed", range(2))
def test_killed_runs_resume_to_the_unbroken_result(slow, seed, tmp_path, scored):
    config, unbroken = slow
    rng = random.Random(seed)
    for parts in sorted(rng.sample(range(1, 35), 3)):
        with start_and_wait(config, tmp_path, max(parts, len(parts_in(tmp_path)) + 1)) as process:
            time.sleep(rng.random() / 20)
            process.kill()
    stored = 40 * len(parts_in(tmp_path))
    resumed = cdta_gpu.run(
        cdta_gpu.load_config(config, {"search.range_size": 333}), tmp_path, report=False
    )
    assert resumed.backend == "numba"
    assert sum(scored) == unbroken.tilings - stored
    assert_same_search(resumed, unbroken)
    assert not list(tmp_path.rglob("*.unfinished"))


@pytest.mark.parametrize("flags", [[], ["--cluster", "local"]])
def test_ctrl_c_shows_the_best_so_far_and_how_to_go_on(slow, flags, tmp_path):
    with start_and_wait(slow[0], tmp_path, 3, *flags) as process:
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "Best so far" in errors
    assert "same command again" in errors
    assert "Traceback" not in errors
    assert_same_search(cdta_gpu.run(slow[0], tmp_path, report=False), slow[1])


def test_a_second_writer_is_refused(slow, tmp_path):
    with FileLock(tmp_path / ".lock"):
        done = cdta("run", slow[0], "--out", tmp_path)
    assert done.returncode == 2
    assert "Another run is writing" in done.stderr


def test_a_finished_folder_gives_its_result_without_scoring(slow, scored):
    config, unbroken = slow
    before = contents(unbroken.folder)
    again = cdta_gpu.run(
        cdta_gpu.load_config(config, {"compute.backend": "numpy"}), unbroken.folder, report=False
    )
    assert again.summary == unbroken.summary
    assert not scored
    assert contents(unbroken.folder) == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"link.noise_dbm": -90}, r"link\.noise_dbm"),
        ({"tiles": ["domino", "L3"]}, "tiles"),
        ({"baseline": "2x1"}, "baseline"),
        ({"search.top_k": 3}, r"search\.top_k"),
        ({"channel.gain_offset_db": 1}, "other channels"),
    ],
)
def test_another_search_is_refused_and_the_folder_left_intact(
    slow, change, named, tmp_path, monkeypatch
):
    stop_after(2, slow[0], tmp_path, monkeypatch)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=named):
        cdta_gpu.run(cdta_gpu.load_config(slow[0], change), tmp_path)
    assert contents(tmp_path) == before


def test_built_in_channels_are_told_apart(tmp_path):
    config = {
        "array": {"columns": 4, "rows": 4},
        "tiles": "domino",
        "channel": {"users": 2, "drops": 3},
    }
    config["validation"] = {"drops": 0}
    first = cdta_gpu.run(config, tmp_path, report=False)
    assert cdta_gpu.run(config, tmp_path, report=False).summary == first.summary
    with pytest.raises(InputError, match=r"channel\.seed"):
        cdta_gpu.run(cdta_gpu.load_config(config, {"channel.seed": 1}), tmp_path)


def test_someone_elses_files_are_never_replaced(slow, tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    with pytest.raises(InputError, match="not a run folder"):
        cdta_gpu.run(slow[0], tmp_path)
    assert contents(tmp_path) == {tmp_path / "summary.json": b"mine"}


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:900] + b"!!" + b[902:], lambda b: b""]
)
def test_a_damaged_part_costs_only_itself(slow, damage, tmp_path, monkeypatch, scored, capsys):
    assert stop_after(5, slow[0], tmp_path, monkeypatch).evaluated == 200
    part = parts_in(tmp_path)[2]
    part.write_bytes(damage(part.read_bytes()))
    scored.clear()
    assert_same_search(cdta_gpu.run(slow[0], tmp_path, report=False, progress=True), slow[1])
    assert sum(scored) == slow[1].tilings - 160
    assert f"{part} was damaged" in capsys.readouterr().err


@pytest.mark.parametrize("writes", [4, 58, 62])
def test_a_full_disk_is_named_and_loses_nothing_stored(slow, writes, tmp_path, monkeypatch, scored):
    """The manifest, 57 parts, the scores, three more files and the summary are written in turn."""
    room = iter(range(writes))

    def fsync(_descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(CdtaError, match=r"No space left on device.*run the command again"):
            cdta_gpu.run(slow[0], tmp_path)
    scored.clear()
    assert_same_search(cdta_gpu.run(slow[0], tmp_path, report=False), slow[1])
    assert sum(scored) == max(0, slow[1].tilings - 40 * (writes - 1))


def test_keeping_only_leaders_gives_the_same_answer_and_histogram(slow):
    config, full = slow
    lean = cdta_gpu.run(
        cdta_gpu.load_config(config, {"search.keep": "leaders", "search.range_size": 999})
    )
    assert lean.leaders == full.leaders
    assert not (lean.folder / "scores.parquet").exists()
    with pytest.raises(InputError, match="kept only its leaders"):
        lean.scores()

    details, scores = np.load(lean.folder / "details.npz"), full.scores()
    rate, power = scores["mean_sum_rate"], scores["min_power_dbm"]
    binned = np.repeat(details["histogram_objective"], details["histogram_tilings"])
    assert np.allclose(binned, np.sort(rate), rtol=2.6e-4, atol=0)
    unbeaten = [i for i in range(len(rate)) if not ((rate > rate[i]) & (power >= power[i])).any()]
    assert sorted(details["front_index"]) == unbeaten


def test_the_best_so_far_has_no_figure_that_was_not_computed(slow, tmp_path, monkeypatch):
    best = stop_after(3, slow[0], tmp_path, monkeypatch).best
    (expected,) = cdta_gpu.evaluate(slow[0], best.layout).layouts
    assert best.p5_user_rate == pytest.approx(expected.p5_user_rate)
    assert best.p5_user_rate > 1
    assert np.isnan(np.load(parts_in(tmp_path)[0])["ratings"]["p5_user_rate"]).all()


@pytest.mark.parametrize("keep", ["all", "leaders"])
def test_copied_overlapping_and_foreign_parts_are_set_aside(
    slow, keep, tmp_path, monkeypatch, capsys
):
    config, out = cdta_gpu.load_config(slow[0], {"search.keep": keep}), tmp_path / "run"
    stop_after(3, config, out, monkeypatch)
    first = parts_in(out)[0]
    shutil.copy(first, first.with_stem(f"{first.stem} (1)"))
    shutil.copy(first, first.with_name(first.name.replace("numba", "numpy")))
    for change, parts in [({"search.range_size": 50}, 2), ({"link.noise_dbm": -60}, 5)]:
        other = tmp_path / str(parts)
        stop_after(parts, cdta_gpu.load_config(config, change), other, monkeypatch)
        shutil.copy(parts_in(other)[-1], out / "parts")

    result = cdta_gpu.run(config, out, report=False, progress=True)
    assert result.evaluated == result.tilings == result.summary["covering"]
    assert (result.leaders, result.above_baseline) == (slow[1].leaders, slow[1].above_baseline)
    if keep == "all":
        assert_same_search(result, slow[1])
    notes = capsys.readouterr().err
    assert len(list((out / "set-aside").iterdir())) == notes.count("does not count") == 4
    assert "belongs to another search" in notes


def test_what_a_killed_report_left_is_cleared(slow, tmp_path):
    out = shutil.copytree(slow[1].folder, tmp_path / "run")
    (out / "figures").mkdir()
    for name in (".report.html.77.unfinished", "figures/.users.pdf.77.unfinished"):
        (out / name).write_text("half")
    cdta_gpu.run(slow[0], out, report=False)
    assert not list(out.rglob("*.unfinished"))
