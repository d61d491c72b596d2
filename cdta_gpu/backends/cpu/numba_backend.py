"""The tuned CPU backend: flip groups in vector lanes, on a pool of threads."""

import threading
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import pairwise

import numpy as np
from threadpoolctl import ThreadpoolController

from cdta_gpu.backends.base import Backend, Progress
from cdta_gpu.backends.cpu.kernel import Groups, Totals, score_groups
from cdta_gpu.backends.cpu.simd import LANES
from cdta_gpu.backends.cpu.tables import build_groups, build_scratch, build_tables
from cdta_gpu.link.exact import solve_pairs
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.support.cores import available_cores
from cdta_gpu.tiling.flip_groups import FlipGroups, flip_groups
from cdta_gpu.tiling.flips import flip_table

MAX_FLIPS = 14

_TASK_WORK = 3e8
"""Multiply-adds per task, counted over all lanes: some tens of milliseconds."""

_STREAM_BYTES = 2**25
"""The most that a task may spend on keeping every d."""

_EXACT_STEP = 512
"""Matrices that take the exact path between two looks at whether the user has stopped the run."""


class NumbaBackend(Backend):
    """With `max_flips=0` every tiling is factorised from scratch."""

    name = "numba"

    def __init__(
        self, problem: Problem, threads: int | None = None, max_flips: int = MAX_FLIPS
    ) -> None:
        super().__init__(problem)
        self._threads = threads or available_cores()
        self.device = f"CPU, {self._threads} × {LANES} lanes"
        self._pool = ThreadPoolExecutor(self._threads, "cdta-numba")
        self._local = threading.local()
        self._blas = ThreadpoolController()  # kept, since finding the libraries takes a while
        with self._blas.limit(limits=1):
            self._tables, self._streams = build_tables(problem, self._pool)
        self._keeps_streams = problem.needs_streams or bool(self._streams.twins.any())
        self._most_members = 2**14
        if self._keeps_streams:
            self._most_members = max(1, _STREAM_BYTES // self._tables.snr.nbytes)
        self._max_flips = max_flips
        self._flips = flip_table(problem.placements)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        if not len(tilings):
            return Scores.join([])
        found = flip_groups(self._flips, tilings, self._max_flips, self._most_members)
        groups = build_groups(self.problem, tilings, found)
        cancelled = np.zeros(1, np.int64)
        # A call without work compiles the kernel on this thread, where Ctrl-C can reach it.
        self._call_kernel(groups._replace(heads=groups.heads[:0]), 0, cancelled)
        tasks = []
        with self._blas.limit(limits=1):
            try:
                for start, stop in pairwise(self._task_bounds(found)):
                    part = groups._replace(
                        heads=groups.heads[start:stop],
                        shared_tiles=groups.shared_tiles[start:stop],
                        first_member=groups.first_member[start : stop + 1],
                        first_vector=groups.first_vector[start : stop + 1],
                    )
                    rows = found.members[found.first_member[start] : found.first_member[stop]]
                    tasks.append(self._pool.submit(self._run, part, tilings[rows], cancelled))
                running = set(tasks)
                while running:
                    done, running = wait(running, 0.25, FIRST_COMPLETED)
                    finished = sum(len(task.result().mean_sum_rate) for task in done)
                    if progress:
                        progress(finished)
            finally:
                cancelled[0] = 1
                for task in tasks:
                    task.cancel()
        return Scores.join([task.result() for task in tasks]).take(np.argsort(found.members))

    def _task_bounds(self, found: FlipGroups) -> list[int]:
        """Cuts the groups into tasks, which shrink towards the end so that threads end together.

        The cuts affect rounding, so they do not depend on the number of threads.
        """
        size, ports = self._tables.snr.shape[1], self.problem.tiles * self.problem.tx_polarisations
        flips, members = np.diff(found.first_flip), found.first_member
        per_group = size**2 * (size / 3 + ports / 4 + 5 * flips) + 30 * size * np.diff(members)
        work = np.concatenate([[0], np.cumsum(per_group * self.problem.drops)])
        bounds = [0]
        while (start := bounds[-1]) < len(flips):
            share = (work[-1] - work[start]) / 4
            by_work = np.searchsorted(
                work, work[start] + np.clip(share, _TASK_WORK / 20, _TASK_WORK)
            )
            by_memory = np.searchsorted(members, members[start] + self._most_members, "right") - 1
            bounds.append(max(start + 1, int(min(by_work, by_memory))))
        return bounds

    def _call_kernel(self, groups: Groups, count: int, cancelled: np.ndarray) -> Totals:
        blocks, size, _ = self._tables.snr.shape
        if not hasattr(self._local, "scratch"):
            self._local.scratch = build_scratch(self.problem, size, self._max_flips)
        totals = Totals(
            sum_rate=np.zeros(count),
            worst_inverse_snr=np.zeros(count),
            sum_of_peaks=np.zeros(count),
            doubtful_lanes=np.zeros((count, blocks), np.uint8),
            d=np.empty((count * self._keeps_streams, blocks, size, LANES)),
        )
        score_groups(self._tables, groups, self._local.scratch, totals, cancelled)
        return totals

    def _run(self, groups: Groups, tilings: np.ndarray, cancelled: np.ndarray) -> Scores:
        """One task: the kernel, then the exact path for the lanes that it doubts."""
        problem, count = self.problem, len(tilings)
        totals = self._call_kernel(groups, count, cancelled)
        with np.errstate(all="ignore"):  # a doubtful lane may hold anything
            if self._keeps_streams:
                power, rate = self._stream_figures(totals.d)
            else:
                silent = not self._streams.snr.all()
                power = np.zeros(count) if silent else problem.noise_mw / totals.worst_inverse_snr
                rate = totals.sum_rate
        members, places = np.nonzero(totals.doubtful_lanes)
        entries, lanes = np.nonzero(
            totals.doubtful_lanes[members, places, None] >> np.arange(LANES) & 1
        )
        members, drops = members[entries], places[entries] * LANES + lanes
        for first in range(0, len(members), _EXACT_STEP):
            if cancelled[0]:
                break
            member, drop = members[first : first + _EXACT_STEP], drops[first : first + _EXACT_STEP]
            exact_power, exact_rate = solve_pairs(problem, tilings[member], drop)
            if self._keeps_streams:
                power[member, drop], rate[member, drop] = exact_power, exact_rate
            else:
                np.minimum.at(power, member, exact_power.min(axis=1))
                np.add.at(rate, member, exact_rate.sum(axis=1))
        if self._keeps_streams:
            return Scores.from_streams(problem, power, rate)
        return Scores.from_totals(rate / problem.drops, power)

    def _stream_figures(self, d: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Desired power in mW and rate, each (member, drop, stream)."""
        streams, size = self._streams, d.shape[2]
        block, lane = np.divmod(np.arange(self.problem.drops)[:, None], LANES)
        places = (block * size + streams.first_twin) * LANES + lane
        snr = streams.snr / np.take(d.reshape(len(d), -1), places, axis=1)
        sinr = snr / (1 + streams.twins * snr) if streams.twins.any() else snr
        return snr * self.problem.noise_mw, np.log2(1 + sinr)
