"""A network's drops from given channels that have every link."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.channel.channel_set import NetworkChannels
from cdta_gpu.channel.files.reach import reach_notes
from cdta_gpu.channel.files.scene import Scene
from cdta_gpu.channel.files.stretches import find_stretches
from cdta_gpu.config.schema import Array, Config
from cdta_gpu.study.checked_channels import CheckedChannels, panel_in
from cdta_gpu.support.digests import array_digest
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.notes import warning
from cdta_gpu.system.drop import DropChannels
from cdta_gpu.system.networks import (
    SELECTION_SHARE,
    Drop,
    NetworkDrops,
    check_size,
    selection_drops,
)
from cdta_gpu.system.sector_model import SectorModel

_MOST_SUBCARRIERS = 4


class _Plan(NamedTuple):
    """As in `NetworkDrops`."""

    reported: list[Drop]
    selection: list[Drop]
    stretches: np.ndarray
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Links:
    """Makes drops of a file's links.

    Attributes:
        entries: (drop, subcarrier), the indices along the file's first axis that are simulated.
        reached: bool (drop, user), who is in reach.
        tilting: the tilt that the links include, and the spacing of the rows.
    """

    given: NetworkChannels
    entries: np.ndarray
    reached: np.ndarray
    noise_dbm: float
    tilting: tuple[float, float]

    def stored(self, number: int) -> Drop:
        """One of the file's drops. Users out of reach get no channel."""
        channels = [self.given.channels[n] for n in self.entries[number]]
        outside, absent = self._outside(self.entries[number]), ~self.reached[number]
        silenced = [absent] if any(x[absent].any() for x in channels) else []
        digest = array_digest(*channels, outside, self.tilting, number, *silenced)
        return Drop(digest, partial(_stacked, channels, outside, number, absent))

    def drawn(self, places: np.ndarray, number: int) -> Drop:
        """A drop of these places of a scene."""
        return Drop(array_digest(self._digest, places, number), _DrawnDrop(self, places, number))

    def gathered(self, places: np.ndarray, number: int) -> DropChannels:
        drops, users = np.divmod(places, self.reached.shape[1])
        index = self.entries[drops].T, users
        return _stacked(self.given.channels[index], self._outside(index), number)

    @cached_property
    def _digest(self) -> str:
        channels = (self.given.channels[n] for n in self.entries.flat)
        return array_digest(*channels, self._outside(self.entries), self.tilting)

    def _outside(self, index: Any) -> np.ndarray | None:
        if (levels_dbm := self.given.interference_dbm) is None:
            return None
        return 10 ** ((levels_dbm[index].astype(float) - self.noise_dbm) / 10)


@dataclass(frozen=True, eq=False)
class _DrawnDrop:
    """Gathers a drop when it is needed. Another process is sent the drop, not the whole scene."""

    links: _Links
    places: np.ndarray
    number: int

    def __call__(self) -> DropChannels:
        return self.links.gathered(self.places, self.number)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (copy, self())


def given_network(
    config: Config,
    source: CheckedChannels,
    usual: Array,
    held_out: Sequence[int] | None,
    shapes_feed: bool = False,
) -> NetworkDrops:
    """The network of a source that has every link.

    Args:
        usual: the array as `usual_panel` gives it.
        held_out: the drops that a search did not see, which are then the ones to report. Without a
            search, all are reported but a spread that chooses any automatic tilts.
        shapes_feed: whether that spread is needed even at a fixed tilt.
    """
    given, reached, scene = source.network, source.in_reach, source.scene
    assert given is not None
    assert reached is not None
    users = scene.users if scene else given.channels.shape[1]
    remedy = "the file's users or sectors, or draw smaller drops with system.users_per_sector"
    check_size((users, *given.channels.shape[2:]), remedy)
    each, array = given.subcarriers, panel_in(source, usual)
    notes = reach_notes(reached, given.padding)
    subcarriers = spread(range(each), _MOST_SUBCARRIERS)
    if len(subcarriers) < each:
        notes.append(f"The simulation uses {len(subcarriers)} of each drop's {each} subcarriers.")
    entries = np.arange(len(given.channels)).reshape(-1, each)[:, subcarriers]
    tilting = array.tilt_deg, array.spacing_z_wavelengths
    links = _Links(given, entries, reached, source.link.noise_power_dbm, tilting)
    if scene:
        plan = _drops_of_scene(links, scene, config.system.drops)
    else:
        chooses = shapes_feed or config.array.electrical_downtilt_deg == "auto"
        plan = _stored_drops(links, config, source, held_out, chooses)
    return NetworkDrops(
        SectorModel.of(config, array, source.link),
        (
            len(subcarriers),
            users,
            *given.channels.shape[2:-2],
            math.prod(given.channels.shape[-2:]),
        ),
        plan.reported,
        plan.selection,
        False,
        plan.stretches,
        (*notes, *plan.notes),
    )


