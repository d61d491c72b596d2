"""The host code of the GPU backends: what crosses the bus, memory, and failures."""

import gc
import threading
from dataclasses import replace
from unittest import mock

import jax
import numpy as np
import pytest

from cdta_gpu.backends.gpu import cuda_plan
from cdta_gpu.support.errors import BackendUnavailableError
from tests.backends.emulator.fake_cupy import FakeCupy
from tests.backends.engines import assert_within, open_engine
from tests.backends.problems import everything, make_problem
from tests.backends.reference_backend import ReferenceBackend

STREAMS = {"outage": 0.1, "edge_rate": True}


def assert_right(backend, tilings, progress=None):
    expected = ReferenceBackend(backend.problem).score(tilings)
    assert_within(backend.tolerance, backend.score(tilings, progress), expected)


@pytest.mark.parametrize("options", [{}, STREAMS])
def test_only_indices_go_up_and_only_reductions_come_down(options):
    cupy, (problem, tilings) = FakeCupy(), make_problem(**options)
    backend = open_engine("emulated-float32", problem, cupy)
    table_bytes = cupy.uploaded_bytes
    backend.score(tilings)
    assert cupy.uploaded_bytes - table_bytes == 4 * tilings.size
    assert cupy.downloaded_bytes == 5 * 8 * len(tilings)


def test_a_batch_in_which_only_some_tilings_need_the_exact_path():
    problem, tilings = make_problem(**STREAMS)
    rows = problem.channels[0].reshape(problem.streams, 2, -1)
    feeds = problem.feeds[tilings[2]]
    rows[-1] += (rows[0] - rows[-1]) @ feeds.T @ feeds  # only this tiling cannot separate the two
    backend = open_engine("emulated-float64", problem)
    assert_right(backend, tilings)
    assert backend.exact_matrices == 1


def test_the_next_batch_is_queued_before_the_last_is_fetched():
    cupy, (problem, tilings) = FakeCupy(), make_problem()
    backend = open_engine("emulated-float64", problem, cupy)
    backend.batch_size = 1
    launched = []
    assert_right(backend, tilings[:4], lambda _: launched.append(len(cupy.launches)))
    assert launched == [3, 4, 4, 4]


def test_batch_size_follows_free_memory():
    problem, tilings = make_problem(**STREAMS)
    small, large = (
        open_engine("emulated-float64", problem, FakeCupy(size)) for size in (2**17, 2**21)
    )
    assert 1 < small.batch_size < large.batch_size / 10
    first_size = small.batch_size
    assert_right(small, np.tile(tilings, (3, 1)))
    assert small.batch_size == first_size


def test_memory_taken_in_mid_search_halves_the_batch_and_loses_nothing():
    cupy, (problem, tilings) = FakeCupy(), make_problem(everything, **STREAMS)
    backend = open_engine("emulated-float64", problem, cupy, max_flips=0)
    backend.batch_size, table_bytes, steps = 8, cupy.used_bytes, []

    def another_program_starts(count):
        steps.append(count)
        cupy.memory_bytes = table_bytes + 12_000

    assert_right(backend, np.tile(tilings, (6, 1)), another_program_starts)
    assert (steps[0], steps[-1], sum(steps), backend.batch_size) == (8, 2, 30, 2)


