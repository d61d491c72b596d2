import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.assess.tilt import climb

AUTO = {
    "array": {"columns": 2, "rows": 8, "electrical_downtilt_deg": "auto"},
    "tiles": ["I4", "L4"],
    "channel": {"users": 3, "drops": 24, "los": "los"},
    "search": {"top_k": 3},
    "compute": {"backend": "numpy"},
    "validation": {"drops": 20, "stress": False},
}


def at(tilt_deg, *settings):
    return cdta_gpu.load_config(AUTO, [f"array.electrical_downtilt_deg={tilt_deg}", *settings])


@pytest.fixture(scope="module")
def result():
    return cdta_gpu.run(AUTO)


def test_a_climb_passes_a_dip_and_stays_put_where_all_is_equal():
    assert climb(lambda tilt: -abs(tilt - 9) - 3 * (tilt % 2 == 0), [1], at("auto")) == 9
    assert climb(lambda _tilt: 1.0, [4], at("auto")) == 4
    assert climb(lambda _tilt: 1.0, range(-3, 9, 3), at("auto")) == 0
    assert climb(float, [40], at("auto")) == 45


def test_every_automatic_tilt_keeps_to_its_range(result):
    assert result.baseline.electrical_downtilt_deg > 2
    settings = ["array.downtilt_range_deg=[-1,2]", "validation.stress=true", "channel.sites=7"]
    settings += ["system.drops=1", "system.users_per_sector=1", "validation.stress_drops=2"]
    limited = cdta_gpu.run(at("auto", *settings))
    layouts = *limited.leaders, limited.baseline, *limited.system.layouts
    tilts = {limited.search_tilt_deg, *(x.electrical_downtilt_deg for x in layouts)}
    tilts |= {tilt for row in limited.stress for tilt in (row.tilt_deg, row.baseline_tilt_deg)}
    assert 2 in tilts <= {-1, 0, 1, 2}


def test_each_layout_gets_the_best_of_all_fixed_tilts(result):
    fixed = [cdta_gpu.evaluate(at(tilt), result.leaders) for tilt in range(21)]
    for place, scored in enumerate([*result.leaders, result.baseline]):
        rates = [[*x.layouts, x.baseline][place].mean_sum_rate for x in fixed]
        assert scored.electrical_downtilt_deg == np.argmax(rates) > 0
        assert scored.mean_sum_rate == pytest.approx(max(rates), abs=1e-4)
    rates = [leader.mean_sum_rate for leader in result.leaders]
    assert rates == sorted(rates, reverse=True)


def test_the_search_runs_at_the_baselines_tilt(result):
    assert result.search_tilt_deg == result.baseline.electrical_downtilt_deg
    fixed = cdta_gpu.run(at(result.search_tilt_deg, "validation.drops=0"))
    assert np.allclose(result.scores()["mean_sum_rate"], fixed.scores()["mean_sum_rate"], atol=1e-4)
    assert np.allclose(
        *(cdta_gpu.load_channels(x).channels for x in (AUTO, fixed.config)), atol=1e-10
    )


def test_evaluate_and_given_channels_choose_the_same_tilts(result):
    untilted = cdta_gpu.load_channels(at(0)).channels
    for found in (cdta_gpu.evaluate(AUTO, result.best, channels=x) for x in (None, untilted)):
        assert found.layouts[0].electrical_downtilt_deg == result.best.electrical_downtilt_deg
        assert found.layouts[0].gain_percent == pytest.approx(result.best.gain_percent)


def test_a_fixed_tilt_leaves_given_channels_alone(result):
    untilted = cdta_gpu.load_channels(at(0)).channels
    flat, tilted = (cdta_gpu.evaluate(at(x), result.best, channels=untilted) for x in (0, 8))
    assert tilted.layouts == flat.layouts


def test_a_leader_keeps_to_tilts_at_which_it_covers(result):
    flat = [cdta_gpu.evaluate(at(tilt), result.best).layouts[0] for tilt in range(-10, 31)]
    level = max(x.min_power_dbm for x in flat) - 0.01
    assert result.best.min_power_dbm < level
    config = cdta_gpu.load_config(AUTO, {"link.coverage_dbm": level})
    assert cdta_gpu.evaluate(config, result.best).layouts[0].covers


def test_in_a_network_the_other_sectors_have_the_baselines_tilt(result):
    found = cdta_gpu.evaluate(at("auto", "channel.sites=7"), result.best).baseline
    fixed = cdta_gpu.evaluate(at(found.electrical_downtilt_deg, "channel.sites=7"), result.best)
    assert fixed.baseline == found
    assert found.mean_sum_rate < 0.7 * result.baseline.mean_sum_rate
