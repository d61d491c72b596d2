"""What a folder holds is reused only where it is right, and is never deleted."""

import errno
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import AccuracyError, CdtaError, InputError, SearchInterrupted
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.results.stored_files import WorkStore, read_arrays, read_json
from cdta_gpu.study import checked_channels
from cdta_gpu.workflows import run as run_workflow
from cdta_gpu.workflows import sweep as sweep_workflow
from tests.brute_force import random_channels
from tests.small import contents, small_config, write_config

QUICK = {"compute": {"backend": "numpy"}, "search": {"top_k": 1, "range_size": 12}}
VARY = {"link.tx_power_dbm": [40, 43]}


def run(config, out, *settings):
    return cdta_gpu.run(cdta_gpu.load_config(config, settings), out, report=False)


def sweep(config, out, vary=VARY, *settings):
    return cdta_gpu.sweep(config, out, vary=vary, overrides=settings, report=False)


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path, **QUICK)


@pytest.fixture
def unfinished(config, tmp_path, monkeypatch):
    """A folder with all three parts of its search."""

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(run_workflow, "finish", stop)
        with pytest.raises(SearchInterrupted):
            run(config, tmp_path / "run")
    return tmp_path / "run"


def write_pattern(path, width_deg):
    lines = ["0 180 19", "-180 180 37"]
    for theta in range(0, 181, 10):
        for phi in range(-180, 181, 10):
            loss_db = min(12 * ((theta - 90) ** 2 + phi**2) / width_deg**2, 30)
            lines.append(f"{15 * 10 ** (-loss_db / 20)} 0 0 0")
    path.write_text("\n".join(lines))
    return f"array.element={path}"


@pytest.mark.parametrize("suffix", [".npz", "sweep.json"])
@pytest.mark.parametrize(
    "error",
    [OSError(errno.EIO, os.strerror(errno.EIO)), PermissionError(errno.EACCES, ""), MemoryError()],
)
def test_an_error_that_may_pass_stops_and_moves_nothing(
    config, unfinished, suffix, error, tmp_path, monkeypatch
):
    swept, read = sweep(config, tmp_path / "sweep", {"search.seed": [0]}), Path.read_bytes
    before = contents(tmp_path)

    def failing(path):
        if path.name.endswith(suffix) and path.parent.name in ("parts", "surveys", "sweep"):
            raise error
        return read(path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", failing)
        with pytest.raises((CdtaError, MemoryError), match=r"left as it is|^$"):
            sweep(config, swept.folder, {"search.seed": [0]})
        if suffix == ".npz":
            with pytest.raises((CdtaError, MemoryError), match=r"left as it is|^$"):
                run(config, unfinished)
    assert contents(tmp_path) == before


def test_a_part_of_a_newer_format_is_kept(config, unfinished):
    part = max(unfinished.glob("parts/*.npz"))
    np.savez(part, format_version=99)
    before = contents(unfinished)
    with pytest.raises(InputError, match="Upgrade"):
        run(config, unfinished)
    assert contents(unfinished) == before


def test_damaged_and_outdated_pieces_are_set_aside_whole(tmp_path):
    notes, path = [], tmp_path / "drops/1.npz"
    store = WorkStore(tmp_path, notes.append)
    assert store.read(path, "a") is None
    store.write(path, "a", {"rate": [1.5]})
    whole = path.read_bytes()
    assert store.read(path, "a") == {"rate": [1.5]}
    assert store.read(path, "b") is None
    path.write_bytes(whole[:-9])
    assert store.read(path, "a") is None
    aside = tmp_path / "set-aside"
    assert contents(tmp_path) == {aside / "1.npz": whole, aside / "1.1.npz": whole[:-9]}
    assert ["was damaged" in note for note in notes] == [False, True]


def test_a_disagreement_between_the_checks_keeps_the_search(config, unfinished, monkeypatch):
    def disagree(*_):
        raise AccuracyError("The check of the leaders disagrees")

    before = contents(unfinished)
    monkeypatch.setattr("cdta_gpu.search.verify.checked_scores", disagree)
    with pytest.raises(AccuracyError):
        run(config, unfinished)
    assert contents(unfinished) == before


@pytest.mark.parametrize("settings", [[], ["search.keep=leaders"], ["search.method=guided"]])
def test_a_renamed_folder_stops_the_run_and_resumes(config, settings, tmp_path, monkeypatch):
    out, new, write = tmp_path / "run", tmp_path / "renamed", RunFolder.write_part

    def write_then_rename(self, *arguments):
        write(self, *arguments)
        out.rename(new)

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "write_part", write_then_rename)
        with pytest.raises(CdtaError, match="renamed or removed during the run"):
            run(config, out, *settings)
    assert not out.exists()
    assert run(config, new, *settings).best == run(config, None, *settings).best


def between_points(action, monkeypatch):
    write = WorkStore.write

    def write_then_act(path, *arguments):
        write(path, *arguments)
        if path.parent.name == "surveys":
            action()

    monkeypatch.setattr(WorkStore, "write", staticmethod(write_then_act))


