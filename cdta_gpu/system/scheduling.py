"""The settings and constants of proportional-fair scheduling, which every slot engine shares.

All powers are in units of the noise, and a sector's total power is 1.
"""

import math
from typing import NamedTuple

import numpy as np

TIE = 1e-9
"""Weighted sum rates this close, relatively, are equal. The earliest layer wins a tie.

Ours, as are the next two: far above float64's rounding, and far below any real difference.
"""

DEPENDENT = 1e-10
"""A layer is not added if less than this share of its power lies outside the others' span."""

LEAST_AVERAGE = 1e-6
"""Added to a user's average rate, in bit/s/Hz, so that its weight stays finite."""

_SLOTS, _WARM_UP_SLOTS, _AVERAGING_SLOTS = 24, 6, 12
"""Ours. `python -m bench slot_counts` measures how far ten times as many slots move a gain."""

_SPARSE_SLOTS, _SPARSE_CROWDING = (12, 4, 6), 1 / 3
"""Ours: the same three where a sector has three layers for each user, so that nobody waits."""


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
    def for_load(
        cls, load: np.ndarray, ports: int, max_layers: int, is_lighter_load: bool = False
    ) -> "Timing":
        """Longer where ports or layers are few for `load`, the number of users in each sector.

        Every user needs many turns before its mean rate is accurate. At one of the lighter loads,
        fewer slots may give it those.
        """
        usual_load = load.sum() / max(np.count_nonzero(load), 1)
        usual_crowding = 2 * usual_load / min(ports, 2 * max_layers)
        worst_crowding = load.max() / (2 * min(ports, max_layers))
        if is_lighter_load and usual_crowding <= _SPARSE_CROWDING and worst_crowding <= 1 / 2:
            return cls(*_SPARSE_SLOTS)
        factor = max(1, math.ceil(max(usual_crowding, worst_crowding)))
        return cls(factor * _SLOTS, factor * _WARM_UP_SLOTS, factor * _AVERAGING_SLOTS)


class Attachment(NamedTuple):
    """Which sector serves each user.

    Attributes:
        serving: (user,). It is 0 for a user that hears no sector.
        members: (sector, place), each sector's users in order, and then −1.
    """

    serving: np.ndarray
    members: np.ndarray

    @classmethod
    def of(cls, gains: np.ndarray) -> "Attachment":
        """Each user joins the sector that it hears best, from mean power gains (user, sector)."""
        serving = gains.argmax(axis=1)
        reached = np.flatnonzero(gains.any(axis=1))
        load = np.bincount(serving[reached], minlength=gains.shape[1])
        members = np.full((len(load), max(1, load.max())), -1)
        by_sector = reached[np.argsort(serving[reached], kind="stable")]
        members[np.arange(members.shape[1]) < load[:, None]] = by_sector
        return cls(serving, members)

    @property
    def load(self) -> np.ndarray:
        """(sector,): how many users each has."""
        return (self.members >= 0).sum(axis=1)
