"""What `cdta doctor` finds on each kind of machine."""

import dataclasses
import json
from dataclasses import replace
from functools import partial

import pytest

from cdta_gpu.backends import doctor, doctor_cases
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.backends.trial import run_trial
from cdta_gpu.support.errors import BackendUnavailableError
from tests.backends.emulator.fake_cupy import FakeCupy
from tests.backends.engines import break_source, open_engine
from tests.backends.machines import TWO_CARDS, Driver
from tests.backends.problems import make_problem, ordinary, tiled_problem
from tests.link.links import linked

PROBLEM, SAMPLE = make_problem()


@pytest.fixture
def small_cases(monkeypatch):
    cases = {"plain": PROBLEM, "outage": replace(PROBLEM, outage=0.1)}
    cases["greedy"] = linked(PROBLEM, streams="greedy")
    monkeypatch.setattr(doctor_cases, "cases", lambda: {k: (x, SAMPLE) for k, x in cases.items()})


def test_the_doctor_without_a_gpu(machine, small_cases):
    machine(None)
    diagnosis = doctor.diagnose()
    assert diagnosis.ok
    assert [(t.backend, t.arithmetic, t.status) for t in diagnosis.trials] == [
        ("cupy", "float64", "unusable"),
        ("jax", "float64", "right"),
        ("jax", "float32", "right"),
        ("numba", "float64", "right"),
        ("numpy", "float64", "right"),
    ]
    assert "No NVIDIA driver" in diagnosis.describe()
    assert "greedy: right on jax, numba, numpy" in diagnosis.describe()
    with pytest.raises(BackendUnavailableError, match="No NVIDIA driver"):
        doctor.diagnose(device=0)


def test_the_doctor_finds_a_miscompiled_kernel_and_a_cpu_only_jax(
    machine, small_cases, fake_cupy, monkeypatch
):
    machine(Driver(TWO_CARDS))
    break_source(monkeypatch, "1.4426950408889634", "1.4427950408889634")
    diagnosis = doctor.diagnose()
    assert not diagnosis.ok
    text = diagnosis.describe()
    assert "GPU 1 (Card B), 24.0 GiB, compute capability 9.0" in text
    assert "The cupy backend gave wrong numbers in float64 on GPU 0 (Card A)" in text
    assert 'out of reach of jax. Run `pip install ".[cuda12]"`' in text
    stored = json.loads(json.dumps(dataclasses.asdict(diagnosis), allow_nan=False))
    assert (stored["ok"], stored["hardware"]["cuda_version"]) == (False, [12, 8])
    assert (stored["format"], stored["trials"][0]["rate_error"] > 1e-4) == (1, True)


def test_a_fault_that_only_a_further_check_meets(machine, small_cases, fake_cupy, monkeypatch):
    machine(Driver())
    monkeypatch.setattr(fake_cupy, "sort", lambda values, axis: values)
    diagnosis = doctor.diagnose()
    assert {trial.status for trial in diagnosis.trials} == {"right"}
    assert not diagnosis.ok
    assert "outage: The cupy backend gave wrong numbers" in diagnosis.describe()


def test_a_broken_kernel_that_the_second_pass_repairs_is_found(machine, fake_cupy, monkeypatch):
    machine(Driver())
    problem, tilings = tiled_problem(ordinary, 4, 4, "domino", users=2, drops=4)
    problem.channels[0, 1] = problem.channels[0, 0] + 1e-6 * problem.channels[0, 1]
    monkeypatch.setattr(doctor_cases, "cases", lambda: {"groups": (problem, tilings[:16])})
    monkeypatch.setattr(doctor, "BACKENDS", ["cupy"])
    monkeypatch.setattr(doctor, "has_float32", lambda _: False)
    diagnosis = doctor.diagnose()
    assert diagnosis.ok
    assert "on GPU 0 (Card A), 25.0 % in the second pass" in diagnosis.describe()

    break_source(monkeypatch, "left[thread] = c * (-1 /", "left[thread] = c * (0.0 / 0.0 /")
    diagnosis = doctor.diagnose()
    assert diagnosis.trials[0].rate_error < 1e-4
    assert not diagnosis.ok
    assert "100.0 % of the matrices needed the second pass" in diagnosis.describe()


def test_the_doctors_own_cases_reach_every_cuda_kernel_and_link():
    cupy, cases = FakeCupy(), doctor_cases.cases().values()
    assert (
        frozenset().union(*(problem.features for problem, _ in cases)) == NumpyBackend.link_features
    )
    for problem, sample in cases:
        engine = "numpy-float64" if "truncated" in problem.features else "emulated-float64"
        opener = partial(open_engine, engine, problem.take(slice(3)), cupy)
        assert run_trial(engine, "float64", opener, sample[:16], timed=False).status == "right"
    names = {launch.name for launch in cupy.launches}
    assert names == {"score_groups", "score_by_warp", "score_by_block", "score_links"}


@pytest.mark.gpu
def test_the_doctor_on_a_real_gpu():
    diagnosis = doctor.diagnose()
    assert diagnosis.ok, diagnosis.describe()
    assert nvidia.probe().gpus[0].name in diagnosis.describe()
