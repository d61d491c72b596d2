"""Draws channels from the built-in model."""

from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.network import Network, Sectors, network_links
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import MountedPatterns, mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.seeding import Generators, SeededBlocks, batches
from cdta_gpu.channel.synthesis import sum_rays
from cdta_gpu.channel.tr38901.large_scale import (
    Links,
    Paths,
    Served,
    correlated_in_space,
    draw_paths,
    make_links,
)
from cdta_gpu.channel.tr38901.parameters import LARGE_SCALE
from cdta_gpu.channel.tr38901.ray_numbers import RayNumbers, draw_ray_numbers
from cdta_gpu.channel.tr38901.rays import make_rays
from cdta_gpu.channel.users import Users, draw_users
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES, MAX_DROPS


def generate_channels(
    panel: Panel,
    scenario: Scenario,
    first_drop: int = 0,
    drops: int | None = None,
    sectors: Sectors | None = None,
) -> ChannelSet:
    """TR 38.901 channels, as complex64, and user positions for a range of the scenario's drops.

    A drop is the same, bit for bit, in every range that holds it. Its users and rays do not depend
    on the panel, so different panels can be compared on the same drops. Among several sites that
    holds for the users who keep their strongest sector. Threads may call this at the same time.

    Args:
        first_drop: the index of the first drop, from 0; it may lie beyond `scenario.drops`.
        drops: how many to draw; by default `scenario.drops`.
        sectors: the sectors' sub-arrays and power; needed with several sites, and unused with one.
    """
    drops = scenario.drops if drops is None else drops
    check_size(panel, scenario, first_drop, drops)
    patterns = mount_patterns(panel, scenario.frequency_hz)
    network = None
    if scenario.sites > 1:
        if sectors is None:
            raise InputError(
                f"With {scenario.sites} sites the other sectors need sub-arrays to send with. "
                "Give a baseline, or set channel.sites to 1."
            )
        network = Network(panel, scenario, sectors)
    channels = np.empty((drops, *_drop_shape(panel, scenario)), np.complex64)
    positions = np.empty((drops, scenario.users, 3))
    interference_dbm = np.empty(channels.shape[:3])

    for batch in batches(panel, scenario, first_drop, drops):
        if network:
            served, _, others_dbm = network.attach(batch)
            interference_dbm[batch.place] = others_dbm[batch.wanted, :, None]
        else:
            served = draw_lone_cell(scenario, batch)
        drawn = np.empty((len(served.users.indoor), *channels.shape[1:]), np.complex64)
        for links, numbers in (network_links if network else lone_links)(scenario, batch, served):
            drawn[links.members] = _channels_of(panel, patterns, scenario, links, numbers)
        channels[batch.place] = drawn[batch.wanted]
        positions[batch.place] = served.users.positions[batch.wanted]
    return ChannelSet(
        channels,
        positions,
        notes=patterns.notes if patterns else (),
        interference_dbm=interference_dbm if network else None,
    )


def _channels_of(
    panel: Panel,
    patterns: MountedPatterns | None,
    scenario: Scenario,
    links: Links,
    numbers: RayNumbers,
) -> np.ndarray:
    rays = make_rays(links, numbers, scenario.frequency_hz)
    fading = sum_rays(panel, patterns, rays, scenario.user_polarisations)
    fading *= (10 ** (links.gain_db / 20)).astype(np.float32).reshape(-1, 1, 1, 1, 1)  # step 12
    return fading


def _drop_shape(panel: Panel, scenario: Scenario) -> tuple[int, ...]:
    users, ports = scenario.users, scenario.user_polarisations
    return users, ports, panel.polarisations, panel.rows, panel.columns


def check_size(panel: Panel, scenario: Scenario, first_drop: int, drops: int) -> None:
    """Refuses a range of drops that does not exist or whose channels are too large."""
    if first_drop < 0:
        raise InputError(f"There is no drop {first_drop}. Drops are counted from 0.")
    if not 1 <= drops <= MAX_DROPS:
        raise InputError(f"Cannot draw {drops:,} drops. Ask for 1 to {MAX_DROPS:,}.")
    drop_bytes = 16 * int(np.prod(_drop_shape(panel, scenario)))
    if drops * drop_bytes > MAX_CHANNEL_BYTES:
        raise InputError(
            f"The channels of {drops:,} drops would take {drops * drop_bytes / 2**30:,.1f} GiB, "
            f"over the limit of {MAX_CHANNEL_BYTES / 2**30:g} GiB. Use at most "
            f"{MAX_CHANNEL_BYTES // drop_bytes:,} drops, or fewer users or elements."
        )


def draw_lone_cell(scenario: Scenario, batch: SeededBlocks) -> Served:
    """The users and paths of steps 1 to 3, and the spatially correlated normals of step 4."""
    blocks = [_draw_block(scenario, batch.block_drops, generators) for generators in batch.blocks]
    users = Users(*map(np.concatenate, zip(*(block.users for block in blocks), strict=True)))
    paths = Paths(*map(np.concatenate, zip(*(block.paths for block in blocks), strict=True)))
    white = np.concatenate([block.white for block in blocks], axis=1)
    return Served(users, paths, correlated_in_space(scenario, users, paths.los, white))


def lone_links(
    scenario: Scenario, batch: SeededBlocks, served: Served
) -> Iterator[tuple[Links, RayNumbers]]:
    """Each state's links and ray numbers. The states draw in turn from each block's generator."""
    rngs = [generators.rays for generators in batch.blocks]
    for links in make_links(scenario, served).values():
        counts = links.members.reshape(len(rngs), -1).sum(axis=1)
        yield links, draw_ray_numbers(counts.tolist(), links.column.clusters, rngs)


def _draw_block(scenario: Scenario, drops: int, generators: Generators) -> Served:
    users = draw_users(scenario, drops, generators.places, generators.links)
    x, y = users.positions[..., 0], users.positions[..., 1]
    paths = draw_paths(scenario, users, np.hypot(x, y), generators.links)
    return Served(users, paths, generators.links.standard_normal((len(LARGE_SCALE), *x.shape)))
