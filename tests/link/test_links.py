"""Formulas and outside figures judge the reference's links, and the reference the exact path's."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.link.csi import estimate
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.scores import NO_SIGNAL_DBM, Scores, to_dbm
from cdta_gpu.tiling.layout import Layout
from tests.backends.problems import KINDS, empty_drop, make_problem, twin_users, zero_user
from tests.link.links import CAP, LINKS, linked


def matrix_of(problem, tiling, drop=0, channels=None):
    channels = problem.channels if channels is None else channels
    return (channels[drop] @ problem.feeds[tiling].T).reshape(problem.streams, -1)


def rates_of(matrix, beams, problem, noise_mw):
    beams = beams / np.linalg.norm(beams, axis=0)
    powers = np.abs(matrix @ beams) ** 2 * problem.tx_power_mw / len(matrix)
    return np.log2(1 + powers.diagonal() / (powers.sum(axis=1) - powers.diagonal() + noise_mw))


def weak_problem(**options):
    """At an SNR where the links differ."""
    problem, tilings = make_problem(**options)
    return replace(problem, tx_power_dbm=5.0), tilings[0]


@pytest.mark.parametrize("case", range(6))
def test_outside_figures(shared_data, case):
    expected = json.loads((shared_data / "sionna" / "links-expected.json").read_text())
    with np.load(shared_data / "sionna" / "2d-uma-outdoor.npz") as file:
        channels = file["channels"][:40].reshape(40, 16, 2, 2, 96)
    link, rates = expected["cases"][case].values()
    for name, labels in expected["layouts"].items():
        selection = Layout(8, 12, tuple(labels)).selection
        problem = linked(Problem(channels, selection, 16, 43, -92), **link)
        for solve in (downlink, solve_tiling):
            rate = solve(problem, np.arange(16)).rate.sum(axis=1).mean()
            assert rate == pytest.approx(rates[name], abs=1e-4)


def test_rzf_follows_its_formula_with_interference_folded_into_the_rows():
    problem, tiling = weak_problem()
    problem = linked(problem, precoder="rzf", interference=True)
    matrix, noise = matrix_of(problem, tiling), problem.noise_mw + problem.interference_mw[0]
    folded = matrix / np.sqrt(noise)[:, None]
    gram = folded @ folded.conj().T + 8 / problem.tx_power_mw * np.eye(8)
    expected = rates_of(matrix, folded.conj().T @ np.linalg.inv(gram), problem, noise)
    assert np.allclose(downlink(problem, tiling).rate[0], expected, rtol=1e-9)


def test_rzf_keeps_a_weak_neighbours_beam_off_a_strong_stream():
    """H W = I − αB, so the strong stream receives almost nothing of the other's beam."""
    problem, tilings = make_problem(users=2, rx=1)
    problem.channels[:, 1] = 1e-5 * (problem.channels[:, 0] + 1e-5 * problem.channels[:, 1])
    problem.channels[:, 0] *= 1e4
    link = downlink(linked(problem, precoder="rzf"), tilings[0])
    assert (link.received_mw[:, 0, 1] < 1e-2 * problem.noise_mw).all()


def test_truncation_is_numpys_pinv():
    problem, tiling = weak_problem()
    matrix = matrix_of(problem, tiling)
    assert np.linalg.matrix_rank(matrix, rtol=0.3) < 8
    expected = rates_of(matrix, np.linalg.pinv(matrix, rcond=0.3), problem, problem.noise_mw)
    link = downlink(linked(problem, precoder="truncated", cutoff=0.3), tiling)
    assert np.allclose(link.rate[0], expected, rtol=1e-9)


def test_beams_are_chosen_on_estimates_and_leakage_counts_as_noise():
    problem, tiling = weak_problem()
    problem = linked(problem, precoder="rzf", csi_error_db=-10)
    true, known = matrix_of(problem, tiling), matrix_of(problem, tiling, 0, problem.estimates)
    leakage = 0.1 * (np.abs(problem.channels[0]) ** 2).mean(axis=(2, 3)).ravel()
    alpha = 8 * (problem.noise_mw / problem.tx_power_mw + leakage)
    beams = known.conj().T @ np.linalg.inv(known @ known.conj().T + np.diag(alpha))
    expected = rates_of(true, beams, problem, problem.noise_mw)
    assert np.allclose(downlink(problem, tiling).rate[0], expected, rtol=1e-9)


