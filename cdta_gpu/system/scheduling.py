"""The settings and constants of proportional-fair scheduling, which every implementation shares.

All powers are in units of the noise, and a sector's total power is 1.
"""

import math
from typing import NamedTuple

import numpy as np

TIE = 1e-9
"""Weighted sum rates this close, relatively, are equal. The earliest layer wins a tie."""

DEPENDENT = 1e-10
"""A layer is not added if less than this share of its power lies outside the others' span."""

LEAST_AVERAGE = 1e-6
"""Added to a user's average rate, in bit/s/Hz, so that its weight stays finite."""

_SLOTS, _WARM_UP_SLOTS, _AVERAGING_SLOTS = 24, 6, 12


class Scheduler(NamedTuple):
    """What a sector may send.

    Attributes:
        snr: a sector's power over the noise power.
        gap: the factor by which each SINR is divided before its rate is taken.
        cap: the highest rate of a layer, in bit/s/Hz.
    """

    snr: float
    max_layers: int
    gap: float
    cap: float


class Timing(NamedTuple):
    """How many slots are simulated, how many of them do not count, and how many are averaged."""

    slots: int
    warm_up: int
    averaging: int

    @classmethod
    def for_load(cls, load: np.ndarray, ports: int, max_layers: int) -> "Timing":
        """Longer where ports or layers are few for `load`, the number of users in each sector.

        Every user needs many turns before its mean rate is accurate.
        """
        usual = load.sum() / max(np.count_nonzero(load), 1)
        crowding = 2 * usual / min(ports, 2 * max_layers), load.max() / (2 * min(ports, max_layers))
        factor = max(1, math.ceil(max(crowding)))
        return cls(factor * _SLOTS, factor * _WARM_UP_SLOTS, factor * _AVERAGING_SLOTS)
