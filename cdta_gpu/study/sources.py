"""Where each scenario's channels come from. Files are read here; the model is not yet drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, NetworkChannels
from cdta_gpu.channel.files.checks import as_channel_set, user_gains
from cdta_gpu.channel.files.drops import UserPool, split_channels, with_stretches
from cdta_gpu.channel.files.networks import as_network, is_network, strongest_sectors
from cdta_gpu.channel.files.reading import read_channels, read_network, read_split
from cdta_gpu.channel.files.settings import ChannelFile, Pool
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import BaselineFile, BaselineTile, Config, Link, NamedScenario
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_STREAMS
from cdta_gpu.tiling.files.reading import read_layouts


@dataclass(frozen=True, eq=False)
class ChannelSource:
    """`channels` are the built-in model's settings, or the given channels for the search.

    Attributes:
        network: every link, if a file has them.
        held_out_network: the numbers of its drops that took no part in `channels`.
    """

    name: str
    link: Link
    size: ProblemSize
    channels: Scenario | ChannelSet
    held_out: ChannelSet | None = None
    network: NetworkChannels | None = None
    held_out_network: tuple[int, ...] = ()

    @property
    def has_several_sites(self) -> bool:
        return isinstance(self.channels, Scenario) and self.channels.sites > 1


def open_sources(
    config: Config, channels: Any = None, hold_out: bool = False, widen: bool = False
) -> list[ChannelSource]:
    """`channels` from memory take the place of the config's. `widen` is `read_channels`'s."""
    if channels is None:
        return [_open(config, scenario, hold_out, widen) for scenario in config.all_scenarios()]
    check_one_scenario(config, channels)
    if network := open_network(config, channels):
        return [_of_network(config, "channels", config.link, network, hold_out)]
    share = config.validation.holdout if hold_out else 0.0
    seed, stretch = config.validation.seed, config.validation.stretch
    given = as_channel_set(channels, config.array.columns, config.array.rows)
    parts = (
        split_channels(given, share, seed, stretch)
        if share
        else (with_stretches(given, stretch), None)
    )
    return [_given("channels", config.link, *parts)]


def check_one_scenario(config: Config, channels: Any) -> None:
    if channels is not None and config.scenarios:
        raise InputError("Channels from memory stand for one scenario. Leave out `scenarios`.")


def as_recorded(config: Config, channels: Any) -> Config:
    """The config to store: without its own `channel`, if channels from memory replaced that."""
    return config if channels is None else config.model_copy(update={"channel": None})


def open_network(config: Config, channels: Any = None) -> NetworkChannels | None:
    """Every link of `channels` from memory, or else of the first scenario's file, if they exist."""
    size, source = (config.array.columns, config.array.rows), config.all_scenarios()[0].channel
    if channels is not None:
        return as_network(channels, *size) if is_network(channels) else None
    return read_network(source, *size) if isinstance(source, ChannelFile) else None


def reopen_models(config: Config, sources: Sequence[ChannelSource]) -> list[ChannelSource]:
    """The sources under a config that differs at most in the built-in model's settings."""
    return [
        _open(config, scenario, False) if isinstance(source.channels, Scenario) else source
        for scenario, source in zip(config.all_scenarios(), sources, strict=True)
    ]


def _open(
    config: Config, scenario: NamedScenario, hold_out: bool, widen: bool = False
) -> ChannelSource:
    name, link, source, array = scenario.name, scenario.link, scenario.channel, config.array
    if isinstance(source, Scenario):
        shape = source.drops, source.users, source.user_polarisations, array.polarisations
        return ChannelSource(name, link, link.problem_size(shape), source)
    seed, stretch = config.validation.seed, config.validation.stretch
    if hold_out and (share := config.validation.holdout):
        given, held_out = read_split(source, array.columns, array.rows, share, seed, widen, stretch)
    else:
        given, held_out = read_channels(source, array.columns, array.rows, widen), None
    if isinstance(given, NetworkChannels):
        return _of_network(config, name, link, given, hold_out)
    if held_out is None and source.pool is None:
        given = with_stretches(given, stretch)
    return _given(name, link, given, held_out)


