"""Scores the leaders and the baseline on drops that took no part in choosing them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cdta_gpu.config.schema import Config
from cdta_gpu.link.exact import solve_pairs
from cdta_gpu.link.objective import Objective
from cdta_gpu.link.scores import EDGE_PERCENTILE, to_dbm
from cdta_gpu.results.records import ValidatedLeader, Validation
from cdta_gpu.study.cases import Case
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.watcher import Watcher
from cdta_gpu.tiling.layout import Layout

_RESAMPLES = 1000

Interval = tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Sample:
    """Several layouts on the same independent drops of one scenario.

    Attributes:
        user_rate: (layout, drop, user × subcarrier).
        sum_rate: (layout, drop), averaged over subcarriers.
        outage: (layout, drop), the share of ports below the coverage threshold.
    """

    user_rate: np.ndarray
    sum_rate: np.ndarray
    outage: np.ndarray


def validation_drops(config: Config, case: Case) -> int:
    if case.held_out:
        return len(case.held_out.channels)
    return config.validation.drops if case.model else 0


def validate(
    config: Config,
    cases: Sequence[Case],
    objective: Objective,
    leaders: Sequence[Layout],
    baseline: Layout | None,
    watcher: Watcher,
) -> Validation | None:
    """None unless there is a winner and every scenario has drops to spare."""
    counts = [validation_drops(config, case) for case in cases]
    if not leaders or not all(counts):
        return None
    layouts = [*leaders, *([baseline] if baseline else [])]
    with watcher.stage("Validating", "drops", sum(counts)) as advance:
        samples = [_sample(config, case, layouts, advance) for case in cases]
    source = "held out" if any(case.held_out for case in cases) else "fresh"
    return summarise(samples, objective, baseline is not None, source, config.validation.seed)


def _sample(
    config: Config, case: Case, layouts: Sequence[Layout], advance: Callable[[int], None]
) -> Sample:
    parts = []
    for part in case.validation_cases(config):
        parts.append(in_parallel(partial(_per_drop, part), layouts, config.compute.threads))
        advance(len(part.drops.channels))
    user_rate, outage = (
        np.concatenate([[figures[which] for figures in part] for part in parts], axis=1)
        for which in range(2)
    )
    return Sample(user_rate, user_rate.mean(axis=2) * case.drops.channels.shape[1], outage)


def _per_drop(case: Case, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """One layout's rows of `Sample.user_rate` and `Sample.outage`."""
    entries, users = case.drops.channels.shape[:2]
    drops, level = entries // case.drops.subcarriers, case.link.coverage_dbm
    problem, tiling = case.layout_problem(layout)
    power, rate = solve_pairs(problem, np.tile(tiling, (entries, 1)), np.arange(entries))
    missed = to_dbm(power) < (-np.inf if level is None else level)
    user_rate = rate.reshape(entries, users, -1).sum(axis=2)
    return user_rate.reshape(drops, -1), missed.reshape(drops, -1).mean(axis=1)


def summarise(
    samples: Sequence[Sample], objective: Objective, has_baseline: bool, source: str, seed: int
) -> Validation:
    """The layouts are the leaders in order, then the baseline if there is one."""
    # (the drops as they are | each resampling of them, layout, scenario)
    figures = np.stack([_resampled(sample, objective.figure, seed) for sample in samples], axis=-1)
    drops = min(sample.sum_rate.shape[1] for sample in samples)
    rates = np.mean([sample.sum_rate.mean(axis=1) for sample in samples], axis=0).tolist()
    outages = np.max([sample.outage.mean(axis=1) for sample in samples], axis=0).tolist()
    with np.errstate(divide="ignore", invalid="ignore"):
        on_scale = has_baseline and (len(samples) > 1 or figures[:, -1].all())
        values = objective.combined(figures / figures[:, -1:] if on_scale else figures)
        leads = 100 * (values / values[:, :1] - 1)
    leaders = [
        ValidatedLeader(
            row + 1,
            rates[row],
            *(_estimate(100 * (values[:, row] - 1), drops) if on_scale else (None, None)),
            *_estimate(leads[:, row], drops),
            outages[row],
        )
        for row in range(len(rates) - has_baseline)
    ]
    others = [(x.rank, *(x.lead_interval_percent or (-np.inf, np.inf))) for x in leaders[1:]]
    return Validation(
        source=source,
        drops=drops,
        mean_sum_rate=rates[0],
        baseline_mean_sum_rate=rates[-1] if has_baseline else None,
        gain_percent=leaders[0].gain_percent,
        gain_interval_percent=leaders[0].gain_interval_percent,
        outage=outages[0],
        drop_outage=max(float((sample.outage[0] > 0).mean()) for sample in samples),
        baseline_outage=outages[-1] if has_baseline else None,
        indistinguishable=tuple(rank for rank, low, high in others if low <= 0 <= high),
        better=tuple(rank for rank, low, _ in others if low > 0),
        leaders=tuple(leaders),
    )


def _resampled(sample: Sample, figure: str, seed: int) -> np.ndarray:
    """(1 + resamples, layout). Whole drops are drawn again, the same ones for every layout."""
    layouts, drops, users = sample.user_rate.shape
    if figure == "mean_sum_rate":
        return np.array([sample.sum_rate @ count for count in _draws(drops, seed)]) / drops

    # A percentile of a resampling is a weighted one of the sorted rates.
    rates = sample.user_rate.reshape(layouts, -1)
    order = np.argsort(rates, axis=1)
    place = EDGE_PERCENTILE / 100 * (drops * users - 1)
    ordered, owners = np.take_along_axis(rates, order, axis=1), order // users
    result = np.empty((1 + _RESAMPLES, layouts))
    for row, count in enumerate(_draws(drops, seed)):
        for layout in range(layouts):
            weights = np.cumsum(count[owners[layout]])
            at = np.searchsorted(weights, [np.floor(place), np.ceil(place)], "right")
            result[row, layout] = np.interp(place % 1, [0, 1], ordered[layout, at])
    return result


def _draws(drops: int, seed: int) -> Iterator[np.ndarray]:
    """How often each drop is taken: once each, and then in every resampling."""
    yield np.ones(drops, int)
    rng = np.random.default_rng(seed)
    for _ in range(_RESAMPLES):
        yield np.bincount(rng.integers(drops, size=drops), minlength=drops)


def _estimate(values: np.ndarray, drops: int) -> tuple[float | None, Interval]:
    """The first value, ± Student's t times the bootstrap's standard error from the others."""
    from scipy.special import stdtrit

    if not np.isfinite(values[0]):
        return None, None
    if drops < 2 or not np.isfinite(values).all():
        return float(values[0]), None
    half = stdtrit(drops - 1, 0.975) * values[1:].std() * np.sqrt(drops / (drops - 1))
    return float(values[0]), (float(values[0] - half), float(values[0] + half))
