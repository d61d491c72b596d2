"""What can be said of the GPU backends without a GPU: JAX's links, and the CUDA kernels' work."""

import random
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import cdta_gpu
from bench.common import Options, in_turns, table
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.backends.gpu.cuda_plan import kernel_source, plan_passes
from cdta_gpu.backends.gpu.jax_backend import JaxBackend
from cdta_gpu.backends.grouping import MAX_FLIPS, Grouper
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.link.precoding import Precoding
from cdta_gpu.study.candidates import tiling_space

_SCHEMES = {
    "`rzf`": Precoding("rzf"),
    "`greedy`": Precoding(streams="greedy"),
    "`rzf`, `greedy`, cap": Precoding("rzf", "greedy", max_stream_rate=7.4),
    "`truncated` at 0.015": Precoding("truncated", cutoff=0.015),
}
_LINK_TILINGS, _ROUNDS = 5, 3
_NETWORK = ("array.electrical_downtilt_deg=8", "channel.drops=1000")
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

    config, linked = cdta_gpu.load_config("network", _NETWORK), FakeCupy(counting=True)
    shapes = tiling_space(config)
    network = load_scenarios(config)[0].problem(shapes.placements, shapes.tiles, False)
    network, sample = network.narrowed(shapes.sample(_LINK_TILINGS, random.Random(0)))
    backend, evaluations = (
        open_engine("emulated-float64", network, linked),
        len(sample) * network.drops,
    )
    rates = (x.score(sample).mean_sum_rate for x in (backend, NumpyBackend(network)))
    gap = np.abs(np.subtract(*rates)).max()
    counts = {
        f"Flip groups, {len(tilings) / len(groups):.0f} tilings each": grouped.flops / len(tilings),
        "A tiling on its own": single.flops / problem.drops,
        "The link of `network`": linked.flops / evaluations,
    }
    yield from table(
        ["kflop per evaluation", "by threads", "with idle lanes"],
        [[name, *(f"{x / 1e3:.1f}" for x in flops)] for name, flops in counts.items()],
    )
    yield (
        f"Under `network`, {backend.exact_matrices} of {evaluations:,} matrices took the exact "
        f"path, and the mean sum rates lie within {gap:.0e} bit/s/Hz of `numpy`'s.\n"
    )

    rows = []
    for each in (problem, network):
        plan = plan_passes(each, "float64", MAX_FLIPS, False, 2**16)[0]
        source = kernel_source(plan.file)
        usages = [compile_for(x, source, plan.options)[plan.name] for x in _ARCHITECTURES]
        registers = [usage.registers for usage in usages]
        sizes = plan.threads, f"{plan.shared_bytes:,}", f"{min(registers)} to {max(registers)}"
        rows.append([f"`{plan.name}`", *map(str, (*sizes, sum(x.spilled_bytes for x in usages)))])
    yield from table(["Kernel", "threads", "shared bytes", "registers", "spilled bytes"], rows)
