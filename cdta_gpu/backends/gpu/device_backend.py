"""The host side that the JAX and CuPy backends share: batches, memory, and doubtful matrices."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple, TypeVar

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend, Progress
from cdta_gpu.backends.conditioning import tolerance_of
from cdta_gpu.backends.gpu.failures import failures_explained, is_out_of_memory
from cdta_gpu.backends.gpu.reduction import OrderStatistics, Solved
from cdta_gpu.backends.grouping import GroupBatch, Grouper
from cdta_gpu.backends.scaling import ZF_FEATURES, AnyArray
from cdta_gpu.link.exact import solve_pairs
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores, level_dbm
from cdta_gpu.link.sinr import Streams

Result = TypeVar("Result")

BATCHES_IN_FLIGHT = 3
"""One batch runs, one has its `_second_pass` step queued behind that, and one is fetched."""

_MEMORY_SHARE = 0.5
"""Of the free device memory, what the batches in flight may take."""

_BYTES_PER_MATRIX = 24
_BYTES_PER_STREAM = 56
"""A stream's power and rate, and the copies and keys that sorting takes."""

_MOST_STREAMS = 2**22
"""The most streams in a batch that keeps each stream's power and rate."""


class Launch(NamedTuple):
    """A batch that has been queued on the device.

    Attributes:
        summary: the result of `reduction.summarise`, once `_second_pass` has queued it.
        stream: the number of the queue that it is on, if the library has several.
        indices: the batch's tiles on the device, if the second pass needs them.
    """

    batch: GroupBatch
    solved: Solved
    summary: AnyArray = None
    stream: int = 0
    indices: AnyArray = None


class Limits(NamedTuple):
    """What a device can take.

    Attributes:
        flips: the most in a group.
        groups: the most in a batch, each on every drop, so the batch ends well within a second.
        evaluations: the most in a batch.
        free_bytes: the device memory that is free once the tables are formed.
    """

    flips: int
    groups: int
    evaluations: int
    free_bytes: int


