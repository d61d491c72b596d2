"""Checks one backend against the reference and times it, for `auto` and for `cdta doctor`."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend, Progress
from cdta_gpu.backends.grouping import FEWEST_TO_GROUP
from cdta_gpu.link.accuracy import Deviation, checked_scores
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.tiling.flips import flip_table

Result = TypeVar("Result")

_ENOUGH_SECONDS = 0.1
_CHECKED_TILINGS = 3
_CHECKED_EVALUATIONS = 1000
"""The check is slow, so a problem with many drops has fewer of its tilings checked."""

_MOST_FLIPS = 14


@dataclass(frozen=True)
class BackendTrial:
    """How one backend did in one arithmetic.

    Attributes:
        detail: why it is wrong or unusable, and the remedy. Empty if it is right.
        device: where it ran.
        evaluations_per_second: tilings × drops, once set up and compiled. Only if it is right.
        rate_error: its largest, in bit/s/Hz. Only if its scores are numbers.
        power_error_db: likewise.
    """

    backend: str
    arithmetic: Arithmetic
    status: Literal["right", "wrong", "unusable"]
    detail: str = ""
    device: str | None = None
    evaluations_per_second: float | None = None
    rate_error: float | None = None
    power_error_db: float | None = None


class Screening(Backend):
    """Takes as long as a search in mixed precision does, which scores near ties again in float64.

    Those tilings lie near the leaders and the baseline. Here the median takes the baseline's place.
    """

    def __init__(self, opener: Callable[[Arithmetic], Backend]) -> None:
        with ExitStack() as stack:
            self._exact = stack.enter_context(closing(opener("float64")))
            self._screen = screen = stack.enter_context(closing(opener("float32")))
            self._opened = stack.pop_all()
        super().__init__(screen.problem)
        self.name, self.device, self.tolerance = screen.name, screen.device, screen.tolerance

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        scores = self._screen.score(tilings, progress)
        rates, error = scores.mean_sum_rate, self.tolerance.rate
        close = (np.abs(rates - np.median(rates)) <= error) | (rates >= rates.max() - 2 * error)
        self._exact.score(tilings[close])
        return scores

    def close(self) -> None:
        self._opened.close()


def run_trial(
    name: str,
    arithmetic: Arithmetic,
    opener: Callable[[], Backend],
    sample: np.ndarray,
    timed: bool = True,
) -> BackendTrial:
    """Scores as much of `sample` as makes a fair timing, or else all, then checks some scores."""
    speed = None
    try:
        with closing(opener()) as backend:
            if timed:
                scores, seconds = time_per_tiling(backend.score, sample, _ENOUGH_SECONDS)
                speed = backend.problem.drops / seconds
            else:
                scores = backend.score(sample)
    except BackendUnavailableError as error:
        return BackendTrial(name, arithmetic, "unusable", str(error))

    trial = BackendTrial(name, arithmetic, "right", "", backend.device, speed)
    fault = "returned scores that are not finite"
    if all(np.isfinite(values).all() for values in vars(scores).values()):
        deviation = _deviation(backend.problem, sample, scores)
        trial = replace(trial, rate_error=deviation.rate, power_error_db=deviation.power_db)
        fault = deviation.fault(backend.tolerance)
    if not fault:
        return trial
    detail = (
        f"The {name} backend gave wrong numbers in {arithmetic} on {backend.device}: it {fault}. "
        "Use another backend, and report this with the output of `cdta doctor --json`."
    )
    return replace(trial, status="wrong", detail=detail, evaluations_per_second=None)


def in_whole_groups(placements: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The tilings, group by group. A short start of them then scores as fast as a long range."""
    if len(sample) < FEWEST_TO_GROUP:
        return sample
    from cdta_gpu.tiling.flip_groups import flip_groups  # loads Numba

    return sample[flip_groups(flip_table(placements), sample, _MOST_FLIPS, len(sample)).members]


def time_per_tiling(
    score: Callable[[np.ndarray], Result], sample: np.ndarray, enough_seconds: float
) -> tuple[Result, float]:
    """The result for the shortest start of the sample that takes long enough, and its time each.

    Any call may meet a kernel that has to be compiled, so a time counts only once it repeats.
    """
    count, repeated = 4, False
    while True:
        start = time.perf_counter()
        result = score(sample[:count])
        seconds = max(time.perf_counter() - start, 1e-9)
        if seconds < enough_seconds and count < len(sample):
            count, repeated = 4 * count, False
        elif repeated:
            return result, seconds / min(count, len(sample))
        else:
            repeated = True


def _deviation(problem: Problem, sample: np.ndarray, scores: Scores) -> Deviation:
    """Of a few tilings, from the end of the scored ones back to their start."""
    count = len(scores.mean_sum_rate)
    wanted = max(1, min(_CHECKED_TILINGS, _CHECKED_EVALUATIONS // problem.drops, count))
    rows = np.linspace(count - 1, 0, wanted).astype(int)
    right = [checked_scores(problem, sample[n], solve_tiling(problem, sample[n]), n) for n in rows]
    return Deviation.between(scores.take(rows), Scores.join(right))
