"""What a user gets from `auto`, a named backend and the doctor, on each kind of machine."""

import os
import subprocess
import sys
from functools import partial
from unittest import mock

import numpy as np
import pytest

from cdta_gpu.backends import registry, trial
from cdta_gpu.backends.gpu import jax_devices
from cdta_gpu.backends.gpu.cupy_backend import CupyBackend
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.backends.registry import Compute, choose_backend, open_backend
from cdta_gpu.support.errors import AccuracyError, BackendUnavailableError, InputError
from cdta_gpu.tiling.flip_groups import flip_groups
from cdta_gpu.tiling.flips import flip_table
from tests.backends.engines import open_engine
from tests.backends.machines import TWO_CARDS, Clock, Driver, PacedBackend
from tests.backends.problems import make_problem, ordinary, tiled_problem
from tests.link.links import LINKS, linked

PROBLEM, SAMPLE = make_problem()


def choose(link=None, evaluations=None, **settings):
    problem = linked(PROBLEM, **LINKS.get(link, {}))
    return choose_backend(problem, Compute(**settings), SAMPLE, evaluations)


@pytest.fixture
def contestants(monkeypatch, machine):
    """A GPU machine whose backends take the given seconds and make the given errors."""
    machine(Driver())
    clock = Clock()
    monkeypatch.setattr(trial, "time", clock)

    def enter(**entries):
        opened = []

        def opener(name, problem, compute, arithmetic):
            opened.append((name, compute.device))
            if entries[name] is None:
                raise BackendUnavailableError(f"{name} is not installed.")
            entry = entries.get(f"{name}_{arithmetic}") or entries[name]
            return PacedBackend(problem, clock, *entry)

        monkeypatch.setattr(registry, "open_backend", opener)
        return opened

    return enter


