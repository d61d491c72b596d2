"""What a user gets from `auto`, a named backend and the doctor, on each kind of machine."""

import dataclasses
import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from cdta_gpu.backends import doctor, registry, trial
from cdta_gpu.backends.gpu import cupy_backend, jax_backend, nvidia
from cdta_gpu.backends.gpu.cuda_plan import kernel_source
from cdta_gpu.backends.registry import Compute, choose_backend, open_backend
from cdta_gpu.support.errors import AccuracyError, BackendUnavailableError, InputError
from tests.backends.machines import Clock, Driver, PacedBackend, install
from tests.backends.problems import make_problem

PROBLEM, SAMPLE = make_problem()
TWO_CARDS = (("Card A", (8, 6)), ("Card B", (9, 0)))


def choose(**settings):
    return choose_backend(PROBLEM, Compute(**settings), SAMPLE)


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Sets up a machine with the given driver, no CuPy, and a JAX for the CPU only."""

    def no_cuda(gpu):
        raise RuntimeError("Unknown backend cuda")

    monkeypatch.setattr(jax_backend, "cuda_device", no_cuda)
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(doctor, "_test_problem", lambda: (PROBLEM, SAMPLE))
    return partial(install, monkeypatch, tmp_path)


@pytest.fixture
def contestants(monkeypatch, machine):
    """A GPU machine whose backends take the given seconds and make the given errors."""
    machine(Driver())
    clock = Clock()
    monkeypatch.setattr(trial, "time", clock)

    def enter(**entries):
        def opener(name, problem, compute, arithmetic):
            entry = entries.get(f"{name}_{arithmetic}") or entries[name]
            return PacedBackend(problem, clock, *entry)

        monkeypatch.setattr(registry, "open_backend", opener)

    return enter


def test_without_a_driver_auto_imports_no_gpu_library():
    script = """
import sys
from cdta_gpu.backends import registry
from cdta_gpu.backends.gpu import nvidia
from tests.backends.problems import make_problem
nvidia._DRIVER_LIBRARY = "no-such-driver"
choice = registry.choose_backend(make_problem()[0], registry.Compute(), None)
print(choice.name, {"jax", "cupy"} & {*sys.modules})
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout == "numba set()\n", result.stderr


def test_without_numba_auto_takes_numpy_and_says_why(machine, monkeypatch):
    machine(None)
    monkeypatch.setitem(sys.modules, "cdta_gpu.backends.cpu.numba_backend", None)
    assert choose().name == "numpy"
    assert "pip install --upgrade numba" in choose().reason
    with pytest.raises(BackendUnavailableError, match="Numba"):
        choose(backend="numba")


@pytest.mark.parametrize(
    ("driver", "remedy"),
    [(None, "install its driver"), (Driver(init_status=803), "reboot"), (Driver(()), "nvidia-smi")],
)
def test_a_card_without_a_working_driver_is_pointed_out(machine, driver, remedy):
    machine(driver)
    assert choose() == registry.Choice("numba", "No GPU was found.")
    machine(driver, card_on_bus=True)
    assert choose().name == "numba"
    assert remedy in choose().reason
    assert remedy in choose(backend="jax").reason
    for settings in ({"backend": "cupy"}, {"backend": "jax", "device": 0}, {"device": 0}):
        with pytest.raises(BackendUnavailableError, match=remedy):
            choose(**settings)


def test_hidden_devices_are_named_as_the_cause(machine, monkeypatch):
    machine(Driver(()), card_on_bus=True)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert choose().reason == "No GPU was found."
    with pytest.raises(BackendUnavailableError, match="CUDA_VISIBLE_DEVICES"):
        choose(backend="cupy")


@pytest.mark.parametrize(
    ("version", "capability", "extra"),
    [(12080, (8, 6), "cuda12"), (13000, (7, 5), "cuda13"), (13000, (7, 0), "cuda12")],
)
def test_a_card_without_gpu_libraries_gets_the_right_extra(machine, version, capability, extra):
    machine(Driver((("Card A", capability),), version))
    choice = choose()
    assert choice.name == "numba"
    assert "No backend can use GPU 0 (Card A)" in choice.reason
    assert f'pip install ".[{extra}]"' in choice.reason
    assert extra in choose(backend="jax").reason
    assert open_backend("jax", PROBLEM, Compute()).device == "CPU"
    for settings in ({"backend": "cupy"}, {"backend": "jax", "device": 0}, {"device": 0}):
        with pytest.raises(BackendUnavailableError, match=extra):
            choose(**settings)


