import numpy as np
import pytest

from cdta_gpu.study.levels import level_warnings, measure_levels


def channels_of(gain_db):
    channels = np.ones((1, 4, 2, 2, 2, 2), np.complex64) * 10 ** (gain_db / 20)
    return channels * np.reshape([0, 0.1, 1, 10], (4, 1, 1, 1, 1))


def warned(gain_db, noise_dbm=-92, tx_power_dbm=43, from_file=False, pattern_file=False):
    link = {"tx_power_dbm": tx_power_dbm, "noise_dbm": noise_dbm}
    return level_warnings(
        channels_of(gain_db), **link, from_file=from_file, pattern_file=pattern_file
    )


def test_medians_leave_out_users_with_no_channel_and_streams_not_served():
    power_mw = 10 ** ((23 - 92) / 10) * np.array([0, 0.5, 1, 3, np.inf, np.inf])
    assert measure_levels(channels_of(-85), power_mw, -92).statement == (
        "The median path gain is -85.0 dB, and the baseline's median SNR is 23.0 dB."
    )
    silent = measure_levels(channels_of(-85), np.zeros(4), -92)
    assert silent.statement == "The median path gain is -85.0 dB."


@pytest.mark.parametrize("gain_db", [-77, -127, -157])
@pytest.mark.parametrize("source", ["from_file", "pattern_file"])
def test_real_cells_get_no_warning(gain_db, source):
    assert warned(gain_db, **{source: True}) == []


@pytest.mark.parametrize(
    ("gain_db", "options", "causes"),
    [
        (-85, {"noise_dbm": 92}, ["set link.noise_dbm=-92."]),
        (-85, {"noise_dbm": -174}, ["per hertz"]),
        (-85, {"noise_dbm": 6e-13}, ["in watts"]),
        (-85, {"tx_power_dbm": -43}, ["tx_power_dbm is -43"]),
        (0, {"from_file": True}, ["look normalised", "follows from the path gain"]),
        (-170, {"from_file": True, "pattern_file": True}, ["not powers", "follows from"]),
        (-170, {"pattern_file": True}, ["incident_power_w", "follows from"]),
        (-180, {}, ["wall loss"]),
    ],
)
def test_an_implausible_level_names_its_likely_cause(gain_db, options, causes):
    warnings = warned(gain_db, **options)
    assert all(cause in warning for cause, warning in zip(causes, warnings, strict=True))
