"""The shipped CUDA source under NVIDIA's own compiler, and the emulator's power to find faults."""

from itertools import islice

import numpy as np
import pytest

from cdta_gpu.backends.gpu.cuda_plan import (
    ByBlock,
    ByGroup,
    ByLink,
    ByWarp,
    TileSums,
    kernel_source,
    plan_passes,
)
from cdta_gpu.backends.grouping import MAX_FLIPS, Grouper
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import FLOAT64_TOLERANCE
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.support.folders import shipped_folder
from cdta_gpu.support.limits import MAX_STREAMS
from tests.backends.emulator.fake_cupy import FakeCupy
from tests.backends.engines import assert_within, break_source, open_engine
from tests.backends.nvrtc import compile_for
from tests.backends.problems import everything, gaussian, make_problem, tiled_problem
from tests.backends.reference_backend import ReferenceBackend
from tests.link.links import LINKS, linked
from tests.tiling.test_space import space_of

SHARED_LIMIT = 64 * 1024
REGISTERS = 64 * 1024
"""Of a block, and of a multiprocessor."""

SHARED_KIB = {75: 64, 80: 164, 86: 100, 89: 100, 90: 228, 100: 228, 120: 100}
"""Of a multiprocessor. From sm_80 on, each block takes one more than it asks for."""


def compiled(architecture, plan):
    return compile_for(architecture, kernel_source(plan.file), plan.options)[plan.name]


def test_each_file_compiles_on_its_own():
    files = sorted(shipped_folder("kernels").glob("*.cu"))
    assert len(files) == 4
    for file in files:
        options = ["-DSTREAMS=4", "-DTILES=2", "-DFLIPS=1", f"-I{file.parent}"]
        assert compile_for(80, file.read_text(encoding="ascii"), options)


@pytest.mark.parametrize("architecture", [70, *SHARED_KIB])
@pytest.mark.parametrize(("arithmetic", "most_registers"), [("float32", 128), ("float64", 200)])
def test_a_32_by_32_matrix_stays_in_registers(architecture, arithmetic, most_registers):
    usage = compiled(architecture, ByWarp(32, 16, 2, arithmetic, SHARED_LIMIT))
    assert (usage.spilled_bytes, usage.stack_bytes, usage.shared_bytes) == (0, 0, 0)
    assert usage.registers <= most_registers


@pytest.mark.parametrize("architecture", SHARED_KIB)
@pytest.mark.parametrize("link", ["paper", "network"])
def test_32_streams_spill_nothing_and_leave_room_for_eight_warps(architecture, link):
    problem = linked(make_problem(users=16, tiles=16, drops=1)[0], **LINKS.get(link, {}))
    plan = plan_passes(problem, "float64", MAX_FLIPS, False, SHARED_LIMIT)[0]
    usage = compiled(architecture, plan)
    assert plan.flips == MAX_FLIPS if link == "paper" else plan.name == "score_links"
    assert (usage.spilled_bytes, usage.stack_bytes) == (0, 0)
    assert plan.shared_bytes > 0
    by_memory = 1024 * SHARED_KIB[architecture] // (plan.shared_bytes + usage.shared_bytes + 1024)
    by_registers = REGISTERS // (-(-usage.registers // 8) * 8 * plan.threads)
    assert min(by_memory, by_registers) * plan.threads >= 8 * 32


@pytest.mark.parametrize("architecture", [75, 120])
@pytest.mark.parametrize(("given", "kind"), [("f4", "c16"), ("f8", "c8")])
def test_the_tile_sums_spill_nothing(architecture, given, kind):
    usage = compiled(architecture, TileSums(np.dtype(given), np.dtype(kind)))
    assert (usage.spilled_bytes, usage.stack_bytes) == (0, 0)


@pytest.mark.parametrize(
    "plan",
    [
        ByWarp(1, 1, 1, "float32", SHARED_LIMIT),
        ByBlock(62, 32, 2, "float64", SHARED_LIMIT),
        ByBlock(MAX_STREAMS, 300, 2, "float64", SHARED_LIMIT),
        ByGroup(98, 50, 2, "float64", SHARED_LIMIT, 3),
        ByLink(MAX_STREAMS - 1, 300, 2, "float64", SHARED_LIMIT),
    ],
    ids=lambda plan: f"{plan.streams} streams",
)
def test_other_sizes_fit_the_launch_that_is_planned_for_them(plan):
    usage = compiled(75, plan)
    assert usage.spilled_bytes == 0
    assert usage.registers * plan.threads <= REGISTERS
    assert usage.shared_bytes + plan.shared_bytes <= SHARED_LIMIT


@pytest.mark.parametrize(("users", "flips"), [(16, 6), (32, 5), (49, 3), (54, 0)])
def test_larger_matrices_get_smaller_groups(users, flips):
    problem = make_problem(users=users, tiles=users + 1, drops=1)[0]
    plan = plan_passes(problem, "float64", MAX_FLIPS, False, SHARED_LIMIT)[0]
    assert getattr(plan, "flips", 0) == flips


def test_groups_of_more_streams_than_a_warp():
    problem, tilings = tiled_problem(everything, 6, 6, "domino", users=17)
    cupy, tilings = FakeCupy(), tilings[:16]
    backend = open_engine("emulated-float64", problem, cupy, max_flips=3)
    assert_within(
        backend.tolerance, backend.score(tilings), ReferenceBackend(problem).score(tilings)
    )
    assert cupy.launches[0].name == "score_groups"


def test_an_evaluation_of_the_p_tilings_takes_under_25_kflop():
    """On every 50th group. `python -m bench cuda_work` takes them all."""
    space = space_of(8, 12, "P6")
    tilings = space.range(0, space.count)
    groups = Grouper(space.placements, MAX_FLIPS).batches(tilings, 1, len(tilings))
    rows = np.concatenate([batch.rows for batch in islice(groups, 0, None, 50)])
    channels = gaussian(np.random.default_rng(0), 1, 16, 2, 2, 96)
    cupy, problem = FakeCupy(counting=True), Problem(channels, space.placements, 16, 0.0, 0.0)
    scores = open_engine("emulated-float64", problem, cupy).score(tilings[rows])
    assert_within(
        FLOAT64_TOLERANCE, scores, NumpyBackend(problem, max_flips=0).score(tilings[rows])
    )
    assert 10_000 < cupy.flops[0] / len(rows) < 25_000


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("int tilings, int drops,", "bool tilings, int drops,", "kernel takes b1"),
        ("    Complex row[STREAMS];", "if (lane >= STREAMS) return; Complex row[STREAMS];", "wait"),
        ("sum_rate[result] =", "sum_rate[result + 1] =", "out of bounds"),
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
