"""Several layouts' figures on the same drops, and paired estimates from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from cdta_gpu.assess.fast_score import measure
from cdta_gpu.link.scores import EDGE_PERCENTILE, to_dbm
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.tiling.layout import Layout

_RESAMPLES = 1000

Interval = tuple[float, float] | None
TiltedLayout = tuple[Layout, float]
"""A layout and its electrical downtilt."""


@dataclass(frozen=True, eq=False)
class DropRates:
    """Several layouts on the same independent drops of one scenario.

    Attributes:
        user_rate: (layout, drop, user × subcarrier).
        sum_rate: (layout, drop), averaged over subcarriers.
        missed: (layout, drop), how many served streams are below the coverage threshold.
        served: (layout, drop), how many streams are served. Both count every subcarrier.
        unserved: (layout, drop), the share of users that get no stream.
    """

    user_rate: np.ndarray
    sum_rate: np.ndarray
    missed: np.ndarray
    served: np.ndarray
    unserved: np.ndarray

    @classmethod
    def of(cls, scenario: ScenarioChannels, designs: Sequence[TiltedLayout], backend: str) -> Self:
        entries, users = scenario.drops.channels.shape[:2]
        shape = (
            len(designs),
            entries // scenario.drops.subcarriers,
            users * scenario.drops.subcarriers,
            -1,
        )
        measured = zip(*(measure(scenario, *design, backend) for design in designs), strict=True)
        power_mw, rate = (np.reshape(values, shape) for values in measured)
        level, served = scenario.link.coverage_dbm, np.isfinite(power_mw)
        return cls(
            rate.sum(axis=3),
            rate.sum(axis=(2, 3)) / scenario.drops.subcarriers,
            (to_dbm(power_mw) < (-np.inf if level is None else level)).sum(axis=(2, 3)),
            served.sum(axis=(2, 3)),
            (~served.any(axis=3)).mean(axis=2),
        )

    @classmethod
    def join(cls, parts: Sequence["DropRates"], drops: int | None = None) -> Self:
        """The parts' drops one after another, up to so many."""
        names = [field.name for field in fields(cls)]
        return cls(
            *(np.concatenate([getattr(x, n) for x in parts], axis=1)[:, :drops] for n in names)
        )

    def take(self, layouts: list[int]) -> Self:
        return type(self)(*(getattr(self, field.name)[layouts] for field in fields(self)))

    @property
    def drops(self) -> int:
        return self.sum_rate.shape[1]

    @property
    def outage(self) -> np.ndarray:
        """(layout,): the share of the served streams that are below the coverage threshold."""
        return self.missed.sum(axis=1) / np.maximum(self.served.sum(axis=1), 1)


def resampled(sample: DropRates, figure: str, seed: int) -> np.ndarray:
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


def estimate(values: np.ndarray, drops: int) -> tuple[float | None, Interval]:
    """The first value, ± Student's t times the bootstrap's standard error from the others."""
    from scipy.special import stdtrit

    if not np.isfinite(values[0]):
        return None, None
    if drops < 2 or not np.isfinite(values).all():
        return float(values[0]), None
    half = stdtrit(drops - 1, 0.975) * values[1:].std() * np.sqrt(drops / (drops - 1))
    return float(values[0]), (float(values[0] - half), float(values[0] + half))
