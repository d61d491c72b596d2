"""The practical link: users' power control, the error of their sounding, and its random numbers.

Uplink powers are in units of the base station's noise in the whole band. A user's gain G to a
sector is the mean of |h|² over its own ports and the sector's, after the feeds.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from cdta_gpu.system.scheduling import Attachment

ESTIMATOR_GAIN = 7.94
"""9 dB, by which 3GPP's evaluations take a channel estimate to be better than one sample."""

LEAST_BAND_SHARE = 0.04
"""Ours: about four resource blocks of a 20 MHz carrier."""

UPLINK_SLOTS = 6
"""Ours. There are more where some user would otherwise get no turn."""

_POOL_ENTRIES = 4096
"""Ours. Two given users then share an entry in one slot of 4,096, and with other phases."""

_SEED = 0x50D


class Practical(NamedTuple):
    """What the practical link adds to the ideal one.

    Attributes:
        data_share: of the time and band that carries data which arrives.
        user_power: the most that a user can send, P_max.
        target_power: P₀ in the whole band.
        alpha: the share of the path loss, in dB, that power control makes up for.
        extra_error: added to the sounding's error variance.
        limits_amplifiers: whether each port has at most an equal share of the sector's power.
    """

    data_share: float
    user_power: float
    target_power: float
    alpha: float
    extra_error: float = 0.0
    estimator_gain: float = ESTIMATOR_GAIN
    limits_amplifiers: bool = True


class PowerControl(NamedTuple):
    """Each user's uplink power, and the share β of the band on which it sends."""

    power: np.ndarray
    band_share: np.ndarray

    @classmethod
    def of(cls, gains: np.ndarray, serving: np.ndarray, practical: Practical) -> "PowerControl":
        """Open-loop control, P = min(P_max, P₀ · G^−α), from the gains (user, sector)."""
        gain = np.maximum(gains[np.arange(len(gains)), serving], np.finfo(np.float32).tiny)
        wanted = practical.target_power * gain**-practical.alpha
        power = np.minimum(wanted, practical.user_power)
        return cls(power, np.maximum(power / wanted, LEAST_BAND_SHARE))


def sounding_error(gains: np.ndarray, attachment: Attachment, practical: Practical) -> np.ndarray:
    """(user,): σ², the variance of the estimate's error over the user's gain.

    1/σ² = 1 + estimator gain · P·G / (1 + I). The 1 is ours: a user that is too weak to sound still
    reports a coarse beam.
    """
    serving, load = attachment.serving, attachment.load
    arriving = PowerControl.of(gains, serving, practical).power[:, None] * gains  # (user, sector)
    # One user of each other sector sounds at the same time, so I sums those sectors' means.
    is_other = np.arange(len(load)) != serving[:, None]
    interference = (arriving * is_other / np.maximum(load[serving, None], 1)).sum(axis=0)
    sinr = arriving[np.arange(len(gains)), serving] / (1 + interference[serving])
    return 1 / (1 + practical.estimator_gain * sinr) + practical.extra_error


class UplinkTurns(NamedTuple):
    """Who sends in each slot of the uplink.

    Attributes:
        senders: (slot, sector, place), a user or −1.
        place: (slot, user), its place among its sector's senders, or −1 if it is silent.
        silent: (slot, ·), the users who wait for their turn, and then −1.
        time_share: (user,), the share of all slots in which it would send in the long run.
    """

    senders: np.ndarray
    place: np.ndarray
    silent: np.ndarray
    time_share: np.ndarray

    @classmethod
    def of(cls, attachment: Attachment, priority: np.ndarray, places: int) -> "UplinkTurns":
        """A sector's users take turns in the order of `priority`, up to `places` at a time."""
        members, load = attachment.members, attachment.load[:, None]
        order = np.argsort(np.where(members < 0, np.inf, priority[members]), axis=1)
        queue = np.take_along_axis(members, order, axis=1)
        slot = np.arange(max(UPLINK_SLOTS, math.ceil(load.max() / places)))[:, None, None]
        turn = (slot * places + np.arange(places)) % np.maximum(load, 1)
        senders = np.where(np.arange(places) < load, queue[np.arange(len(load))[:, None], turn], -1)
        place = np.full((len(slot), len(priority)), -1)
        when, sector, own_place = np.nonzero(senders >= 0)
        place[when, senders[when, sector, own_place]] = own_place
        silent_first = np.argsort(place >= 0, axis=1, kind="stable")
        count = (place < 0).sum(axis=1, keepdims=True)
        silent = np.where(np.arange(len(priority)) < count, silent_first, -1)[:, : count.max()]
        time_share = places / np.maximum(load[attachment.serving, 0], places)
        return cls(senders, place, silent, time_share)


class SoundingNumbers:
    """The random numbers of one subcarrier of a drop. Designs with as many ports share them.

    Drawing every error afresh would take a quarter of the time. So all drops have one pool of
    errors, from which each user takes an entry at random in each slot.
    """

    def __init__(self, seed: tuple[int, ...], users: int, user_ports: int, ports: int) -> None:
        self._seed, self._users, self._shape = [_SEED, *seed], users, (user_ports, ports)
        self._entries = np.zeros((0, users), np.int64)

    @property
    def errors(self) -> np.ndarray:
        """(entry, user port, port): complex normal numbers of variance 1."""
        return _error_pool(*self._shape)

    def entries(self, slots: int) -> np.ndarray:
        """(slot, user): the entry of `errors` that each takes, whatever the number of slots."""
        if slots > len(self._entries):
            rng = np.random.default_rng([*self._seed, 1])
            self._entries = (_POOL_ENTRIES * rng.random((slots, self._users))).astype(np.int64)
        return self._entries[:slots]

    @cached_property
    def priority(self) -> np.ndarray:
        """(user,): orders the uplink's turns."""
        return np.random.default_rng([*self._seed, 2]).random(self._users)


@lru_cache(maxsize=8)
def _error_pool(user_ports: int, ports: int) -> np.ndarray:
    shape = _POOL_ENTRIES, user_ports, ports, 2
    parts = np.random.default_rng(_SEED).standard_normal(shape, np.float32)
    parts *= np.float32(math.sqrt(0.5))
    return parts.view(np.complex64)[..., 0]
