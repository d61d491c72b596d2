"""What JAX would run on CUDA, read from the lowered program, and JAX as a guest in a process."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from cdta_gpu.backends.gpu import jax_backend
from cdta_gpu.backends.gpu.jax_kernel import Tables, score_batch
from cdta_gpu.backends.gpu.reduction import Statistics
from cdta_gpu.backends.reference import ReferenceBackend
from tests.backends.engines import EMULATED_GPU, assert_within, open_engine
from tests.backends.problems import everything, make_problem, sionna_problem, twin_users

TILINGS, DROPS, TILES = 64, 200, 16


def lowered_for_cuda(dtype, users):
    def spec(shape, dtype):
        return jax.ShapeDtypeStruct(shape, dtype)

    with jax.enable_x64(True):
        shape = (DROPS, 349, 2, 2 * users)
        tables = Tables(spec(shape, dtype), spec(shape, complex), spec((DROPS, 2 * users), float))
        indices = spec((TILINGS, TILES), np.int32)
        count = spec((), np.int32)
        traced = score_batch.trace(tables, indices, count, Statistics(users, 3, True), None)
        return traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("dtype", "users", "factorisations"),
    [
        (np.complex64, 16, {"getrf"}),
        (np.complex64, 12, {"geqrf"}),
        (np.complex128, 16, {"potrf", "getrf"}),
        (np.complex128, 12, {"potrf", "geqrf"}),
    ],
)
def test_cuda_gets_only_batched_calls_at_full_precision(dtype, users, factorisations):
    text = lowered_for_cuda(dtype, users)
    calls = re.findall(r"custom_call @(\w+)\(.*: \(tensor<(\d+)x\d+x\d+xcomplex<(f\d+)>", text)
    others = set(re.findall(r"custom_call @(\w+)", text)) - {name for name, _, _ in calls}
    assert others <= {"cu_lu_pivots_to_permutation"}
    assert {name for name, _, _ in calls} == {f"cusolver_{name}_ffi" for name in factorisations}
    first, second = sorted((int(batch), bits) for _, batch, bits in calls)[::-1]
    assert first == (TILINGS * DROPS, "f32" if dtype == np.complex64 else "f64")
    assert second[0] > 1
    assert second[1] == "f64"
    assert "stablehlo.while" not in text

    products = [line for line in text.splitlines() if "dot_general" in line]
    assert len(products) == (dtype == np.complex128), "float32 must never form H Hᴴ"
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_a_gpu_is_found_by_its_cuda_number_not_by_its_place_in_the_list(monkeypatch):
    visible = [SimpleNamespace(local_hardware_id=EMULATED_GPU.index)]
    monkeypatch.setattr(jax, "local_devices", lambda backend: {"cuda": visible}[backend])
    assert jax_backend.cuda_device(EMULATED_GPU) is visible[0]
    with pytest.raises(RuntimeError, match="without device 0"):
        jax_backend.cuda_device(replace(EMULATED_GPU, index=0))


@pytest.mark.parametrize("arithmetic", ["float64", "float32"])
def test_the_program_for_a_gpu_is_right_when_run_on_the_cpu(monkeypatch, arithmetic):
    monkeypatch.setattr(jax_backend, "cuda_device", lambda _: jax.local_devices(backend="cpu")[0])
    problem, tilings = make_problem(everything, outage=0.1, edge_rate=True)
    backend = jax_backend.JaxBackend(problem, arithmetic, EMULATED_GPU)
    expected = ReferenceBackend(problem).score(tilings)
    assert_within(backend.tolerance, backend.score(tilings), expected)


def test_batches_of_any_length_share_one_compilation():
    problem, tilings = make_problem(drops=3)
    backend = open_engine("jax-float64", problem)
    before = score_batch._cache_size()
    for length in (1, 5, backend.batch_size + 1):
        backend.score(np.resize(tilings, (length, problem.tiles)))
    assert score_batch._cache_size() == before + 1


def test_threads_that_score_at_once_on_the_cpu_do_not_deadlock():
    script = """
import faulthandler
from concurrent.futures import ThreadPoolExecutor
from cdta_gpu.backends.gpu import jax_backend
from tests.backends.engines import open_engine
from tests.backends.problems import make_problem
faulthandler.dump_traceback_later(120, exit=True)
jax_backend._CPU_CHUNK_BYTES = 2**20  # enough for JAX to share each LAPACK call among threads
problem, tilings = make_problem(users=16, tiles=16, drops=40, count=100)
backend = open_engine("jax-float64", problem)
with ThreadPoolExecutor(6) as pool:
    print(len({s.mean_sum_rate.tobytes() for s in pool.map(backend.score, [tilings] * 6)}))
"""
    root = Path(__file__).parents[3]
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert run.stdout == "1\n", run.stderr


def test_the_host_programs_settings_neither_change_nor_matter():
    problem, tilings = make_problem(twin_users, drops=2)
    settings, environment = dict(jax.config.values), dict(os.environ)
    with (
        jax.debug_nans(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        backend = open_engine("jax-float64", problem)
        scores = backend.score(tilings)
    assert_within(backend.tolerance, scores, ReferenceBackend(problem).score(tilings))
    assert (dict(jax.config.values), dict(os.environ)) == (settings, environment)
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.parametrize("engine", ["jax-float64", "jax-float32"])
def test_the_best_l_layouts_get_their_outside_scores(engine, shared_data):
    problem, space = sionna_problem(shared_data)
    cases = json.loads((shared_data / "sionna" / "2d-uma-outdoor-expected.json").read_text())
    best = cases["L6"]["best_covering"]
    index = {placement.tobytes(): number for number, placement in enumerate(space.placements)}
    tilings = [
        [index[(np.array(layout["aggregation"]) == label).tobytes()] for label in range(1, 17)]
        for layout in best
    ]
    backend = open_engine(engine, problem)
    scores = backend.score(np.array(tilings))
    rates, powers = ([layout[key] for layout in best] for key in ("mean_sum_rate", "min_power_dbm"))
    np.testing.assert_allclose(scores.mean_sum_rate, rates, rtol=0, atol=1e-4)
    np.testing.assert_allclose(scores.min_power_dbm, powers, rtol=0, atol=0.01)
    assert backend.exact_matrices == 0
