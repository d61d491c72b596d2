"""Several layouts' rates on the same drops, and paired intervals from resampling those drops."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cdta_gpu.link.objective import MEAN_SUM_RATE, Objective
from cdta_gpu.link.ranking import combined
from cdta_gpu.link.scores import to_dbm
from cdta_gpu.results.records import Interval, ValidatedLeader, Validation
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import ScenarioChannels

_RESAMPLES = 1000
_BY_LAYOUT = ("user_rate", "missed", "served", "unserved")


@dataclass(frozen=True, eq=False)
class DropRates:
    """Several layouts on the same drops of one scenario.

    Attributes:
        user_rate: (layout, drop, subcarrier, user).
        missed: (layout, drop), how many served streams are below the coverage threshold.
        served: (layout, drop), how many streams are served. Both count every subcarrier.
        unserved: (layout, drop), the share of users that get no stream.
        stretches: (drop,), equal for drops that are resampled together, if any are.
    """

    user_rate: np.ndarray
    missed: np.ndarray
    served: np.ndarray
    unserved: np.ndarray
    stretches: np.ndarray | None = None

    @classmethod
    def of(cls, scenario: ScenarioChannels, designs: Sequence[Design]) -> Self:
        size, subcarriers = scenario.size, scenario.drops.subcarriers
        shape = len(designs), -1, subcarriers, size.users, size.ports
        measured = zip(*map(scenario.streams, designs), strict=True)
        power_mw, rate = (np.reshape(values, shape) for values in measured)
        level, served = scenario.link.coverage_dbm, np.isfinite(power_mw)
        stretches = scenario.drops.stretches
        return cls(
            rate.sum(axis=4),
            (to_dbm(power_mw) < (-np.inf if level is None else level)).sum(axis=(2, 3, 4)),
            served.sum(axis=(2, 3, 4)),
            (~served.any(axis=4)).mean(axis=(2, 3)),
            None if stretches is None else stretches[::subcarriers],
        )

    @classmethod
    def join(cls, parts: Sequence["DropRates"], drops: int | None = None) -> Self:
        """The parts' drops one after another, up to `drops` of them."""
        joined = {n: np.concatenate([getattr(x, n) for x in parts], axis=1) for n in _BY_LAYOUT}
        stretches = [x.stretches for x in parts if x.stretches is not None]
        return cls(
            **{name: values[:, :drops] for name, values in joined.items()},
            stretches=np.concatenate(stretches)[:drops] if stretches else None,
        )

    def take(self, layouts: list[int]) -> Self:
        return replace(self, **{name: getattr(self, name)[layouts] for name in _BY_LAYOUT})

    @property
    def drops(self) -> int:
        return self.user_rate.shape[1]

    @property
    def independent(self) -> int:
        """How many drops, or stretches of them, are independent."""
        return self.drops if self.stretches is None else len(np.unique(self.stretches))

    @property
    def outage(self) -> np.ndarray:
        """(layout,): the share of the served streams that are below the coverage threshold."""
        return self.missed.sum(axis=1) / np.maximum(self.served.sum(axis=1), 1)


def resampled(
    user_rate: np.ndarray, objective: Objective, seed: int, stretches: np.ndarray | None = None
) -> np.ndarray:
    """(1 + resamplings, layout) from the rates (layout, drop, …, user).

    Row 0 is for the drops as they are. The others draw whole drops, or whole `stretches` of them,
    the same for every layout.
    """
    values = objective.per_drop(user_rate)
    labels = np.arange(len(values[0])) if stretches is None else stretches
    names, numbers = np.unique(labels, return_inverse=True)
    counts = (count[numbers] for count in _counts(len(names), seed))
    return objective.resample(values.reshape(*values.shape[:2], -1), counts)


def _counts(drops: int, seed: int) -> Iterator[np.ndarray]:
    """How often each drop is taken: once each, and then in every resampling."""
    yield np.ones(drops, int)
    rng = np.random.default_rng(seed)
    for _ in range(_RESAMPLES):
        yield np.bincount(rng.integers(drops, size=drops), minlength=drops)


def estimate(values: np.ndarray, drops: int) -> tuple[float | None, Interval]:
    """The first value, ± Student's t times the bootstrap's standard error from the others.

    `drops` is the number of independent drops or stretches that were resampled.
    """
    from scipy.special import stdtrit

    if not np.isfinite(values[0]):
        return None, None
    if drops < 2 or not np.isfinite(values).all():
        return float(values[0]), None
    half = stdtrit(drops - 1, 0.975) * values[1:].std() * np.sqrt(drops / (drops - 1))
    return float(values[0]), (float(values[0] - half), float(values[0] + half))


def summarise(
    samples: Sequence[DropRates],
    objective: Objective,
    combine: str,
    has_baseline: bool,
    source: str,
    seed: int,
) -> Validation:
    """The layouts are the leaders in order, then the baseline if there is one."""
    # (the drops as they are | each resampling of them, layout, scenario)
    figures = np.stack(
        [resampled(x.user_rate, objective, seed, x.stretches) for x in samples], axis=-1
    )
    independent = min(sample.independent for sample in samples)
    rates = np.mean([MEAN_SUM_RATE.of(sample.user_rate) for sample in samples], axis=0).tolist()
    outages = np.max([sample.outage for sample in samples], axis=0).tolist()
    worst = max(samples, key=lambda sample: sample.outage[0])
    unserved = np.max([sample.unserved.mean(axis=1) for sample in samples], axis=0).tolist()
    with np.errstate(divide="ignore", invalid="ignore"):
        on_scale = has_baseline and (len(samples) > 1 or figures[:, -1].all())
        values = combined(figures / figures[:, -1:] if on_scale else figures, combine)
        leads = 100 * (values / values[:, :1] - 1)
    leaders = [
        ValidatedLeader(
            row + 1,
            rates[row],
            *(estimate(100 * (values[:, row] - 1), independent) if on_scale else (None, None)),
            *estimate(leads[:, row], independent),
            outages[row],
        )
        for row in range(len(rates) - has_baseline)
    ]
    others = [(x.rank, *(x.lead_interval_percent or (-np.inf, np.inf))) for x in leaders[1:]]
    return Validation(
        source=source,
        drops=min(sample.drops for sample in samples),
        mean_sum_rate=rates[0],
        baseline_mean_sum_rate=rates[-1] if has_baseline else None,
        gain_percent=leaders[0].gain_percent,
        gain_interval_percent=leaders[0].gain_interval_percent,
        outage=outages[0],
        drop_outage=max(float((sample.missed[0] > 0).mean()) for sample in samples),
        baseline_outage=outages[-1] if has_baseline else None,
        indistinguishable=tuple(rank for rank, low, high in others if low <= 0 <= high),
        better=tuple(rank for rank, low, _ in others if low > 0),
        leaders=tuple(leaders),
        missed_streams=int(worst.missed[0].sum()),
        served_streams=int(worst.served[0].sum()),
        unserved_share=unserved[0],
        baseline_unserved_share=unserved[-1] if has_baseline else None,
    )
