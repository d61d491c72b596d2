"""How long an exhaustive search will take, and how to cut it into ranges."""

import math
from collections.abc import Callable

from cdta_gpu.search.scorer import Engine, Job
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.watcher import duration

LARGEST_RANGE = 2**17

_NOMINAL_SECONDS = {"numba": 0.5e-6, "jax": 30e-6, "numpy": 50e-6}
"""Roughly one core's time for one 32 × 32 evaluation. It sizes ranges and settles clear cases."""

_DOUBT = 30
"""Within this factor of the limit, the time is measured."""

_RANGE_SECONDS = 12


def nominal_seconds(job: Job, backend: str) -> float:
    """Roughly one core's time for one tiling."""
    work = sum(
        p.drops * max(0.02, p.streams**2 * (2 * p.streams + p.tiles * p.tx_polarisations) / 98304)
        for p in job.problems
    )
    return work * _NOMINAL_SECONDS.get(backend, _NOMINAL_SECONDS["numba"])


def range_size(job: Job, engine: Engine) -> int:
    """Some seconds of work: long ranges make large flip groups, short ones lose less to a kill."""
    if engine.on_gpu:
        return LARGEST_RANGE
    tilings = _RANGE_SECONDS / nominal_seconds(job, engine.backend)
    return min(2 ** max(4, round(math.log2(tilings))), LARGEST_RANGE)


def refuse_hopeless(job: Job, tilings: int, cores: int, max_hours: float) -> None:
    """Refuses at once what these cores could not finish even if the estimate were far out."""
    cores = cores if job.compute.backend in ("auto", "numba") else 1
    seconds = _times(tilings, nominal_seconds(job, job.compute.backend) / cores)
    if seconds > _DOUBT * max_hours * 3600:
        raise too_large(tilings, seconds, max_hours)


def refuse_too_long(job: Job, tilings: int, max_hours: float, measure: Callable[[], float]) -> None:
    """`measure` gives the seconds per tiling, and is called unless the search is plainly short."""
    if _times(tilings, nominal_seconds(job, job.compute.backend)) * _DOUBT > max_hours * 3600:
        seconds = _times(tilings, measure())
        if seconds > max_hours * 3600:
            raise too_large(tilings, seconds, max_hours)


def too_large(tilings: int, seconds: float, max_hours: float) -> InputError:
    return InputError(
        f"Scoring all {tilings:,} tilings would take about {duration(seconds)}, over "
        f"search.max_hours ({max_hours:g}). Use --set search.method=local for a good layout in "
        "minutes, allow fewer shapes or orientations, or go on anyway with --force."
    )


def _times(tilings: int, seconds: float) -> float:
    return min(tilings, 10**300) * seconds
