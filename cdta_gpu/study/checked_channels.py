"""The one way from a config to checked channels. Every command that uses channels takes it.

Files are read here, and all warnings and refusals that concern channels are made here. The
built-in model is not yet drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, ElementPitch, GivenChannels, NetworkChannels
from cdta_gpu.channel.files import reach
from cdta_gpu.channel.files.checks import as_channel_set, channel_warnings
from cdta_gpu.channel.files.drops import split_channels, with_stretches
from cdta_gpu.channel.files.networks import as_network, is_network, strongest_sectors
from cdta_gpu.channel.files.reading import Reading, read_channels, read_split
from cdta_gpu.channel.files.scene import Scene
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array, Config, Link, NamedScenario
from cdta_gpu.study.levels import level_warnings
from cdta_gpu.study.network_load import crowd_warnings, find_scene
from cdta_gpu.study.spacing import Spacings, spacing_notes, spacings_to_adopt
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.notes import about, distinct, warning

_SAMPLED_USERS = 32
"""The built-in model's levels are judged on so many users of a lone cell."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedChannels:
    """One scenario.

    Attributes:
        channels: the built-in model's settings, or given channels of one sector.
        polarisations: of the base station's elements.
        held_out: given channels that are kept for validation.
        network: every link, if the given channels have them.
        serving_links: each user of that network on its strongest sector.
        in_reach: bool (drop, user) of that network. The others are left out.
        scene: the places from which drops are drawn, if the network is one scene.
        spacings: those of the array that the channels' element positions replace.
        notes: what every command tells the user about these channels.
    """

    name: str
    link: Link
    polarisations: int
    channels: Scenario | ChannelSet
    held_out: ChannelSet | None = None
    network: NetworkChannels | None = None
    serving_links: ChannelSet | None = None
    in_reach: np.ndarray | None = None
    scene: Scene | None = None
    spacings: Spacings = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def model(self) -> Scenario | None:
        return self.channels if isinstance(self.channels, Scenario) else None

    @property
    def has_several_sites(self) -> bool:
        return self.model is not None and self.model.sites > 1

    @property
    def included_tilt_deg(self) -> float | None:
        """The electrical downtilt in given channels, if it is known."""
        given = self.channels
        return given.electrical_downtilt_deg if isinstance(given, ChannelSet) else None

    @property
    def element_pitch(self) -> ElementPitch | None:
        return self.channels.element_pitch if isinstance(self.channels, ChannelSet) else None


@dataclass(frozen=True)
class _Opening:
    """The arguments of `check_channels`."""

    config: Config
    hold_out: bool
    widen: bool
    as_released: bool

    @property
    def share(self) -> float:
        return self.config.validation.holdout if self.hold_out else 0.0


def check_channels(
    config: Config,
    channels: Any = None,
    hold_out: bool = False,
    widen: bool = False,
    as_released: bool = False,
) -> list[CheckedChannels]:
    """The checked channels of each scenario.

    Args:
        channels: from memory. They take the place of the config's.
        hold_out: whether they are for a search, which is validated on a part of them.
        widen: as in `Reading`.
        as_released: for a search that the first release began. It keeps users out of reach, one
            scene as one drop and the config's spacings, and merges drops of unequal size.
    """
    how = _Opening(config, hold_out, widen, as_released)
    if channels is None:
        opened = [_open(how, scenario) for scenario in config.all_scenarios()]
    elif config.scenarios:
        raise InputError("Channels from memory stand for one scenario. Leave out `scenarios`.")
    else:
        opened = [_given(how, "channels", config.link, *_from_memory(config, channels, how.share))]
    if not as_released:
        spacings = spacings_to_adopt(config.array, [x.element_pitch for x in opened])
        opened = [replace(x, spacings=spacings) for x in opened]
    return [replace(x, notes=_notes(config.array, x)) for x in opened]


def channel_notes(sources: Sequence[CheckedChannels]) -> list[str]:
    """With each scenario's name in front, if there are several."""
    return [about(x.name, note) if len(sources) > 1 else note for x in sources for note in x.notes]


def as_recorded(config: Config, channels: Any) -> Config:
    """The config to store: without its own `channel`, if channels from memory replaced that."""
    return config if channels is None else config.model_copy(update={"channel": None})


def with_given_spacing(config: Config, sources: Sequence[CheckedChannels]) -> Config:
    """The config with the spacings of the channels' element positions, unless it names its own."""
    if not sources[0].spacings:
        return config
    return _with_implied_array(config, config.array.model_copy(update=sources[0].spacings))


def with_given_array(config: Config, sources: Sequence[CheckedChannels]) -> Config:
    """The config with all that given channels say about the array."""
    return _with_included_tilt(with_given_spacing(config, sources), sources)


def _with_included_tilt(config: Config, sources: Sequence[CheckedChannels]) -> Config:
    """The config with the given channels' tilt as the array's, unless the config names a tilt."""
    tilts = sorted({x.included_tilt_deg for x in sources if x.included_tilt_deg is not None})
    if not tilts or config.array.has_written_tilt:
        return config
    if len(tilts) > 1:
        raise InputError(
            f"The scenarios' channels include different electrical downtilts, from {tilts[0]:g}° "
            f"to {tilts[-1]:g}°, but one array has one tilt. Set array.electrical_downtilt_deg to "
            "a number or to auto."
        )
    return _with_implied_array(config, config.array.at_tilt(tilts[0]))