def test_without_a_driver_auto_imports_no_gpu_library():
    script = """
import sys
from cdta_gpu.backends import registry
from cdta_gpu.backends.gpu import nvidia
from tests.backends.problems import make_problem, tiled_problem, ordinary
from tests.link.links import LINKS, linked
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
    assert choose() == registry.BackendChoice("numba", "No GPU was found.")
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


def test_a_driver_too_old_for_any_extra_is_to_be_updated(machine):
    machine(Driver(version=11040))
    assert "Update it to 525 or later, then run `pip install" in choose().reason


def test_device_picks_the_gpu(machine, fake_cupy):
    machine(Driver(TWO_CARDS))
    assert open_backend("cupy", PROBLEM, Compute(device=1)).device == "GPU 1 (Card B)"
    assert open_backend("cupy", PROBLEM, Compute(preferred_device=1)).device == "GPU 1 (Card B)"
    assert choose(device=1).name == "cupy"
    assert fake_cupy.opened_devices == {1}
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
def test_auto_takes_the_fastest_and_tries_jax_only_if_cupy_fails(contestants, fastest):
    cupy = None if fastest == "jax" else (0.004,)
    opened = contestants(**{"cupy": cupy, "jax": (0.004,), "numba": (0.004,), fastest: (0.001,)})
    assert choose().name == fastest
    assert f"{fastest} 8,000" in choose().reason
    assert (("jax", 0) in opened) == (fastest == "jax")


def test_a_short_job_starts_no_gpu(contestants):
    """The CPU makes 2,000 evaluations a second."""
    opened = contestants(cupy=None, jax=(0.001,), numba=(0.004,))
    assert "job this short" in choose(evaluations=8000).reason
    assert opened == [("numba", None)]
    assert choose(evaluations=30_000).name == "numba"
    assert opened[1:] == [("numba", None), ("cupy", 0)]
    assert choose(evaluations=50_000).name == choose(evaluations=1, device=0).name == "jax"


@pytest.mark.parametrize(
    ("float64_seconds", "expected"),
    [(0.001, ("cupy", False)), (0.004, ("cupy", True)), (0.1, ("numba", False))],
)
def test_mixed_precision_is_timed_with_its_second_pass(contestants, float64_seconds, expected):
    """Two of the five tilings are close calls."""
    contestants(cupy=(float64_seconds,), cupy_float32=(0.001,), numba=(0.003,))
    choice = choose(precision="mixed")
    assert (choice.name, choice.screens) == expected
    assert not choose().screens


def test_a_compilation_is_not_timed():
    clock, compiled = Clock(), set()

    def score(tilings):
        clock.now += 0.001 * len(tilings) + 9 * (len(tilings) not in compiled)
        compiled.add(len(tilings))
        return len(tilings)

    with mock.patch.object(trial, "time", clock):
        assert trial.time_per_tiling(score, np.zeros(999), 0.1) == (256, pytest.approx(0.001))


@pytest.mark.parametrize("arithmetic", ["float64", "float32"])
def test_a_gpu_is_timed_on_a_full_batch(monkeypatch, arithmetic):
    """Here each batch takes 0.2 s however few tilings it holds, as when a backend pads."""
    clock, launch = Clock(), CupyBackend._launch

    def padded(backend, *arguments):
        clock.now += 0.2 * (backend.arithmetic == arithmetic)
        return launch(backend, *arguments)

    def opener(arithmetic):
        backend = open_engine(f"emulated-{arithmetic}", PROBLEM, max_flips=0)
        backend.batch_size = 32
        return backend

    monkeypatch.setattr(trial, "time", clock)
    monkeypatch.setattr(CupyBackend, "_launch", padded)
    run = (
        partial(trial.Screening, opener) if arithmetic == "float32" else partial(opener, "float64")
    )
    result = trial.run_trial("cupy", arithmetic, run, np.tile(SAMPLE, (20, 1)))
    assert result.evaluations_per_second == pytest.approx(32 * PROBLEM.drops / 0.2)


def test_the_race_is_run_on_whole_groups(contestants, monkeypatch):
    contestants(cupy=(0.01,), numba=(0.01,))
    problem, tilings = tiled_problem(ordinary, 4, 6, "domino", users=1, drops=1)
    seen = mock.Mock(return_value=NumpyBackend(problem).score(tilings[:1]))
    monkeypatch.setattr(trial, "time_per_tiling", lambda _, sample, *__: (seen(sample), 1.0))
    choose_backend(problem, Compute(), tilings)
    table = flip_table(problem.placements)
    in_race, in_order = (
        len(flip_groups(table, x[:64], 14, 64).first_flip) for x in (seen.call_args[0][0], tilings)
    )
    assert in_race < in_order


def test_auto_takes_a_backend_that_has_the_link(contestants, machine):
    contestants(cupy=(0.001,), jax=(0.002,), numba=(0.003,), numpy=(0.004,))
    assert choose("cap").name == choose("network").name == "cupy"
    assert choose("truncated", device=0).name == "jax"
    assert not choose("network", precision="mixed").screens
    assert choose_backend(PROBLEM, Compute(), SAMPLE, None, frozenset({"truncated"})).name == "jax"
    contestants(cupy=(0.001,), jax=None, numpy=(0.004,))
    assert choose("truncated").name == "numpy"
    assert "The cupy backend has no kernel for truncated. jax is" in choose("truncated").reason
    machine(None)
    assert choose("truncated").reason.endswith("The numba backend has no kernel for truncated.")


def test_a_named_backend_that_lacks_the_link_says_so(machine):
    machine(Driver())
    with pytest.raises(BackendUnavailableError, match=r"no kernel for truncated. Use --backend"):
        choose("truncated", backend="cupy")
    assert choose("cap", backend="jax", precision="mixed").screens
    assert not choose("rzf", backend="jax", precision="mixed").screens


def test_a_workers_gpu_is_a_preference(contestants, machine):
    opened = contestants(cupy=(0.009,), numba=(0.001,))
    machine(Driver(TWO_CARDS))
    assert choose(preferred_device=1).name == "numba"
    assert opened == [("numba", None), ("cupy", 1)]
    contestants(cupy=None, jax=None, numba=(0.001,))
    assert "No backend can use GPU 1" in choose(preferred_device=1).reason


def test_ctrl_c_while_a_library_loads_is_not_taken_for_its_absence(monkeypatch):
    def interrupted(_):
        raise ImportError("initialization failed") from KeyboardInterrupt()

    monkeypatch.setattr(registry, "import_module", interrupted)
    with pytest.raises(KeyboardInterrupt):
        choose()


def test_numpy_groups_tilings_without_numba():
    script = """
import sys
sys.modules["numba"] = None
from cdta_gpu.backends.grouping import Grouper
from tests.backends.problems import ordinary, tiled_problem
problem, tilings = tiled_problem(ordinary, 4, 6, "domino", users=1)
print(next(Grouper(problem.placements, 6).batches(tilings, 999, 999)).rows.tolist())
"""
    run = subprocess.run([sys.executable, "-Werror", "-c", script], capture_output=True, text=True)
    problem, tilings = tiled_problem(ordinary, 4, 6, "domino", users=1)
    expected = flip_groups(flip_table(problem.placements), tilings, 6, 999).members
    assert run.stdout == f"{expected.tolist()}\n", run.stderr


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
    with pytest.raises(AccuracyError, match="disagrees with the reference by 1 bit/s/Hz"):
        choose(device=0)


def test_sharing_gpu_memory_respects_the_users_setting(monkeypatch):
    monkeypatch.setattr(jax_devices, "may_configure", False)
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "true")
    registry.share_gpu_memory()
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "true"
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
    registry.share_gpu_memory()
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
