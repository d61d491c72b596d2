"""Folders that earlier releases wrote. They are never regenerated: a new format adds a new one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError
from tests.brute_force import mean_sum_rate
from tests.small import assert_same_search, small_config

STORED = Path(__file__).parent / "stored"

# Whole numbers over a power of two, so that they have the same bits on every machine.
_WHOLE = (np.arange(2 * 4 * 3 * 2 * 2 * 16) ** 3 % 1009 - 504).reshape(2, 4, 3, 2, 2, 4, 4)
CHANNELS = (_WHOLE[0] + 1j * _WHOLE[1]) / 2**24
CONFIGS = {
    "finished": small_config(search={"top_k": 3}, validation={"holdout": 0.5}),
    "unfinished": small_config(search={"top_k": 3, "range_size": 12}),
    "unfinished-local": small_config(search={"top_k": 3, "method": "local", "budget": 36}),
    "unfinished-guided": small_config(search={"top_k": 3, "method": "guided", "budget": 20}),
}


@pytest.fixture
def version_1(tmp_path):
    return shutil.copytree(STORED / "v1", tmp_path / "v1")


@pytest.fixture
def version_2(tmp_path):
    return shutil.copytree(STORED / "v2", tmp_path / "v2")


def test_a_run_with_links_tilts_and_a_stress_table_opens_whole(version_2):
    result = cdta_gpu.load_run(version_2 / "finished")
    settings = {
        "array.electrical_downtilt_deg": "auto",
        "link": {"precoder": "rzf", "streams": "greedy"},
    }
    config = cdta_gpu.load_config(CONFIGS["finished"], settings)
    anew = cdta_gpu.run(config, channels=CHANNELS)
    assert result.best.layout == anew.best.layout
    assert result.best.electrical_downtilt_deg == anew.best.electrical_downtilt_deg
    assert [x.gain_percent for x in result.stress] == pytest.approx(
        [x.gain_percent for x in anew.stress]
    )
    assert np.allclose(result.weights(), anew.weights())
    again = cdta_gpu.run(config, result.folder, channels=CHANNELS, report=False)
    assert again.summary == result.summary


def test_a_stored_sweep_opens_and_is_not_searched_again(version_2, monkeypatch):
    stored = cdta_gpu.load_sweep(version_2 / "sweep")
    monkeypatch.delattr("cdta_gpu.search.scorer.Scorer.rate")
    vary = {"link.precoder": ["zf", "rzf"]}
    again = cdta_gpu.sweep(
        CONFIGS["finished"], stored.folder, channels=CHANNELS, vary=vary, report=False
    )
    assert [x.settings for x in stored.points] == [{"link.precoder": x} for x in ("zf", "rzf")]
    for new, old in zip(again.points, stored.points, strict=True):
        assert (new.best, new.regular.layout) == (old.best, old.regular.layout)
        assert new.found.interval == pytest.approx(old.found.interval, rel=1e-12)
        assert new.regular.side_lobe_db == pytest.approx(old.regular.side_lobe_db, abs=1e-9)


def test_a_finished_run_opens_whole(version_1):
    result = cdta_gpu.load_run(version_1 / "finished")
    assert (result.tilings, len(result.leaders), result.validation.drops) == (36, 3, 2)
    assert result.weights().shape == (2, 6, 2, 8)
    scores = result.scores()
    assert result.layout(scores["mean_sum_rate"].argmax()) == result.best.layout
    halves = result.best.mean_sum_rate + result.validation.mean_sum_rate
    assert halves / 2 == pytest.approx(mean_sum_rate(CHANNELS, result.best.layout))
    listed = cdta_gpu.evaluate(small_config(), result.folder / "layouts.json", channels=CHANNELS)
    assert [x.layout for x in listed.layouts] == [x.layout for x in result.leaders]

    again = cdta_gpu.run(CONFIGS["finished"], result.folder, channels=CHANNELS)
    assert again.summary == result.summary
    assert "The best of all 36 tilings" in (result.folder / "report.html").read_text()


@pytest.mark.parametrize(
    "path", ["v1/unfinished", "v1/unfinished-local", "v2/unfinished", "v2/unfinished-guided"]
)
def test_an_unfinished_run_resumes(path, tmp_path, capsys):
    folder, name = shutil.copytree(STORED / path, tmp_path / "run"), Path(path).name
    with pytest.raises(InputError, match="not finished"):
        cdta_gpu.load_run(folder)
    resumed = cdta_gpu.run(CONFIGS[name], folder, channels=CHANNELS, report=False, progress=True)
    notes = capsys.readouterr().err
    assert "Resuming" in notes
    assert "damaged" not in notes
    assert "set-aside" not in notes
    assert_same_search(resumed, cdta_gpu.run(CONFIGS[name], channels=CHANNELS))


def test_an_unmarked_part_of_another_search_is_found_out(version_1):
    part = sorted((version_1 / "unfinished/parts").iterdir())[1]
    arrays = dict(np.load(part))
    arrays["contenders"]["mean_sum_rate"] += 1
    np.savez(part, **arrays)
    config = CONFIGS["unfinished"]
    resumed = cdta_gpu.run(config, version_1 / "unfinished", channels=CHANNELS, report=False)
    assert (resumed.folder / "set-aside" / part.name).exists()
    assert_same_search(resumed, cdta_gpu.run(config, channels=CHANNELS))


def test_an_old_run_takes_new_validation_settings(version_1):
    config = cdta_gpu.load_config(CONFIGS["finished"], {"validation.stress_drops": 2})
    before = cdta_gpu.load_run(version_1 / "finished")
    after = cdta_gpu.run(config, before.folder, channels=CHANNELS, report=False)
    assert after.leaders == before.leaders
    assert after.stress[0].gain_percent == pytest.approx(before.validation.gain_percent)


def test_an_old_run_on_a_large_file_with_a_gain_offset_is_recognised(version_1, monkeypatch):
    """Version 1 applied the offset in double precision, whatever the file's size."""
    np.savez(version_1 / "h.npz", channels=CHANNELS.astype(np.complex64))
    config = CONFIGS["unfinished"] | {"channel": {"file": version_1 / "h.npz", "gain_offset_db": 3}}
    first = cdta_gpu.run(config, version_1 / "run", report=False)
    manifest = json.loads((first.folder / "run.json").read_text())
    del manifest["mark"]
    (first.folder / "run.json").write_text(json.dumps(manifest | {"format_version": 1}))
    monkeypatch.setattr("cdta_gpu.channel.files.reading._MOST_BYTES_TO_WIDEN", 0)
    assert cdta_gpu.run(config, first.folder, report=False).summary == first.summary


def test_a_newer_format_asks_for_an_upgrade(version_1):
    path = version_1 / "finished/summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        cdta_gpu.load_run(path.parent)


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("summary.json", "scores"),
        ("scores.parquet", "scores"),
        ("weights.npz", "weights"),
        ("details.npz", "figures"),
    ],
)
def test_a_damaged_file_is_named(version_1, name, use):
    path = version_1 / "finished" / name
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=f"{name} is missing or damaged"):
        getattr(cdta_gpu.load_run(path.parent), use)()
