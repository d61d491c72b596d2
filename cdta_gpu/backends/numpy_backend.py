"""The plain batched backend, which runs everywhere."""

import numpy as np

from cdta_gpu.backends.base import EVERY_LINK, Backend, Progress
from cdta_gpu.link.exact import solve_streams
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores

_STEP_ENTRIES = 2**18
"""Entries of H per step, which keeps a step short and in the processor's cache."""


class NumpyBackend(Backend):
    """Gathers each H from the table of placement channels and inverts it with LAPACK."""

    name = "numpy"
    offers = EVERY_LINK

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._tables = [problem.placement_channels()]
        if problem.estimates is not None:
            self._tables.append(problem.placement_channels(known=True))

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        problem = self.problem
        ports = problem.tiles * problem.tx_polarisations
        matrices_per_step = max(1, _STEP_ENTRIES // (problem.streams * ports))
        step = max(1, matrices_per_step // problem.drops)
        parts = []
        for start in range(0, len(tilings), step):
            batch = tilings[start : start + step]
            power, rate = np.empty((2, len(batch), problem.drops, problem.streams))
            for first in range(0, problem.drops, matrices_per_step):
                drops = slice(first, first + matrices_per_step)
                matrices = [
                    table[drops][:, batch].swapaxes(0, 1).reshape(-1, ports, problem.streams).mT
                    for table in self._tables
                ]
                owners = np.tile(np.arange(problem.drops)[drops], len(batch))
                channels = problem.in_noise_units(owners, *matrices)
                power[:, drops], rate[:, drops] = (
                    values.reshape(len(batch), -1, problem.streams)
                    for values in solve_streams(problem.scheme, channels)
                )
            parts.append(Scores.from_streams(problem, power, rate))
            if progress:
                progress(len(batch))
        return Scores.join(parts)
