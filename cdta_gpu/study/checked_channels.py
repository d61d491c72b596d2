"""The one way from a config to checked channels. Every command that uses channels takes it.

Files are read here, and all warnings and refusals that concern channels are made here. The
built-in model is not yet drawn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels, NetworkChannels
from cdta_gpu.channel.files.checks import as_channel_set, channel_warnings
from cdta_gpu.channel.files.drops import split_channels, with_stretches
from cdta_gpu.channel.files.networks import as_network, is_network, strongest_sectors
from cdta_gpu.channel.files.reading import read_channels, read_split
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array, Config, Link, NamedScenario
from cdta_gpu.study.levels import level_warnings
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
        notes: what every command tells the user about these channels.
    """

    name: str
    link: Link
    polarisations: int
    channels: Scenario | ChannelSet
    held_out: ChannelSet | None = None
    network: NetworkChannels | None = None
    serving_links: ChannelSet | None = None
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


def check_channels(
    config: Config, channels: Any = None, hold_out: bool = False, widen: bool = False
) -> list[CheckedChannels]:
    """`channels` from memory take the place of the config's. `widen` is `read_channels`'s."""
    share = config.validation.holdout if hold_out else 0.0
    if channels is None:
        opened = [_open(config, scenario, share, widen) for scenario in config.all_scenarios()]
    elif config.scenarios:
        raise InputError("Channels from memory stand for one scenario. Leave out `scenarios`.")
    else:
        opened = [_given(config, "channels", config.link, *_from_memory(config, channels, share))]
    return [replace(x, notes=_notes(config.array, x)) for x in opened]


def channel_notes(sources: Sequence[CheckedChannels]) -> list[str]:
    """With each scenario's name in front, if there are several."""
    return [about(x.name, note) if len(sources) > 1 else note for x in sources for note in x.notes]


def as_recorded(config: Config, channels: Any) -> Config:
    """The config to store: without its own `channel`, if channels from memory replaced that."""
    return config if channels is None else config.model_copy(update={"channel": None})


def with_included_tilt(config: Config, sources: Sequence[CheckedChannels]) -> Config:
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
    array = config.array.at_tilt(tilts[0])
    array.model_fields_set.intersection_update(config.array.model_fields_set)  # still not written
    return config.model_copy(update={"array": array})


def usual_panel(config: Config, sources: Sequence[CheckedChannels]) -> Array:
    """The array at the tilt of every design that has none of its own; at 0° under `auto`.

    A fixed tilt is not applied to given channels whose own tilt is unknown.
    """
    array = with_included_tilt(config, sources).array
    can_tilt = any(x.model or x.included_tilt_deg is not None for x in sources)
    return array.at_tilt(array.tilt_deg if can_tilt else 0)


def panel_in(source: CheckedChannels, usual: Array) -> Array:
    """The array at the tilt that given channels include, or are taken to include."""
    return usual if source.included_tilt_deg is None else usual.at_tilt(source.included_tilt_deg)


def _open(config: Config, scenario: NamedScenario, share: float, widen: bool) -> CheckedChannels:
    name, link, source, array = scenario.name, scenario.link, scenario.channel, config.array
    if isinstance(source, Scenario):
        return CheckedChannels(
            name=name, link=link, polarisations=array.polarisations, channels=source
        )
    seed, stretch = config.validation.seed, config.validation.stretch
    if share:
        given, held_out = read_split(source, array.columns, array.rows, share, seed, widen, stretch)
    else:
        given, held_out = read_channels(source, array.columns, array.rows, widen), None
        if isinstance(given, ChannelSet) and source.pool is None:
            given = with_stretches(given, stretch)
    return _given(config, name, link, given, held_out)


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
    config: Config, name: str, link: Link, given: GivenChannels, held_out: ChannelSet | None
) -> CheckedChannels:
    checked = partial(CheckedChannels, name=name, link=link, polarisations=given.channels.shape[-3])
    if isinstance(given, ChannelSet):
        return checked(channels=given, held_out=held_out)
    served = strongest_sectors(given, link.tx_power_dbm, config.array.places)
    served = replace(served, notes=distinct([*served.notes, *channel_warnings(served)]))
    return checked(channels=served, network=given, serving_links=served)


def _notes(array: Array, source: CheckedChannels) -> tuple[str, ...]:
    if isinstance(source.channels, Scenario):
        lone = source.channels.model_copy(update={"sites": 1, "users": _SAMPLED_USERS})
        sample, ignored = generate_channels(array.at_tilt(0), lone, 0, 1), []
    else:
        sample, ignored = source.channels, _tilts_not_applied(array, source)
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