def test_a_renamed_folder_stops_a_sweep(config, tmp_path, monkeypatch):
    between_points(lambda: (tmp_path / "s").rename(tmp_path / "t"), monkeypatch)
    with pytest.raises(CdtaError, match="renamed or removed"):
        sweep(config, tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_a_sweep_never_mixes_two_channel_files(config, tmp_path, monkeypatch):
    between_points(lambda: np.savez(tmp_path / "h.npz", channels=random_channels(1)), monkeypatch)
    with pytest.raises(InputError, match="has changed since the sweep began"):
        sweep(config, tmp_path / "s")
    before = contents(tmp_path / "s")
    with pytest.raises(InputError, match=r"At link.tx_power_dbm=40: .* other channels"):
        sweep(config, tmp_path / "s", {"link.tx_power_dbm": [30, 40]})
    assert contents(tmp_path / "s") == before


def test_a_sweeps_folder_is_not_taken_for_a_runs(config, tmp_path):
    swept = sweep(config, tmp_path / "s")
    with pytest.raises(InputError, match=r"Give the folder of one point, such as .*points.tx_p"):
        cdta_gpu.export(swept.folder, tmp_path / "feed.csv")
    for _ in ("finished", "unfinished"):
        with pytest.raises(InputError, match="holds a sweep"):
            run(config, swept.folder)
        (swept.folder / "sweep.json").unlink(missing_ok=True)


@pytest.mark.parametrize("name", ["summary.json", "run.json"])
def test_the_advice_on_a_damaged_point_works(config, name, tmp_path):
    swept = sweep(config, tmp_path / "s")
    point = swept.folder / swept.points[1].folder
    (point / name).write_text("{")
    with pytest.raises(InputError, match=f"move {point} out of the sweep's folder and repeat"):
        sweep(config, swept.folder)
    shutil.move(point, tmp_path)
    assert sweep(config, swept.folder).points == swept.points


def test_files_that_were_cut_short_are_made_again(config, tmp_path):
    swept = sweep(config, tmp_path / "s")
    point = swept.folder / swept.points[0].folder
    whole = {x: x.read_bytes() for x in (swept.folder / "sweep.csv", point / "layouts.json")}
    pages = [
        folder / "report.html" for folder in (swept.folder, swept.folder / swept.points[1].folder)
    ]
    for path in (*whole, *pages):
        path.write_bytes(whole.get(path, b"<html>")[:-20])
    sweep(config, swept.folder)
    assert {path: path.read_bytes() for path in whole} == whole
    assert not any(page.exists() for page in pages)


def test_an_added_or_edited_pattern_reaches_runs_and_sweeps(config, tmp_path, monkeypatch):
    vary = {"search.seed": [0]}
    sweep(config, tmp_path / "s", vary)
    lobes = []
    for width_deg in (40, 100):
        element = write_pattern(tmp_path / "element.ffd", width_deg)
        anew = sweep(config, None, vary, element)
        with monkeypatch.context() as patch:
            patch.delattr("cdta_gpu.search.scorer.Scorer.rate")
            again = sweep(config, tmp_path / "s", vary, element)
        assert again.points == anew.points
        stored, right = (x.folder / x.points[0].folder for x in (again, anew))
        fields = [read_arrays(x / "details.npz")["element_field"] for x in (stored, right)]
        assert np.array_equal(*fields)
        assert cdta_gpu.load_run(stored).config == cdta_gpu.load_run(right).config
        lobes.append(again.points[0].found.side_lobe_db)
        (stored / "report.html").write_text("</html>")
    assert lobes[0] != lobes[1]
    sweep(config, tmp_path / "s", vary)
    assert not (stored / "report.html").exists()


def test_renamed_scenarios_get_their_new_names(tmp_path):
    def named(*names):
        channels = [{"users": 2, "drops": 3, "seed": n} for n in range(2)]
        scenarios = [{"name": x, "channel": y} for x, y in zip(names, channels, strict=True)]
        link = {"noise_dbm": 92}  # which each scenario's notes warn of
        return small_config(scenarios=scenarios, link=link, validation={"drops": 0}, **QUICK)

    vary = {"link.coverage_dbm": [None]}
    sweep(named("a", "b"), tmp_path, vary)
    again, anew = sweep(named("b", "c"), tmp_path, vary), sweep(named("b", "c"), None, vary)
    assert again.summary == anew.summary
    assert any(note.startswith("Warning: c: ") for note in again.points[0].notes)
    for name in ("summary.json", "layouts.json"):
        stored, right = (read_json(x.folder / x.points[0].folder / name) for x in (again, anew))
        assert stored | {"seconds": 0} == right | {"seconds": 0}


def test_other_system_settings_repeat_no_search_and_no_survey(config, tmp_path, monkeypatch):
    first = sweep(config, tmp_path / "s")
    monkeypatch.delattr("cdta_gpu.search.scorer.Scorer.rate")
    monkeypatch.delattr(sweep_workflow, "survey")
    again = sweep(config, first.folder, VARY, "system.drops=3")
    assert [replace(x, notes=()) for x in again.points] == [
        replace(x, notes=()) for x in first.points
    ]
    assert any("so system.drops has no effect" in note for note in again.summary["notes"])
    assert cdta_gpu.load_run(again.folder / again.points[0].folder).config.system.drops == 3


def test_a_run_that_held_out_single_drops_keeps_them(tmp_path, monkeypatch, capsys):
    config, channels = small_config(validation={"holdout": 0.5}, **QUICK), random_channels(0, 8)
    first, split = (
        cdta_gpu.run(config, tmp_path, channels=channels, report=False),
        checked_channels.split_channels,
    )

    def other_unless_single(given, share, seed, stretch):
        return split(given, share, seed + (stretch == "auto"), stretch)

    monkeypatch.setattr(checked_channels, "split_channels", other_unless_single)
    again = cdta_gpu.run(config, tmp_path, channels=channels, report=False, progress=True)
    assert again.summary == first.summary
    assert "held out single drops" in capsys.readouterr().err
    with pytest.raises(InputError, match="other channels"):
        cdta_gpu.run(config, tmp_path, channels=random_channels(1, 8))
