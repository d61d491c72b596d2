"""Scores a search's leaders again, and checks the backend against those figures.

The exact path scores the first on all drops, and the others too if that is quick. Otherwise the
Numba kernel scores them singly. The reference checks a spread of each leader's drops.
"""

import numpy as np

from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.engine import Engine
from cdta_gpu.link.accuracy import Deviation, checked_scores, is_quickly_exact
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.objective import EDGE_RATE
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.ranking import FIGURES, best_first, with_side_lobes
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import unserved_share
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.summary import Verification
from cdta_gpu.search.context import RunContext, SearchOutcome
from cdta_gpu.search.running_summary import with_tilings
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.study.design import Design
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.errors import AccuracyError


class WrongScoresError(AccuracyError):
    """The claimed scores are wrong, by checks that agree with each other."""


def rescore(
    job: ScoringJob, claimed: np.ndarray, backend: str
) -> tuple[np.ndarray, np.ndarray, Deviation]:
    """The ratings in float64, each one's share of unserved users, and the backend's errors.

    Raises WrongScoresError if the claimed ratings are not right, and a plain AccuracyError if the
    exact path and the reference disagree, which says nothing about the claimed ratings.
    """
    on_host = Engine(Compute("numpy" if job.compute.backend == "numpy" else "numba"))

    def solve(task: tuple[int, Problem]) -> tuple[Scores, float]:
        row, problem = task
        own = problem.with_tiles(problem.placements, problem.tiles, True, problem.steering)
        own, (tiling,) = own.narrowed(claimed["tiling"][row, None])
        if row and not is_quickly_exact(own):
            streams = on_host.streams(own, tiling)
        else:
            streams = solve_tiling(own, tiling, 1 if row else job.compute.threads)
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
        raise WrongScoresError(
            f"The {backend} backend {fault}, so its scores do not count. Run `cdta doctor`, and "
            "use --backend numpy meanwhile."
        )
    shares = np.reshape(unserved, (-1, count)).max(axis=1)
    return with_tilings(ratings, claimed["tiling"]), shares, deviation


def verify(
    context: RunContext, outcome: SearchOutcome
) -> tuple[list[ScoredLayout], list[ScoredLayout], Verification]:
    """The leaders, best first. If there are none, the second list has the nearest miss."""
    totals, job = outcome.totals, context.job
    claimed = totals.contenders
    if not len(totals.leader):
        claimed = np.concatenate([claimed, totals.widest])
        claimed = claimed[np.unique(claimed["index"], return_index=True)[1]]
    backends = sorted(context.folder.part_backends() or [outcome.backend_info.backend])
    try:
        rows, unserved, deviation = rescore(job, claimed, " or ".join(backends))
    except WrongScoresError:
        context.folder.set_parts_aside("holds wrong scores", context.monitor.note)
        raise

    if check := job.side_lobes:
        excess_db = [check.excess_db(tiling) for tiling in rows["tiling"]]
        rows["margin_db"] = with_side_lobes(rows["margin_db"], excess_db)

    def scored(n: int) -> ScoredLayout:
        layout = context.candidates.placements.layout(rows["tiling"][n])
        return context.evaluator.describe(
            Design(layout), rows[n], float(unserved[n]), int(rows["index"][n])
        )

    allowed = np.flatnonzero(rows["margin_db"] >= 0)
    leaders = [scored(n) for n in allowed[best_first(rows[allowed])[: job.top_k]]]
    nearest = [] if leaders else [scored(int(np.argmax(job.ranking.nearness_db(rows))))]
    return leaders, nearest, Verification(len(rows), deviation.rate, deviation.power_db)
