"""Where each scenario's channels come from. Files are read here; the model is not yet drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cdta_gpu.channel.channel_set import ChannelSet, NetworkChannels
from cdta_gpu.channel.files.checks import as_channel_set
from cdta_gpu.channel.files.drops import split_channels
from cdta_gpu.channel.files.reading import read_channels, read_split
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config, Link, NamedScenario
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.support.errors import InputError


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
    def is_network(self) -> bool:
        return isinstance(self.channels, Scenario) and self.channels.sites > 1


def open_sources(
    config: Config, channels: Any = None, hold_out: bool = False, widen: bool = False
) -> list[ChannelSource]:
    """`channels` from memory take the place of the config's. `widen` is `read_channels`'s."""
    share = config.validation.holdout if hold_out else 0.0
    if channels is None:
        return [_open(config, scenario, share, widen) for scenario in config.all_scenarios()]
    if config.scenarios:
        raise InputError("Channels from memory stand for one scenario. Leave out `scenarios`.")
    seed, stretch = config.validation.seed, config.validation.stretch
    given = as_channel_set(channels, config.array.columns, config.array.rows)
    parts = split_channels(given, share, seed, stretch) if share else (given, None)
    return [_given("channels", config.link, *parts)]


def reopen_models(config: Config, sources: Sequence[ChannelSource]) -> list[ChannelSource]:
    """The sources under a config that differs at most in the built-in model's settings."""
    return [
        _open(config, scenario, 0) if isinstance(source.channels, Scenario) else source
        for scenario, source in zip(config.all_scenarios(), sources, strict=True)
    ]


def _open(
    config: Config, scenario: NamedScenario, share: float, widen: bool = False
) -> ChannelSource:
    name, link, source, array = scenario.name, scenario.link, scenario.channel, config.array
    if isinstance(source, Scenario):
        shape = source.drops, source.users, source.user_polarisations, array.polarisations
        return ChannelSource(name, link, link.problem_size(shape), source)
    if share:
        seed, stretch = config.validation.seed, config.validation.stretch
        parts = read_split(source, array.columns, array.rows, share, seed, widen, stretch)
        return _given(name, link, *parts)
    return _given(name, link, read_channels(source, array.columns, array.rows, widen), None)


def _given(name: str, link: Link, drops: ChannelSet, held_out: ChannelSet | None) -> ChannelSource:
    return ChannelSource(name, link, link.problem_size(drops.channels.shape), drops, held_out)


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
