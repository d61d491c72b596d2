"""Scores a search's leaders again, and checks the backend against those figures.

The exact path scores each leader on all drops, and the reference checks a spread of the drops.
"""

from dataclasses import dataclass, replace

import numpy as np

from cdta_gpu.assess.fast_score import solve_quickly
from cdta_gpu.link.accuracy import Deviation, checked_scores
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.objective import EDGE_RATE
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.ranking import FIGURES, best_first
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import unserved_share
from cdta_gpu.search.running_summary import RunningSummary, with_tilings
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.errors import AccuracyError

_EXACT_WORK = 2048 * 32**3
"""Drops × streams³ beyond which only the first tiling takes the exact path. The others are then
scored singly by the Numba kernel, or the check would outlast a short search."""


@dataclass(frozen=True, eq=False)
class Rescored:
    """Ratings in float64, with tilings.

    Attributes:
        unserved: for each row, the largest share of users without a stream in any scenario.
        deviation: the backend's largest errors among them.
    """

    rows: np.ndarray
    unserved: np.ndarray
    deviation: Deviation


@dataclass(frozen=True, eq=False)
class VerifiedLeaders:
    """Row numbers in `rescored`.

    Attributes:
        leaders: the top K that meet coverage, best first.
        nearest_miss: where none does, the one that comes closest; else empty.
    """

    rescored: Rescored
    leaders: np.ndarray
    nearest_miss: np.ndarray


def rescore(job: ScoringJob, claimed: np.ndarray, backend: str) -> Rescored:
    """Raises AccuracyError if the claimed ratings are not right."""

    def solve(task: tuple[int, Problem]) -> tuple[Scores, float]:
        row, problem = task
        own, (tiling,) = replace(problem, edge_rate=True).narrowed(claimed["tiling"][row, None])
        if row and own.drops * own.streams**3 > _EXACT_WORK:
            streams = solve_quickly(own, tiling, job.compute.backend)
        else:
            streams = solve_tiling(own, tiling)
        return checked_scores(own, tiling, streams, row), unserved_share(streams, own.users)

    count = len(job.problems)
    tasks = [(row, problem) for row in range(len(claimed)) for problem in job.problems]
    scores, unserved = zip(*in_parallel(solve, tasks, job.compute.threads), strict=True)
    ratings = job.ranking.rate([Scores.join(scores[n::count]) for n in range(count)])
    ratings["index"] = claimed["index"]

    if not job.problems[0].edge_rate:  # the backend did not compute it
        claimed = claimed.copy()
        claimed[EDGE_RATE.name] = ratings[EDGE_RATE.name]
    deviation = Deviation.between(*(Scores(*(x[n] for n in FIGURES)) for x in (claimed, ratings)))
    if fault := deviation.fault():
        raise AccuracyError(
            f"The {backend} backend {fault}, so its scores were discarded. Run `cdta doctor`, and "
            "use --backend numpy meanwhile."
        )
    shares = np.reshape(unserved, (-1, count)).max(axis=1)
    return Rescored(with_tilings(ratings, claimed["tiling"]), shares, deviation)


def verify(job: ScoringJob, totals: RunningSummary, backend: str) -> VerifiedLeaders:
    claimed = totals.contenders
    if not len(totals.leader):
        claimed = np.concatenate([claimed, totals.widest])
        claimed = claimed[np.unique(claimed["index"], return_index=True)[1]]
    rescored = rescore(job, claimed, backend)
    rows = rescored.rows
    covering = np.flatnonzero(rows["margin_db"] >= 0)
    leaders = covering[best_first(rows[covering])[: job.top_k]]
    nearest = leaders[:0] if len(leaders) else np.argmax(rows["margin_db"], keepdims=True)
    return VerifiedLeaders(rescored, leaders, nearest)
