"""The figures of a tiling, and how far a fast path's may lie from the reference's."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from cdta_gpu.link.objective import EDGE_RATE
from cdta_gpu.link.problem import Problem

NO_SIGNAL_DBM = -400.0
"""The power reported for a stream that receives nothing, so that every score is finite."""


@dataclass(frozen=True, eq=False)
class Scores:
    """One float64 per tiling in each array.

    Attributes:
        mean_sum_rate: equation 12, in bit/s/Hz.
        min_power_dbm: the lowest desired power over all drops and the streams served.
        covered_power_dbm: the lowest once the problem's outage is set aside.
        p5_user_rate: the 5th percentile (linear interpolation) of the user rate over all drops and
            users, in bit/s/Hz. Zero unless the problem asks for it.
    """

    mean_sum_rate: np.ndarray
    min_power_dbm: np.ndarray
    covered_power_dbm: np.ndarray
    p5_user_rate: np.ndarray

    @classmethod
    def from_totals(cls, mean_sum_rate: np.ndarray, min_power_mw: np.ndarray) -> Self:
        """The scores of a problem that does not need streams."""
        lowest = level_dbm(min_power_mw)
        return cls(mean_sum_rate, lowest, lowest.copy(), np.zeros(len(lowest)))

    @classmethod
    def from_streams(cls, problem: Problem, power_mw: np.ndarray, rate: np.ndarray) -> Self:
        """Reduces desired powers and rates of shape (tiling, drop, stream)."""
        count, rank = len(rate), problem.outage_rank
        powers = power_mw.reshape(count, problem.drops * problem.streams)
        lowest = covered = powers.min(axis=1)
        if rank:
            ranks = problem.rank_among(np.isfinite(powers).sum(axis=1))
            weakest = np.sort(np.partition(powers, rank, axis=1)[:, : rank + 1], axis=1)
            covered = weakest[np.arange(count), ranks]
        edge = np.zeros(count)
        if problem.edge_rate:
            ports = problem.channels.shape[2]
            user_rate = sum((rate[..., n::ports] for n in range(1, ports)), rate[..., ::ports])
            edge = EDGE_RATE.of(user_rate)
        return cls(
            rate.sum(axis=(1, 2)) / problem.drops, level_dbm(lowest), level_dbm(covered), edge
        )

    @classmethod
    def join(cls, parts: Sequence["Scores"]) -> Self:
        """The scores of several batches, one after another."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([[], *(getattr(p, name) for p in parts)]) for name in names))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Tolerance:
    """How far a backend's scores may lie from the reference's.

    Attributes:
        rate: on `mean_sum_rate` and `p5_user_rate`, in bit/s/Hz.
        power_db: on `min_power_dbm` and `covered_power_dbm`.
    """

    rate: float
    power_db: float


FLOAT64_TOLERANCE = Tolerance(rate=1e-4, power_db=0.01)


def to_dbm(power_mw: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power_mw, 10 ** (NO_SIGNAL_DBM / 10)))


def level_dbm(lowest_mw: np.ndarray) -> np.ndarray:
    """A lowest power as a score. It is infinite where no stream is served, which covers nothing."""
    return to_dbm(np.where(np.isposinf(lowest_mw), 0.0, lowest_mw))
