"""The drops on which tilings are scored, from each scenario's checked channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files.checks import usable_channel_set, user_gains
from cdta_gpu.channel.files.drops import UserPool
from cdta_gpu.channel.files.settings import ChannelFile, Pool
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import BaselineFile, BaselineTile, Config
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.study.checked_channels import CheckedChannels, check_channels
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_STREAMS
from cdta_gpu.support.notes import distinct
from cdta_gpu.tiling.files.reading import read_layouts


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelSource(CheckedChannels):
    """For a network, `channels` and `held_out` are drops of one sector, drawn from its users.

    Attributes:
        held_out_network: the numbers of the network's drops that took no part in `channels`.
    """

    held_out_network: tuple[int, ...] = ()

    @property
    def size(self) -> ProblemSize:
        if isinstance(given := self.channels, ChannelSet):
            return self.link.problem_size(given.channels.shape)
        shape = given.drops, given.users, given.user_polarisations, self.polarisations
        return self.link.problem_size(shape)


def open_sources(
    config: Config, channels: Any = None, hold_out: bool = False, **options: bool
) -> list[ChannelSource]:
    """The arguments are those of `check_channels`."""
    sources = [
        ChannelSource(**vars(x)) for x in check_channels(config, channels, hold_out, **options)
    ]
    return [_of_network(config, x, hold_out) if x.network else x for x in sources]


def reopen_models(config: Config, sources: Sequence[ChannelSource]) -> list[ChannelSource]:
    """The sources under a config that differs at most in the built-in model's number of drops."""
    return [
        replace(source, channels=scenario.channel)
        if source.model and isinstance(scenario.channel, Scenario)
        else source
        for scenario, source in zip(config.all_scenarios(), sources, strict=True)
    ]


def _of_network(config: Config, source: ChannelSource, hold_out: bool) -> ChannelSource:
    """The search's drops are drawn from all users, each on its strongest sector."""
    array, settings = config.array, config.validation
    network, served = source.network, source.serving_links
    assert network is not None
    assert served is not None
    several = len(network.channels) > network.subcarriers
    share = hold_out * (settings.holdout or 0.5 * several)
    scene = source.scene if hold_out else None
    if not (drawn := network.pool):
        users = _usual_users(config, served, network.channels.shape[2], 0 if scene else share)
        drawn = Pool(users=min(users, config.system.users_per_sector) if scene else users)
        note = (
            "Each user is on its strongest sector, and the other sectors interfere. The search "
            f"draws {drawn.drops} drops of {drawn.users} from these users: a sector's mean load, "
            "or as many as the sub-arrays can serve. To choose, set channel.pool.users."
        )
        served = replace(served, notes=(*served.notes, note))
    pool, held_out = UserPool(served, drawn), None
    numbers: tuple[int, ...] = ()
    if scene and scene.is_split:
        search, held_out = pool.draw_apart(scene.choosing, scene.reporting)
    elif scene or not share:
        search = pool.draw()
    elif several:
        search, held_out, numbers = pool.split_drops(
            network, share, settings.seed, settings.stretch
        )
    else:
        search, held_out = pool.draw_split(share, settings.seed, settings.stretch)
    usable = partial(usable_channel_set, columns=array.columns, rows=array.rows)
    search = usable(search)
    return replace(
        source,
        channels=search,
        held_out=held_out and usable(held_out),
        held_out_network=numbers,
        notes=distinct([*source.notes, *search.notes]),
    )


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
            read_layouts(baseline.file, array.columns, array.rows, array.places)[0].layout.subarrays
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
