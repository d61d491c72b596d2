"""Scores one layout on one scenario's drops with the fastest CPU kernel."""

from contextlib import closing, suppress

import numpy as np

from cdta_gpu.backends.registry import Compute, open_backend
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.sinr import Streams
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.tiling.layout import Layout

_KERNEL_WORK = 64 * 16**3
"""Drops × streams³ from which the Numba kernels repay the time to load them."""


def fast_streams(
    scenario: ScenarioChannels, layout: Layout, tilt_deg: float | None, backend: str
) -> Streams:
    return solve_quickly(*scenario.layout_problem(layout, tilt_deg), backend)


def solve_quickly(problem: Problem, tiling: np.ndarray, backend: str) -> Streams:
    """Each (drop, stream)'s figures, on the calling thread.

    They come from the Numba kernel for the link if there is one, and otherwise from the exact path,
    which a user who chose the `numpy` backend always gets.
    """
    if backend != "numpy" and problem.drops * problem.streams**3 >= _KERNEL_WORK:
        with (
            suppress(BackendUnavailableError),
            closing(open_backend("numba", problem, Compute(threads=1))) as kernel,
        ):
            power_mw, rate = kernel.streams(tiling[None])
            return Streams(power_mw[0], rate[0])
    return solve_tiling(problem, tiling)
