"""The CUDA kernel for `rzf`, `greedy` and estimates: what it solves itself, and what it must not.

The contract test also runs it on every link and kind of drop.
"""

import random
from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.link.precoding import Precoding
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.sinr import Streams
from cdta_gpu.link.stream_choice import TIE
from cdta_gpu.study.candidates import tiling_space
from tests.backends.emulator.fake_cupy import FakeCupy
from tests.backends.engines import ON_GPU, assert_within, open_engine
from tests.backends.problems import (
    ill_conditioned,
    make_problem,
    ordinary,
    sionna_problem,
    twin_users,
    wide_gains,
    zero_user,
)
from tests.link.links import LINKS, linked

pytestmark = pytest.mark.parametrize("engine", ["emulated-float64", ON_GPU[2]])

OWN_LINKS = ["rzf", "greedy", "greedy, cap", "network", "zf, csi error", "rzf, greedy, csi error"]


def left_to_the_host(engine, problem, tilings, cupy=None):
    """How many matrices took the exact path, once every stream's figures are found right."""
    backend = open_engine(engine, problem, cupy)
    streams = backend.streams(tilings)
    if problem.streams <= 8:
        links = [downlink(problem, tiling) for tiling in tilings]
        expected = Streams(*np.stack([(x.power_mw, x.rate) for x in links], axis=1))
    else:  # a literal greedy choice is too slow
        expected = NumpyBackend(problem).streams(tilings)
    np.testing.assert_allclose(streams.rate, expected.rate, rtol=0, atol=1e-6)
    np.testing.assert_allclose(streams.power_mw, expected.power_mw, rtol=1e-6)
    return backend.exact_matrices


def test_the_shipped_network_stays_on_the_device(engine):
    config = cdta_gpu.load_config(
        "network", ["array.electrical_downtilt_deg=8", "channel.drops=25"]
    )
    space = tiling_space(config)
    problem = load_scenarios(config)[0].problem(space.placements, space.tiles, False)
    assert problem.features == {"rzf", "greedy", "max_stream_rate", "interference"}
    tilings = space.sample(2, random.Random(0))
    backend = open_engine(engine, problem)
    assert_within(backend.tolerance, backend.score(tilings), NumpyBackend(problem).score(tilings))
    assert backend.exact_matrices == 0


@pytest.mark.parametrize("link", OWN_LINKS)
def test_line_of_sight_channels_stay_on_the_device(engine, link, shared_data):
    problem, space = sionna_problem(shared_data, slice(16))
    problem = linked(problem, **LINKS[link])
    assert left_to_the_host(engine, problem, space.range(0, 1)) == 0


@pytest.mark.parametrize("kind", [ordinary, twin_users, zero_user, wide_gains])
@pytest.mark.parametrize("link", OWN_LINKS)
def test_weak_twin_and_silent_users_stay_on_the_device(engine, link, kind):
    problem, tilings = make_problem(kind, count=2)
    problem.channels[:] *= np.logspace(-4, -2, problem.drops)[:, None, None, None, None]
    assert left_to_the_host(engine, linked(problem, **LINKS[link]), tilings) == 0


def test_exact_ties_at_the_cap_stay_on_the_device(engine):
    """Two users nearly coincide. Without either one, every stream is at the cap."""
    problem, tilings = make_problem(users=4, tiles=4, rx=1, tx=1)
    problem.channels[:, -1] = problem.channels[:, 0] + 1e-4 * problem.channels[:, -1]
    problem = linked(replace(problem, tx_power_dbm=33.0), **LINKS["greedy, cap"])
    assert np.isinf(downlink(problem, tilings[0]).power_mw[:, 0]).any()
    assert left_to_the_host(engine, problem, tilings) == 0


def test_a_product_of_snrs_beyond_the_range_of_float64(engine):
    problem, tilings = make_problem(users=16, tiles=16, drops=2, count=1)
    problem = linked(replace(problem, tx_power_dbm=100.0), streams="greedy")
    assert NumpyBackend(problem).score(tilings).mean_sum_rate[0] > 1024
    assert left_to_the_host(engine, problem, tilings) == 0


@pytest.mark.parametrize("link", ["rzf", "zf, csi error"])
def test_beams_that_rounding_could_spoil_go_to_the_exact_path(engine, link):
    """Two users draw closer from drop to drop, at an SNR that leaves nothing to regularise."""
    problem, tilings = make_problem(ill_conditioned, drops=14, count=1)
    settings = LINKS[link] | ({"csi_error_db": -200} if "csi" in link else {})
    problem = linked(replace(problem, tx_power_dbm=83.0), **settings)
    assert 0 < left_to_the_host(engine, problem, tilings) < problem.drops


@pytest.mark.parametrize("edge", ["whether to remove", "which to remove"])
def test_a_choice_that_rounding_could_change_goes_to_the_exact_path(engine, edge):
    """Two streams with the SNRs a and b. The first drop is on the edge, the second is not."""
    tie, miss = 2**TIE, np.array([1, 1.001])
    if edge == "whether to remove":  # 1 + a = tie (1 + a/2) (1 + b/2), for orthogonal streams
        a, overlap = 10.0, 0.0
        b = 2 * ((1 + a) / (1 + a / 2) / tie - 1) * miss
    else:  # the first stream goes if 1 + b ties with 1 + a
        a, overlap = 10.0, 0.99
        b = ((1 + a) / tie - 1) * miss
    rows = [[[a**0.5, 0], np.sqrt(x) * np.array([overlap, (1 - overlap**2) ** 0.5])] for x in b]
    channels = np.array(rows, complex)[:, :, None, None]
    problem = Problem(channels, np.eye(2, dtype=bool), 2, 0, 0, precoding=Precoding("zf", "greedy"))
    assert left_to_the_host(engine, problem, np.array([[0, 1]])) == 1


@pytest.mark.parametrize(
    ("sizes", "shared_kib"),
    [({"users": 17, "tiles": 18, "fewest": 17}, 64), ({"users": 3, "tiles": 5, "rx": 1}, 0)],
    ids=["more streams than a warp", "in a workspace"],
)
def test_other_sizes(engine, sizes, shared_kib, monkeypatch):
    monkeypatch.setattr("cdta_gpu.backends.gpu.cuda_plan._WORKSPACE_BYTES", 2**11)
    problem, tilings = make_problem(drops=3, count=2, **sizes)
    problem, cupy = linked(problem, **LINKS["network"]), FakeCupy(shared_limit=1024 * shared_kib)
    assert left_to_the_host(engine, problem, tilings, cupy) == 0
