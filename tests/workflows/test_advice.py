"""Following the product's advice works, and nothing is searched or drawn without need."""

import re

import pytest

import cdta_gpu
from cdta_gpu import InputError
from cdta_gpu.search.scorer import Scorer
from tests.brute_force import random_channels
from tests.small import answer, fact, small_config

BUILT_IN = small_config(
    baseline="2x1",
    channel={"users": 2, "drops": 3},
    compute={"backend": "numpy"},
    validation={"drops": 0, "stress": False},
)


def settings_in(advice):
    found = re.findall(r"[a-z_.]+=\w+(?:\.\d+)?", advice)
    assert found, advice
    return found


def run(config, out, *settings, channels=None):
    return cdta_gpu.run(
        cdta_gpu.load_config(config, settings), out, channels=channels, report=False
    )


def test_validation_and_title_are_applied_to_a_finished_run(tmp_path, monkeypatch):
    first = run(BUILT_IN, tmp_path)
    (tmp_path / "report.html").write_text("outdated")
    advice = settings_in(fact(first, "Next"))
    fresh = run(BUILT_IN, None, *advice)
    monkeypatch.delattr(Scorer, "rate")
    followed = run(BUILT_IN, tmp_path, *advice)
    assert followed.validation == fresh.validation
    assert followed.validation.drops == 2000
    assert not followed.summary["gain_in_sample_only"]
    assert not (tmp_path / "report.html").exists()

    more = "validation.drops=4", "validation.stress=true"
    assert len(run(BUILT_IN, tmp_path, *more).stress) == 9
    monkeypatch.delattr("cdta_gpu.workflows.revising.validate")
    named = run(BUILT_IN, tmp_path, *more, "title=Roof")
    assert (named.summary["title"], len(named.stress), named.leaders) == ("Roof", 9, first.leaders)


def test_holding_out_is_advised_with_the_new_folder_that_it_needs(tmp_path):
    channels = random_channels(0)
    advice = fact(run(small_config(), tmp_path / "a", channels=channels), "Next")
    assert "new folder" in advice
    assert run(small_config(), tmp_path / "b", *settings_in(advice), channels=channels).validation
    with pytest.raises(InputError, match=r"validation\.holdout.*another folder"):
        run(small_config(), tmp_path / "a", *settings_in(advice), channels=channels)


def test_the_level_that_a_shortfall_names_can_be_met(tmp_path):
    advice = answer(run(BUILT_IN, tmp_path / "a", "link.coverage_dbm=0"))
    assert "new folder" in advice
    level = float(re.search(r"reached is (\S+) dBm", advice)[1])
    assert run(BUILT_IN, tmp_path / "b", f"link.coverage_dbm={level - 0.01}").best


def test_a_refused_search_goes_ahead_as_advised_in_the_same_folder(tmp_path):
    with pytest.raises(InputError, match="would take") as refusal:
        run(BUILT_IN, tmp_path, "search.max_hours=1e-12")
    assert run(BUILT_IN, tmp_path, "search.max_hours=1e-12", *settings_in(str(refusal.value))).best


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("tetrominoes-16x16", ["channel.drops=15000"], "over the limit of 16 GiB"),
        ("2d-uma-outdoor", ["channel.drops=900000"], "Use at most [0-9,]+ drops"),
        ("2d-uma-outdoor", ["tiles=domino"], "would take about"),
        ("2d-uma-outdoor", ["channel.users=17"], "Use at most 16 users"),
        ("2d-uma-outdoor", ["baseline=5x1"], "baseline's shape"),
        ("all-scenarios", ["baseline=none"], "no baseline"),
    ],
)
def test_what_the_config_decides_is_refused_before_a_channel_is_drawn(
    name, settings, message, tmp_path, monkeypatch
):
    monkeypatch.delattr("cdta_gpu.study.channel_model.generate_channels")
    with pytest.raises(InputError, match=message):
        run(name, tmp_path / "run", "compute.backend=numpy", *settings)
    assert not (tmp_path / "run").exists()
