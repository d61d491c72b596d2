"""Our backends beside the usual ways to evaluate zero forcing."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import islice

import jax
import numpy as np

from bench.common import Options, in_turns, table
from cdta_gpu.backends import grouping
from cdta_gpu.backends.cpu.numba_backend import MAX_FLIPS, NumbaBackend
from cdta_gpu.backends.gpu.jax_backend import JaxBackend
from cdta_gpu.backends.grouping import Grouper
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.link.problem import Problem
from cdta_gpu.tiling.flip_groups import flip_groups
from cdta_gpu.tiling.flips import flip_table

_ROUNDS = 7
_SLOW_TILINGS, _SINGLE_TILINGS, _GROUP_STEP = 10, 40, 64
_UNGROUPED = ", without flip groups"
_MATRIX_SIDE = 2000

Method = tuple[Callable[[], object], int]
"""A task, and the tilings that it scores."""


def scoring(options: Options) -> Iterator[str]:
    problem, space = options.p_search()
    tilings = space.range(0, space.count)
    methods = _others(problem, tilings) | _ours(problem, tilings)
    square = np.random.default_rng(0).random((_MATRIX_SIDE, _MATRIX_SIDE))
    tasks = {name: task for name, (task, _) in methods.items()}
    tasks["two threads"] = partial(NumbaBackend(problem, 2).score, tilings)
    tasks["matmul"] = lambda: square @ square
    in_turns(tasks, 1)  # compiles
    times = in_turns(tasks, _ROUNDS)

    each = {name: times[name][0] / count / problem.drops for name, (_, count) in methods.items()}
    rows = [
        [
            name,
            f"{1e6 * x:.3g}",
            f"{each['NumPy `pinv`'] / x:,.1f}",
            f"{each['NumPy `inv`'] / x:,.1f}",
        ]
        for name, x in each.items()
    ]
    yield from table(["Method", "µs per evaluation", "× `pinv`", "× `inv`"], rows)
    gains = (f"{x} {each[x + _UNGROUPED] / each[x]:.1f} ×" for x in ("`numpy`", "`jax`", "`numba`"))
    yield f"Flip groups make {', '.join(gains)} as fast."
    yield f"Two threads of `numba` give {times['`numba`'][1] / times['two threads'][1]:.2f} × one."
    peak = _MATRIX_SIDE**3 / times["matmul"][0]
    share = _multiply_adds(problem, tilings) / times["`numba`"][0] / peak
    yield f"It reaches {100 * share:.0f} % of the {2e-9 * peak:.0f} GFLOP/s of a matrix product."


def _others(problem: Problem, tilings: np.ndarray) -> dict[str, Method]:
    """The bare library calls, on matrices that are already gathered."""
    spread = tilings[:: len(tilings) // _SLOW_TILINGS][:_SLOW_TILINGS]
    columns = problem.placement_channels()[:, spread].reshape(-1, problem.streams, problem.streams)
    matrices = np.ascontiguousarray(columns.swapaxes(1, 2))
    inverse = jax.jit(jax.numpy.linalg.inv)

    def jax_inv() -> None:
        with jax.enable_x64():
            inverse(matrices).block_until_ready()

    tasks: dict[str, Callable[[], object]] = {
        "NumPy `pinv`": partial(np.linalg.pinv, matrices),
        "NumPy `inv`": partial(np.linalg.inv, matrices),
        "JAX `inv`, jitted": jax_inv,
    }
    if find_spec("sionna"):
        import torch
        from sionna.phy.mimo import rzf_precoding_matrix

        torch.set_num_threads(1)
        given = torch.from_numpy(matrices)
        tasks["Sionna's ZF precoder"] = partial(rzf_precoding_matrix, given, precision="double")
    return {name: (task, _SLOW_TILINGS) for name, task in tasks.items()}


def _ours(problem: Problem, tilings: np.ndarray) -> dict[str, Method]:
    """With flip groups, `numpy` and `jax` take an even sample of the search's own groups."""
    groups = Grouper(problem.placements, grouping.MAX_FLIPS).batches(tilings, 1, len(tilings))
    sample = tilings[np.concatenate([x.rows for x in islice(groups, 0, None, _GROUP_STEP)])]
    spread = tilings[:: len(tilings) // _SINGLE_TILINGS][:_SINGLE_TILINGS]
    backends = {
        f"`numpy`{_UNGROUPED}": (NumpyBackend(problem, max_flips=0), spread),
        "`numpy`": (NumpyBackend(problem), sample),
        "`jax`, float32": (JaxBackend(problem, "float32"), spread),
        f"`jax`{_UNGROUPED}": (JaxBackend(problem, max_flips=0), spread),
        "`jax`": (JaxBackend(problem), sample),
        f"`numba`{_UNGROUPED}": (NumbaBackend(problem, 1, max_flips=0), tilings[:2000]),
        "`numba`": (NumbaBackend(problem, 1), tilings),
    }
    return {
        name: (partial(backend.score, batch), len(batch))
        for name, (backend, batch) in backends.items()
    }


def _multiply_adds(problem: Problem, tilings: np.ndarray) -> float:
    """The real multiply-adds that the method needs, at four to a complex one."""
    groups = flip_groups(flip_table(problem.placements), tilings, MAX_FLIPS, len(tilings))
    n, vectors = problem.streams, 4.0 * np.diff(groups.first_flip)
    heads = tilings[groups.members[groups.first_member[:-1]]]
    new_tiles = (np.cumsum(heads != np.roll(heads, 1, axis=0), axis=1) > 0).sum(axis=1)
    gram = new_tiles * problem.tx_polarisations * n**2 / 2
    start = n**3 / 3 + vectors * n**2 + vectors**2 * n / 2
    still_open = 4.0 * np.bitwise_count(groups.still_open[groups.subsets > 0])
    flips = 8 * (n + still_open) + 4 * still_open * (n + still_open / 2)
    return 4 * problem.drops * (gram.sum() + start.sum() + flips.sum())


def agreement(options: Options) -> Iterator[str]:
    problem, space = options.p_search()
    tilings = space.range(0, space.count)
    grouped, plain = (NumbaBackend(problem, max_flips=f).score(tilings) for f in (MAX_FLIPS, 0))
    yield (
        f"Over all {len(tilings):,} tilings, flip groups change a mean rate by at most "
        f"{np.abs(grouped.mean_sum_rate - plain.mean_sum_rate).max():.1e} bit/s/Hz and a lowest "
        f"power by at most {np.abs(grouped.min_power_dbm - plain.min_power_dbm).max():.1e} dB."
    )