@pytest.mark.parametrize("stage", ["_launch", "_fetch"])
def test_jax_running_out_of_memory_halves_the_batch(monkeypatch, stage):
    """XLA runs ahead of the host, so the failure can surface at either end."""
    problem, tilings = make_problem()
    backend = open_engine("jax-float64", problem)
    working, (size, matrices) = getattr(backend, stage), (backend.batch_size, backend._matrices)

    def short_of_memory(*arguments):
        if backend.batch_size == size:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: failed to allocate 9.00GiB")
        return working(*arguments)

    monkeypatch.setattr(backend, stage, short_of_memory)
    assert_right(backend, tilings)
    assert (backend.batch_size, backend._matrices) == (size // 2, matrices // 2)


def test_jax_batch_size_follows_free_memory(monkeypatch):
    problem, _ = make_problem()
    roomy = open_engine("jax-float64", problem).batch_size
    stats = {"bytes_limit": 2**30, "bytes_in_use": 2**30 - 2**20}
    device = type(jax.local_devices(backend="cpu")[0])
    monkeypatch.setattr(device, "memory_stats", lambda _: stats)
    assert 1 < open_engine("jax-float64", problem).batch_size < roomy


def test_no_room_for_the_table_is_one_clear_error():
    with pytest.raises(BackendUnavailableError, match=r"out of memory on GPU 1 .*fewer drops"):
        open_engine("emulated-float64", make_problem()[0], FakeCupy(memory_bytes=1000))


def test_no_room_for_one_tiling_is_one_clear_error():
    cupy, (problem, tilings) = FakeCupy(), make_problem()
    backend = open_engine("emulated-float64", problem, cupy)
    cupy.memory_bytes = cupy.used_bytes
    with pytest.raises(BackendUnavailableError, match=r"out of memory on GPU 1 .*--backend numba"):
        backend.score(tilings)


def test_a_device_fault_is_one_line_and_is_not_retried(monkeypatch):
    cupy, (problem, tilings) = FakeCupy(), make_problem()
    backend = open_engine("emulated-float64", problem, cupy)
    size = backend.batch_size

    def fault(*_):
        raise RuntimeError("cudaErrorLaunchFailure:\nunspecified launch failure")

    monkeypatch.setattr(cupy, "empty", fault)
    with pytest.raises(BackendUnavailableError, match=r"Failure: unspecified .*cdta doctor"):
        backend.score(tilings)
    assert backend.batch_size == size


def test_an_error_in_the_callers_progress_function_is_left_alone():
    problem, tilings = make_problem()
    with pytest.raises(ZeroDivisionError):
        open_engine("emulated-float64", problem).score(tilings, lambda count: count / 0)


@pytest.mark.parametrize("end", ["closed", "closed after a fault", "abandoned"])
def test_no_other_gpu_is_opened_and_the_callers_stays_selected(end):
    cupy, (problem, tilings) = FakeCupy(), make_problem()
    before = set(threading.enumerate())
    backend = open_engine("emulated-float64", problem, cupy)
    (thread,) = set(threading.enumerate()) - before
    assert_right(backend, tilings)
    if end == "closed after a fault":
        backend._device.synchronize = mock.Mock(side_effect=RuntimeError("cudaErrorLaunchFailure"))
    if end != "abandoned":
        backend.close()
    del backend
    gc.collect()
    thread.join(10)
    assert (cupy.opened_devices, cupy.current.device, cupy.live_streams) == ({1}, 0, 0)


def test_closing_frees_the_device():
    cupy, (problem, tilings) = FakeCupy(), make_problem()
    backend = open_engine("emulated-float32", problem, cupy)
    backend.score(tilings)
    assert cupy.used_bytes > 0
    backend.close()
    backend.close()
    assert cupy.used_bytes == 0


def test_a_matrix_too_large_for_shared_memory_uses_a_bounded_workspace(monkeypatch):
    monkeypatch.setattr(cuda_plan, "_WORKSPACE_BYTES", 3 * 34 * 34 * 16)
    cupy = FakeCupy(shared_limit=16 * 1024)
    problem, tilings = make_problem(everything, users=17, tiles=17, count=2)
    assert_right(open_engine("emulated-float32", problem, cupy), tilings)
    launches = [(launch.shared_bytes, launch.blocks) for launch in cupy.launches]
    assert launches == [(34 * 34 * 8, 16), (0, 3)]


def test_shared_memory_beyond_the_default_is_asked_for():
    cupy, (problem, tilings) = FakeCupy(), make_problem(users=30, tiles=32, drops=2, count=1)
    assert_right(open_engine("emulated-float64", replace(problem, edge_rate=True), cupy), tilings)
    assert cupy.launches[0].shared_bytes > 48 * 1024
