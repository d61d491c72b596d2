"""The float32 tolerance holds where nothing averages out, and doubt is settled on the device."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.backends.gpu import conditioning
from cdta_gpu.backends.reference import ReferenceBackend
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Tolerance
from tests.backends.engines import DEVICE_ENGINES, SCREENING_ENGINES, assert_within, open_engine
from tests.backends.problems import gaussian, make_problem, sionna_problem, twin_users


def problem_of(matrix):
    """A problem whose only tiling on its only drop has this H."""
    streams, ports = matrix.shape
    channels = matrix.astype(complex).reshape(1, streams, 1, 1, ports)
    return Problem(channels, np.eye(ports, dtype=bool), ports, 43.0, -92.0), np.arange(ports)[None]


def check(engine, problem, tilings):
    backend = open_engine(engine, problem)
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
def test_only_rank_deficient_matrices_reach_the_host(engine):
    problem, tilings = make_problem(twin_users)
    assert check(engine, problem, tilings).exact_matrices == 2 * len(tilings)


def test_few_outside_channels_are_too_hard_for_float32(shared_data):
    problem, space = sionna_problem(shared_data)
    columns = conditioning.scale_table(problem).columns
    tilings = np.vstack([space.range(start, start + 1) for start in range(0, space.count, 400)])
    matrices = columns[:, tilings].reshape(-1, 32, 32)
    unit = matrices / np.linalg.norm(matrices, axis=1, keepdims=True)
    amplification = np.linalg.norm(np.linalg.inv(unit), axis=(1, 2)) ** 2
    assert (amplification > conditioning.stable_limit("float32", 32)).mean() < 1 / 64