class DeviceBackend(Backend):
    """Sums the placement table on a device, sends tile indices up and fetches reductions.

    With `max_flips=0`, or in float32, every tiling is factorised from scratch. Links beyond zero
    forcing of all streams need H Hᴴ, so they run in float64 whatever is asked for.

    Attributes:
        batch_size: the most tilings in a launch. It halves whenever the device runs out of memory.
        exact_matrices: how many matrices have gone to the exact path on the host so far.
    """

    _sorts_on_device = True

    def __init__(self, problem: Problem, arithmetic: Arithmetic, max_flips: int) -> None:
        super().__init__(problem)
        self._is_plain_zf = problem.features <= ZF_FEATURES
        if not self._is_plain_zf:
            arithmetic, max_flips = "float64", 0
        self.arithmetic = arithmetic
        self.tolerance = tolerance_of(problem, arithmetic)
        self.exact_matrices = 0
        with self._failures_explained():
            self._limits = limits = self._prepare(max_flips if arithmetic == "float64" else 0)
        self._grouper = Grouper(problem.placements, limits.flips)
        each = _BYTES_PER_MATRIX + problem.needs_streams * problem.streams * _BYTES_PER_STREAM
        fitting = int(limits.free_bytes * _MEMORY_SHARE) // (BATCHES_IN_FLIGHT * each)
        self.batch_size = max(1, min(fitting, limits.evaluations) // problem.drops)

    @abstractmethod
    def _prepare(self, max_flips: int) -> Limits:
        """Forms the tables."""

    @abstractmethod
    def _launch(self, batch: GroupBatch, keeps_streams: bool) -> Launch:
        """Queues a batch's first pass without waiting."""

    @abstractmethod
    def _second_pass(self, launch: Launch, statistics: OrderStatistics) -> Launch:
        """Queues whatever else the device can do for doubtful matrices, and then the summary."""

    @abstractmethod
    def _fetch(self, launch: Launch, array: AnyArray) -> np.ndarray:
        """Waits for one of a launch's arrays and copies it to the host."""

    def _shrink(self) -> bool:
        """Halves the batch size to use less memory. Returns whether it became smaller."""
        before, self.batch_size = self.batch_size, max(1, self.batch_size // 2)
        return self.batch_size < before

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        problem = self.problem
        statistics = OrderStatistics.of(problem) if self._sorts_on_device else OrderStatistics()
        parts = self._solve(tilings, problem.needs_streams, statistics, self._scores)
        return self._joined_scores(parts, progress)

    def streams(self, tilings: np.ndarray) -> Streams:
        parts = self._solve(tilings, True, OrderStatistics(), self._streams)
        return self._joined_streams(parts, len(tilings))

    def full_batch(self, tilings: np.ndarray) -> int:
        """How many of these tilings fill one batch. With fewer, the device idles or pads."""
        return len(self._first_batch(tilings).rows)

    def second_pass_share(self, tilings: np.ndarray) -> float:
        """The share of one batch's matrices that the first pass leaves to a slower method.

        In a batch with flip groups only their members count, since other tilings skip that kernel.
        """
        batch = self._first_batch(tilings)
        with self._failures_explained():
            launch = self._launch(batch, False)
            doubtful = self._unpadded(launch, launch.solved.doubtful)
        grouped = np.repeat(np.diff(batch.first_flip) > 0, np.diff(batch.first_member))
        return float((doubtful[grouped] if grouped.any() else doubtful).mean())

    def _first_batch(self, tilings: np.ndarray) -> GroupBatch:
        return next(self._grouper.batches(tilings, self._limits.groups, self.batch_size))

    def _solve(
        self,
        tilings: np.ndarray,
        keeps_streams: bool,
        statistics: OrderStatistics,
        collect: Callable[[Launch], Result],
    ) -> Iterator[tuple[np.ndarray, Result]]:
        """Yields rows and their results by batch. If memory runs out, the batches get smaller."""

        def settled(rows: np.ndarray) -> Iterator[Launch]:
            size, each = self.batch_size, self.problem.drops * self.problem.streams
            if keeps_streams:
                size = min(size, max(1, _MOST_STREAMS // each))
            batches = self._grouper.batches(tilings[rows], self._limits.groups, size)
            launches = _one_ahead(self._launch(batch, keeps_streams) for batch in batches)
            return _one_ahead(self._second_pass(launch, statistics) for launch in launches)

        waiting = np.ones(len(tilings), bool)
        with self._failures_explained():
            while len(rows := np.flatnonzero(waiting)):
                try:
                    for done, result in ((x.batch.rows, collect(x)) for x in settled(rows)):
                        waiting[rows[done]] = False
                        yield rows[done], result
                except Exception as error:
                    if not (is_out_of_memory(error) and self._shrink()):
                        raise

    def _scores(self, launch: Launch) -> Scores:
        problem, count = self.problem, len(launch.batch.rows)
        total_rate, lowest, covered, edge, doubts = self._fetch(launch, launch.summary)[:, :count]
        if problem.needs_streams and not self._sorts_on_device:
            return Scores.from_streams(problem, *self._streams(launch))
        scores = Scores(total_rate / problem.drops, level_dbm(lowest), level_dbm(covered), edge)
        if not doubts.any():
            return scores
        if problem.needs_streams:  # the host sorts only the tilings that have a doubtful matrix
            rows, places = np.flatnonzero(doubts), np.arange(count)
            again = Scores.from_streams(problem, *(x[rows] for x in self._streams(launch)))
            places[rows] = count + np.arange(len(rows))
            return Scores.join([scores, again]).take(places)
        (rows, _), exact = self._solve_doubtful(launch)
        total_rate, lowest = total_rate + np.bincount(rows, exact.rate.sum(axis=1), count), +lowest
        np.minimum.at(lowest, rows, exact.power_mw.min(axis=1))
        return Scores.from_totals(total_rate / problem.drops, lowest)

    def _streams(self, launch: Launch) -> Streams:
        power_mw, rate = (
            np.array(x).reshape(*x.shape[:2], -1)
            for x in (self._unpadded(launch, kept) for kept in launch.solved[-2:])
        )
        places, exact = self._solve_doubtful(launch)
        power_mw[places], rate[places] = exact
        return Streams(power_mw, rate)

    def _solve_doubtful(self, launch: Launch) -> tuple[tuple[np.ndarray, np.ndarray], Streams]:
        """The (tiling, drop) whose estimated error is still too large, and their exact results."""
        rows, drops = np.nonzero(self._unpadded(launch, launch.solved.doubtful))
        self.exact_matrices += len(rows)
        return (rows, drops), solve_pairs(self.problem, launch.batch.tiles[rows], drops)

    def _unpadded(self, launch: Launch, array: AnyArray) -> np.ndarray:
        return self._fetch(launch, array)[: len(launch.batch.rows), : self.problem.drops]

    def _failures_explained(self) -> AbstractContextManager[None]:
        return failures_explained(self.name, self.device)


def _one_ahead(launches: Iterable[Launch]) -> Iterator[Launch]:
    """Yields each launch only once the next is queued, so the device never waits for the host."""
    held: list[Launch] = []
    for launch in launches:
        held.append(launch)
        if len(held) == 2:
            yield held.pop(0)
    yield from held
