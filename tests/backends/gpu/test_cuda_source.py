"""The shipped CUDA source under NVIDIA's own compiler, and the emulator's power to find faults."""

import numpy as np
import pytest

from cdta_gpu.backends.gpu import cupy_backend
from cdta_gpu.backends.gpu.cuda_plan import KernelPlan, kernel_source
from cdta_gpu.backends.reference import ReferenceBackend
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.support.limits import MAX_STREAMS
from cdta_gpu.support.resources import shipped_folder
from tests.backends.engines import open_engine
from tests.backends.nvrtc import compile_for
from tests.backends.problems import make_problem

SHARED_LIMIT = 64 * 1024
REGISTERS_PER_BLOCK = 64 * 1024


def test_each_file_compiles_on_its_own():
    files = sorted(shipped_folder("kernels").glob("*.cu"))
    assert files
    for file in files:
        assert compile_for(80, file.read_text(encoding="ascii"))


@pytest.mark.parametrize("architecture", [70, 75, 80, 86, 89, 90])
@pytest.mark.parametrize(("arithmetic", "most_registers"), [("float32", 128), ("float64", 200)])
def test_a_32_by_32_matrix_stays_in_registers(architecture, arithmetic, most_registers):
    plan = KernelPlan(32, 16, 2, arithmetic, arithmetic, SHARED_LIMIT)
    usage = compile_for(architecture, kernel_source(), plan.options)[plan.name]
    assert plan.name == "score_by_warp"
    assert (usage.spilled_bytes, usage.stack_bytes, usage.shared_bytes) == (0, 0, 0)
    assert usage.registers <= most_registers


@pytest.mark.parametrize(
    "plan",
    [
        KernelPlan(1, 1, 1, "float32", "float32", SHARED_LIMIT),
        KernelPlan(32, 16, 2, "float64", "float32", SHARED_LIMIT),
        KernelPlan(62, 32, 2, "float64", "float32", SHARED_LIMIT),
        KernelPlan(MAX_STREAMS, 300, 2, "float64", "float64", SHARED_LIMIT),
    ],
    ids=lambda plan: f"{plan.streams} streams",
)
def test_other_sizes_fit_the_launch_that_is_planned_for_them(plan):
    usage = compile_for(75, kernel_source(), plan.options)[plan.name]
    assert usage.spilled_bytes == 0
    assert usage.registers * plan.threads <= REGISTERS_PER_BLOCK
    assert usage.shared_bytes + plan.shared_bytes <= SHARED_LIMIT


def break_source(monkeypatch, old, new):
    assert old in kernel_source()
    monkeypatch.setattr(cupy_backend, "kernel_source", lambda: kernel_source().replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("int only_doubtful,", "bool only_doubtful,", "kernel takes b1"),
        ("    Complex row[STREAMS];", "if (lane >= STREAMS) return; Complex row[STREAMS];", "wait"),
        ("sum_rate[task.result] =", "sum_rate[task.result + 1] =", "out of bounds"),
    ],
    ids=["argument type", "divergent shuffle", "overrun"],
)
def test_the_emulator_rejects_a_broken_kernel(monkeypatch, old, new, complaint):
    break_source(monkeypatch, old, new)
    problem, tilings = make_problem()
    with pytest.raises(BackendUnavailableError, match=complaint):
        open_engine("emulated-float64", problem).score(tilings)


def test_the_emulator_shows_a_missing_barrier(monkeypatch):
    break_source(
        monkeypatch, "reflect(h, k, i);\n            __syncthreads();", "reflect(h, k, i);"
    )
    problem, tilings = make_problem(users=3)
    scores = open_engine("emulated-float64", problem).score(tilings)
    expected = ReferenceBackend(problem).score(tilings)
    assert np.abs(scores.mean_sum_rate - expected.mean_sum_rate).max() > 0.01
