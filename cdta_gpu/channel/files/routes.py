"""Measures how long users stay from drop to drop, as they do on a slow route.

A user stays if a later drop has one far more like it than the other users of its own drop are.
That yardstick holds even if all of a file's drops are alike. The constants are ours, and
`python -m bench routes` measures the intervals that follow from them.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.channel_set import GivenChannels
from cdta_gpu.channel.files.spectra import angular_spectra
from cdta_gpu.support.vectors import unit_rows

_SAMPLED_DROPS, _SAMPLED_USERS = (4, 32), 512
_MATCHED_USERS = 64
_BY_CHANCE = 0.1
"""At most this share of the users of independent drops seems to stay."""

_FALSE_ALARM = 1e-5
_COPY = 1e-5
"""The distance between the spectra of copies, which is that of rounding."""

_JUMP = 1 / 3
"""At a jump, at most this share of the users seems to stay."""

_LAG_GROWTH = 1.4


class Turnover(NamedTuple):
    """How a file's users change.

    Attributes:
        drops_per_network: so many consecutive drops tell as much as one independent drop. It is
            1 + 2 Σ ρ(k), where ρ(k) is the share of users that stay for k drops.
        jumps: the drops that keep hardly any of the users before, if most others keep all.
    """

    drops_per_network: float
    jumps: np.ndarray


def find_turnover(stored: GivenChannels) -> Turnover | None:
    """None if the drops do not share their users."""
    count, users = len(stored.channels) // stored.subcarriers, stored.channels.shape[1]
    elements = math.prod(stored.channels.shape[-2:])
    if count < 2:
        return None

    @lru_cache(maxsize=4 * _SAMPLED_DROPS[1])
    def spectra(drop: int) -> np.ndarray:
        """Each link counts alike, since its directions outlast its fading."""
        own = angular_spectra(stored, np.array([[drop]]), np.arange(users))[0]
        links = unit_rows(own.reshape(users, -1, elements))[0]
        return unit_rows(links.reshape(users, -1))[0][own.any(axis=1)]

    limit = _limit_of_sameness([spectra(drop) for drop in _sampled(count, users)])

    def staying(drop: int, lag: int) -> np.ndarray:
        likeness = spectra(drop)[:_MATCHED_USERS] @ spectra(drop + lag).T
        return 1 - likeness.max(axis=1, initial=0) < limit

    def sample(lag: int) -> np.ndarray:
        return np.concatenate([staying(drop, lag) for drop in _sampled(count - lag, users)])

    distant = _share(sample(max(1, count // 2)))
    if not _is_beyond_chance(sample(1), distant):
        return None
    chance = min(distant, 2 * _BY_CHANCE)

    def true_share(lag: int) -> float:
        return (_share(sample(lag)) - chance) / (1 - chance)

    steps = np.array([_share(staying(drop, 1)) for drop in range(count - 1)])
    has_jumps = np.quantile(steps, 0.75) == 1
    jumps = 1 + np.flatnonzero((steps <= _JUMP) & has_jumps)
    return Turnover(_drops_per_network(true_share, count), jumps)


def _sampled(count: int, users: int) -> list[int]:
    """At random, since even steps could fall in with a file's period."""
    most = np.clip(_SAMPLED_USERS // min(users, _MATCHED_USERS), *_SAMPLED_DROPS)
    return sorted(np.random.default_rng(0).permutation(count)[:most].tolist())


def _share(flags: np.ndarray) -> float:
    return np.count_nonzero(flags) / max(len(flags), 1)


def _limit_of_sameness(drops: list[np.ndarray]) -> float:
    """The distance within which few users have another one in their own drop."""
    nearest: list[float] = []
    for spectra in drops:
        likeness = spectra[:_MATCHED_USERS] @ spectra.T
        np.fill_diagonal(likeness, 0)
        nearest += (1 - likeness.max(axis=1)).tolist() if len(spectra) > 1 else []
    if not nearest:
        return _COPY if drops[0].shape[1] > 2 else -np.inf
    limit = float(np.quantile(nearest, _BY_CHANCE / 2))
    return limit if limit > _COPY / 10 else -np.inf  # or the spectra tell no users apart


def _is_beyond_chance(next_drop: np.ndarray, distant_share: float) -> bool:
    """Whether more users stay for the next drop than would in independent drops.

    Drops that are drawn from one set of places share users at any distance. They count as
    independent unless they share most.
    """
    from scipy.special import bdtrc

    if _share(next_drop) < 2 * _BY_CHANCE:
        return False
    chance = _BY_CHANCE if _share(next_drop) > 0.5 else max(_BY_CHANCE, distant_share)
    return bool(bdtrc(next_drop.sum() - 1, len(next_drop), chance) < _FALSE_ALARM)


def _drops_per_network(share_at: Callable[[int], float], count: int) -> float:
    lags, shares = [1], [share_at(1)]
    while shares[-1] > _BY_CHANCE / 2 and lags[-1] < count - 1:
        lags.append(min(int(_LAG_GROWTH * lags[-1]) + 1, count - 1))
        shares.append(share_at(lags[-1]))
    return 1 + 2 * float(np.interp(np.arange(1, lags[-1] + 1), lags, shares).sum())