def test_device_picks_the_gpu(machine, fake_cupy):
    machine(Driver(TWO_CARDS))
    assert open_backend("cupy", PROBLEM, Compute(device=1)).device == "GPU 1 (Card B)"
    assert choose(device=1).name == "cupy"
    for device in (2, -1):
        with pytest.raises(BackendUnavailableError, match=r"no GPU -?\d.*Card A.*Card B"):
            choose(backend="cupy", device=device)
    with pytest.raises(BackendUnavailableError, match="only on the CPU"):
        choose(backend="numpy", device=0)


def test_requests_that_make_no_sense():
    with pytest.raises(InputError, match="no backend 'cuda'"):
        choose(backend="cuda")
    with pytest.raises(InputError, match="no float32"):
        open_backend("numpy", PROBLEM, Compute(), "float32")


@pytest.mark.parametrize("fastest", ["cupy", "jax", "numba"])
def test_auto_takes_the_fastest(contestants, fastest):
    contestants(**{"cupy": (0.004,), "jax": (0.004,), "numba": (0.004,), fastest: (0.001,)})
    assert choose().name == fastest
    assert f"{fastest} 8,000" in choose().reason


def test_mixed_precision_is_timed_in_float32(contestants):
    contestants(cupy=(0.009,), cupy_float32=(0.001,), jax=(0.005,), numba=(0.003,))
    assert (choose().name, choose(precision="mixed").name) == ("numba", "cupy")


@pytest.mark.parametrize(
    "fault", [(1e-3,), (np.nan,), (0.1, "min_power_dbm"), (1e-3, "p5_user_rate")]
)
@pytest.mark.parametrize("precision", ["float64", "mixed"])
def test_auto_passes_over_a_fast_backend_that_is_wrong(contestants, fault, precision):
    contestants(cupy=(0.001, *fault), cupy_float32=(0.001,), jax=(0.002,), numba=(0.003,))
    choice = choose(precision=precision)
    assert choice.name == "jax"
    assert "cupy backend gave wrong numbers" in choice.reason


def test_when_every_candidate_is_wrong(contestants):
    contestants(cupy=(0.001, 1), jax=(0.001, 1), numba=(0.001, 1))
    assert choose().name == "numpy"
    with pytest.raises(AccuracyError, match="mean_sum_rate is off by 1,"):
        choose(device=0)


def test_the_doctor_without_a_gpu(machine):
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
    with pytest.raises(BackendUnavailableError, match="No NVIDIA driver"):
        doctor.diagnose(device=0)


def test_the_doctor_finds_a_miscompiled_kernel_and_a_cpu_only_jax(machine, fake_cupy, monkeypatch):
    machine(Driver(TWO_CARDS))
    wrong = kernel_source().replace("1.4426950408889634", "1.4427950408889634")
    monkeypatch.setattr(cupy_backend, "kernel_source", lambda: wrong)
    diagnosis = doctor.diagnose()
    assert not diagnosis.ok
    text = diagnosis.describe()
    assert "GPU 1 (Card B), 24.0 GiB, compute capability 9.0" in text
    assert "The cupy backend gave wrong numbers in float64 on GPU 0 (Card A)" in text
    assert 'out of reach of jax. Run `pip install ".[cuda12]"`' in text
    stored = json.loads(json.dumps(dataclasses.asdict(diagnosis), allow_nan=False))
    assert (stored["ok"], stored["hardware"]["cuda_version"]) == (False, [12, 8])


def test_the_doctors_own_problem_is_solved_by_the_plain_backend():
    problem, sample = doctor._test_problem()
    assert (problem.streams, len(sample)) == (32, 3656)
    assert registry.try_backend("numpy", problem, Compute(), "float64", sample).status == "right"


def test_sharing_gpu_memory_respects_the_users_setting(monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "true")
    registry.share_gpu_memory()
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "true"
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
    registry.share_gpu_memory()
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"


@pytest.mark.gpu
def test_the_doctor_on_a_real_gpu():
    diagnosis = doctor.diagnose()
    assert diagnosis.ok, diagnosis.describe()
    assert nvidia.probe().gpus[0].name in diagnosis.describe()
