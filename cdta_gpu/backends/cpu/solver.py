"""Runs a kernel, then recomputes exactly the doubtful lanes, whose estimated error is too large."""

from collections.abc import Iterator
from threading import Event

import numpy as np

from cdta_gpu.backends.cpu.flip_kernel import flip_scratch, score_groups
from cdta_gpu.backends.cpu.link_kernel import LinkOptions, link_scratch, score_links
from cdta_gpu.backends.cpu.memory import LaneResults, LaneTables
from cdta_gpu.backends.cpu.simd import LANES
from cdta_gpu.backends.cpu.tasks import TaskBatch
from cdta_gpu.backends.cpu.threads import one_blas_thread, scratch
from cdta_gpu.link.exact import solve_pairs
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import Streams, rate_of
from cdta_gpu.link.stream_choice import TIE

_EXACT_STEP = 128
"""Matrices recomputed exactly between two checks of whether the user has stopped the run."""


class Solver:
    """Scores batches on any thread. Once `stopped` is set, a call ends early with invalid results.

    Attributes:
        max_flips: the most that a batch may have in a group.
        needs_streams: whether `scores` first computes every stream's power and rate.
    """

    def __init__(self, problem: Problem, tables: LaneTables, max_flips: int) -> None:
        self._problem, self._tables = problem, tables
        features, cap = problem.features, float(problem.precoding.max_stream_rate)
        steps = "greedy" in features, "rzf" in features, "csi_error_db" in features
        self._link = LinkOptions(*steps, ceiling=2**cap if cap < 1000 else np.inf, tie=2**TIE)
        self._plain = not any(steps)
        self._any_silent = not tables.signal_mw[:, : problem.streams].all()
        self.max_flips = max_flips if self._plain else 0
        self.needs_streams = not self._plain or problem.needs_streams or bool(tables.twins.any())

    def compile(self, batch: TaskBatch) -> None:
        """Compiles the kernel by calling it on an empty batch."""
        self._call_kernel(batch.part(0, 0), slice(0), False)

    def scores(self, batch: TaskBatch, stopped: Event) -> Scores:
        problem, drops = self._problem, slice(0, None)
        if self.needs_streams:
            return Scores.from_streams(problem, *self.streams(batch, drops, stopped))
        figures, totals = self._call_kernel(batch, drops, False)
        with np.errstate(divide="ignore"):  # where no lane is trusted
            rate, power = totals[:, 0], 1 / totals[:, 1]
        if self._any_silent:
            power[:] = 0
        for (members, _), exact in self._solve_doubtful(batch, drops, figures, stopped):
            np.minimum.at(power, members, exact.power_mw.min(axis=1))
            np.add.at(rate, members, exact.rate.sum(axis=1))
        return Scores.from_totals(rate / problem.drops, power)

    def streams(self, batch: TaskBatch, drops: slice, stopped: Event) -> Streams:
        """Every stream's power and rate, on a range of drops that starts at a block boundary."""
        figures, _ = self._call_kernel(batch, drops, True)
        with np.errstate(all="ignore"):  # a doubtful lane may hold anything
            rate = rate_of(figures.sinr, self._problem.precoding.max_stream_rate)
        for places, exact in self._solve_doubtful(batch, drops, figures, stopped):
            figures.power_mw[places], rate[places] = exact
        return Streams(figures.power_mw, rate)

    def _call_kernel(
        self, batch: TaskBatch, drops: slice, keeps_streams: bool
    ) -> tuple[LaneResults, np.ndarray]:
        """The kernel's results, and the totals of `score_groups`."""
        problem, link, count = self._problem, self._link, len(batch.tilings)
        first, stop, _ = drops.indices(problem.drops)
        tables = LaneTables(
            *(values[first // LANES : -(-stop // LANES)] for values in self._tables)
        )
        blocks, size, _ = tables.snr.shape
        power_mw, sinr = np.empty((2, count * keeps_streams, stop - first, problem.streams))
        figures = LaneResults(power_mw, sinr, np.zeros(count), np.zeros((count, blocks), np.uint8))
        totals = np.zeros((count, 2))
        if self._plain:
            memory = scratch(flip_scratch, problem.tiles, size, self.max_flips)
            score_groups(tables, batch.heads, batch.groups, link.ceiling, memory, figures, totals)
        else:
            score_links(
                tables, batch.heads, link, scratch(link_scratch, problem.tiles, size), figures
            )
        return figures, totals

    def _solve_doubtful(
        self, batch: TaskBatch, drops: slice, figures: LaneResults, stopped: Event
    ) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], Streams]]:
        """Yields, in steps, the (tiling, drop) of doubtful lanes and their exact results."""
        members, blocks = np.nonzero(masks := figures.doubtful_lanes)
        entries, lanes = np.nonzero(masks[members, blocks, None] >> np.arange(LANES) & 1)
        members, blocks = members[entries], blocks[entries]
        for first in range(0, len(members), _EXACT_STEP):
            if stopped.is_set():
                return
            step = slice(first, first + _EXACT_STEP)
            member, drop = members[step], blocks[step] * LANES + lanes[step]
            with one_blas_thread():
                exact = solve_pairs(self._problem, batch.tilings[member], drops.start + drop)
            yield (member, drop), exact
