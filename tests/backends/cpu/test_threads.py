"""Threads: who does the work, and that the result never shows it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from cdta_gpu.backends.cpu import lane_tables, numba_backend, tasks
from cdta_gpu.backends.cpu.numba_backend import NumbaBackend
from cdta_gpu.backends.cpu.threads import one_blas_thread, run_tasks
from cdta_gpu.backends.numpy_backend import NumpyBackend
from tests.backends.cpu.test_numba import MIXED, problem_of
from tests.backends.problems import ill_conditioned, make_problem
from tests.brute_force import random_channels
from tests.link.links import LINKS, linked


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(tasks, "_LEAST_WORK", 1e4)
    monkeypatch.setattr(lane_tables, "_TASK_TERMS", 1)


@pytest.mark.parametrize("count", [1, 5, 400])
@pytest.mark.parametrize("link", [{}, LINKS["network"]], ids=["zf", "network"])
def test_the_result_does_not_depend_on_threads(small_tasks, link, count):
    problem = linked(problem_of(MIXED, random_channels(4, 150, 5)), **link)
    tilings = MIXED.range(0, count)

    def figures(threads):
        backend = NumbaBackend(problem, threads)
        return [*vars(backend.score(tilings)).values(), *backend.streams(tilings)]

    expected = figures(1)
    with ThreadPoolExecutor(3) as pool:  # several backends at once
        for found in pool.map(figures, [1, 2, 3]):
            assert all(map(np.array_equal, found, expected))


@pytest.mark.parametrize("link", [{}, LINKS["network"]], ids=["zf", "network"])
def test_one_tiling_is_shared_out_by_drops(small_tasks, link, monkeypatch, exact_drops):
    problem, tilings = make_problem(ill_conditioned, drops=150, count=1, outage=0.1)
    problem, counts, steps = linked(problem, **link), [], []

    def spy(tasks, *arguments, **options):
        counts.append(len(tasks))
        return run_tasks(tasks, *arguments, **options)

    monkeypatch.setattr(numba_backend, "run_tasks", spy)
    scores = NumbaBackend(problem, 2).score(tilings, steps.append)
    assert (counts, steps) == ([3], [1])
    assert max(exact_drops) == 149
    for name, expected in vars(NumpyBackend(problem).score(tilings)).items():
        assert getattr(scores, name) == pytest.approx(expected, abs=1e-4)


def test_one_thread_is_the_callers():
    assert run_tasks([threading.get_ident] * 5, 1) == [threading.get_ident()] * 5


def test_all_threads_work_and_only_the_caller_reports():
    barrier, reporters = threading.Barrier(3, timeout=20), []
    places = run_tasks([barrier.wait] * 3, 3, lambda _: reporters.append(threading.get_ident()))
    assert sorted(places) == [0, 1, 2]
    assert reporters == [threading.get_ident()] * 3


@pytest.mark.parametrize("by_caller", [True, False])
def test_a_failure_on_any_thread_is_raised_and_stops_the_rest(by_caller):
    caller, barrier, stopped = (
        threading.get_ident(),
        threading.Barrier(2, timeout=20),
        threading.Event(),
    )
    later = []

    def first():
        barrier.wait()
        if (threading.get_ident() == caller) == by_caller:
            raise KeyboardInterrupt
        stopped.wait(20)

    with pytest.raises(KeyboardInterrupt):
        run_tasks([first, first, lambda: later.append(1)], 2, stopped=stopped)
    assert stopped.is_set()
    assert not later


def test_overlapping_limits_on_blas_leave_it_as_it_was():
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    with threadpool_limits(2):
        before, first, second = limits(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert limits() <= {1}
        second.__exit__(None, None, None)
        assert limits() == before
