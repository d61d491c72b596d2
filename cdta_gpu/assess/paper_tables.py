"""The statistics of the paper's Tables II and IV."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cdta_gpu.link.scores import NO_SIGNAL_DBM
from cdta_gpu.results.folder import Arrays


@dataclass(frozen=True)
class Spread:
    """Minimum, maximum, mean and sample variance."""

    low: float
    high: float
    mean: float
    variance: float

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        variance = values.var(ddof=1) if len(values) > 1 else 0.0
        return cls(float(values.min()), float(values.max()), float(values.mean()), float(variance))

    def cells(self) -> list[str]:
        variance = f"{self.variance:.0f}" if self.variance >= 100 else f"{self.variance:.1f}"
        return [f"{self.low:.2f}", f"{self.high:.2f}", f"{self.mean:.2f}", variance]


def rate_and_power(details: Arrays, layout: str, scenario: int = 1) -> tuple[Spread, Spread]:
    """The sum rate over drops, and each port's lowest power in dBm over ports.

    `layout` is "best" or "baseline", and scenarios count from 1.
    """
    lowest = np.fmin.reduce(details[f"{layout}_power_dbm_{scenario}"])  # NaN where never served
    return (
        Spread.of(details[f"{layout}_user_rate_{scenario}"].sum(axis=1)),
        Spread.of(
            lowest[np.isfinite(lowest)] if np.isfinite(lowest).any() else np.array([NO_SIGNAL_DBM])
        ),
    )
