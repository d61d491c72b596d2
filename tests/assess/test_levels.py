import numpy as np
import pytest

from cdta_gpu.assess.levels import check_levels


def judged(gain_db, snr_db, noise_dbm=-92, tx_power_dbm=43, from_file=False, pattern_file=False):
    channels = np.ones((1, 4, 2, 2, 2, 2), np.complex64) * 10 ** (gain_db / 20)
    channels *= np.reshape([0, 0.1, 1, 10], (4, 1, 1, 1, 1))
    power_mw = 10 ** ((snr_db + noise_dbm) / 10) * np.array([0, 0.5, 1, 3])
    power_mw = np.append(power_mw, [np.inf, np.inf])
    link = {"tx_power_dbm": tx_power_dbm, "noise_dbm": noise_dbm}
    return check_levels(channels, power_mw, **link, from_file=from_file, pattern_file=pattern_file)


def test_medians_leave_out_users_with_no_channel_and_streams_not_served():
    assert judged(-85, 23).statement == (
        "The median path gain is -85.0 dB, and the baseline's median SNR is 23.0 dB."
    )
    assert judged(-85, -4000).statement == "The median path gain is -85.0 dB."


@pytest.mark.parametrize("levels", [(-77, 75), (-127, -9), (-157, -42)])
@pytest.mark.parametrize("source", ["from_file", "pattern_file"])
def test_real_cells_get_no_warning(levels, source):
    assert judged(*levels, **{source: True}).warnings == ()


@pytest.mark.parametrize(
    ("levels", "options", "causes"),
    [
        ((-85, -161), {"noise_dbm": 92}, ["set link.noise_dbm=-92."]),
        ((-85, 105), {"noise_dbm": -174}, ["per hertz"]),
        ((-85, -69), {"noise_dbm": 6e-13}, ["in watts"]),
        ((-85, -63), {"tx_power_dbm": -43}, ["tx_power_dbm is -43"]),
        ((0, 108), {"from_file": True}, ["look normalised", "follows from the path gain"]),
        ((-170, -45), {"from_file": True, "pattern_file": True}, ["not powers"]),
        ((-170, -45), {"pattern_file": True}, ["incident_power_w"]),
        ((-180, -65), {}, ["wall loss"]),
    ],
)
def test_an_implausible_level_names_its_likely_cause(levels, options, causes):
    warnings = judged(*levels, **options).warnings
    assert all(cause in warning for cause, warning in zip(causes, warnings, strict=True))
