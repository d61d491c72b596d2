"""Every stream of every link against the reference, and which drops need the exact path."""

import json
from dataclasses import replace

import numpy as np
import pytest

from cdta_gpu.backends.cpu.columns import fill_columns
from cdta_gpu.backends.cpu.flip_kernel import score_groups
from cdta_gpu.backends.cpu.link_kernel import score_links
from cdta_gpu.backends.cpu.numba_backend import NumbaBackend
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.stream_choice import TIE
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.tiling.layout import Layout
from tests.backends.problems import (
    KINDS,
    empty_drop,
    everything,
    make_problem,
    ordinary,
    sionna_problem,
    twin_users,
    wide_gains,
    zero_user,
)
from tests.link.links import CAP, LINKS, linked

OFFERED = {"zf": {}} | {name: link for name, link in LINKS.items() if "truncated" not in name}
OFFERED["rzf, csi error"] = {"precoder": "rzf", "csi_error_db": -60, "interference": True}
SHAPES = [
    {"users": 3, "tiles": 6, "fewest": 3},
    {"users": 3, "tiles": 3, "fewest": 2},  # the last tiling has fewer ports than streams
    {"users": 5, "tiles": 5, "rx": 1, "tx": 1},
    {"users": 3, "tiles": 5, "rx": 3},
    {"users": 2, "tiles": 4, "tx": 1},
]
every_link = pytest.mark.parametrize("link", OFFERED)


def assert_streams_match(problem, tilings):
    found = NumbaBackend(problem).streams(tilings)
    for power_mw, rate, tiling in zip(*found, tilings, strict=True):
        expected = downlink(problem, tiling)
        np.testing.assert_allclose(rate, expected.rate, rtol=0, atol=3e-5)
        np.testing.assert_allclose(power_mw, expected.power_mw, rtol=1e-4, atol=1e-40)
    return found


@pytest.mark.parametrize("case", range(6))
def test_outside_figures(shared_data, case, exact_drops):
    expected = json.loads((shared_data / "sionna" / "links-expected.json").read_text())
    channels = sionna_problem(shared_data, slice(40))[0].channels
    link, rates = expected["cases"][case].values()
    for name, labels in expected["layouts"].items():
        selection = Layout(8, 12, tuple(labels)).selection
        problem = linked(Problem(channels, selection, 16, 43, -92), **link)
        if link.get("precoder") == "truncated":
            with pytest.raises(BackendUnavailableError, match="no kernel for truncated"):
                NumbaBackend(problem)
            continue
        scores = NumbaBackend(problem).score(np.arange(16)[None])
        assert scores.mean_sum_rate[0] == pytest.approx(rates[name], abs=1e-4)
    assert exact_drops == []


@every_link
def test_every_kind_of_drop(link):
    for kind in KINDS:
        problem, tilings = make_problem(kind, drops=11, count=2)
        assert_streams_match(linked(problem, **OFFERED[link]), tilings)


@every_link
def test_every_shape_of_matrix(link):
    for shape in SHAPES:
        problem, tilings = make_problem(everything, count=2, **shape)
        assert_streams_match(linked(problem, **OFFERED[link]), tilings)
    problem, tilings = make_problem(users=1, tiles=1, rx=1, tx=1, drops=1, count=1)
    assert_streams_match(linked(problem, **OFFERED[link]), tilings)


@every_link
def test_sound_twin_and_silent_users_stay_on_the_fast_path(link, exact_drops):
    for kind in (ordinary, twin_users, zero_user, empty_drop, wide_gains):
        problem, tilings = make_problem(kind, drops=11)
        NumbaBackend(linked(problem, **OFFERED[link])).score(tilings)
    assert exact_drops == []


@every_link
def test_users_that_nearly_depend_on_each_other_at_any_snr(link, exact_drops):
    rng = np.random.default_rng(3)
    problem, tilings = make_problem(drops=60, count=1)
    for drop in [*problem.channels, *problem.channels]:
        a, b, c = rng.permutation(4)[:3]
        drop[a] = drop[b] + rng.integers(2) * drop[c] + 10 ** rng.uniform(-5, 0) * drop[a]
    problem.channels[:] *= 10 ** rng.uniform(-3, 2, (60, 4, 1, 1, 1))
    assert_streams_match(linked(problem, **OFFERED[link]), tilings)
    assert len(exact_drops) < 40


@pytest.mark.parametrize("link", ["zf", "network", "rzf, greedy, csi error"])
def test_any_type_and_order_of_channels_with_a_steering(link):
    problem, tilings = make_problem(drops=5, count=2)
    steering = np.exp(1j * np.arange(problem.channels.shape[-1]))
    single = problem.channels.astype(np.complex64)
    single.flags.writeable = False
    for channels in (single, np.asfortranarray(single), problem.channels[::-1]):
        changed = replace(problem, channels=channels, steering=steering)
        assert_streams_match(linked(changed, **OFFERED[link]), tilings[::-1].astype(np.int16))
    assert all(len(k._compiled.signatures) <= 1 for k in (fill_columns, score_groups, score_links))


def test_an_empty_batch_has_no_streams():
    problem, tilings = make_problem()
    assert NumbaBackend(problem).streams(tilings[:0]).rate.shape == (0, 8, 8)


def two_close_users(gains, cap=np.inf):
    """Three one-port users on three elements, of which the first two nearly coincide."""
    rows = np.array([[1, 0, 0], [1, 1e-4, 0], [0, 0, 1]]) / [[1], [np.hypot(1, 1e-4)], [1]]
    channels = 1e-4 * rows * np.array(gains, complex)[..., None]
    problem = Problem(channels[:, :, None, None], np.eye(3, dtype=bool), 3, 0, -110)
    return linked(problem, streams="greedy", max_stream_rate=cap), np.arange(3)[None]


def test_of_removals_that_tie_at_the_cap_the_earliest_goes_without_doubt(exact_drops):
    found = assert_streams_match(*two_close_users([[3, 1, 1], [1, 3, 1]], CAP))
    assert found.rate[0].tolist() == [[0, CAP, CAP]] * 2
    assert exact_drops == []


def test_a_choice_at_the_edge_of_a_tie_takes_the_exact_path(exact_drops):
    """The first user is the stronger by so many ties, yet goes as long as that is under one."""
    ties = np.array([-30, 0.99, 1.01, 30])
    gains = np.ones((4, 3))
    gains[:, 0] = np.sqrt((501 * 2 ** (ties * TIE) - 1) / 500)
    found = assert_streams_match(*two_close_users(gains))
    assert np.isinf(found.power_mw[0]).argmax(axis=1).tolist() == [0, 0, 1, 1]
    assert exact_drops == [1, 2]


@pytest.mark.parametrize("link", ["rzf", "greedy", "greedy, cap", "network"])
def test_line_of_sight_drops_seldom_take_the_exact_path(shared_data, link, exact_drops):
    problem, space = sionna_problem(shared_data)
    tilings = space.range(0, space.count)[::400]
    NumbaBackend(linked(problem, **LINKS[link])).score(tilings)
    assert len(exact_drops) <= 0.002 * len(tilings) * problem.drops
