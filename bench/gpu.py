"""What can be said of the GPU backends without a GPU: JAX's links, and the CUDA kernels' work."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bench.common import Options, in_turns, table
from cdta_gpu.backends.gpu.cuda_plan import kernel_source, plan_passes
from cdta_gpu.backends.gpu.jax_backend import JaxBackend
from cdta_gpu.backends.grouping import MAX_FLIPS, Grouper
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.link.precoding import Precoding

_SCHEMES = {
    "`rzf`": Precoding("rzf"),
    "`greedy`": Precoding(streams="greedy"),
    "`rzf`, `greedy`, cap": Precoding("rzf", "greedy", max_stream_rate=7.4),
    "`truncated` at 0.015": Precoding("truncated", cutoff=0.015),
}
_LINK_TILINGS, _ROUNDS = 5, 3
_ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)


def array_links(options: Options) -> Iterator[str]:
    paper, space = options.p_search()
    starts = np.linspace(0, space.count - 1, _LINK_TILINGS).astype(int)
    tilings = np.vstack([space.range(start, start + 1) for start in starts.tolist()])
    evaluations, rows = len(tilings) * paper.drops, []
    for name, precoding in _SCHEMES.items():
        problem = replace(paper, precoding=precoding)
        on_jax, on_numpy = JaxBackend(problem), NumpyBackend(problem)
        error = np.abs(on_jax.score(tilings).mean_sum_rate - on_numpy.score(tilings).mean_sum_rate)
        on_host = f"{100 * on_jax.exact_matrices / evaluations:.1f} %"
        times = in_turns({x.name: partial(x.score, tilings) for x in (on_jax, on_numpy)}, _ROUNDS)
        each = [f"{1e6 * seconds / evaluations:.0f}" for seconds, _ in times.values()]
        rows.append([name, *each, on_host, f"{error.max():.0e}"])
    yield from table(["Link", "`jax` (CPU), µs", "`numpy`, µs", "left to the host", "gap"], rows)


def cuda_work(options: Options) -> Iterator[str]:
    """Runs each group of the P tilings on one of the drops, in the tests' emulator. Needs g++."""
    from tests.backends.emulator.fake_cupy import FakeCupy
    from tests.backends.engines import open_engine
    from tests.backends.nvrtc import compile_for

    problem, space = options.p_search()
    tilings = space.range(0, space.count)
    groups = [
        x.rows for x in Grouper(space.placements, MAX_FLIPS).batches(tilings, 1, 2**MAX_FLIPS)
    ]
    grouped, single = FakeCupy(counting=True), FakeCupy(counting=True)
    for drop in range(problem.drops):
        part, rows = problem.take(slice(drop, drop + 1)), groups[drop :: problem.drops]
        open_engine("emulated-float64", part, grouped).score(tilings[np.concatenate(rows)])
    open_engine("emulated-float64", problem, single).score(tilings[:1])
    counts = {
        f"Flip groups, {len(tilings) / len(groups):.0f} tilings each": grouped.flops / len(tilings),
        "A tiling on its own": single.flops / problem.drops,
    }
    yield from table(
        ["kflop per evaluation", "by threads", "with idle lanes"],
        [[name, *(f"{x / 1e3:.1f}" for x in flops)] for name, flops in counts.items()],
    )

    plan, usages = plan_passes(problem, "float64", MAX_FLIPS, False, 2**16)[0], []
    for architecture in _ARCHITECTURES:
        usage = compile_for(architecture, kernel_source(plan.file), plan.options)[plan.name]
        usages.append([f"sm_{architecture}", str(usage.registers), str(usage.spilled_bytes)])
    yield f"A group takes {plan.threads} threads and {plan.shared_bytes:,} B of shared memory.\n"
    yield from table(["Architecture", "registers", "spilled bytes"], usages)
