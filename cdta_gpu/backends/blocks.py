"""Scores a problem whose table is too large to hold, a block of drops at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from cdta_gpu.backends.base import Backend, Progress, in_passes
from cdta_gpu.link.objective import EDGE_RATE
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import NO_SIGNAL_DBM, Scores, level_dbm

BLOCK_BYTES = 2**26
"""The table of one block."""

_TAIL_BYTES = 2**27
"""For the order statistics: what the tilings of one pass may keep from block to block."""

_STREAM_BYTES = 2**25
"""For the order statistics: every stream's figures of the tilings that are scored together."""


class BlockedBackend(Backend):
    """Opens another backend on each block in turn, with just the placements that a batch uses.

    The table is summed again for every batch, so batches should be long.
    """

    def __init__(self, problem: Problem, opener: Callable[[Problem], Backend]) -> None:
        super().__init__(problem)
        self._open = opener
        with closing(opener(problem.take(slice(1)))) as sample:
            self.name, self.device, self.tolerance = sample.name, sample.device, sample.tolerance

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        if not self.problem.needs_streams:
            return self._totals(tilings, progress) if len(tilings) else Scores.join([])
        step = max(1, _TAIL_BYTES // (8 * sum(self._tail_lengths())))
        starts = range(0, len(tilings), step)
        return Scores.join([self._tails(tilings[n : n + step], progress) for n in starts])

    def blocks(
        self, tilings: np.ndarray, progress: Progress | None
    ) -> Iterator[tuple[Backend, np.ndarray, Progress]]:
        """Each block's backend, the tilings in its terms, and its progress callback."""
        problem, renumbered = self.problem.narrowed(tilings)
        step = max(1, BLOCK_BYTES * problem.drops // problem.table_bytes)
        step -= step % 8 if step > 8 else 0  # whole vectors
        starts = range(0, problem.drops, step)
        share = in_passes(progress, len(starts))
        for start in starts:
            with closing(self._open(problem.take(slice(start, start + step)))) as backend:
                yield backend, renumbered, share

    def _totals(self, tilings: np.ndarray, progress: Progress | None) -> Scores:
        rate, lowest = np.zeros(len(tilings)), np.full(len(tilings), np.inf)
        greedy = self.problem.precoding.streams == "greedy"
        for backend, batch, share in self.blocks(tilings, progress):
            scores = backend.score(batch, share)
            rate += scores.mean_sum_rate * backend.problem.drops / self.problem.drops
            idle = greedy & (scores.min_power_dbm <= NO_SIGNAL_DBM)  # it served no stream
            lowest = np.where(idle, lowest, np.minimum(lowest, scores.min_power_dbm))
        return Scores.from_totals(rate, 10 ** (lowest / 10))

    def _tail_lengths(self) -> tuple[int, int]:
        """How many of the lowest powers and user rates the order statistics can need."""
        return self.problem.outage_rank + 1, math.ceil(self._edge_place) + 1

    @property
    def _edge_place(self) -> float:
        problem = self.problem
        return EDGE_RATE.place(problem.drops * problem.users) * problem.edge_rate

    def _tails(self, tilings: np.ndarray, progress: Progress | None) -> Scores:
        problem, count = self.problem, len(tilings)
        powers, user_rates = (np.full((count, length), np.inf) for length in self._tail_lengths())
        rate, served = np.zeros(count), np.zeros(count, int)
        for backend, batch, share in self.blocks(tilings, progress):
            step = max(1, _STREAM_BYTES // (16 * backend.problem.drops * problem.streams))
            for start in range(0, count, step):
                rows = slice(start, start + step)
                power_mw, rates = backend.streams(batch[rows])
                rate[rows] += rates.sum(axis=(1, 2)) / problem.drops
                served[rows] += np.isfinite(power_mw).sum(axis=(1, 2))
                _keep_lowest(powers[rows], power_mw)
                _keep_lowest(
                    user_rates[rows], rates.reshape(*rates.shape[:2], problem.users, -1).sum(axis=3)
                )
                share(len(rates))
        powers.sort(axis=1)
        user_rates.sort(axis=1)
        below, above = user_rates[:, math.floor(self._edge_place)], user_rates[:, -1]
        return Scores(
            rate,
            level_dbm(powers[:, 0]),
            level_dbm(powers[np.arange(count), problem.rank_among(served)]),
            (below + (above - below) * (self._edge_place % 1)) * problem.edge_rate,
        )


def _keep_lowest(tails: np.ndarray, values: np.ndarray) -> None:
    both = np.concatenate([tails, values.reshape(len(tails), -1)], axis=1)
    both.partition(tails.shape[1] - 1, axis=1)
    tails[:] = both[:, : tails.shape[1]]
