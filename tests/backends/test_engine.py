"""One engine for a run: what it keeps on a GPU, and that every phase goes through it."""

import gc
from contextlib import closing
from dataclasses import replace
from unittest import mock

import jax
import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.backends import engine as engines
from cdta_gpu.backends import registry, trial
from cdta_gpu.backends.blocks import BlockedBackend
from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.engine import Engine
from cdta_gpu.backends.gpu import jax_backend, jax_devices
from cdta_gpu.backends.gpu.cupy_backend import CupyBackend
from cdta_gpu.search import time_estimates
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.study.candidates import find_candidates
from cdta_gpu.study.sources import open_sources
from tests.backends.engines import assert_within, open_engine
from tests.backends.machines import TWO_CARDS, Clock, Driver, PacedBackend
from tests.backends.problems import make_problem, twin_users
from tests.backends.reference_backend import ReferenceBackend
from tests.link.links import LINKS, linked
from tests.small import small_config


@pytest.fixture
def cupy(machine, request):
    machine(Driver(TWO_CARDS))
    return request.getfixturevalue("fake_cupy")


def score_parts(engine, problem, tilings):
    """At two tilts, on drops in any order, and with only the placements in use."""
    rng = np.random.default_rng(0)
    for drops in (slice(2, None), np.array([5, 0, 3, 3])):
        steering = np.exp(1j * rng.normal(size=problem.channels.shape[-1]))
        part = problem.with_tiles(problem.placements, problem.tiles, True, steering).take(drops)
        part, rows = part.take(slice(1, None)).narrowed(tilings[:2])
        with closing(engine.open(part)) as backend:
            expected = ReferenceBackend(replace(part)).score(rows)
            assert_within(backend.tolerance, backend.score(rows), expected)


@pytest.mark.parametrize("link", [{}, LINKS["network"], LINKS["zf, csi error"]], ids=str)
@pytest.mark.parametrize("has_room", [True, False])
def test_channels_go_to_the_gpu_once_for_any_tilt_and_drops(cupy, monkeypatch, link, has_room):
    monkeypatch.setattr(engines, "_CHANNEL_SHARE", 0.25 * has_room)
    problem, tilings = make_problem(twin_users, drops=6)
    problem = linked(replace(problem, tx_power_dbm=5.0), **link)
    with mock.patch.object(cupy, "asarray", wraps=cupy.asarray) as upload:
        with closing(Engine(Compute("cupy", device=1))) as engine:
            score_parts(engine, problem, tilings)
            assert (cupy.used_bytes > 0) == has_room
        drops = [len(x.args[0]) for x in upload.call_args_list if x.args[0].ndim == 4]
    arrays = 1 + (problem.estimates is not None)
    assert drops == ([6] if has_room else [3, 3]) * arrays
    assert (cupy.used_bytes, cupy.opened_devices) == (0, {1})


def test_the_gpu_lets_go_of_channels_that_the_host_has_dropped(cupy):
    with closing(Engine(Compute("cupy"))) as engine:
        score_parts(engine, *make_problem(drops=6))
        gc.collect()
        assert cupy.used_bytes == 0


def test_jax_sums_the_tiles_from_the_channels_that_it_holds(machine, monkeypatch):
    machine(Driver())
    monkeypatch.setattr(jax_devices, "find", lambda _: jax.local_devices(backend="cpu")[0])
    monkeypatch.setattr(jax_backend, "_GPU_MATRICES", 2**5)
    with (
        mock.patch.object(jax_backend, "padded", wraps=jax_backend.padded) as padded,
        closing(Engine(Compute("jax"))) as engine,
    ):
        score_parts(engine, *make_problem(twin_users, drops=6))
    assert [len(x.args[0]) for x in padded.call_args_list if x.args[0].ndim == 4] == [6]


def test_tilts_validation_and_stress_run_on_the_gpu_and_agree_with_the_cpu(cupy, monkeypatch):
    monkeypatch.setattr(engines, "_KERNEL_WORK", 0)
    tilts = {"electrical_downtilt_deg": "auto", "downtilt_range_deg": [4, 6]}
    config = {
        "array": {"columns": 2, "rows": 4, **tilts},
        "tiles": ["domino"],
        "channel": {"users": 2, "drops": 3},
        "link": {"precoder": "rzf"},
        "search": {"top_k": 1},
        "validation": {"drops": 3},
    }
    expected = cdta_gpu.run(config | {"compute": {"backend": "numpy"}})
    monkeypatch.setattr(ScoringJob, "is_blocked", True)
    monkeypatch.setattr("cdta_gpu.search.scorer.BlockedBackend", None)  # the card has room
    monkeypatch.delattr(registry, "open_backend")
    monkeypatch.delattr(engines, "solve_tiling")
    found = cdta_gpu.run(config | {"compute": {"backend": "cupy"}})
    assert found.best.layout == expected.best.layout
    assert found.best.electrical_downtilt_deg == expected.best.electrical_downtilt_deg
    gains = ([row.gain_percent for row in x.stress] for x in (found, expected))
    assert next(gains) == pytest.approx(next(gains), abs=1e-6)
    assert cupy.used_bytes == 0


def test_a_gpu_that_scores_block_by_block_is_timed_on_a_full_batch():
    problem, tilings = make_problem(count=9)
    backend = BlockedBackend(problem, lambda block: open_engine("emulated-float64", block))
    assert trial.fewest_to_time(backend, tilings) == len(tilings) == 9


@pytest.mark.parametrize(
    ("backend", "seconds", "method"),
    [("auto", 1e-6, "exhaustive"), ("cupy", 1e-6, "exhaustive"), ("cupy", 1e-4, "guided")],
)
def test_the_method_allows_for_the_measured_speed_of_a_gpu(
    cupy, machine, monkeypatch, backend, seconds, method
):
    clock = Clock()
    monkeypatch.setattr(trial, "time", clock)
    monkeypatch.setattr(
        registry,
        "open_backend",
        lambda name, x, *_: PacedBackend(x, clock, seconds if name == CupyBackend.name else 9.0),
    )
    settings = small_config(channel={"users": 2, "drops": 100_000}, compute={"backend": backend})
    config = cdta_gpu.load_config(settings, ["link.streams=greedy", "compute.threads=1"])
    monkeypatch.setattr(time_estimates, "SHORT_SECONDS", 0.5)
    sizes = [source.size for source in open_sources(config, None, False)]
    candidates = find_candidates(config, sizes)
    assert time_estimates.choose_method(config, candidates, sizes) == method
    machine(None)
    assert time_estimates.choose_method(config, candidates, sizes) == "guided"
