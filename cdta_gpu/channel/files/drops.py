"""Draws drops from a pool of users, and holds drops or users out of a search."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, select
from cdta_gpu.channel.files import checks
from cdta_gpu.channel.files.chunks import per_user
from cdta_gpu.channel.files.settings import Pool
from cdta_gpu.support.errors import InputError

_PROBES = 6
_SAME_SIGNATURE = 2e-6  # above the rounding of single precision


Stretch = int | Literal["auto"]
"""How many consecutive drops are held out together."""


def split_channels(
    channel_set: ChannelSet, holdout: float, seed: int, stretch: Stretch = "auto"
) -> tuple[ChannelSet, ChannelSet]:
    """The drops for the search, and the share `holdout` of them for validation.

    Each part keeps the drops' order and at least one drop, with all its subcarriers.
    """
    checks.check_subcarriers(channel_set.subcarriers, len(channel_set.channels))
    entries = np.arange(len(channel_set.channels)).reshape(-1, channel_set.subcarriers)
    if len(entries) < 2:
        raise InputError(
            "There is only one drop, so none can be held out. Give more drops, draw them with "
            "channel.pool, or hold nothing out."
        )
    search, validation = _split(len(entries), holdout, seed)
    return select(channel_set, entries[search].ravel()), select(
        channel_set, entries[validation].ravel()
    )


class UserPool:
    """All the users of a channel set that have a channel, whatever drop they were stored in."""

    def __init__(self, stored: ChannelSet, pool: Pool) -> None:
        users = stored.channels.shape[1]
        self._stored, self._pool = checks.with_checked_users(stored), pool
        peaks = checks.port_peaks(stored.channels).max(axis=2)
        peaks = peaks.reshape(-1, stored.subcarriers, users).max(axis=1)
        self._users = np.flatnonzero(peaks >= checks.NEGLIGIBLE_AMPLITUDE)
        self._notes = []
        if silent := peaks.size - len(self._users):
            self._notes.append(
                f"{silent:,} of the pool's {peaks.size:,} users have no channel and are left out."
            )
        repeats = _repeats(stored, self._users)
        if repeats.any():
            self._notes.append(
                f"{repeats.sum():,} of the pool's {peaks.size:,} users have the same channel as "
                "another, but for a factor"
                + (
                    ", and are left out."
                    if pool.distinct
                    else ". No array can separate such a pair in a drop. To leave them out, set "
                    "channel.pool.distinct: true."
                )
            )
        if pool.distinct:
            self._users = self._users[~repeats]

    def draw(self) -> ChannelSet:
        return self._draw(self._users, "The pool", stream=0)

    def draw_split(
        self, holdout: float, seed: int, stretch: Stretch = "auto"
    ) -> tuple[ChannelSet, ChannelSet]:
        """Two sets of `pool.drops` drops each; the second uses the share `holdout` of the users."""
        held = _split(len(self._users), holdout, seed)[1]
        return self._draw_both(np.isin(np.arange(len(self._users)), held))

    def split_drops(
        self, holdout: float, seed: int
    ) -> tuple[ChannelSet, ChannelSet, tuple[int, ...]]:
        """As `draw_split`, but holds out the users of whole stored drops, and lists those drops."""
        entries, users = self._stored.channels.shape[:2]
        drops = _split(entries // self._stored.subcarriers, holdout, seed)[1]
        return *self._draw_both(np.isin(self._users // users, drops)), tuple(drops.tolist())

    def _draw_both(self, held: np.ndarray) -> tuple[ChannelSet, ChannelSet]:
        return (
            self._draw(self._users[~held], "The search's share of the pool", stream=0),
            self._draw(self._users[held], "The held-out share of the pool", stream=1),
        )

    def _draw(self, users: np.ndarray, what: str, stream: int) -> ChannelSet:
        stored, pool = self._stored, self._pool
        subcarriers = stored.subcarriers
        if len(users) < pool.users:
            raise InputError(
                f"{what} has {len(users):,} users with a channel, fewer than the {pool.users} of "
                "a drop. Lower channel.pool.users, or give more users."
            )
        checks.check_counts((pool.drops * subcarriers, pool.users, *stored.channels.shape[2:]))
        generator = np.random.default_rng([pool.seed, stream])
        drawn = [generator.choice(users, pool.users, replace=False) for _ in range(pool.drops)]
        drop, user = np.divmod(np.array(drawn), stored.channels.shape[1])
        entry = drop[:, None] * subcarriers + np.arange(subcarriers)[:, None]
        index = (entry.reshape(-1, pool.users), np.repeat(user, subcarriers, axis=0))

        notes = [*stored.notes, *self._notes]
        uses = pool.drops * pool.users / len(users)
        if uses >= 2:
            notes.append(
                f"{what} has {len(users):,} users, each drawn about {uses:,.0f} times, so results "
                "hold for these users rather than for fresh ones."
            )
        how = f"Pool: {pool.drops:,} drops drawn from {len(users):,} users with seed {pool.seed}"
        return replace(select(stored, index), notes=tuple(notes), origin=(*stored.origin, how))


def _repeats(stored: ChannelSet, users: np.ndarray) -> np.ndarray:
    """Whether each of these users has an earlier one's channel, up to a factor.

    A user's signature is the share of its power along a few random directions. Sorting by it puts
    equal users side by side, so that not every pair is compared.
    """
    channels = stored.channels
    probes = np.random.default_rng(0).normal(size=(channels[0, 0].size, _PROBES, 2)) @ [1, 1j]

    def powers(block: np.ndarray) -> np.ndarray:
        return np.abs(block.reshape(len(block), -1) @ probes) ** 2

    along = per_user(channels, powers).reshape(-1, stored.subcarriers, channels.shape[1], _PROBES)
    along = along.sum(axis=1).reshape(-1, _PROBES)[users]
    signatures = along / along.sum(axis=1, keepdims=True)
    order = np.argsort(signatures[:, 0])
    steps = np.abs(np.diff(signatures[order], axis=0, prepend=np.inf)).max(axis=1)
    repeats = np.ones(len(users), bool)
    repeats[np.minimum.reduceat(order, np.flatnonzero(steps > _SAME_SIGNATURE))] = False
    return repeats


def _split(count: int, holdout: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    if not 0 < holdout < 1:
        raise InputError(f"The held-out share is {holdout}. Give a share above 0 and below 1.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    held = min(max(round(holdout * count), 1), count - 1)
    order = np.random.default_rng(seed).permutation(count)
    return np.sort(order[held:]), np.sort(order[:held])
