"""Checks one backend against the reference and times it, for `auto` and for `cdta doctor`."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend
from cdta_gpu.backends.reference import ReferenceBackend
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.support.errors import BackendUnavailableError

_ENOUGH_SECONDS = 0.1
_CHECKED_TILINGS = 3
_CHECKED_EVALUATIONS = 1000
"""The reference is slow, so a problem with many drops has fewer of its tilings checked."""


@dataclass(frozen=True)
class Trial:
    """How one backend did in one arithmetic.

    Attributes:
        detail: why it is wrong or unusable, and the remedy. Empty if it is right.
        device: where it ran.
        evaluations_per_second: tilings × drops, once set up and compiled. Only if it is right.
    """

    backend: str
    arithmetic: Arithmetic
    status: Literal["right", "wrong", "unusable"]
    detail: str = ""
    device: str | None = None
    evaluations_per_second: float | None = None


def run_trial(
    name: str,
    arithmetic: Arithmetic,
    opener: Callable[[], Backend],
    sample: np.ndarray,
) -> Trial:
    """Scores as much of `sample` as makes a fair timing, then checks some of those scores."""
    try:
        with closing(opener()) as backend:
            scores, seconds = _time(backend, sample)
    except BackendUnavailableError as error:
        return Trial(name, arithmetic, "unusable", str(error))
    if fault := _disagreement(backend, sample, scores):
        detail = (
            f"The {name} backend gave wrong numbers in {arithmetic} on {backend.device}: {fault}. "
            "Use another backend, and report this with the output of `cdta doctor`."
        )
        return Trial(name, arithmetic, "wrong", detail, backend.device)
    speed = len(scores.mean_sum_rate) * backend.problem.drops / seconds
    return Trial(name, arithmetic, "right", "", backend.device, speed)


def _time(backend: Backend, sample: np.ndarray) -> tuple[Scores, float]:
    backend.score(sample[:1])  # compiles
    count = getattr(backend, "batch_size", 4)  # less than a batch would time its padding
    while True:
        start = time.perf_counter()
        scores = backend.score(sample[:count])
        seconds = max(time.perf_counter() - start, 1e-9)
        if seconds >= _ENOUGH_SECONDS or count >= len(sample):
            return scores, seconds
        count *= 4


def _disagreement(backend: Backend, sample: np.ndarray, scores: Scores) -> str:
    """The first way in which the scores miss the reference's, or nothing."""
    if not all(np.isfinite(values).all() for values in vars(scores).values()):
        return "some scores are not finite"
    checked = _spread(backend.problem, len(scores.mean_sum_rate))
    expected = ReferenceBackend(backend.problem).score(sample[checked])
    for field, values in vars(scores).items():
        is_power = field.endswith("_dbm")
        allowed = backend.tolerance.power_db if is_power else backend.tolerance.rate
        error = np.abs(values[checked] - getattr(expected, field)).max(initial=0.0)
        if error > allowed:
            return f"{field} is off by {error:.3g}, where {allowed:.3g} is allowed"
    return ""


def _spread(problem: Problem, count: int) -> np.ndarray:
    """Positions from the end of a batch back to its start."""
    wanted = max(1, min(_CHECKED_TILINGS, _CHECKED_EVALUATIONS // problem.drops))
    return np.linspace(count - 1, 0, min(wanted, count)).astype(int)
