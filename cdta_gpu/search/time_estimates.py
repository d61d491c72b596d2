"""How long a search will take, how to cut it into ranges, and how much a guided one may do."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from cdta_gpu.backends.gpu_speed import gpu_seconds
from cdta_gpu.config.schema import ComputeSettings, Config, Search, compute_of
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.search.scorer import BackendInfo, ScoringJob
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.cores import available_cores
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.monitor import duration

LARGEST_RANGE = 2**17

SHORT_SECONDS = 60
"""Up to this expected time, `auto` scores every tiling."""

_NOMINAL_MICROSECONDS: dict[str, dict[str, float]] = {
    "numba": {"zf": 0.5, "rzf": 4, "greedy": 10, "truncated": 300},
    "jax": {"zf": 4, "rzf": 120, "greedy": 200, "truncated": 300},
    "numpy": {"zf": 7, "rzf": 120, "greedy": 200, "truncated": 300},
}
"""Roughly one core's time for one 32 × 32 evaluation. It sizes ranges and decides clear cases."""

_SURELY_LONGER, _SURELY_SHORTER = 5, 30
"""An estimate so many times over or under the limit needs no measuring."""

_MOST_GPU_CORES = 1000
"""No GPU is timed for a search that this many cores could not finish in `SHORT_SECONDS`."""

_TIMED_TILINGS = 2**14

_RANGE_SECONDS = 12

_BLOCKED_SECONDS_PER_DROP = 2e-3
"""Where the table is summed anew for each range, this much scoring makes that a small part."""

LOCAL_BUDGET = 20_000
"""A local search's usual budget, and the most that a guided one's comes to on few drops."""

_GUIDED_EVALUATIONS, _GUIDED_SECONDS = 1_500_000, 10
"""A guided search's usual effort ends at whichever comes first, in one core's nominal time."""

_FETCH_SECONDS = 2e-9
"""For each entry of H, where one tiling has little in common with the last."""


def nominal_seconds(sizes: Sequence[ProblemSize], tiles: int, backend: str) -> float:
    """Roughly one core's time for one tiling."""
    costs, seconds = _NOMINAL_MICROSECONDS.get(backend, _NOMINAL_MICROSECONDS["numba"]), 0.0
    for x in sizes:
        steps = [x.precoding.precoder, x.precoding.streams, "rzf" if x.has_csi_error else "zf"]
        size = x.streams**2 * (2 * x.streams + tiles * x.tx_polarisations) / 98304
        seconds += 1e-6 * x.drops * max(0.02, size) * max(costs.get(step, 0) for step in steps)
    return seconds


def expected_seconds(
    sizes: Sequence[ProblemSize], tiles: int, tilings: int, compute: ComputeSettings
) -> float:
    """Roughly the time for all tilings on this machine's processor."""
    threaded = compute.backend in ("auto", "numba")
    threaded &= all(size.precoding.precoder != "truncated" for size in sizes)
    cores = compute.threads or available_cores() if threaded else 1
    return _times(tilings, nominal_seconds(sizes, tiles, compute.backend) / cores)


def choose_method(config: Config, candidates: Candidates, sizes: Sequence[ProblemSize]) -> str:
    """The method that `auto` takes. Cards differ too much for an estimate, so a GPU is timed."""
    space, count, tiles = candidates.space, candidates.count, candidates.tiles
    if count is None:
        return "guided"
    seconds = expected_seconds(sizes, tiles, count, config.compute)
    on_one_core = _times(count, nominal_seconds(sizes, tiles, "numba"))
    if space and seconds > SHORT_SECONDS > on_one_core / _MOST_GPU_CORES:
        first = max(0, (count - _TIMED_TILINGS) // 2)
        sample = partial(space.range, first, first + _TIMED_TILINGS)
        compute = compute_of(config)
        seconds = count * gpu_seconds(sizes, space.placements, sample, compute)
    return "exhaustive" if seconds <= SHORT_SECONDS else "guided"


def usual_budget(search: Search, sizes: Sequence[ProblemSize], tiles: int) -> int:
    """The budget where neither one nor a time limit is given. It is the same on every machine."""
    if search.method != "guided":
        return LOCAL_BUDGET
    by_count = _GUIDED_EVALUATIONS / sum(size.drops for size in sizes)
    entries = sum(x.drops * x.streams * x.tx_polarisations * tiles for x in sizes)
    by_time = _GUIDED_SECONDS / (nominal_seconds(sizes, tiles, "numba") + _FETCH_SECONDS * entries)
    return max(round(min(by_count, by_time, LOCAL_BUDGET)), 60 + 4 * search.top_k)


def range_size(job: ScoringJob, backend_info: BackendInfo) -> int:
    """Some seconds of work: long ranges make large flip groups, short ones lose less to a kill."""
    if backend_info.on_gpu:
        return LARGEST_RANGE
    size = 2 ** max(4, round(math.log2(_RANGE_SECONDS / _job_seconds(job, backend_info.backend))))
    if job.is_blocked:
        each_drop = _job_seconds(job, backend_info.backend) / sum(x.drops for x in job.problems)
        size = max(size, round(_BLOCKED_SECONDS_PER_DROP / each_drop))
    return min(size, LARGEST_RANGE)


def refuse_hopeless(tilings: int, seconds: float, max_hours: float) -> None:
    """Refuses at once what could not finish even if the expected time were far out."""
    if seconds > _SURELY_LONGER * max_hours * 3600:
        raise too_large(tilings, seconds, max_hours)


def refuse_too_long(
    job: ScoringJob, tilings: int, max_hours: float, measure: Callable[[], float]
) -> None:
    """`measure` gives the seconds per tiling, and is called unless the search is plainly short."""
    if _times(tilings, _job_seconds(job, job.compute.backend)) * _SURELY_SHORTER > max_hours * 3600:
        seconds = _times(tilings, measure())
        if seconds > max_hours * 3600:
            raise too_large(tilings, seconds, max_hours)


def too_large(tilings: int, seconds: float, max_hours: float) -> InputError:
    return InputError(
        f"Scoring all {tilings:,} tilings would take about {duration(seconds)}, over "
        f"search.max_hours ({max_hours:g}). Use --set search.method=guided for a good layout in "
        "seconds, allow fewer shapes or orientations, or go on anyway with --force."
    )


def _job_seconds(job: ScoringJob, backend: str) -> float:
    return nominal_seconds([x.size for x in job.problems], job.problems[0].tiles, backend)


def _times(tilings: int, seconds: float) -> float:
    return min(tilings, 10**300) * seconds
