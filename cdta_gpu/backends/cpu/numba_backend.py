"""The tuned CPU backend: drops in vector lanes, on several threads."""

from functools import partial
from threading import Event

import numpy as np

from cdta_gpu.backends.base import Backend, Progress
from cdta_gpu.backends.cpu.lane_tables import build_tables
from cdta_gpu.backends.cpu.simd import LANES
from cdta_gpu.backends.cpu.solver import Solver
from cdta_gpu.backends.cpu.tasks import TaskBatch, drop_ranges, split_batch
from cdta_gpu.backends.cpu.threads import run_tasks
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import Streams
from cdta_gpu.support.cores import available_cores
from cdta_gpu.support.errors import BackendUnavailableError

MAX_FLIPS = 14

_FEW_TILINGS = 16
"""Up to here the threads share out the drops as well as the tilings."""


class NumbaBackend(Backend):
    """With `max_flips=0` every tiling is factorised from scratch. Any thread may call it."""

    name = "numba"
    link_features = frozenset({"rzf", "greedy", "max_stream_rate", "interference", "csi_error_db"})

    def __init__(
        self, problem: Problem, threads: int | None = None, max_flips: int = MAX_FLIPS
    ) -> None:
        super().__init__(problem)
        if missing := problem.features - self.link_features:
            raise BackendUnavailableError(f"The numba backend has no kernel for {min(missing)}.")
        self._threads = threads or available_cores()
        self.device = f"CPU, {self._threads} × {LANES} lanes"
        self._solver = Solver(problem, build_tables(problem, self._threads), max_flips)

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        problem, count = self.problem, len(tilings)
        if not count:
            return Scores.join([])
        if count <= _FEW_TILINGS and len(drop_ranges(problem, count)) > 1:
            scores = Scores.from_streams(problem, *self.streams(tilings))
            if progress:
                progress(count)
            return scores
        parts, stopped = self._split(tilings, self._solver.needs_streams), Event()
        tasks = [partial(self._solver.scores, part, stopped) for part in parts]
        report = (lambda done: progress(len(done.mean_sum_rate))) if progress else None
        scores = Scores.join(run_tasks(tasks, self._threads, report, stopped))
        return scores.take(np.argsort(np.concatenate([part.rows for part in parts])))

    def streams(self, tilings: np.ndarray) -> Streams:
        problem, count, stopped = self.problem, len(tilings), Event()
        power_mw, rate = np.empty((2, count, problem.drops, problem.streams))

        def fill(part: TaskBatch, drops: slice) -> None:
            places = part.rows, drops
            power_mw[places], rate[places] = self._solver.streams(part, drops, stopped)

        tasks = []
        for part in self._split(tilings, True) if count else ():
            few = count <= _FEW_TILINGS
            ranges = drop_ranges(problem, len(part.rows)) if few else [slice(0, None)]
            tasks += [partial(fill, part, drops) for drops in ranges]
        run_tasks(tasks, self._threads, stopped=stopped)
        return Streams(power_mw, rate)

    def _split(self, tilings: np.ndarray, keeps_streams: bool) -> list[TaskBatch]:
        parts = split_batch(self.problem, tilings, self._solver.max_flips, keeps_streams)
        self._solver.compile(parts[0])  # on this thread, where Ctrl-C can reach it
        return parts
