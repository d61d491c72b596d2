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

from cdta_gpu.backends.gpu import jax_backend, jax_buffers, jax_devices, jax_kernel, jax_links
from cdta_gpu.backends.scaling import Gains, StreamLevels
from tests.backends.engines import EMULATED_GPU, assert_within, open_engine
from tests.backends.problems import make_problem, sionna_problem, twin_users
from tests.backends.reference_backend import ReferenceBackend
from tests.link.links import LINKS, linked

ITEMS = 64


def spec(*shape, dtype=float):
    return jax.ShapeDtypeStruct((ITEMS, *shape), dtype)


def for_cuda(kernel, users):
    """The text of a kernel for 16 dual-polarised tiles, under the backend's own settings."""
    streams = 2 * users
    real, whole, flag = (spec(streams, dtype=x) for x in (float, np.int32, bool))
    columns, single = (spec(16, 2, streams, dtype=x) for x in (complex, np.complex64))
    gains, ports = (
        Gains(real, real, whole, whole, whole),
        StreamLevels(real, real, real, flag, flag),
    )
    served = (columns, columns, ports, jax_links.StreamSelection(flag, spec(dtype=bool)), 7.4, 1.0)
    function, *arguments = {
        "gram": (jax_kernel.score_single, columns, gains, 7.4, "gram"),
        "lu": (jax_kernel.score_single, single, gains, 7.4, "lu"),
        "qr": (jax_kernel.score_single, single, gains, 7.4, "qr"),
        "groups": (
            jax_kernel.score_groups,
            spec(20, 2, streams, dtype=complex),
            spec(2, 2),
            gains,
            7.4,
        ),
        "greedy": (jax_links.choose_greedily, columns, ports, flag, 7.4),
        "rzf": (jax_links.serve, *served, False),
        "truncated": (jax_links.serve, *served, True),
    }[kernel]
    with open_engine("jax-float64", make_problem()[0])._own_settings():
        return (
            function.trace(*arguments, ITEMS, ITEMS).lower(lowering_platforms=("cuda",)).as_text()
        )


@pytest.mark.parametrize(
    ("kernel", "users", "factorisation"),
    [
        ("gram", 16, "potrf"),
        ("lu", 16, "getrf"),
        ("qr", 12, "geqrf"),
        ("groups", 12, "potrf"),
        ("greedy", 16, "geqrf"),
        ("rzf", 16, "potrf"),
        ("truncated", 16, "gesvdj"),
    ],
)
def test_cuda_gets_only_batched_calls_at_full_precision(kernel, users, factorisation):
    text, in_float32 = for_cuda(kernel, users), kernel in ("lu", "qr")
    calls = re.findall(r"custom_call @(\w+)\(.*: \(tensor<(\d+)x\d+x\d+xcomplex<(f\d+)>", text)
    assert calls == [(f"cusolver_{factorisation}_ffi", str(ITEMS), "f32" if in_float32 else "f64")]
    others = set(re.findall(r"custom_call @(\w+)", text)) - {calls[0][0]}
    assert others <= {"cu_lu_pivots_to_permutation"}
    assert text.count("stablehlo.while") == (kernel == "greedy")

    products = [line for line in text.splitlines() if "dot_general" in line]
    assert bool(products) != in_float32, "float32 must never form H Hᴴ"
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_a_gpu_is_found_by_its_cuda_number_not_by_its_place_in_the_list(monkeypatch):
    visible = [SimpleNamespace(local_hardware_id=EMULATED_GPU.index)]
    monkeypatch.setattr(jax, "local_devices", lambda backend: {"cuda": visible}[backend])
    assert jax_devices.find(EMULATED_GPU) is visible[0]
    with pytest.raises(RuntimeError, match="without device 0"):
        jax_devices.find(replace(EMULATED_GPU, index=0))


