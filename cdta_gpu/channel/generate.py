"""Draws channels from the built-in model."""

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.drops import draw_positions
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import MountedPatterns, mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.synthesis import sum_rays
from cdta_gpu.channel.tr38901.large_scale import draw_links
from cdta_gpu.channel.tr38901.rays import draw_rays
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES, MAX_DROPS

_LINKS_PER_BLOCK = 128
"""Drops are always computed in whole blocks, each from its own seed, which makes a drop's bits
independent of the range asked for. Changing this number changes what a seed gives."""


def generate_channels(
    panel: Panel, scenario: Scenario, first_drop: int = 0, drops: int | None = None
) -> ChannelSet:
    """TR 38.901 channels, as complex64, and user positions for a range of the scenario's drops.

    A drop is the same, bit for bit, in every range that holds it. Its users and rays do not depend
    on the panel, so different panels can be compared on the same drops.

    Args:
        first_drop: the index of the first drop, from 0; it may lie beyond `scenario.drops`.
        drops: how many to draw; by default `scenario.drops`.
    """
    drops = scenario.drops if drops is None else drops
    _check_size(panel, scenario, first_drop, drops)
    patterns = mount_patterns(panel, scenario.frequency_hz)
    channels = np.empty((drops, *_drop_shape(panel, scenario)), np.complex64)
    positions = np.empty((drops, scenario.users, 3))

    size = max(1, _LINKS_PER_BLOCK // scenario.users)
    for start in range(first_drop - first_drop % size, first_drop + drops, size):
        block_channels, block_positions = _draw_block(panel, patterns, scenario, start, size)
        low, high = max(start, first_drop), min(start + size, first_drop + drops)
        channels[low - first_drop : high - first_drop] = block_channels[low - start : high - start]
        positions[low - first_drop : high - first_drop] = block_positions[
            low - start : high - start
        ]
    return ChannelSet(channels, positions, notes=patterns.notes if patterns else ())


def _drop_shape(panel: Panel, scenario: Scenario) -> tuple[int, ...]:
    users, ports = scenario.users, scenario.user_polarisations
    return users, ports, panel.polarisations, panel.rows, panel.columns


def _check_size(panel: Panel, scenario: Scenario, first_drop: int, drops: int) -> None:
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


def _draw_block(
    panel: Panel, patterns: MountedPatterns | None, scenario: Scenario, start: int, drops: int
) -> tuple[np.ndarray, np.ndarray]:
    seeds = np.random.SeedSequence(scenario.seed, spawn_key=(start,)).spawn(3)
    for_positions, for_links, for_rays = map(np.random.default_rng, seeds)
    positions = draw_positions(scenario, drops, for_positions)
    channels = np.empty((drops, *_drop_shape(panel, scenario)), np.complex64)
    for links in draw_links(scenario, positions, for_links).values():
        rays = draw_rays(links, scenario.frequency_hz, for_rays)
        fading = sum_rays(panel, patterns, rays, scenario.user_polarisations)
        amplitudes = (10 ** (links.gain_db / 20)).astype(np.float32)  # step 12
        channels[links.members] = fading * amplitudes[:, None, None, None, None]
    return channels, positions
