"""Draws drops from a pool of users, and holds drops or users out of a search."""

from dataclasses import replace

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, NetworkChannels, select
from cdta_gpu.channel.files import checks, reach
from cdta_gpu.channel.files.chunks import per_user
from cdta_gpu.channel.files.settings import Pool
from cdta_gpu.channel.files.stretches import Stretch, Stretches, find_stretches
from cdta_gpu.support.errors import InputError

_PROBES = 6
_SAME_SIGNATURE = 2e-6  # above the rounding of single precision


def with_stretches(channel_set: ChannelSet, stretch: Stretch = "auto") -> ChannelSet:
    """The set with its stretches marked, and a note if it has any."""
    return _marked(channel_set, find_stretches(channel_set, stretch), stretch)


def _marked(channel_set: ChannelSet, found: Stretches | None, stretch: Stretch) -> ChannelSet:
    if found is None:
        return replace(channel_set, stretches=None)
    notes = (*channel_set.notes, _stretch_note(found, stretch, "drops"))
    return replace(
        channel_set, stretches=found.numbers.repeat(channel_set.subcarriers), notes=notes
    )


def _stretch_note(found: Stretches, stretch: Stretch, what: str) -> str:
    numbers = found.numbers
    counted = f"{len(numbers):,} {what} count as {numbers.max() + 1:,} independent stretches"
    use = "Whole stretches are held out and resampled, and an interval needs at least two."
    if isinstance(stretch, int):
        return f"With validation.stretch {stretch}, the {counted}. {use}"
    if not numbers.any():
        return (
            f"The {len(numbers):,} {what} are all alike, as on a slow route, so there are too few "
            "independent ones for an interval. Give channels from more places. If they are "
            "independent, set validation.stretch to 1."
        )
    return (
        f"Neighbouring {what} are alike, as along a route or on a fine grid, so the {counted}. "
        f"{use} Set validation.stretch to choose their length, or to 1 for independent {what}."
    )