def test_errors_have_their_level_and_depend_on_the_drop_alone():
    channels = make_problem(drops=60)[0].channels * np.logspace(0, 3, 4)[:, None, None, None]
    every = np.ones(channels.shape[-1], bool)
    estimates = estimate(channels, -20, 0, every, every)[0]
    error, signal = (
        (np.abs(x) ** 2).mean(axis=(0, 2, 3, 4)) for x in (estimates - channels, channels)
    )
    assert np.allclose(error / signal, 0.01, rtol=0.1)
    assert np.array_equal(estimate(channels[7:9], -20, 7, every, every)[0], estimates[7:9])
    phases = np.exp(1j * np.arange(len(every)))
    assert np.allclose(estimate(channels * phases, -20, 0, every, phases)[0], estimates * phases)


def test_no_single_removal_improves_the_greedy_choice():
    problem, tiling = weak_problem()
    link = downlink(linked(problem, streams="greedy"), tiling)
    assert 0 < np.isinf(link.power_mw).mean() < 0.9
    assert (link.rate.sum(axis=1) >= downlink(problem, tiling).rate.sum(axis=1) - 1e-9).all()
    for drop, served in enumerate(np.isfinite(link.power_mw)):
        matrix = matrix_of(problem, tiling, drop)[served]
        assert np.allclose(
            link.rate[drop, served],
            rates_of(matrix, np.linalg.pinv(matrix), problem, problem.noise_mw),
        )
        for rest in (np.delete(matrix, k, axis=0) for k in range(len(matrix))):
            fewer = rates_of(rest, np.linalg.pinv(rest), problem, problem.noise_mw)
            assert fewer.sum() < link.rate[drop].sum() + 1e-6
        assert np.allclose(np.linalg.norm(link.weights[drop], axis=(1, 2)), served)


def test_greedy_serves_the_stronger_twin_and_no_silent_user():
    problem, tilings = make_problem(twin_users)
    problem.channels[-1, -1] *= 10
    served = np.isfinite(downlink(linked(problem, streams="greedy"), tilings[0]).power_mw)
    assert served[0, [0, 1, 6, 7]].tolist() == [True, True, False, False]
    assert served[-1, [0, 1, 6, 7]].tolist() == [False, False, True, True]
    problem, tilings = make_problem(zero_user)
    assert np.isinf(downlink(linked(problem, streams="greedy"), tilings[0]).power_mw[0, :2]).all()


def test_coverage_is_judged_on_the_streams_served():
    problem = make_problem(outage=0.25, drops=2)[0]
    power = np.full((2, 2, 8), np.inf)
    power[0, 0] = 10.0 ** np.arange(8)
    scores = Scores.from_streams(problem, power, np.zeros_like(power))
    assert scores.min_power_dbm.tolist() == [0, NO_SIGNAL_DBM]
    assert scores.covered_power_dbm.tolist() == [20, NO_SIGNAL_DBM]


def test_the_cap_holds_for_each_stream():
    problem, tilings = make_problem(empty_drop)
    plain, capped = (downlink(x, tilings[0]) for x in (problem, linked(problem, **LINKS["cap"])))
    assert plain.rate.max() > CAP
    assert np.array_equal(capped.rate, np.minimum(plain.rate, CAP))


def test_one_tiling_and_a_tiling_for_each_drop_give_the_same_bits():
    problem, tilings = make_problem(users=2, tiles=6, fewest=2, drops=5)
    each = problem.port_channels(np.arange(5), tilings).true
    for drop, tiling in enumerate(tilings):
        assert np.array_equal(problem.port_channels(slice(None), tiling).true[drop], each[drop])
        assert np.allclose(each[drop], matrix_of(problem, tiling, drop) * 10 ** (135 / 20))


def test_a_steering_is_a_phase_on_every_element():
    problem, tiling = weak_problem()
    phases = np.exp(1j * np.arange(problem.channels.shape[-1]))
    turned, steered = (
        replace(problem, channels=problem.channels * phases),
        replace(problem, steering=phases),
    )
    assert np.allclose(downlink(steered, tiling).rate, downlink(turned, tiling).rate)
    assert np.allclose(steered.placement_channels(), turned.placement_channels())


@pytest.mark.parametrize("link", LINKS)
@given(
    kind=st.sampled_from(KINDS),
    users=st.integers(2, 4),
    power_dbm=st.sampled_from([-10.0, 10.0, 43.0]),
    seed=st.integers(0, 100),
)
def test_the_exact_path_gives_the_references_figures(link, kind, users, power_dbm, seed):
    problem, tilings = make_problem(kind, users=users, seed=seed)
    problem = linked(replace(problem, tx_power_dbm=power_dbm), **LINKS[link])
    fast, slow = solve_tiling(problem, tilings[0]), downlink(problem, tilings[0])
    assert np.allclose(fast.rate, slow.rate, rtol=0, atol=1e-5)
    assert np.allclose(to_dbm(fast.power_mw), to_dbm(slow.power_mw), rtol=0, atol=1e-3)