@pytest.mark.parametrize(
    ("arithmetic", "link"), [("float64", "cap"), ("float32", "cap"), ("float64", "greedy")]
)
def test_the_program_for_a_gpu_is_right_when_run_on_the_cpu(monkeypatch, arithmetic, link):
    monkeypatch.setattr(jax_devices, "find", lambda _: jax.local_devices(backend="cpu")[0])
    monkeypatch.setattr(jax_backend, "_GPU_MATRICES", 2**5)
    problem, tilings = make_problem(twin_users, drops=7, outage=0.1, edge_rate=True)
    problem = linked(replace(problem, tx_power_dbm=5.0), **LINKS[link])
    backend = jax_backend.JaxBackend(problem, arithmetic, EMULATED_GPU)
    monkeypatch.delattr(type(backend).__base__, "_streams")  # so the device does the sorting
    expected = ReferenceBackend(problem).score(tilings)
    assert_within(backend.tolerance, backend.score(tilings), expected)


def test_blocks_and_batches_of_any_size_share_their_compilations():
    problem, tilings = make_problem(drops=40, count=15)
    programs = (jax_kernel.score_single, jax_buffers.take, jax_buffers.store)
    open_engine("jax-float64", problem).score(tilings)
    before = [program._cache_size() for program in programs]
    for drops, count in [(1, 1), (7, 3), (8, 8), (33, 9), (39, 15)]:
        block, batch = problem.take(slice(drops)).narrowed(tilings[:count])
        open_engine("jax-float64", linked(block, max_stream_rate=drops)).score(batch)
    new = np.subtract([program._cache_size() for program in programs], before)
    assert (new <= [0, 0, 1]).all()


def in_new_process(script, **environment):
    """With XLA's own optimisations, which the other tests leave out."""
    environment = {**os.environ, "XLA_FLAGS": "", **environment}
    command, root = [sys.executable, "-c", script], Path(__file__).parents[3]
    return subprocess.run(command, capture_output=True, text=True, cwd=root, env=environment)


def test_threads_that_score_at_once_on_the_cpu_do_not_deadlock():
    run = in_new_process("""
import faulthandler
from concurrent.futures import ThreadPoolExecutor
from cdta_gpu.backends.gpu import jax_backend
from tests.backends.problems import make_problem
faulthandler.dump_traceback_later(120, exit=True)
jax_backend._CPU_PIECE = 2**6  # enough for JAX to share each LAPACK call among threads
problem, tilings = make_problem(users=16, tiles=16, drops=40, count=25)
backend = jax_backend.JaxBackend(problem, max_flips=0)
with ThreadPoolExecutor(6) as pool:
    print(len({s.mean_sum_rate.tobytes() for s in pool.map(backend.score, [tilings] * 6)}))
""")
    assert run.stdout == "1\n", run.stderr


def test_the_commands_jax_opens_one_gpu_keeps_compilations_and_prints_no_traceback(tmp_path):
    """The plug-in fails as JAX's own does where there is no driver."""
    plugin = tmp_path / "jax_plugins" / "stand_in_cuda.py"
    plugin.parent.mkdir()
    plugin.write_text("def initialize():\n    raise RuntimeError('operation cuInit(0) failed')\n")
    script = f"""
import sys
sys.path.append({str(tmp_path)!r})
from cdta_gpu.backends import registry
from cdta_gpu.backends.gpu import jax_devices, nvidia
registry.share_gpu_memory()
try:
    jax_devices.find(nvidia.Gpu(1, "Card", 2**30, (8, 0)))
except RuntimeError as error:
    print(error)
import jax
print(jax.config.values["jax_cuda_visible_devices"], jax_devices.find(None).platform)
jax.jit(lambda x: x + 1)(1)
"""
    run = in_new_process(script, CDTA_CACHE_DIR=str(tmp_path))
    assert (run.stdout, run.stderr) == ("operation cuInit(0) failed\n1 cpu\n", "")
    assert list((tmp_path / "jax").iterdir())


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
