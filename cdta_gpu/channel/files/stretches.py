"""Finds stretches of consecutive drops, or users, that are too alike to count as independent.

Two users are compared by their angular power spectra, which decide how a layout serves them. Two
drops are compared user by user, each with its best match, so the users' order does not matter.
"""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, NetworkChannels
from cdta_gpu.channel.files.routes import Turnover, find_turnover
from cdta_gpu.channel.files.spectra import angular_spectra

Stretch = int | Literal["auto", "neighbours"]
"""How many consecutive drops are held out together. `neighbours` is `auto` without the users'
turnover, as the first release had it, and is for searches that began then."""

_LEAST_COUNT = 12
_PAIRS = 256
_MATCHED_USERS = 16
_BY_CHANCE = 0.25
"""Two drops are close if they are more alike than all but this share of distant ones."""

_FALSE_ALARM = 1e-5
_NEAR_COPY = 0.01
_ROUNDING = 1e-5
_REACHES = 6
"""A stretch of a continuous route is so many times as long as the distance of close drops."""

_MARGIN = 1 / 3
"""The share of such a stretch, at either end, that lies close to the next one."""

_NETWORKS_PER_STRETCH = 2
"""Ours: a stretch of a slow route is worth so many independent drops. The means of shorter ones
are too alike for an honest interval."""

_LEAST_STRETCHES = 3
"""Ours: a route is not cut into fewer. Two would give an interval of 13 standard errors."""

_CLEARLY_FEWER = 0.85
"""Ours: the users' turnover decides if it leaves less than this share of the stretches."""


class Stretches(NamedTuple):
    """The stretch of each drop.

    Attributes:
        numbers: counted from 0.
        nearby: the next stretch, for drops beside a cut through a continuous route; else their own.
    """

    numbers: np.ndarray
    nearby: np.ndarray


def find_stretches(
    stored: ChannelSet,
    stretch: Stretch,
    users: np.ndarray | None = None,
    network: NetworkChannels | None = None,
) -> Stretches | None:
    """The stretches of the drops, or None if they are independent. `auto` keeps given ones.

    With `users`, which are flat indices into (drop, user), the same for those users. `network`
    has every link of the same drops, which tells users apart far better than one link does.
    """
    series = _Series(stored, users)
    if isinstance(stretch, int):
        numbers = np.arange(series.count) // min(stretch, series.count)
        return None if stretch == 1 else Stretches(numbers, numbers)
    if users is None and stored.stretches is not None:
        numbers = np.unique(stored.stretches[:: stored.subcarriers], return_inverse=True)[1]
        return Stretches(numbers, numbers)
    found = _of_alike_neighbours(series)
    if users is None and stretch == "auto" and (turnover := find_turnover(network or stored)):
        of_route = _of_route(turnover, series.count)
        if found is None or of_route.numbers[-1] < _CLEARLY_FEWER * found.numbers[-1]:
            return of_route
    return found


def _of_route(turnover: Turnover, count: int) -> Stretches:
    ends = np.r_[0, turnover.jumps, count]
    length = _NETWORKS_PER_STRETCH * turnover.drops_per_network
    counts = (np.diff(ends) / length).astype(int)
    return _cut(ends, np.where(counts < _LEAST_STRETCHES, 1, counts).tolist())


def _of_alike_neighbours(series: "_Series") -> Stretches | None:
    if series.count < _LEAST_COUNT or (limit := _limit_of_closeness(series)) is None:
        return None
    spectra = series.spectra(np.arange(series.count))
    reach = _reach(spectra, limit)
    steps = _distances(spectra[:-1], spectra[1:])
    usual = np.median(steps[steps < limit])
    ends = np.r_[0, 1 + np.flatnonzero(steps > max(4 * usual, 0.3 * limit)), series.count]
    if reach >= np.average(np.diff(ends), weights=np.diff(ends)):
        ends = ends[[0, -1]]  # the jumps are the ends of a grid's rows, and the next row is close
    length, pieces = min(_REACHES * reach, series.count / 4), []
    for start, stop in pairwise(ends):
        drift = _distances(spectra[start], spectra[start:stop]).max()
        pieces.append(max(1, round((stop - start) / length)) if drift > limit else 1)
    return _cut(ends, pieces)


