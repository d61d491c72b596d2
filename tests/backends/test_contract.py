"""Every backend, in every arithmetic, keeps within its stated tolerance of the reference."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cdta_gpu.backends.grouping import MAX_FLIPS, Grouper
from cdta_gpu.backends.registry import Compute, lacking, open_backend
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Scores, to_dbm
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.tiling.layout import Layout
from tests.backends.engines import ENGINES, assert_within, backend_of, open_engine
from tests.backends.problems import (
    KINDS,
    everything,
    ill_conditioned,
    make_problem,
    ordinary,
    sionna_problem,
    tiled_problem,
    twin_users,
    zero_user,
)
from tests.backends.reference_backend import ReferenceBackend
from tests.link.links import LINKS, linked

pytestmark = pytest.mark.parametrize("engine", ENGINES)

ORDER_STATISTICS = {"outage": 0.1, "edge_rate": True}
SHAPES = {
    "fewer users than tiles, padded rows": {"users": 3, "tiles": 6, "fewest": 3, "outage": 0.2},
    "one polarisation at each end": {"users": 5, "tiles": 5, "rx": 1, "tx": 1, "edge_rate": True},
    "one port per user": {"users": 3, "tiles": 3, "rx": 1},
    "one polarisation at the array": {"users": 2, "tiles": 4, "tx": 1},
    "more streams than a warp": {"users": 17, "tiles": 17, "count": 2},
}


GROUPED = {  # the array and its tiles, the users, and the most flips to compile JAX and CUDA for
    "square": ((4, 6, "domino"), {"users": 12}, 6),
    "unequal tiles, padded rows": ((3, 4, "domino", "L3"), {"users": 3, **ORDER_STATISTICS}, 2),
    "one polarisation at the array": ((4, 4, "domino"), {"users": 3, "tx": 1}, 2),
}


def with_reference(problem, tilings):
    links = [downlink(problem, tiling) for tiling in tilings]
    return problem, tilings, np.stack([(x.power_mw, x.rate) for x in links], axis=1)


@cache
def link_case(link, kind):
    """In half of the drops the users are weak enough for the links to differ."""
    problem, tilings = make_problem(kind, **ORDER_STATISTICS)
    problem.channels[::2] *= 0.01
    return with_reference(linked(problem, **LINKS.get(link, {})), tilings[:2])


@cache
def group_case(shape):
    """The square one has the paper's link, and its tilings include a group of the most flips."""
    tiles, options, _ = GROUPED[shape]
    problem, tilings = tiled_problem(everything, *tiles, **options)
    if shape == "square":
        batch = next(Grouper(problem.placements, MAX_FLIPS).batches(tilings, 999, 999))
        largest = np.diff(batch.first_flip).argmax()
        assert len(batch.part(largest, largest + 1).pairs) == MAX_FLIPS
        rows = np.union1d(batch.part(largest, largest + 1).rows, np.arange(20))
        return with_reference(problem, tilings[rows])
    return with_reference(linked(problem, max_stream_rate=15, interference=True), tilings[:60])


def check_streams(engine, problem, tilings, expected, **options):
    """Both methods, or the refusal of a backend that lacks the link."""
    if lack := lacking(backend_of(engine), problem.features):
        with pytest.raises(BackendUnavailableError, match=f"{lack} Use --backend auto"):
            open_backend(backend_of(engine), problem, Compute())
        return
    with closing(open_engine(engine, problem, **options)) as backend:
        scores, streams = backend.score(tilings), backend.streams(tilings)
    assert_within(backend.tolerance, scores, Scores.from_streams(problem, *expected))
    close = {"rtol": 0, "strict": True}
    np.testing.assert_allclose(streams.rate, expected[1], atol=backend.tolerance.rate, **close)
    levels = to_dbm(streams.power_mw), to_dbm(expected[0])
    np.testing.assert_allclose(*levels, atol=backend.tolerance.power_db, **close)


