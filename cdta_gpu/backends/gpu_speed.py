"""Times the machine's GPU before a run has any channels, to choose the method of search."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cdta_gpu.backends import registry
from cdta_gpu.backends.compute import GPU_BACKENDS, Compute
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.trial import in_whole_groups, run_trial
from cdta_gpu.link.problem import Problem, ProblemSize

_DROPS = 64
_SNR_DB = 10.0


def gpu_seconds(
    sizes: Sequence[ProblemSize],
    placements: np.ndarray,
    sample: Callable[[], np.ndarray],
    compute: Compute,
) -> float:
    """The time for one tiling on all drops, from random channels. Infinite if no GPU would score.

    `sample` gives consecutive tilings, and is called only where there is a GPU.
    """
    if compute.backend not in ("auto", *GPU_BACKENDS) or not nvidia.probe().gpus:
        return math.inf
    tilings, seconds = in_whole_groups(placements, sample()), 0.0
    for size in dict.fromkeys(sizes):
        problem = _random_problem(size, placements, tilings.shape[1])
        name = registry.choose_backend(problem, compute, tilings).name
        if name not in GPU_BACKENDS or not registry.locate(name, compute, problem.features):
            return math.inf
        opener = partial(registry.open_backend, name, problem, compute, "float64")
        if not (speed := run_trial(name, "float64", opener, tilings).evaluations_per_second):
            return math.inf
        seconds += sizes.count(size) * size.drops / speed
    return seconds


def _random_problem(size: ProblemSize, placements: np.ndarray, tiles: int) -> Problem:
    shape = min(size.drops, _DROPS), size.users, size.ports, size.tx_polarisations
    parts = np.random.default_rng(0).standard_normal((*shape, placements.shape[1], 2))
    channels = parts.view(complex)[..., 0]
    known = channels if size.has_csi_error else None
    return Problem(
        channels, placements, tiles, _SNR_DB, 0.0, precoding=size.precoding, estimates=known
    )
