"""The figures that layouts are compared by. Each is made from the rates of the users."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

_LEAST_RATE = 1e-3
"""A lower rate counts as this in a geometric mean, which one rate of zero would make zero."""


@dataclass(frozen=True)
class Objective(ABC):
    """A figure for each drop, and its reduction over all drops. A rate of NaN is no user.

    Attributes:
        name: in configs and stored results.
        label: in sentences.
        least_drops: the fewest drops on which it ranks tilings at all.
        needs_user_rates: false if the sum rates are enough, which spares the kernels much work.
    """

    name: str
    label: str
    least_drops: int
    needs_user_rates: bool

    @abstractmethod
    def per_drop(self, user_rate: np.ndarray) -> np.ndarray:
        """(…, value) from the rates (…, user) of a drop."""

    @abstractmethod
    def reduce(self, values: np.ndarray) -> np.ndarray:
        """(layout,) from the values (layout, value) of all drops."""

    @abstractmethod
    def resample(self, values: np.ndarray, counts: Iterable[np.ndarray]) -> np.ndarray:
        """(resampling, layout) from (layout, drop, value), and how often each takes each drop."""

    def of(self, user_rate: np.ndarray) -> np.ndarray:
        """(layout,) from the rates (layout, …, user)."""
        values = self.per_drop(user_rate)
        return self.reduce(values.reshape(len(values), math.prod(values.shape[1:])))


class _MeanSumRate(Objective):
    def per_drop(self, user_rate: np.ndarray) -> np.ndarray:
        return np.nansum(user_rate, axis=-1, keepdims=True)

    def reduce(self, values: np.ndarray) -> np.ndarray:
        return values.mean(axis=1)

    def resample(self, values: np.ndarray, counts: Iterable[np.ndarray]) -> np.ndarray:
        means = values.mean(axis=2)
        return np.array([means @ count / count.sum() for count in counts])


@dataclass(frozen=True)
class _UserRatePercentile(Objective):
    percent: float

    def place(self, users: int) -> float:
        """Its position, counted from 0, among the sorted rates of so many users."""
        return (users - 1) * self.percent / 100

    def per_drop(self, user_rate: np.ndarray) -> np.ndarray:
        return user_rate

    def reduce(self, values: np.ndarray) -> np.ndarray:
        percentile: Any = np.nanpercentile if np.isnan(values).any() else np.percentile
        return percentile(values, self.percent, axis=1)

    def resample(self, values: np.ndarray, counts: Iterable[np.ndarray]) -> np.ndarray:
        """The percentile of a resampling is a weighted percentile of the sorted rates."""
        rates = values.reshape(len(values), -1)
        order = np.argsort(rates, axis=1)
        ordered, drops = np.take_along_axis(rates, order, axis=1), order // values.shape[2]

        def weighted(rates: np.ndarray, weights: np.ndarray) -> float:
            totals = np.cumsum(weights * ~np.isnan(rates))
            place = self.place(totals[-1])
            at = np.searchsorted(totals, [np.floor(place), np.ceil(place)], "right")
            return float(np.interp(place % 1, [0, 1], rates[at]))

        return np.array([list(map(weighted, ordered, count[drops])) for count in counts])


class _GeometricMean(Objective):
    def per_drop(self, user_rate: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(user_rate, _LEAST_RATE))

    def reduce(self, values: np.ndarray) -> np.ndarray:
        return np.exp(np.nanmean(values, axis=1))

    def resample(self, values: np.ndarray, counts: Iterable[np.ndarray]) -> np.ndarray:
        sums, users = np.nansum(values, axis=2), (~np.isnan(values)).sum(axis=2)
        return np.exp([sums @ count / np.maximum(users @ count, 1) for count in counts])


GEOMETRIC_MEAN = _GeometricMean("geometric_mean_user_rate", "geometric-mean user rate", 8, True)
"""What the system-level simulation maximises."""

MEAN_SUM_RATE = _MeanSumRate("mean_sum_rate", "mean sum rate", 8, False)
EDGE_RATE = _UserRatePercentile("p5_user_rate", "5th-percentile user rate", 32, True, 5.0)

OBJECTIVES: dict[str, Objective] = {x.name: x for x in (MEAN_SUM_RATE, EDGE_RATE)}
"""What `search.objective` may name. Each has a field of its name in `Scores`."""