def _given(name: str, link: Link, drops: ChannelSet, held_out: ChannelSet | None) -> ChannelSource:
    return ChannelSource(name, link, link.problem_size(drops.channels.shape), drops, held_out)


def _of_network(
    config: Config, name: str, link: Link, network: NetworkChannels, hold_out: bool
) -> ChannelSource:
    """The search's drops are drawn from all users, each on its strongest sector."""
    array, settings = config.array, config.validation
    served = strongest_sectors(network, link.tx_power_dbm, array.places)
    several = len(network.channels) > network.subcarriers
    share = hold_out * (settings.holdout or 0.5 * several)
    if not (drawn := network.pool):
        drawn = Pool(users=_usual_users(config, served, network.channels.shape[2], share))
        note = (
            "Each user is on its strongest sector, and the other sectors interfere. The search "
            f"draws {drawn.drops} drops of {drawn.users} from these users: a sector's mean load, "
            "or as many as the sub-arrays can serve. To choose, set channel.pool.users."
        )
        served = replace(served, notes=(*served.notes, note))
    pool, held_out = UserPool(served, drawn), None
    numbers: tuple[int, ...] = ()
    if not share:
        search = pool.draw()
    elif several:
        search, held_out, numbers = pool.split_drops(share, settings.seed, settings.stretch)
    else:
        search, held_out = pool.draw_split(share, settings.seed, settings.stretch)
    checked = partial(as_channel_set, columns=array.columns, rows=array.rows)
    source = _given(name, link, checked(search), held_out and checked(held_out))
    return replace(source, network=network, held_out_network=numbers)


def _usual_users(config: Config, served: ChannelSet, sectors: int, held_share: float) -> int:
    """A sector's mean load, unless the sub-arrays or the smaller part of the pool allow fewer."""
    _, users, ports, polarisations = served.channels.shape[:4]
    heard = users * float(np.mean(user_gains(served.channels) > 0))
    streams = min(_fewest_subarrays(config) * polarisations, MAX_STREAMS)
    is_split = held_share and len(served.channels) == served.subcarriers
    part = min(held_share, 1 - held_share) if is_split else 1
    return max(1, min(round(heard / sectors), streams // ports, int(heard * part)))


def _fewest_subarrays(config: Config) -> int:
    """Of any tiling and of the baseline. Without tiles, one for each column."""
    array, baseline = config.array, config.baseline
    area = int(array.places.sum())
    counts = [config.subarrays] if config.subarrays else []
    shapes = () if counts else config.shapes()
    shapes += baseline.shapes(array.rows) if isinstance(baseline, BaselineTile) else ()
    counts += [area // len(shape.cells) for shape in shapes]
    if isinstance(baseline, BaselineFile):
        counts += [
            read_layouts(baseline.file, array.columns, array.rows, array.places)[0].subarrays
        ]
    return min(counts, default=array.columns)


def least_subarrays(sizes: Sequence[ProblemSize]) -> int:
    return max((size.least_subarrays for size in sizes), default=1)


def require_subarrays(sizes: Sequence[ProblemSize], subarrays: int, what: str) -> None:
    """Refuses U > Q. `what` begins a clause, such as "the baseline has"."""
    if subarrays < least_subarrays(sizes):
        size = max(sizes, key=lambda size: size.least_subarrays)
        ports = subarrays * size.tx_polarisations
        raise TooFewSubarraysError(
            f"There are {size.users} users, but {what} only {subarrays} sub-arrays. Zero forcing "
            f"cannot separate {size.streams} streams with {ports} ports. Use at most "
            f"{ports // size.ports} users, or smaller tiles."
        )


class TooFewSubarraysError(InputError):
    """There are more streams than transmit ports."""


USUAL_FREQUENCY_HZ = 3.5e9


def carrier_hz(config: Config, built_in: bool) -> float | None:
    """The frequency, where the config shows it. `built_in` says whether its model was used."""
    models = [x.channel for x in config.all_scenarios() if isinstance(x.channel, Scenario)]
    if models and built_in:
        return models[0].frequency_hz
    files = [x.channel for x in config.all_scenarios() if isinstance(x.channel, ChannelFile)]
    if stated := next((x.passband_carrier_hz for x in files if x.passband_carrier_hz), None):
        return stated
    return config.array.element.frequency_hz if config.array.element else None
