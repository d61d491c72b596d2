"""Checks one backend against the reference and times it, for `auto` and for `cdta doctor`."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend, Progress
from cdta_gpu.backends.blocks import BlockedBackend
from cdta_gpu.backends.gpu.device_backend import DeviceBackend
from cdta_gpu.backends.grouping import FEWEST_TO_GROUP
from cdta_gpu.link.accuracy import Deviation, checked_scores
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.support.errors import BackendUnavailableError
from cdta_gpu.tiling.flips import flip_table

Result = TypeVar("Result")

REPORT_FAULT = "Use another backend, and report this with the output of `cdta doctor --json`."

_ENOUGH_SECONDS = 0.1
_FEWEST_TIMED = 4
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
        second_pass_share: of the matrices, how many the first pass left to a slower method. Only
            for `cupy` and `jax`, and only if it was asked for.
    """

    backend: str
    arithmetic: Arithmetic
    status: Literal["right", "wrong", "unusable"]
    detail: str = ""
    device: str | None = None
    evaluations_per_second: float | None = None
    rate_error: float | None = None
    power_error_db: float | None = None
    second_pass_share: float | None = None


class Screening(Backend):
    """Takes as long as a search in mixed precision does, which scores near ties again in float64.

    Those tilings lie near the leaders and the baseline. Here the median takes the baseline's place.
    """

    def __init__(self, opener: Callable[[Arithmetic], Backend]) -> None:
        with ExitStack() as stack:
            self._exact = stack.enter_context(closing(opener("float64")))
            self.screen = screen = stack.enter_context(closing(opener("float32")))
            self._opened = stack.pop_all()
        super().__init__(screen.problem)
        self.name, self.device, self.tolerance = screen.name, screen.device, screen.tolerance

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        scores = self.screen.score(tilings, progress)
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
    counts_second_pass: bool = False,
) -> BackendTrial:
    """Scores as much of `sample` as makes a fair timing, or else all, then checks some scores."""
    speed = share = None
    try:
        with closing(opener()) as backend:
            if timed:
                fewest = fewest_to_time(backend, sample)
                scores, seconds = time_per_tiling(backend.score, sample, _ENOUGH_SECONDS, fewest)
                speed = backend.problem.drops / seconds
            else:
                scores = backend.score(sample)
            if counts_second_pass and isinstance(backend, DeviceBackend):
                share = backend.second_pass_share(sample)
    except BackendUnavailableError as error:
        return BackendTrial(name, arithmetic, "unusable", str(error))

    trial = BackendTrial(
        name, arithmetic, "right", "", backend.device, speed, second_pass_share=share
    )
    fault = "returned scores that are not finite"
    if all(np.isfinite(values).all() for values in vars(scores).values()):
        deviation = _deviation(backend.problem, sample, scores)
        trial = replace(trial, rate_error=deviation.rate, power_error_db=deviation.power_db)
        fault = deviation.fault(backend.tolerance)
    if not fault:
        return trial
    detail = (
        f"The {name} backend gave wrong numbers in {arithmetic} on {backend.device}: it {fault}. "
        f"{REPORT_FAULT}"
    )
    return replace(trial, status="wrong", detail=detail, evaluations_per_second=None)


def in_whole_groups(placements: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The tilings, group by group. A short start of them then scores as fast as a long range."""
    if len(sample) < FEWEST_TO_GROUP:
        return sample
    from cdta_gpu.tiling.flip_groups import flip_groups  # loads Numba

    return sample[flip_groups(flip_table(placements), sample, _MOST_FLIPS, len(sample)).members]


def fewest_to_time(backend: Backend, sample: np.ndarray) -> int:
    """A GPU is timed on at least a full batch, since a few tilings take it almost as long."""
    if isinstance(backend, Screening):
        backend = backend.screen
    if isinstance(backend, BlockedBackend) and backend.device.startswith("GPU"):
        for block, renumbered, _ in backend.blocks(sample, None):
            return fewest_to_time(block, renumbered)
    if isinstance(backend, DeviceBackend) and backend.device != "CPU":
        return max(_FEWEST_TIMED, backend.full_batch(sample))
    return _FEWEST_TIMED


def time_per_tiling(
    score: Callable[[np.ndarray], Result],
    sample: np.ndarray,
    enough_seconds: float,
    fewest: int = _FEWEST_TIMED,
) -> tuple[Result, float]:
    """The result for the shortest start of the sample that takes long enough, and its time each.

    Any call may meet a kernel that has to be compiled, so a time counts only once it repeats.
    """
    count, repeated = fewest, False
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
