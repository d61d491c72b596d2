from dataclasses import replace

import pytest

import cdta_gpu
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.channel.channel_set import select
from cdta_gpu.cli.display import run_text
from cdta_gpu.report.wording import stress_table
from cdta_gpu.results.records import StressRow
from tests.brute_force import random_channels
from tests.small import answer, small_config

CONFIG = {
    "array": {"columns": 4, "rows": 4},
    "tiles": ["domino"],
    "baseline": "2x1",
    "channel": {"users": 8, "drops": 12, "los": "los"},
    "link": {"tx_power_dbm": 30},
    "compute": {"backend": "numpy"},
    "validation": {"drops": 20, "stress_drops": 10},
}
RZF = {"link.precoder": "rzf"}
CHANGES = {
    "as_searched": {},
    "best_tilt": {},
    "rzf": RZF,
    "greedy": {"link.streams": "greedy"},
    "half_load": {},
    "rate_cap": RZF | {"link.max_stream_rate": 7.4},
    "csi_error": RZF | {"link.csi_error_db": -25},
    "other_release": {"channel.release": 19},
    "network": RZF
    | {"link.streams": "greedy", "link.max_stream_rate": 7.4}
    | {"channel.sites": 19, "channel.los": "random"},
}


@pytest.fixture(scope="module")
def result():
    return cdta_gpu.run(CONFIG)


def test_the_rows_and_their_fields(result):
    assert [row["name"] for row in result.summary["stress"]] == list(CHANGES)
    first, validation = result.stress[0], result.validation
    assert (first.drops, first.tilt_deg, result.stress[1].drops) == (20, 0, 10)
    assert first.gain_interval_percent == pytest.approx(validation.gain_interval_percent)
    assert "19-site network" in run_text(result)


@pytest.mark.parametrize("name", [x for x in CHANGES if x != "half_load"])
def test_a_row_is_what_its_settings_give_on_the_drops_after_the_searchs(result, name):
    row = next(row for row in result.stress if row.name == name)

    def rate(layout, tilt_deg):
        settings = CHANGES[name] | {"array.electrical_downtilt_deg": tilt_deg}
        totals = [
            drops
            * cdta_gpu.evaluate(
                cdta_gpu.load_config(CONFIG, settings | {"channel.drops": drops}), layout
            )
            .layouts[0]
            .mean_sum_rate
            for drops in (12, 12 + row.drops)
        ]
        return (totals[1] - totals[0]) / row.drops

    baseline = rate(result.baseline, row.baseline_tilt_deg)
    assert row.baseline_mean_sum_rate == pytest.approx(baseline, abs=1e-3)
    if name == "network":  # the other sectors keep the baseline's tilt, whatever the winner's
        settings = {"array.electrical_downtilt_deg": row.baseline_tilt_deg, "channel.drops": 22}
        drawn = cdta_gpu.load_channels(cdta_gpu.load_config(CONFIG, CHANGES[name] | settings))
        settings = CHANGES[name] | {"array.electrical_downtilt_deg": row.tilt_deg}
        config, fresh = cdta_gpu.load_config(CONFIG, settings), select(drawn, slice(12, None))
        winner = cdta_gpu.evaluate(config, result.best, channels=fresh).layouts[0].mean_sum_rate
    else:
        winner = rate(result.best, row.tilt_deg)
    assert row.mean_sum_rate == pytest.approx(winner, abs=1e-3)
    assert row.gain_percent == pytest.approx(100 * (row.mean_sum_rate / baseline - 1), abs=1e-2)


def test_half_load_serves_the_first_half_of_the_users(result):
    row = result.stress[4]
    config = cdta_gpu.load_config(CONFIG, {"array.electrical_downtilt_deg": row.tilt_deg})
    half = select(load_scenarios(config)[0].model.draw(12, 10), (slice(None), slice(4)))
    (expected,) = cdta_gpu.evaluate(config, result.best, channels=half).layouts
    assert row.mean_sum_rate == pytest.approx(expected.mean_sum_rate, abs=1e-3)


def test_given_channels_have_the_rows_that_they_can_support():
    config = small_config(validation={"holdout": 0.5}, compute={"backend": "numpy"})
    result = cdta_gpu.run(config, channels=random_channels(0, drops=8))
    assert [row.name for row in result.stress] == list(CHANGES)[:-2]
    assert "With a greedy choice of streams" in answer(result)


@pytest.mark.parametrize(
    "setting", ["validation.stress=false", "baseline=none", "validation.drops=0"]
)
def test_it_can_be_skipped(setting):
    result = cdta_gpu.run(cdta_gpu.load_config(CONFIG, [setting]))
    assert (result.stress, result.summary["stress"]) == ((), None)
    assert "Among 19 sites" not in answer(result)


@pytest.mark.parametrize(
    ("name", "low", "high", "decision", "words"),
    [
        ("network", -3, -1, "For a real network, keep", "loses 2.0 % against the baseline (95 %"),
        ("network", -1, 2, "For a real network, keep", "-1.0 to +2.0 %), which may be chance."),
        ("greedy", -3, -1, "Build the winner only for", "a greedy choice of streams, the search"),
        ("network", 1, 3, "Build the search's winner", "gains 2.0 % against the baseline (95 %"),
    ],
)
def test_the_decision_depends_on_whether_the_gain_holds(result, name, low, high, decision, words):
    rows = (result.stress[0], StressRow(name, 9, 1, 1, (low + high) / 2, (low, high), 0, 0))
    validation = replace(result.validation, gain_interval_percent=(19, 21))
    text = answer(replace(result, stress=rows, validation=validation))
    assert text.startswith(decision)
    assert words in text


def test_rows_that_change_nothing_are_shown_once_and_are_no_other_link():
    config = cdta_gpu.load_config(CONFIG, CHANGES["network"] | {"system.drops": 0})
    result = cdta_gpu.run(cdta_gpu.load_config(config, {"compute.backend": "auto"}))
    assert [row["name"] for row in result.summary["stress"]] == list(CHANGES)
    shown = [row[0] for row in stress_table(result)[1]]
    assert shown[:3] == ["As searched", "Best tilts", "Half the users"]
    assert len(shown) == len(result.figures()["stress"].axes[0].get_yticks()) == 5
    assert "Among 19 sites" not in answer(result)
