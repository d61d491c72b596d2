"""Every backend, in every arithmetic, keeps within its stated tolerance of the reference."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from cdta_gpu.backends.reference import ReferenceBackend
from cdta_gpu.link.scores import FLOAT64_TOLERANCE
from tests.backends.engines import ENGINES, assert_within, open_engine
from tests.backends.problems import (
    KINDS,
    everything,
    ill_conditioned,
    make_problem,
    ordinary,
    sionna_problem,
)

pytestmark = pytest.mark.parametrize("engine", ENGINES)

ORDER_STATISTICS = {"outage": 0.1, "edge_rate": True}
SHAPES = {
    "fewer users than tiles, padded rows": {"users": 3, "tiles": 6, "fewest": 3, "outage": 0.2},
    "one polarisation at each end": {"users": 5, "tiles": 5, "rx": 1, "tx": 1, "edge_rate": True},
    "one port per user": {"users": 3, "tiles": 3, "rx": 1},
    "one polarisation at the array": {"users": 2, "tiles": 4, "tx": 1},
    "more streams than a warp": {"users": 17, "tiles": 17, "count": 2},
}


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
