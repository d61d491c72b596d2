"""Ranks tilings by the objective over all scenarios, and by coverage and side lobes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from cdta_gpu.link.objective import Objective
from cdta_gpu.link.scores import Scores, Tolerance

NO_THRESHOLD_DB = 1e6
"""The margin of every tiling where no coverage is asked for."""

EXTRA_CONTENDERS = 50
"""Tilings kept beyond the top K. Only tilings that tie to within the tolerance come to so many."""

_CLEAR_MISS_DB = 0.1
"""Added to a side lobe's excess, which is exact, to take it out of a backend's tolerance."""

_TIE = 1e-10
"""Objectives this close, relatively, differ by rounding alone."""

FIGURES = tuple(field.name for field in fields(Scores))


def rating_type(scenarios: int) -> np.dtype:
    """A tiling's index, objective and margin, and each of `Scores` for every scenario.

    The margin is that of coverage, until `with_side_lobes` lowers it.
    """
    figures = [(name, float, (scenarios,)) for name in FIGURES]
    return np.dtype([("index", np.int64), ("objective", float), ("margin_db", float), *figures])


def with_side_lobes(margin_db: ArrayLike, excess_db: ArrayLike) -> np.ndarray:
    """Coverage margins, made negative where a side lobe lies above the limit by `excess_db`."""
    missed = np.minimum(margin_db, -_CLEAR_MISS_DB - np.asarray(excess_db))
    return np.where(np.greater(excess_db, 0), missed, margin_db)


def combined(values: np.ndarray, combine: str) -> np.ndarray:
    """Reduces the last axis, which runs over the scenarios, to their "mean" or their "worst"."""
    return values.min(axis=-1) if combine == "worst" else values.mean(axis=-1)


@dataclass(frozen=True)
class Ranking:
    """Turns every scenario's scores into one number to maximise and one margin to keep.

    Attributes:
        combine: "mean" or "worst", over the scenarios.
        coverage_dbm: each scenario's threshold, or None.
        scales: what each scenario's figure is divided by. It is 1 for a single scenario, and the
            baseline's figure for several, which makes the objective one plus a gain.
        baseline_tiling: the baseline's tiles, if it is one of the tilings that are ranked.
    """

    objective: Objective
    combine: str
    coverage_dbm: tuple[float | None, ...]
    scales: tuple[float, ...]
    baseline_tiling: tuple[int, ...] = ()

    def combined(self, values: np.ndarray) -> np.ndarray:
        return combined(values, self.combine)

    def figures(self, ratings: np.ndarray) -> np.ndarray:
        """(tiling, scenario): each scenario's objective over its scale."""
        return ratings[self.objective.name] / self.scales

    def merit(self, scores: Sequence[Scores], excess_db: float = 0.0) -> float:
        """Orders one tiling's scores as the objective does, but last if its margin is negative."""
        (rating,) = self.rate(scores, excess_db)
        return rating["objective"] if rating["margin_db"] >= 0 else -1 / (1 + rating["objective"])

    def coverage_merit(self, scores: Sequence[Scores], excess_db: float = 0.0) -> float:
        """As `merit`, but scores with a negative margin are ordered by that margin."""
        (rating,) = self.rate(scores, excess_db)
        return rating["objective" if rating["margin_db"] >= 0 else "margin_db"]

    def coverage_db(self, ratings: np.ndarray) -> np.ndarray:
        """The margins of coverage alone."""
        levels = [-NO_THRESHOLD_DB if level is None else level for level in self.coverage_dbm]
        return (ratings["covered_power_dbm"] - levels).min(axis=1)

    def nearness_db(self, ratings: np.ndarray) -> np.ndarray:
        """Highest for the nearest miss: by side lobes if any tiling covers, else by coverage."""
        coverage = self.coverage_db(ratings)
        covers = coverage >= 0
        return np.where(covers, ratings["margin_db"], -np.inf) if covers.any() else coverage

    def count_above(self, baseline: float, objectives: np.ndarray, tilings: np.ndarray) -> int:
        """How many tilings beat the baseline. Its own does not, however a backend rounds it."""
        above = tilings[exceeds(objectives, baseline)]
        return int((~np.isin(above, (*self.baseline_tiling, -1))).any(axis=1).sum())

    def rate(self, scores: Sequence[Scores], excess_db: ArrayLike = 0.0) -> np.ndarray:
        """The ratings of a batch, with indices counted from 0. `excess_db` is the side lobes'."""
        ratings = np.empty(len(scores[0].mean_sum_rate), rating_type(len(scores)))
        ratings["index"] = np.arange(len(ratings))
        for name in FIGURES:
            ratings[name] = np.stack([getattr(part, name) for part in scores], axis=1)
        ratings["objective"] = self.combined(self.figures(ratings))
        ratings["margin_db"] = with_side_lobes(self.coverage_db(ratings), excess_db)
        return ratings

    def error(self, tolerance: Tolerance) -> float:
        """How far off the objective can be, given a backend's tolerance."""
        return tolerance.rate / min(self.scales)

    def contenders(self, ratings: np.ndarray, count: int, tolerance: Tolerance) -> np.ndarray:
        """Bool: the tilings that, within the tolerance, could be among the best that cover."""
        sure = ratings["objective"][ratings["margin_db"] >= tolerance.power_db]
        cutoff = np.partition(sure, -count)[-count] if len(sure) >= count else -np.inf
        return (ratings["margin_db"] >= -tolerance.power_db) & (
            ratings["objective"] >= cutoff - 2 * self.error(tolerance)
        )


def best_first(ratings: np.ndarray) -> np.ndarray:
    """The order of falling objective, with ties going to the earlier tiling."""
    order = np.argsort(-ratings["objective"], kind="stable")
    values = ratings["objective"][order]
    level = np.cumsum(np.diff(values, prepend=values[:1]) < -_TIE * np.abs(values))
    return order[np.lexsort((ratings["index"][order], level))]


def exceeds(objectives: np.ndarray, level: float) -> np.ndarray:
    """Bool: above the level by more than a fast kernel's rounding."""
    return objectives > level * (1 + 100 * _TIE)
