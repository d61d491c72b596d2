"""Scores a search's leaders again, and holds the backend to those figures.

The exact path scores each on all drops, and the reference checks that on a spread of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from cdta_gpu.assess.fast_score import solve_quickly
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.objective import FIGURES, best_first
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Scores, to_dbm
from cdta_gpu.link.sinr import Streams, unserved_share
from cdta_gpu.search.running_summary import RunningSummary, with_tilings
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.errors import AccuracyError

_EXACT_WORK = 2048 * 32**3
"""Drops × streams³ beyond which only the first tiling takes the exact path. The others are then
scored singly by the Numba kernel, or the check would outlast a short search."""

_REFERENCE_WORK = 32 * 32**3
"""Drops × streams³ that the reference takes on for each tiling, and always at least one drop."""


@dataclass(frozen=True, eq=False)
class Rescored:
    """Ratings in float64, with tilings.

    Attributes:
        unserved: for each row, the largest share of users without a stream in any scenario.
        rate_error: the backend's largest error among them, in bit/s/Hz.
        power_error_db: the same for powers.
    """

    rows: np.ndarray
    unserved: np.ndarray
    rate_error: float
    power_error_db: float


@dataclass(frozen=True, eq=False)
class VerifiedLeaders:
    """Places in `rescored`.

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
        _check_against_reference(own, tiling, streams, row)
        scores = Scores.from_streams(own, streams.power_mw[None], streams.rate[None])
        return scores, unserved_share(streams, own.users)

    count = len(job.problems)
    tasks = [(row, problem) for row in range(len(claimed)) for problem in job.problems]
    scores, unserved = zip(*in_parallel(solve, tasks, job.compute.threads), strict=True)
    ratings = job.objective.rate([Scores.join(scores[n::count]) for n in range(count)])
    ratings["index"] = claimed["index"]

    skipped = () if job.problems[0].edge_rate else ("p5_user_rate",)
    errors = {n: np.abs(ratings[n] - claimed[n]).max() for n in FIGURES if n not in skipped}
    rate_error = float(max(error for name, error in errors.items() if name.endswith("rate")))
    power_error = float(max(error for name, error in errors.items() if name.endswith("dbm")))
    if fault := _disagreement(rate_error, power_error):
        raise AccuracyError(
            f"The {backend} backend {fault}, so its scores were discarded. Run `cdta doctor`, and "
            "use --backend numpy meanwhile."
        )
    shares = np.reshape(unserved, (-1, count)).max(axis=1)
    return Rescored(with_tilings(ratings, claimed["tiling"]), shares, rate_error, power_error)


def _check_against_reference(
    problem: Problem, tiling: np.ndarray, streams: Streams, offset: int
) -> None:
    """On evenly spread drops, which `offset` shifts so that each leader is tried on others."""
    work = problem.streams**3 * (
        4 * problem.streams if problem.precoding.streams == "greedy" else 1
    )
    count = min(max(_REFERENCE_WORK // work, 1), problem.drops)
    if work > 256 * _REFERENCE_WORK:  # a literal greedy choice among hundreds takes minutes
        return
    drops = (np.arange(count) * problem.drops // count + offset) % problem.drops
    link = downlink(problem.take(drops), tiling)
    powers = [
        np.nan_to_num(to_dbm(x), posinf=1e3) for x in (link.power_mw, streams.power_mw[drops])
    ]
    rate_error = np.abs(link.rate - streams.rate[drops]).sum(axis=1).mean()
    if fault := _disagreement(rate_error, np.abs(powers[0] - powers[1]).max()):
        raise AccuracyError(
            f"The check of the leaders {fault}. Run `cdta doctor`, and use --backend numpy "
            "meanwhile."
        )


def _disagreement(rate_error: float, power_error_db: float) -> str:
    if rate_error <= FLOAT64_TOLERANCE.rate and power_error_db <= FLOAT64_TOLERANCE.power_db:
        return ""
    return (
        f"disagrees with the reference by {rate_error:.2g} bit/s/Hz and {power_error_db:.2g} dB, "
        f"where {FLOAT64_TOLERANCE.rate:g} and {FLOAT64_TOLERANCE.power_db:g} are allowed"
    )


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