def split_channels(
    channel_set: ChannelSet, holdout: float, seed: int, stretch: Stretch = "auto"
) -> tuple[ChannelSet, ChannelSet]:
    """The drops for the search, and the share `holdout` of them for validation.

    Each part keeps the drops' order and at least one drop, with all its subcarriers.
    """
    each = channel_set.subcarriers
    checks.check_subcarriers(each, len(channel_set.channels))
    if (drops := len(channel_set.channels) // each) < 2:
        raise InputError(
            "There is only one drop, so none can be held out. Give more drops, draw them with "
            "channel.pool, or hold nothing out."
        )
    found = find_stretches(channel_set, stretch)
    marked = _marked(channel_set, found, stretch)
    parts = _split(drops, found, holdout, seed, stretch)
    searched, held = (np.flatnonzero(x.repeat(each)) for x in parts)
    return select(marked, searched), select(marked, held)


class UserPool:
    """All the users of a channel set that have a channel, whatever drop they were stored in."""

    def __init__(self, stored: ChannelSet, pool: Pool) -> None:
        users = stored.channels.shape[1]
        self._stored, self._pool = checks.with_checked_users(stored), pool
        peaks = checks.port_peaks(stored.channels).max(axis=2)
        peaks = peaks.reshape(-1, stored.subcarriers, users).max(axis=1)
        self._users = np.flatnonzero(peaks >= checks.NEGLIGIBLE_AMPLITUDE)
        self._notes = []
        if (silent := peaks.size - len(self._users)) and not reach.is_counted(stored.origin):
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
        found = find_stretches(self._stored, stretch, self._users)
        searched, held = _split(len(self._users), found, holdout, seed, stretch)
        notes = [_stretch_note(found, stretch, "users")] if found else []
        return self._draw_both(searched, held, notes, found.numbers[held] if found else None)

    def split_drops(
        self, network: NetworkChannels, holdout: float, seed: int, stretch: Stretch = "auto"
    ) -> tuple[ChannelSet, ChannelSet, tuple[int, ...]]:
        """As `draw_split`, but holds out the users of whole stored drops, and lists those drops."""
        entries, users = self._stored.channels.shape[:2]
        found, drops = find_stretches(self._stored, stretch, network=network), self._users // users
        searched, held = _split(entries // self._stored.subcarriers, found, holdout, seed, stretch)
        notes = [_stretch_note(found, stretch, "drops of the network")] if found else []
        search, validation = self._draw_both(searched[drops], held[drops], notes, None)
        if found and not found.numbers.any():
            validation = replace(validation, stretches=np.zeros(len(validation.channels), int))
        return search, validation, tuple(np.flatnonzero(held).tolist())

    def draw_apart(self, searched: np.ndarray, held: np.ndarray) -> tuple[ChannelSet, ChannelSet]:
        """As `draw_split`, from two given sets of flat indices into (drop, user)."""
        return self._draw_both(np.isin(self._users, searched), np.isin(self._users, held), [], None)

    def _draw_both(
        self, searched: np.ndarray, held: np.ndarray, notes: list[str], stretches: np.ndarray | None
    ) -> tuple[ChannelSet, ChannelSet]:
        """`stretches` are those of the held-out users."""
        search = self._draw(self._users[searched], "The search's share of the pool", 0)
        validation = self._draw(self._users[held], "The held-out share of the pool", 1, stretches)
        return replace(search, notes=(*search.notes, *notes)), validation

    def _draw(
        self, users: np.ndarray, what: str, stream: int, stretches: np.ndarray | None = None
    ) -> ChannelSet:
        stored, pool = self._stored, self._pool
        subcarriers = stored.subcarriers
        if len(users) < pool.users:
            raise InputError(
                f"{what} has {len(users):,} users with a channel, fewer than the {pool.users} of "
                "a drop. Lower channel.pool.users, or give more users."
            )
        checks.check_counts((pool.drops * subcarriers, pool.users, *stored.channels.shape[2:]))
        generator = np.random.default_rng([pool.seed, stream])
        if stretches is None:
            drawn = [generator.choice(users, pool.users, replace=False) for _ in range(pool.drops)]
        else:
            drawn, groups = _draw_in_groups(users, stretches, pool, generator)
            stretches = np.repeat(groups, subcarriers)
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
        origin = (*stored.origin, how)
        return replace(
            select(stored, index), notes=tuple(notes), origin=origin, stretches=stretches
        )


def _draw_in_groups(
    users: np.ndarray, stretches: np.ndarray, pool: Pool, generator: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray]:
    """Drops of users, and the group of each. Groups share no stretch, so they are independent.

    A group has about a stretch for each user of a drop, and a drop spreads evenly over those.
    """
    members = np.split(users, 1 + np.flatnonzero(np.diff(stretches)))
    members = [members[at] for at in generator.permutation(len(members))]
    count = max(len(members) // pool.users, min(len(members), 2))
    if min(sum(map(len, members[at::count])) for at in range(count)) < pool.users:
        count = 1
    drawn, groups = [], np.arange(pool.drops) % count
    for group in groups:
        offers = [
            generator.choice(x, min(len(x), pool.users), replace=False)
            for x in members[group::count]
        ]
        turns = np.concatenate([np.arange(len(x)) + generator.random() for x in offers])
        drawn.append(np.concatenate(offers)[turns.argsort()[: pool.users]])
    return drawn, groups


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


def _split(
    count: int, stretches: Stretches | None, holdout: float, seed: int, stretch: Stretch = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each of `count` drops or users is searched on, and whether it is held out.

    Stretches stay whole, except that no held-out drop lies close beside one of the search. If
    all were found to be alike, the last ones are held out.
    """
    if not 0 < holdout < 1:
        raise InputError(f"The held-out share is {holdout}. Give a share above 0 and below 1.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")
    held = min(max(round(holdout * count), 1), count - 1)
    if stretches is None:
        ranks = np.random.default_rng(seed).permutation(count).argsort()
        return ranks >= held, ranks < held
    if not stretches.numbers.any() and not isinstance(stretch, int):
        is_searched = np.arange(count) < count - held
        return is_searched, ~is_searched
    if not stretches.numbers.any():
        raise InputError(
            f"All {count:,} drops or users form one stretch, so none can be held out. Give "
            "channels from more places, or set a shorter validation.stretch."
        )
    searched = _split(stretches.numbers.max() + 1, None, holdout, seed)[0]
    return searched[stretches.numbers], ~searched[stretches.numbers] & ~searched[stretches.nearby]
