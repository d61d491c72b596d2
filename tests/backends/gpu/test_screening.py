"""The float32 tolerance holds where nothing averages out, and doubt is settled on the device."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdta_gpu.backends import conditioning
from cdta_gpu.backends.scaling import zf_table
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.scores import Tolerance, to_dbm
from tests.backends.engines import DEVICE_ENGINES, SCREENING_ENGINES, assert_within, open_engine
from tests.backends.problems import (
    KINDS,
    gaussian,
    make_problem,
    ordinary,
    sionna_problem,
    tiled_problem,
    twin_users,
    zero_user,
)
from tests.backends.reference_backend import ReferenceBackend
from tests.link.links import LINKS, linked


def problem_of(matrix):
    """A problem whose only tiling on its only drop has this H."""
    streams, ports = matrix.shape
    channels = matrix.astype(complex).reshape(1, streams, 1, 1, ports)
    return Problem(channels, np.eye(ports, dtype=bool), ports, 43.0, -92.0), np.arange(ports)[None]


def check(engine, problem, tilings, **options):
    backend = open_engine(engine, problem, **options)
    expected = ReferenceBackend(problem).score(tilings)
    assert_within(backend.tolerance, backend.score(tilings), expected)
    return backend


@pytest.mark.parametrize("engine", DEVICE_ENGINES)
@pytest.mark.parametrize("ports", [5, 9])
@given(
    seed=st.integers(0, 2**32),
    log_condition=st.floats(0, 7.5),
    weak_directions=st.integers(1, 4),
    log_gains=st.lists(st.floats(-9, 0), min_size=5, max_size=5),
)
def test_tolerance_holds_on_a_single_drop(
    engine, ports, seed, log_condition, weak_directions, log_gains
):
    left, values, right = np.linalg.svd(gaussian(np.random.default_rng(seed), 5, ports), False)
    values[-weak_directions:] *= 10**-log_condition
    check(engine, *problem_of(10 ** np.array(log_gains)[:, None] * (left * values) @ right))


@pytest.mark.parametrize("engine", SCREENING_ENGINES)
@pytest.mark.parametrize("gain", [1e-25, 1e25])
def test_gains_beyond_the_range_of_float32(engine, gain):
    problem, tilings = problem_of(gain * gaussian(np.random.default_rng(0), 5, 5))
    problem = replace(problem, noise_dbm=20 * np.log10(gain))
    assert check(engine, problem, tilings).exact_matrices == 0


@pytest.mark.parametrize("engine", SCREENING_ENGINES)
@pytest.mark.parametrize("transposed", [False, True])
def test_a_well_conditioned_matrix_whose_pivots_explode(engine, transposed):
    """Wilkinson's matrix doubles its last columns at each step of partial pivoting."""
    rng = np.random.default_rng(0)
    matrix = np.eye(32) - np.tril(rng.uniform(0.85, 0.95, (32, 32)), -1)
    matrix[:, -2:] = rng.uniform(0.5, 1, (32, 2))
    assert np.linalg.cond(matrix) < 1000
    check(engine, *problem_of(matrix.T if transposed else matrix))


@pytest.mark.parametrize("engine", DEVICE_ENGINES)
def test_a_stream_that_cancels_within_every_tile(engine):
    problem, tilings = make_problem()
    placement = problem.placements[tilings[0]]
    longest = placement[placement.sum(axis=1).argmax()].nonzero()[0]
    problem.channels[0, 0, 0] = 0
    problem.channels[0, 0, 0, 0, longest[:2]] = [1e-4, -1e-4]
    problem.channels[0, 0, 0, 1] = 1e-12 * gaussian(np.random.default_rng(0), 9)
    assert check(engine, problem, tilings[:1]).exact_matrices == 1