def _with_implied_array(config: Config, array: Array) -> Config:
    """`array` is a changed copy of the config's. Its changes do not count as written settings."""
    array.model_fields_set.intersection_update(config.array.model_fields_set)
    return config.model_copy(update={"array": array})


def usual_panel(config: Config, sources: Sequence[CheckedChannels]) -> Array:
    """The array at the tilt of every design that has none of its own; at 0° under `auto`.

    A fixed tilt is not applied to given channels whose own tilt is unknown.
    """
    array = with_given_array(config, sources).array
    can_tilt = any(x.model or x.included_tilt_deg is not None for x in sources)
    return array.at_tilt(array.tilt_deg if can_tilt else 0)


def panel_in(source: CheckedChannels, usual: Array) -> Array:
    """The array at the tilt that given channels include, or are taken to include."""
    return usual if source.included_tilt_deg is None else usual.at_tilt(source.included_tilt_deg)


def _open(how: _Opening, scenario: NamedScenario) -> CheckedChannels:
    name, link, source, array = scenario.name, scenario.link, scenario.channel, how.config.array
    if isinstance(source, Scenario):
        return CheckedChannels(
            name=name, link=link, polarisations=array.polarisations, channels=source
        )
    seed, stretch = how.config.validation.seed, how.config.validation.stretch
    reading = Reading(None if how.as_released else _least_gain(link), how.widen, how.as_released)
    size = array.columns, array.rows
    if how.share:
        given, held_out = read_split(source, *size, how.share, seed, reading, stretch)
    else:
        given, held_out = read_channels(source, *size, reading), None
        if isinstance(given, ChannelSet) and source.pool is None:
            given = with_stretches(given, stretch)
    return _given(how, name, link, given, held_out)


def _from_memory(
    config: Config, channels: Any, share: float
) -> tuple[GivenChannels, ChannelSet | None]:
    size, settings = (config.array.columns, config.array.rows), config.validation
    if is_network(channels):
        return as_network(channels, *size), None
    given = as_channel_set(channels, *size)
    if share:
        return split_channels(given, share, settings.seed, settings.stretch)
    return with_stretches(given, settings.stretch), None


def _given(
    how: _Opening, name: str, link: Link, given: GivenChannels, held_out: ChannelSet | None
) -> CheckedChannels:
    config, least = how.config, _least_gain(link)
    checked = partial(CheckedChannels, name=name, link=link, polarisations=given.channels.shape[-3])
    if isinstance(given, ChannelSet):
        if not reach.is_counted(given.origin):
            reached = [reach.in_reach(x, least) for x in (given, held_out) if x]
            given = _noted(given, reach.kept_notes(np.concatenate(reached)))
        return checked(channels=given, held_out=held_out)
    served = strongest_sectors(given, link.tx_power_dbm, config.array.places)
    served = _noted(served, channel_warnings(served))
    in_reach, scene = reach.in_reach(served, least), None
    if not how.as_released:
        served = reach.left_out(served, in_reach, given.padding)
        scene = find_scene(config, given, in_reach, how.hold_out)
    if not scene:
        served = _noted(served, crowd_warnings(config, given, in_reach))
    return checked(
        channels=served, network=given, serving_links=served, in_reach=in_reach, scene=scene
    )


def _least_gain(link: Link) -> float:
    return reach.least_gain(link.tx_power_dbm, link.noise_power_dbm)


def _noted(given: ChannelSet, notes: Sequence[str]) -> ChannelSet:
    return replace(given, notes=distinct([*given.notes, *notes]))


def _notes(array: Array, source: CheckedChannels) -> tuple[str, ...]:
    if isinstance(source.channels, Scenario):
        lone = source.channels.model_copy(update={"sites": 1, "users": _SAMPLED_USERS})
        sample, ignored = generate_channels(array.at_tilt(0), lone, 0, 1), []
    else:
        sample, ignored = source.channels, _tilts_not_applied(array, source)
        if sample.origin:  # a bare array in canonical form was made for the config's panel
            ignored += spacing_notes(array, source.element_pitch, source.spacings)
    levels = level_warnings(
        sample.channels,
        tx_power_dbm=source.link.tx_power_dbm,
        noise_dbm=source.link.noise_power_dbm,
        from_file=source.model is None,
        pattern_file=bool(array.element and not array.element.beam),
    )
    return distinct([*sample.notes, *levels, *ignored])


def _tilts_not_applied(array: Array, source: CheckedChannels) -> list[str]:
    texts = []
    if array.tilt_deg and source.included_tilt_deg is None:
        texts.append(
            f"array.electrical_downtilt_deg is {array.tilt_deg:g}°, but that tilt is not applied, "
            "because the given channels do not state which tilt they already include. State it in "
            "channel.electrical_downtilt_deg, which is 0 for untilted elements."
        )
    if array.mechanical_downtilt_deg:
        texts.append(
            f"array.mechanical_downtilt_deg is {array.mechanical_downtilt_deg:g}°, but that tilt "
            "is not applied, because given channels cannot be turned. They must have been made "
            "with the panel at that tilt. An electrical tilt can be applied instead, once "
            "channel.electrical_downtilt_deg states the one that they include."
        )
    return list(map(warning, texts))
