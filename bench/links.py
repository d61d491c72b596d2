"""The `numba` backend under each link, and what it costs to open."""

import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import cdta_gpu
from bench.common import Options, in_turns, table
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.backends.cpu import solver
from cdta_gpu.backends.cpu.numba_backend import NumbaBackend
from cdta_gpu.link.problem import Problem
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.tiling.space import TilingSpace

_ROUNDS = 3
_TILINGS = 200
_GROUPED_TILINGS = 5000
_ORDERS = ("in order", "at random")

_LINKS = {
    "`zf`": [],
    "`rzf`": ["link.precoder=rzf"],
    "`greedy`": ["link.streams=greedy"],
    "`greedy`, cap": ["link.streams=greedy", "link.max_stream_rate=7.4"],
    "`rzf`, estimates": ["link.precoder=rzf", "link.csi_error_db=-25"],
}
_NETWORKS = {
    "16 users on 16 sub-arrays": [],
    "16 users on 32": ["tiles=[I3]", "baseline=1x6"],
    "12 users on 12": ["tiles=[2x4]", "baseline=1x6", "channel.users=12"],
}


def links(options: Options) -> Iterator[str]:
    configs = {name: options.config(*settings) for name, settings in _LINKS.items()}
    for name, settings in _NETWORKS.items():
        fixed = ["array.electrical_downtilt_deg=8", "channel.drops=200", *settings]
        configs[f"`network`, {name}"] = cdta_gpu.load_config("network", fixed)
    searches = {name: _search(config) for name, config in configs.items()}
    plain, space = searches["`zf`"]
    layout, tiling = plain.narrowed(space.range(0, 1))
    matrices = layout.port_channels(slice(None), tiling[0]).true
    capped = replace(
        plain,
        precoding=replace(plain.precoding, max_stream_rate=7.4),
        interference_mw=np.full((plain.drops, plain.streams), plain.noise_mw),
    )
    searches = {"`zf`": (plain, space), "`zf`, cap, interference": (capped, space)} | searches

    tasks: dict[str, Callable[[], object]] = {"pinv": partial(np.linalg.pinv, matrices)}
    evaluations, notes = {}, {}
    for name, (problem, space) in searches.items():
        backend, middle = NumbaBackend(problem, 1), space.count // 2
        count = _GROUPED_TILINGS if name.startswith("`zf`") else _TILINGS
        batches = space.range(middle, middle + count), space.sample(_TILINGS, random.Random(0))
        for order, tilings in zip(_ORDERS, batches, strict=True):
            tasks[name + order] = partial(backend.score, tilings)
            evaluations[name + order] = len(tilings) * problem.drops
        notes[name] = _served_and_doubtful(backend, batches[1])
    times = in_turns(tasks, _ROUNDS)

    pinv, rows = times["pinv"][0] / plain.drops, []
    for name in searches:
        each = [times[name + order][0] / evaluations[name + order] for order in _ORDERS]
        speeds = [text for x in each for text in (f"{1e6 * x:.3g}", f"{pinv / x:.1f}")]
        rows.append([name, *speeds, *notes[name]])
    header = [text for order in _ORDERS for text in (f"µs, {order}", "× `pinv`")]
    yield from table(["Link", *header, "Streams served", "Exact path"], rows)
    yield f"`pinv` of {plain.streams} × {plain.streams} takes {1e6 * pinv:.0f} µs."
    yield _opening(layout)


def _search(config: cdta_gpu.Config) -> tuple[Problem, TilingSpace]:
    space = tiling_space(config)
    return load_scenarios(config)[0].problem(space.placements, space.tiles, False), space


def _served_and_doubtful(backend: NumbaBackend, tilings: np.ndarray) -> tuple[str, str]:
    with mock.patch.object(solver, "solve_pairs", wraps=solver.solve_pairs) as exact:
        served = np.isfinite(backend.streams(tilings).power_mw).sum(axis=2).mean()
    doubtful = sum(len(call.args[2]) for call in exact.call_args_list)
    return f"{served:.1f}", f"{doubtful} of {len(tilings) * backend.problem.drops:,}"


def _opening(problem: Problem) -> str:
    steered = replace(problem, steering=np.exp(1j * np.arange(problem.channels.shape[-1])))

    def open_on(drops: int) -> None:
        NumbaBackend(steered.take(slice(drops)), 1).close()

    times = in_turns({"one": partial(open_on, 1), "all": partial(open_on, problem.drops)}, 21)
    per_drop = (times["all"][0] - times["one"][0]) / (problem.drops - 1)
    return (
        f"Opening it for one layout takes {1e3 * times['one'][0]:.2f} ms, and "
        f"{1e6 * per_drop:.1f} µs for each further drop of {problem.channels.dtype} channels."
    )