def check(engine, problem, tilings):
    with closing(open_engine(engine, problem)) as backend:
        scores = backend.score(tilings)
    assert_within(backend.tolerance, scores, ReferenceBackend(problem).score(tilings))
    if engine.endswith("float64"):
        assert backend.tolerance == FLOAT64_TOLERANCE


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, ORDER_STATISTICS], ids=["totals", "order statistics"])
def test_every_kind_of_drop(engine, kind, options):
    check(engine, *make_problem(kind, **options))


@pytest.mark.parametrize("kind", [ordinary, everything])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_of_matrix(engine, shape, kind):
    check(engine, *make_problem(kind, **SHAPES[shape]))


@pytest.mark.parametrize("kind", [ill_conditioned, twin_users, zero_user, everything])
@pytest.mark.parametrize("link", ["paper", *LINKS])
def test_every_link(engine, link, kind):
    check_streams(engine, *link_case(link, kind))


@pytest.mark.parametrize("shape", GROUPED)
def test_tilings_that_are_flips_apart(engine, shape):
    problem, tilings, expected = group_case(shape)
    rows = slice(5 if engine.endswith("float32") else None)  # float32 has no groups
    check_streams(engine, problem, tilings[rows], expected[:, rows], max_flips=GROUPED[shape][2])


@pytest.mark.parametrize("link", ["cap", "network"])
def test_steered_feeds_on_channels_in_single_precision(engine, link):
    tiles, options, max_flips = GROUPED["unequal tiles, padded rows"]
    problem, tilings = tiled_problem(ordinary, *tiles, **options, drops=2)
    phases = np.exp(1j * np.arange(problem.channels.shape[-1]))
    problem = replace(problem, channels=problem.channels.astype(np.complex64), steering=phases)
    case = with_reference(linked(problem, **LINKS[link]), tilings[:20])
    check_streams(engine, *case, max_flips=max_flips)


def test_outside_figures_of_every_link(engine, shared_data):
    outside = json.loads((shared_data / "sionna" / "links-expected.json").read_text())
    channels = sionna_problem(shared_data, slice(outside["drops"]))[0].channels
    layouts = [Layout(8, 12, tuple(labels)).selection for labels in outside["layouts"].values()]
    plain = Problem(channels, np.vstack(layouts), 16, outside["tx_power_dbm"], outside["noise_dbm"])
    assert len(outside["cases"]) == 6
    for case in outside["cases"]:
        problem = linked(plain, **case["link"])
        if lacking(backend_of(engine), problem.features):
            continue
        with closing(open_engine(engine, problem)) as backend:
            rates = backend.score(np.arange(32).reshape(2, 16)).mean_sum_rate
        expected = [case["mean_sum_rate"][name] for name in outside["layouts"]]
        assert rates == pytest.approx(expected, abs=backend.tolerance.rate), case["link"]
        assert getattr(backend, "exact_matrices", 0) <= 2


def test_one_user_on_one_drop(engine):
    check(engine, *make_problem(users=1, tiles=1, rx=1, tx=1, drops=1, count=1, edge_rate=True))


def test_the_papers_sizes_on_outside_channels(engine, shared_data):
    problem, space = sionna_problem(shared_data, slice(0, 40))
    check(engine, problem, np.vstack([space.range(0, 1), space.range(2000, 2001)]))


def test_an_empty_batch_gives_empty_scores(engine):
    problem, tilings = make_problem()
    check(engine, problem, tilings[:0])


def test_any_integer_type_and_memory_order(engine):
    problem, tilings = make_problem()
    check(engine, problem, np.asfortranarray(tilings.astype(np.int16))[::-1])


def test_long_batches_from_another_thread_report_progress(engine):
    problem, tilings = make_problem(ill_conditioned)
    order = np.random.default_rng(2).integers(len(tilings), size=70)
    steps = []
    with closing(open_engine(engine, problem)) as backend, ThreadPoolExecutor(1) as pool:
        backend.score(tilings[:1])
        scores = pool.submit(backend.score, tilings[order], steps.append).result()
    assert_within(backend.tolerance, scores, ReferenceBackend(problem).score(tilings[order]))
    assert sum(steps) == len(order)
