"""The tuned CPU backend: drops in vector lanes, on several threads."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import pairwise
from threading import Event

import numpy as np

from cdta_gpu.backends.base import EVERY_LINK, Backend, Progress
from cdta_gpu.backends.cpu.batches import (
    Batch,
    build_batch,
    drops_per_task,
    group_bounds,
    singletons,
    worth_grouping,
)
from cdta_gpu.backends.cpu.flip_kernel import flip_scratch, score_groups
from cdta_gpu.backends.cpu.link_kernel import Link, link_scratch, score_links
from cdta_gpu.backends.cpu.memory import Figures, Tables
from cdta_gpu.backends.cpu.simd import LANES
from cdta_gpu.backends.cpu.tables import build_tables, lanes_of
from cdta_gpu.backends.cpu.workers import one_blas_thread, run_tasks, scratch
from cdta_gpu.link.exact import solve_pairs
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import Streams, rate_of
from cdta_gpu.link.stream_choice import TIE
from cdta_gpu.support.cores import available_cores
from cdta_gpu.tiling.flip_groups import flip_groups
from cdta_gpu.tiling.flips import FlipTable, flip_table

MAX_FLIPS = 14

_FEW_TILINGS = 16
"""Up to here the threads share out the drops, and beyond it the tilings."""

_TASK_EVALUATIONS = 2**22
"""The most in one task, which Ctrl-C has to wait for."""

_TASK_STREAMS = 2**21
"""The most streams whose figures one task holds."""

_EXACT_STEP = 128
"""Matrices that take the exact path between two looks at whether the user has stopped the run."""


class NumbaBackend(Backend):
    """With `max_flips=0` every tiling is factorised from scratch. Any thread may call it."""

    name = "numba"
    offers = EVERY_LINK - {"truncated"}

    def __init__(
        self, problem: Problem, threads: int | None = None, max_flips: int = MAX_FLIPS
    ) -> None:
        super().__init__(problem)
        self._threads = threads or available_cores()
        self.device = f"CPU, {self._threads} × {LANES} lanes"
        self._tables = build_tables(problem, self._threads)
        features, cap = problem.features, problem.scheme.max_stream_rate
        steps = ("greedy" in features, "rzf" in features, "csi_error_db" in features)
        self._link = Link(*steps, ceiling=2.0 ** float(cap) if cap < 1000 else np.inf, tie=2**TIE)
        self._plain = not any(steps)
        self._max_flips = max_flips if self._plain else 0
        self._totals_suffice = self._plain and not (
            problem.needs_streams or self._tables.twins.any()
        )

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        if not len(tilings):
            return Scores.join([])
        if len(tilings) <= _FEW_TILINGS and self.problem.drops >= 2 * drops_per_task(
            self.problem, len(tilings)
        ):
            scores = Scores.from_streams(self.problem, *self.streams(tilings))
            if progress:
                progress(len(tilings))
            return scores
        rows, parts = self._plan(tilings, not self._totals_suffice)
        stopped = Event()
        tasks = [partial(self._score_part, part, stopped) for part in parts]
        report = (lambda scores: progress(len(scores.mean_sum_rate))) if progress else None
        return Scores.join(run_tasks(tasks, self._threads, report, stopped)).take(np.argsort(rows))

    def streams(self, tilings: np.ndarray) -> Streams:
        problem, stopped = self.problem, Event()
        result = Streams(*np.empty((2, len(tilings), problem.drops, problem.streams)))
        if not len(tilings):
            return result

        def fill(part: Batch, rows: np.ndarray, drops: slice) -> None:
            result.power_mw[rows, drops], result.rate[rows, drops] = self._streams_of(
                part, drops, stopped
            )

        rows, parts = self._plan(tilings, True)
        step = (
            drops_per_task(problem, len(tilings)) if len(tilings) <= _FEW_TILINGS else problem.drops
        )
        ends = np.cumsum([len(part.tilings) for part in parts])
        tasks = [
            partial(fill, part, own, slice(first, first + step))
            for first in range(0, problem.drops, step)
            for part, own in zip(parts, np.split(rows, ends[:-1]), strict=True)
        ]
        run_tasks(tasks, self._threads, stopped=stopped)
        return result

    @cached_property
    def _flips(self) -> FlipTable:
        return flip_table(self.problem.placements)

    def _plan(self, tilings: np.ndarray, keeps_streams: bool) -> tuple[np.ndarray, list[Batch]]:
        """The order in which the tilings are scored, and the parts that they are cut into."""
        problem = self.problem
        most = _TASK_STREAMS // problem.streams if keeps_streams else _TASK_EVALUATIONS
        most = min(max(1, most // problem.drops), 2**14)
        if self._max_flips and worth_grouping(problem, tilings):
            found = flip_groups(self._flips, tilings, self._max_flips, most)
        else:
            found = singletons(tilings)
        batch = build_batch(problem, tilings, found)
        # A call without work compiles the kernel on this thread, where Ctrl-C can reach it.
        self._call_kernel(batch.part(0, 0), slice(0), True)
        bounds = group_bounds(problem, batch.groups, most)
        return found.members, [batch.part(*ends) for ends in pairwise(bounds)]

    def _call_kernel(
        self, batch: Batch, drops: slice, keeps_streams: bool
    ) -> tuple[Figures, np.ndarray]:
        """The figures and the totals of `score_groups`, on drops that begin with a block."""
        problem, count = self.problem, len(batch.tilings)
        first, stop, _ = drops.indices(problem.drops)
        tables = Tables(*(values[first // LANES : -(-stop // LANES)] for values in self._tables))
        blocks, size, _ = tables.snr.shape
        shape = (count * keeps_streams, stop - first, problem.streams)
        figures = Figures(
            np.empty(shape), np.empty(shape), np.zeros(count), np.zeros((count, blocks), np.uint8)
        )
        totals = np.zeros((count, 2))
        if self._plain:
            memory = scratch(flip_scratch, problem.tiles, size, self._max_flips)
            score_groups(
                tables, batch.heads, batch.groups, self._link.ceiling, memory, figures, totals
            )
        else:
            score_links(
                tables, batch.heads, self._link, scratch(link_scratch, problem.tiles, size), figures
            )
        return figures, totals

    def _score_part(self, batch: Batch, stopped: Event) -> Scores:
        problem = self.problem
        if not self._totals_suffice:
            return Scores.from_streams(problem, *self._streams_of(batch, slice(None), stopped))
        figures, totals = self._call_kernel(batch, slice(None), False)
        rate, power = totals[:, 0], np.zeros(len(totals))
        if not self._any_silent:
            with np.errstate(divide="ignore"):  # where no lane is trusted
                power = 1 / totals[:, 1]
        for members, _, exact in self._solve_doubtful(batch, figures, 0, stopped):
            np.minimum.at(power, members, exact.power_mw.min(axis=1))
            np.add.at(rate, members, exact.rate.sum(axis=1))
        return Scores.from_totals(rate / problem.drops, power)

    @cached_property
    def _any_silent(self) -> bool:
        return bool(self._tables.off[:, : self.problem.streams].any())

    def _streams_of(self, batch: Batch, drops: slice, stopped: Event) -> Streams:
        figures, _ = self._call_kernel(batch, drops, True)
        with np.errstate(all="ignore"):  # a doubtful lane may hold anything
            power, rate = (
                figures.power_mw,
                rate_of(figures.sinr, self.problem.scheme.max_stream_rate),
            )
        for members, places, exact in self._solve_doubtful(
            batch, figures, drops.start or 0, stopped
        ):
            power[members, places], rate[members, places] = exact
        return Streams(power, rate)

    def _solve_doubtful(
        self, batch: Batch, figures: Figures, first_drop: int, stopped: Event
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Streams]]:
        """The exact path, in steps: tilings, drops counted from the first, and their figures."""
        members, blocks, lanes = lanes_of(figures.doubtful_lanes)
        drops = blocks * LANES + lanes
        for first in range(0, len(members), _EXACT_STEP):
            if stopped.is_set():
                return
            member, drop = members[first : first + _EXACT_STEP], drops[first : first + _EXACT_STEP]
            with one_blas_thread():
                exact = solve_pairs(self.problem, batch.tilings[member], first_drop + drop)
            yield member, drop, exact