def _cut(ends: np.ndarray, counts: list[int]) -> Stretches:
    """Cuts the drops between each two `ends` into so many equal stretches."""
    found, first = np.empty((2, ends[-1]), int), 0
    for (start, stop), pieces in zip(pairwise(ends), counts, strict=True):
        places = (np.arange(stop - start) + 0.5) * pieces / (stop - start)
        own = places.astype(int)
        nearby = own + (places - own > 1 - _MARGIN) - (places - own < _MARGIN)
        found[:, start:stop] = first + np.clip([own, nearby], 0, pieces - 1)
        first += pieces
    return Stretches(*found)


class _Series:
    """The drops of a channel set, or some of its users as drops of one."""

    def __init__(self, stored: ChannelSet, users: np.ndarray | None) -> None:
        self._stored, self._users = stored, users
        self.count = len(stored.channels) // stored.subcarriers if users is None else len(users)

    def spectra(self, chosen: np.ndarray) -> np.ndarray:
        """(chosen, user, direction): amplitudes of unit norm, over all ports."""
        users = self._stored.channels.shape[1]
        if self._users is None:
            return angular_spectra(self._stored, chosen[:, None], np.arange(users))
        return angular_spectra(self._stored, *np.divmod(self._users[chosen, None], users))


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Between drops (…, user, direction): 0 for copies, and at most 1."""
    matched = first[..., :: -(-first.shape[-2] // _MATCHED_USERS), :]
    present = matched.any(axis=-1).sum(axis=-1)
    likeness = (matched @ second.mT).max(axis=-1).sum(axis=-1)
    return np.maximum(1 - likeness / np.maximum(present, 1), _ROUNDING)


def _limit_of_closeness(series: _Series) -> float | None:
    """The distance below which drops are close, if neighbours are close far too often.

    Neighbours are compared with drops an eighth to a quarter of the file apart, so that a file
    that is merely sorted into two or three populations still counts as independent.
    """
    count, rng = series.count, np.random.default_rng(0)

    def distances(first: np.ndarray, lags: np.ndarray | int) -> np.ndarray:
        chosen, at = np.unique([first, first + lags], return_inverse=True)
        spectra = series.spectra(chosen)
        return np.array([_distances(spectra[a], spectra[b]) for a, b in at.reshape(2, -1).T])

    def distant(least: int, most: int) -> np.ndarray:
        lags = rng.integers(least, most + 1, _PAIRS)
        return distances(rng.integers(count - lags), lags)

    rare, limit = 0.9 * np.quantile(distant(max(2, count // 8), count // 4), [0.01, _BY_CHANCE])
    if limit < _NEAR_COPY:  # there may be only a few places
        limit = max(limit, min(_NEAR_COPY, 0.1 * np.median(distant(count // 2, count - 1))))
    neighbours = distances(rng.permutation(count - 1)[:_PAIRS], 1)
    if np.count_nonzero(neighbours < rare / 2) >= max(6, len(neighbours) / 4):
        return float(limit)  # near-copies, if only in pairs or in a part of the file
    close = neighbours < limit
    if close.mean() < 0.45:
        return None
    from scipy.special import bdtrc

    return float(limit) if bdtrc(close.sum() - 1, len(close), _BY_CHANCE) < _FALSE_ALARM else None


def _reach(spectra: np.ndarray, limit: float) -> int:
    """The largest distance in the file, up to an eighth of it, at which drops are often close."""
    most = max(2, len(spectra) // 8)
    anchors = np.random.default_rng(0).permutation(len(spectra) - most)[: _PAIRS // 2]
    close = sum(_distances(spectra[at], spectra[at + 1 : at + 1 + most]) < limit for at in anchors)
    shares = np.asarray(close) / len(anchors)
    return 1 + int(np.flatnonzero(shares >= min(shares[0], (shares[0] + _BY_CHANCE) / 2))[-1])
