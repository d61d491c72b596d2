"""Compares a fast path's scores with the reference's, for runs, `auto` and `cdta doctor`."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Scores, Tolerance, to_dbm
from cdta_gpu.link.sinr import Streams
from cdta_gpu.support.errors import AccuracyError

_REFERENCE_WORK = 32 * 32**3
"""Drops × streams³ that the reference evaluates for each tiling, and always at least one drop."""

_EXACT_WORK = 2048 * 32**3
"""Drops × streams³ up to which every leader takes the exact path, and not only the winner."""

_GREEDY_COST = 8
"""The exact path takes about so many times as long with a greedy choice of streams."""


@dataclass(frozen=True)
class Deviation:
    """The largest errors in rates (bit/s/Hz) and in powers."""

    rate: float
    power_db: float

    @classmethod
    def between(cls, claimed: Scores, right: Scores) -> Self:
        errors = {
            x.name: np.abs(getattr(claimed, x.name) - getattr(right, x.name)).max(initial=0)
            for x in fields(Scores)
        }
        powers = [errors.pop(name) for name in list(errors) if name.endswith("_dbm")]
        return cls(float(np.max([*errors.values()])), float(np.max(powers)))

    def fault(self, allowed: Tolerance = FLOAT64_TOLERANCE) -> str:
        """The predicate of a sentence about the fast path, or nothing if it is accurate enough."""
        if self.rate <= allowed.rate and self.power_db <= allowed.power_db:
            return ""
        return (
            f"disagrees with the reference by {self.rate:.2g} bit/s/Hz and {self.power_db:.2g} dB, "
            f"where {allowed.rate:.3g} and {allowed.power_db:.3g} are allowed"
        )


def is_quickly_exact(problem: Problem) -> bool:
    """Whether the exact path can score all leaders without outlasting a short search."""
    cost = _GREEDY_COST if problem.precoding.streams == "greedy" else 1
    return cost * problem.drops * problem.streams**3 <= _EXACT_WORK


def checked_scores(problem: Problem, tiling: np.ndarray, streams: Streams, offset: int) -> Scores:
    """The scores of one tiling's streams, after the literal reference has confirmed some drops.

    Those drops are evenly spread. `offset` shifts them, so that each tiling is checked on others.
    """
    greedy = problem.precoding.streams == "greedy"
    work = problem.streams**3 * (4 * problem.streams if greedy else 1)
    if work <= 256 * _REFERENCE_WORK:  # a literal greedy choice among hundreds takes minutes
        count = min(max(_REFERENCE_WORK // work, 1), problem.drops)
        drops = (np.arange(count) * problem.drops // count + offset) % problem.drops
        link = downlink(problem.take(drops), tiling)
        right_dbm, own_dbm = (
            np.nan_to_num(to_dbm(x), posinf=1e3) for x in (link.power_mw, streams.power_mw[drops])
        )
        rate_error = np.abs(link.rate - streams.rate[drops]).sum(axis=1).mean()
        if fault := Deviation(rate_error, np.abs(right_dbm - own_dbm).max()).fault():
            raise AccuracyError(
                f"The check of the leaders {fault}. Run `cdta doctor`, and use --backend numpy "
                "meanwhile."
            )
    return Scores.from_streams(problem, streams.power_mw[None], streams.rate[None])
