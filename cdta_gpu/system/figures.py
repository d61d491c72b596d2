"""From the users' rates of several designs to their figures, gains and paired intervals."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cdta_gpu.assess.bootstrap import estimate, resampled
from cdta_gpu.link.objective import EDGE_RATE, GEOMETRIC_MEAN, MEAN_SUM_RATE, Objective
from cdta_gpu.link.ranking import combined
from cdta_gpu.results.records import Interval
from cdta_gpu.system.networks import NetworkDrops

_SEED = 0
_PERCENTS = np.linspace(0, 100, 51)

Gain = tuple[float | None, Interval]


class Figures:
    """One direction at one load.

    `sector`, `typical` and `edge` have the axes (the drops as they are | each resampling of them,
    design, scenario).
    """

    def __init__(
        self, rates: Sequence[np.ndarray], networks: Sequence[NetworkDrops], combine: str
    ) -> None:
        """`rates` has each scenario's (design, drop, user)."""
        self._rates, self._networks, self._combine = rates, networks, combine
        self._drops = min(len(network.reported) for network in networks)
        self._independent = min(len(set(network.stretches)) for network in networks)
        self._sectors = np.array([network.sectors for network in networks])

    @cached_property
    def sector(self) -> np.ndarray:
        return self._resampled(MEAN_SUM_RATE) / self._sectors

    @cached_property
    def typical(self) -> np.ndarray:
        return self._resampled(GEOMETRIC_MEAN)

    @cached_property
    def edge(self) -> np.ndarray:
        return self._resampled(EDGE_RATE)

    @property
    def users(self) -> float:
        """In a drop, on average, without those that have no channel."""
        return float(np.mean([np.isfinite(x[0]).sum(axis=1).mean() for x in self._rates]))

    @property
    def users_per_sector(self) -> float:
        return self.users / float(self._sectors.mean())

    def levels(self, design: int) -> dict[str, Any]:
        """The three rates, by their names in the results."""
        return {
            "sector_rate": float(self.sector[0, design].mean()),
            "geometric_mean_user_rate": self.typical_rate(design),
            "p5_user_rate": float(self.edge[0, design].mean()),
        }

    def typical_rate(self, design: int) -> float:
        return float(self.typical[0, design].mean())

    def gain(self, figures: np.ndarray, design: int, other: int | None) -> Gain:
        if other is None:
            return None, None
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = combined(figures[:, design] / figures[:, other], self._combine)
        return estimate(100 * (ratios - 1), self._independent)

    def interval(self, figures: np.ndarray, design: int) -> Interval:
        return estimate(figures[:, design].mean(axis=1), self._independent)[1]

    def sector_by_drop(self, design: int) -> tuple[float, ...]:
        sums = np.transpose([np.nansum(x[design, : self._drops], axis=1) for x in self._rates])
        return tuple((sums / self._sectors).mean(axis=1).tolist())

    def typical_by_drop(self, design: int) -> tuple[float, ...]:
        each = [GEOMETRIC_MEAN.of(x[design, : self._drops]) for x in self._rates]
        return tuple(np.mean(each, axis=0).tolist())

    def percentiles(self, design: int) -> tuple[float, ...]:
        users = np.concatenate([x[design].ravel() for x in self._rates])
        return tuple(np.nanpercentile(users, _PERCENTS).tolist())

    def _resampled(self, objective: Objective) -> np.ndarray:
        pairs = zip(self._rates, self._networks, strict=True)
        return np.stack([resampled(x, objective, _SEED, own.stretches) for x, own in pairs], -1)
