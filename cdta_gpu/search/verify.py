"""Scores a search's leaders again with the reference, and holds the backend to those figures."""

from dataclasses import dataclass, replace

import numpy as np

from cdta_gpu.backends.reference import ReferenceBackend
from cdta_gpu.link.objective import FIGURES, best_first
from cdta_gpu.link.scores import FLOAT64_TOLERANCE
from cdta_gpu.search.scorer import Job
from cdta_gpu.search.tally import Tally, with_tilings
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.errors import AccuracyError


@dataclass(frozen=True, eq=False)
class Verdict:
    """Ratings by the reference, with tilings.

    Attributes:
        leaders: the top K that meet coverage, best first.
        nearest_miss: where none does, the one that comes closest; else empty.
        checked: how many tilings were scored again.
        rate_error: the backend's largest error among them, in bit/s/Hz.
        power_error_db: the same for powers.
    """

    leaders: np.ndarray
    nearest_miss: np.ndarray
    checked: int
    rate_error: float
    power_error_db: float


def rescore(job: Job, claimed: np.ndarray, backend: str) -> tuple[np.ndarray, float, float]:
    """The reference's ratings of these rows, and the largest errors of rate and power in them."""
    judges = [ReferenceBackend(replace(problem, edge_rate=True)) for problem in job.problems]

    def rate(tiling: np.ndarray) -> np.ndarray:
        return job.objective.rate([judge.score(tiling[None]) for judge in judges])

    ratings = np.concatenate(in_parallel(rate, claimed["tiling"], job.compute.threads))
    ratings["index"] = claimed["index"]

    skipped = () if job.problems[0].edge_rate else ("p5_user_rate",)
    errors = {n: np.abs(ratings[n] - claimed[n]).max() for n in FIGURES if n not in skipped}
    rate_error = float(max(error for name, error in errors.items() if name.endswith("rate")))
    power_error = float(max(error for name, error in errors.items() if name.endswith("dbm")))
    if not (rate_error <= FLOAT64_TOLERANCE.rate and power_error <= FLOAT64_TOLERANCE.power_db):
        raise AccuracyError(
            f"The {backend} backend disagrees with the reference by {rate_error:.2g} bit/s/Hz and "
            f"{power_error:.2g} dB, where {FLOAT64_TOLERANCE.rate:g} and "
            f"{FLOAT64_TOLERANCE.power_db:g} are allowed, so its scores were discarded. Run "
            "`cdta doctor`, and use --backend numpy meanwhile."
        )
    return with_tilings(ratings, claimed["tiling"]), rate_error, power_error


def verify(job: Job, tally: Tally, backend: str) -> Verdict:
    claimed = tally.contenders
    if not len(tally.leader):
        claimed = np.concatenate([claimed, tally.widest])
        claimed = claimed[np.unique(claimed["index"], return_index=True)[1]]
    rows, rate_error, power_error = rescore(job, claimed, backend)
    covering = rows[rows["margin_db"] >= 0]
    leaders = covering[best_first(covering)[: job.top_k]]
    nearest = rows[:0] if len(leaders) else rows[[np.argmax(rows["margin_db"])]]
    return Verdict(leaders, nearest, len(rows), rate_error, power_error)