def _drops_of_scene(links: _Links, scene: Scene, count: int) -> _Plan:
    """Drops from different groups of places share no user, so intervals resample the groups."""
    groups = scene.groups(count)
    reported = [scene.draw(groups[n % len(groups)], 0, n) for n in range(count)]
    selection = [scene.draw(scene.choosing, 1, n) for n in range(selection_drops(count))]
    notes = [
        f"The simulation draws {count:,} drops of {scene.users:,} users from the scene's "
        f"{links.reached.sum():,} places."
    ]
    if scene.is_split:
        notes[0] += (
            f" Results are those of {len(scene.reporting):,} places. Tilts and layouts are chosen "
            f"on {len(scene.choosing):,} others, which are not their neighbours."
        )
    else:
        text = (
            "The scene has too few distinct places to keep some apart, so the same ones choose "
            "and report, which flatters what is chosen. Trace more places, or lower "
            "system.users_per_sector."
        )
        notes.append(warning(text))
    if len(groups) == 1 < count:
        notes.append(
            "The drops share their places, so intervals hold for these places rather than for "
            "fresh ones."
        )
    return _Plan(
        [links.drawn(places, n) for n, places in enumerate(reported)],
        [links.drawn(places, n) for n, places in enumerate(selection, count)],
        np.arange(count) % (len(groups) if len(groups) > 1 else count),
        notes,
    )


def _stored_drops(
    links: _Links,
    config: Config,
    source: CheckedChannels,
    held_out: Sequence[int] | None,
    chooses: bool,
) -> _Plan:
    served, most, notes = source.serving_links, config.system.drops, []
    assert served is not None
    stored = len(links.entries)
    usable = [n for n in range(stored) if served.channels[links.entries[n]].any()]
    usable = [n for n in usable if links.reached[n].any()]
    if empty := stored - len(usable):
        notes.append(f"{empty:,} of the {stored:,} drops have no channel, and are left out.")
    if held_out is None:
        reported = _reported_drops(usable, chooses)
    else:
        reported = sorted(set(held_out) & set(usable)) or usable[:1]
    if not reported:
        raise InputError("The subcarriers that are simulated have no channel. Remove empty ones.")
    others = sorted(set(usable) - set(reported))
    if len(reported) > most:
        notes.append(
            f"The simulation reports {most} of the {len(reported):,} drops that it could "
            "take from the file. For more, raise system.drops."
        )
    reported = spread(reported, most)
    alike = find_stretches(served, config.validation.stretch, network=links.given)
    stretches = alike.numbers[reported] if alike else np.arange(len(reported))
    notes += _independence_notes(len(reported), len(set(stretches)))
    if stored == 1:
        notes.append(
            "The file's one drop is simulated as it is. To draw smaller drops from its users, set "
            "system.users_per_sector below its own load."
        )
    return _Plan(
        [links.stored(n) for n in reported],
        [links.stored(n) for n in spread(others, selection_drops(most))],
        stretches,
        notes,
    )


def _independence_notes(drops: int, independent: int) -> list[str]:
    if independent == drops:
        return []
    if independent > 1:
        return [
            f"Neighbouring drops are alike, so the simulation's intervals count its {drops} drops "
            f"as {independent}. To change that, set validation.stretch."
        ]
    return [
        f"There is no interval, because the file holds too few independent networks: the {drops} "
        "reported drops are alike, as when users stay from one to the next. Give drops with fresh "
        "users, or a longer route. If they are independent, set validation.stretch to 1."
    ]


def _reported_drops(every: Sequence[int], makes_choices: bool) -> list[int]:
    """All of a file's drops, except a spread that is kept for choices if there are any to make."""
    share = SELECTION_SHARE / (1 + SELECTION_SHARE)
    kept = spread(every, min(math.ceil(share * len(every)), len(every) - 1) * makes_choices)
    return sorted(set(every) - set(kept))


def spread(numbers: Sequence[int], most: int) -> list[int]:
    """Up to `most` of the numbers, evenly spaced."""
    count = min(most, len(numbers))
    return [numbers[(2 * n + 1) * len(numbers) // (2 * count)] for n in range(count)]


def _stacked(
    subcarriers: Any, outside: np.ndarray | None, number: int, absent: np.ndarray | None = None
) -> DropChannels:
    channels = np.stack(subcarriers)
    if absent is not None:
        channels[:, absent] = 0
    return DropChannels(channels.reshape(*channels.shape[:-2], -1), None, outside, (number,))