@pytest.mark.parametrize("engine", SCREENING_ENGINES)
def test_doubtful_matrices_get_float64_without_the_host(engine):
    problem, tilings = make_problem()
    problem.channels[2:4, 1] = problem.channels[2:4, 0] + 3e-5 * problem.channels[2:4, 1]
    backend = open_engine(engine, problem)
    expected = ReferenceBackend(problem).score(tilings)
    assert_within(Tolerance(rate=1e-4, power_db=1e-4), backend.score(tilings), expected)
    assert backend.exact_matrices == 0


@pytest.mark.parametrize("engine", DEVICE_ENGINES)
@pytest.mark.parametrize("kind", [twin_users, zero_user])
def test_twin_and_silent_users_stay_on_the_device(engine, kind):
    assert check(engine, *make_problem(kind)).exact_matrices == 0


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("kind", [ordinary, twin_users, zero_user])
def test_jax_keeps_them_on_the_device_under_every_link(link, kind):
    problem, tilings = make_problem(kind)
    backend = open_engine("jax-float64", linked(problem, **LINKS[link]))
    backend.score(tilings)
    assert backend.exact_matrices == 0


@pytest.mark.parametrize("engine", DEVICE_ENGINES)
def test_a_user_who_is_the_sum_of_two_others_reaches_the_host(engine):
    problem, tilings = make_problem()
    problem.channels[3, 0] = problem.channels[3, 1] + problem.channels[3, 2]
    assert check(engine, problem, tilings).exact_matrices == len(tilings)


@settings(max_examples=100)
@given(
    link=st.sampled_from(list(LINKS)),
    kind=st.sampled_from(KINDS),
    power_dbm=st.sampled_from([-10.0, 10.0, 43.0, 70.0]),
    seed=st.integers(0, 1000),
)
def test_the_guards_of_the_links_hold_for_every_stream(link, kind, power_dbm, seed):
    problem, tilings = make_problem(kind, seed=seed)
    problem = linked(replace(problem, tx_power_dbm=power_dbm), **LINKS[link])
    fast, slow = (
        open_engine("jax-float64", problem).streams(tilings[:1]),
        downlink(problem, tilings[0]),
    )
    assert np.allclose(fast.rate[0], slow.rate, rtol=0, atol=1e-5)
    assert np.allclose(to_dbm(fast.power_mw[0]), to_dbm(slow.power_mw), rtol=0, atol=1e-3)


@pytest.mark.parametrize("engine", ["numpy-float64", "jax-float64", "emulated-float64"])
@settings(max_examples=12)
@given(seed=st.integers(0, 1000), log_gap=st.floats(-6, -1))
def test_a_member_that_is_nearly_singular_spoils_no_other(engine, seed, log_gap):
    """In each drop, one tiling alone can hardly tell two of the users apart."""
    problem, tilings = tiled_problem(ordinary, 3, 4, "domino", "L3", users=3, seed=seed)
    rng, tilings = np.random.default_rng(seed), tilings[:24]
    for drop, tiling in zip(problem.channels, rng.choice(tilings, 6), strict=True):
        feeds = problem.feeds[tiling]
        unseen = drop[1] - drop[1] @ feeds.T @ feeds
        drop[1] = drop[0] + unseen + 10**log_gap * drop[1]
    rates = open_engine(engine, problem, max_flips=2).streams(tilings).rate
    assert np.allclose(rates, [downlink(problem, x).rate for x in tilings], rtol=0, atol=1e-5)


def test_few_outside_channels_are_too_hard_for_float32(shared_data):
    problem, space = sionna_problem(shared_data)
    columns = zf_table(problem)[0]
    tilings = np.vstack([space.range(start, start + 1) for start in range(0, space.count, 400)])
    matrices = columns[:, tilings].reshape(-1, 32, 32)
    unit = matrices / np.linalg.norm(matrices, axis=1, keepdims=True)
    amplification = np.linalg.norm(np.linalg.inv(unit), axis=(1, 2)) ** 2
    assert (amplification > conditioning.stable_limit("float32", 32)).mean() < 1 / 64
