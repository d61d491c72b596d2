"""The reference judges the backends, and physics judges the reference."""

import numpy as np
import pytest

from cdta_gpu.link.reference import downlink
from cdta_gpu.link.scores import NO_SIGNAL_DBM, Scores, to_dbm
from tests.backends.cpu.test_numba import DOMINOES, problem_of
from tests.brute_force import port_figures, random_channels

TILING = DOMINOES.at([7])[0]


def test_beams_have_unit_norm_and_null_every_other_port():
    link = downlink(problem_of(DOMINOES, random_channels(0, users=8)), TILING)
    assert np.allclose(np.linalg.norm(link.weights, axis=(2, 3)), 1)
    assert (link.received_mw * (1 - np.eye(16))).max() < 1e-20 * link.power_mw.min()


def test_agrees_with_the_closed_form():
    channels = random_channels(1)
    link = downlink(problem_of(DOMINOES, channels), TILING)
    power_dbm, rate = port_figures(channels, DOMINOES.layout(TILING))
    assert np.allclose(to_dbm(link.power_mw), power_dbm.reshape(6, 6), atol=1e-9)
    assert np.allclose(link.rate, rate.reshape(6, 6), atol=1e-9)


def test_one_user_gets_the_whole_array_gain():
    channels = np.full((1, 1, 1, 1, 4, 4), 1e-5 + 0j)
    link = downlink(problem_of(DOMINOES, channels), TILING)
    assert to_dbm(link.power_mw).item() == pytest.approx(43 - 100 + 10 * np.log10(16))


def test_twins_share_a_beam_and_a_silent_user_gets_nothing():
    channels = random_channels(2, drops=1, users=4)
    channels[0, 1], channels[0, 3] = channels[0, 0], 0
    problem = problem_of(DOMINOES, channels)
    link = downlink(problem, TILING)
    assert np.allclose(link.rate[0, :4], 1, atol=1e-3)  # interference as strong as the signal
    assert (link.rate[0, 4:6] > 10).all()
    assert (link.rate[0, 6:] == 0).all()
    assert (
        Scores.from_streams(problem, link.power_mw[None], link.rate[None]).min_power_dbm
        == NO_SIGNAL_DBM
    )
