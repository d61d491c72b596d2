"""What is kept of any number of rated tilings, in memory that does not grow with that number."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cdta_gpu.link.ranking import EXTRA_CONTENDERS, best_first, rating_type
from cdta_gpu.link.scores import FLOAT64_TOLERANCE
from cdta_gpu.search.scorer import ScoringJob

BINS_PER_E_FOLD = 2000
"""Bin b of the histogram holds objectives from exp(b / this) up, so each is 0.05 % wide."""

SAMPLE_SIZE = 3000


def with_tilings(ratings: np.ndarray, tilings: np.ndarray) -> np.ndarray:
    """The ratings, each with its tiling in the further field `tiling`."""
    kind = rating_type(ratings["mean_sum_rate"].shape[1])
    rows = np.empty(len(ratings), [*kind.descr, ("tiling", np.int32, tilings.shape[1:])])
    for name in kind.names or ():
        rows[name] = ratings[name]
    rows["tiling"] = tilings
    return rows


@dataclass(frozen=True, eq=False)
class RunningSummary:
    """Summaries merge in any order to the same result. Their rows are ratings with tilings.

    Attributes:
        counts: the tilings evaluated, those that meet coverage, and those above the baseline.
        histogram: (bin number | tilings, bin) of the objective, for the bins that are not empty.
        contenders: the tilings that may be among the top K, best first.
        widest: the one tiling with the largest margin, by `Ranking.nearness_db`.
        front: the tilings that no other beats in both objective and lowest power.
        sample: a spread of all tilings, chosen by their indices alone.
    """

    counts: np.ndarray
    histogram: np.ndarray
    contenders: np.ndarray
    widest: np.ndarray
    front: np.ndarray
    sample: np.ndarray

    @classmethod
    def empty(cls, job: ScoringJob) -> Self:
        ratings = np.empty(0, rating_type(len(job.problems)))
        return cls.of(job, ratings, np.empty((0, job.problems[0].tiles), np.int32), 1)

    @classmethod
    def of(cls, job: ScoringJob, ratings: np.ndarray, tilings: np.ndarray, total: int) -> Self:
        """The summary of one batch out of `total` tilings."""
        values = ratings["objective"]
        above = (
            0 if job.baseline is None else job.ranking.count_above(job.baseline, values, tilings)
        )
        covering = (job.ranking.coverage_db(ratings) >= 0).sum()
        bins = np.floor(np.log(np.maximum(values, 1e-12)) * BINS_PER_E_FOLD).astype(np.int64)
        sampled = np.flatnonzero(_scatter(ratings) < 1.1 * SAMPLE_SIZE / total)
        chosen = _contenders(job, ratings), _widest(job, ratings), _front(ratings), sampled
        return cls(
            np.array([len(ratings), covering, above], np.int64),
            np.array(np.unique(bins, return_counts=True), np.int64),
            *(with_tilings(ratings[rows], tilings[rows]) for rows in chosen),
        )

    def merge(self, job: ScoringJob, other: "RunningSummary") -> Self:
        def both(name: str) -> np.ndarray:
            return np.concatenate([getattr(self, name), getattr(other, name)], axis=-1)

        histogram = both("histogram")
        bins, places = np.unique(histogram[0], return_inverse=True)
        counts = np.zeros(len(bins), np.int64)
        np.add.at(counts, places, histogram[1])
        contenders, widest, front, sample = map(both, ("contenders", "widest", "front", "sample"))
        return type(self)(
            self.counts + other.counts,
            np.stack([bins, counts]),
            contenders[_contenders(job, contenders)],
            widest[_widest(job, widest)],
            front[_front(front)],
            sample[np.argsort(_scatter(sample))[:SAMPLE_SIZE]],
        )

    @property
    def evaluated(self) -> int:
        return int(self.counts[0])

    @property
    def leader(self) -> np.ndarray:
        """The best tiling with no negative margin, by the backend's figures: one row, or none."""
        return self.contenders[self.contenders["margin_db"] >= 0][:1]

    @property
    def highest(self) -> np.ndarray:
        """The best row, which is in float64 even in mixed precision."""
        return self.contenders[:1] if len(self.contenders) else self.widest

    def details(self) -> dict[str, np.ndarray]:
        """What the report draws of all tilings."""
        bins, counts = self.histogram
        details = {
            "histogram_objective": np.exp((bins + 0.5) / BINS_PER_E_FOLD),
            "histogram_tilings": counts,
        }
        for name, rows in (("front", self.front), ("sample", self.sample)):
            details |= {f"{name}_{field}": rows[field] for field in ("index", "objective")}
            details[f"{name}_min_power_dbm"] = rows["min_power_dbm"].min(axis=1)
        return details


def _contenders(job: ScoringJob, ratings: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(job.ranking.contenders(ratings, job.top_k, FLOAT64_TOLERANCE))
    rows = rows[best_first(ratings[rows])]
    sure = ratings["margin_db"][rows] >= FLOAT64_TOLERANCE.power_db
    early = np.arange(len(rows)) < job.top_k + EXTRA_CONTENDERS
    return rows[early | (sure & (np.cumsum(sure) <= job.top_k))]


def _widest(job: ScoringJob, ratings: np.ndarray) -> np.ndarray:
    nearness = job.ranking.nearness_db(ratings)
    rows = np.flatnonzero(nearness == nearness.max(initial=-np.inf))
    return rows[best_first(ratings[rows])[:1]]


def _front(ratings: np.ndarray) -> np.ndarray:
    order = np.argsort(-ratings["objective"], kind="stable")
    power = ratings["min_power_dbm"].min(axis=1)[order]
    return order[np.diff(np.maximum.accumulate(power), prepend=-np.inf) > 0]


def _scatter(ratings: np.ndarray) -> np.ndarray:
    """The fractional part of index × golden ratio, which spreads any run of indices evenly."""
    return ratings["index"].astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) / 2.0**64
