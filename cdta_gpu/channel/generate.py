"""Draws channels from the built-in model."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.drops import draw_users
from cdta_gpu.channel.network import Attached, Sectors, attach
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.sector_pattern import SectorPattern
from cdta_gpu.channel.synthesis import sum_rays
from cdta_gpu.channel.tr38901.large_scale import Links, draw_links, make_links
from cdta_gpu.channel.tr38901.parameters import COLUMNS
from cdta_gpu.channel.tr38901.ray_numbers import RayNumbers, draw_ray_numbers
from cdta_gpu.channel.tr38901.rays import make_rays
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES, MAX_DROPS

_LINKS_PER_LONE_BLOCK = 128
_LINKS_PER_NETWORK_BLOCK = 512
"""Drops are always computed in whole blocks, each from its own seed, which makes a drop's bits
independent of the range asked for. Changing these numbers changes what a seed gives."""

_NO_POWER = 1e-40
"""Stands for a gain that is zero, or that rounding took below it."""


class _Block(NamedTuple):
    """Drops that share a seed. The `wanted` ones among them go to `place` in the result."""

    drops: int
    wanted: slice
    place: slice
    for_places: np.random.Generator
    for_links: np.random.Generator
    for_rays: np.random.Generator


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
        sectors: what the network sends with; needed with several sites, and unused with one.
    """
    drops = scenario.drops if drops is None else drops
    _check_size(panel, scenario, first_drop, drops)
    patterns = mount_patterns(panel, scenario.frequency_hz)
    network = _Network(panel, scenario, sectors, [panel.tilt_deg]) if scenario.sites > 1 else None
    channels = np.empty((drops, *_drop_shape(panel, scenario)), np.complex64)
    positions = np.empty((drops, scenario.users, 3))
    interference_dbm = np.empty(channels.shape[:3])

    for block in _blocks(scenario, first_drop, drops):
        if network:
            attached = network.attach(block)
            users, groups = attached.users, _network_links(scenario, attached, block.for_rays)
            interference_dbm[block.place] = network.interference_dbm(attached)[0, block.wanted]
        else:
            users = draw_users(scenario, block.drops, block.for_places, block.for_links)
            groups = (
                (links, draw_ray_numbers(len(links.gain_db), links.column.clusters, block.for_rays))
                for links in draw_links(scenario, users, block.for_links).values()
            )
        drawn = np.empty((block.drops, *channels.shape[1:]), np.complex64)
        for links, numbers in groups:
            rays = make_rays(links, numbers, scenario.frequency_hz)
            fading = sum_rays(panel, patterns, rays, scenario.user_polarisations)
            amplitudes = (10 ** (links.gain_db / 20)).astype(np.float32)  # step 12
            drawn[links.members] = fading * amplitudes[:, None, None, None, None]
        channels[block.place] = drawn[block.wanted]
        positions[block.place] = users.positions[block.wanted]
    return ChannelSet(
        channels,
        positions,
        notes=patterns.notes if patterns else (),
        interference_dbm=interference_dbm if network else None,
    )


def interference_by_tilt(
    panel: Panel,
    scenario: Scenario,
    first_drop: int,
    drops: int,
    sectors: Sectors,
    tilts_deg: Sequence[float] | np.ndarray,
) -> np.ndarray:
    """What the users of `generate_channels` would receive if all other sectors took each tilt.

    The users stay those whom our sector wins at the panel's own tilt.

    Returns:
        (tilt, drop, user, rx polarisation) in dBm; −inf in a lone cell.
    """
    _check_size(panel, scenario, first_drop, drops)
    powers_dbm = np.full((len(tilts_deg), drops, *_drop_shape(panel, scenario)[:2]), -np.inf)
    if scenario.sites > 1:
        network = _Network(panel, scenario, sectors, tilts_deg)
        for block in _blocks(scenario, first_drop, drops):
            attached = network.attach(block)
            powers_dbm[:, block.place] = network.interference_dbm(attached)[:, block.wanted]
    return powers_dbm


class _Network:
    """Several sites, with the tilts at which their interference is wanted."""

    def __init__(
        self,
        panel: Panel,
        scenario: Scenario,
        sectors: Sectors | None,
        tilts_deg: Sequence[float] | np.ndarray,
    ) -> None:
        if sectors is None:
            raise InputError(
                f"With {scenario.sites} sites the other sectors need sub-arrays to send with. "
                "Give a baseline, or set channel.sites to 1."
            )
        patterns = mount_patterns(panel, scenario.frequency_hz)
        self._pattern = SectorPattern(panel, patterns, sectors.feeds)
        self._phases = self._pattern.phases(tilts_deg)
        self._scenario, self._tilt_deg = scenario, panel.tilt_deg
        self._power_dbm = sectors.tx_power_dbm

    def attach(self, block: _Block) -> Attached:
        users = draw_users(self._scenario, block.drops, block.for_places, block.for_links)
        return attach(self._scenario, self._pattern, self._tilt_deg, users, block.for_links)

    def interference_dbm(self, attached: Attached) -> np.ndarray:
        """(tilt, drop, user, 1): a user's ports receive the same mean power."""
        gains = np.einsum("tl,ldu->tdu", self._phases, attached.others).real
        return self._power_dbm + 10 * np.log10(np.maximum(gains, _NO_POWER))[..., None]


def _network_links(
    scenario: Scenario, attached: Attached, rng: np.random.Generator
) -> Iterator[tuple[Links, RayNumbers]]:
    """Links whose rays do not depend on which sectors serve the other users.

    The sector decides an outdoor user's state, so each draws enough numbers for either.
    """
    indoor, columns = attached.users.indoor, COLUMNS[scenario.model, scenario.release]
    inside = draw_ray_numbers(indoor.sum(), columns["o2i"].clusters, rng)
    most = max(columns["los"].clusters, columns["nlos"].clusters)
    outside = draw_ray_numbers((~indoor).sum(), most, rng)
    by_state = make_links(scenario, attached.users, attached.paths, attached.white)
    for state, links in by_state.items():
        if state == "o2i":
            yield links, inside
        else:
            yield links, outside.of(links.members[~indoor], links.column.clusters)


def _blocks(scenario: Scenario, first_drop: int, drops: int) -> Iterator[_Block]:
    links = _LINKS_PER_LONE_BLOCK if scenario.sites == 1 else _LINKS_PER_NETWORK_BLOCK
    size = max(1, links // scenario.users)
    for start in range(first_drop - first_drop % size, first_drop + drops, size):
        low, high = max(start, first_drop), min(start + size, first_drop + drops)
        seeds = np.random.SeedSequence(scenario.seed, spawn_key=(start,)).spawn(3)
        yield _Block(
            size,
            slice(low - start, high - start),
            slice(low - first_drop, high - first_drop),
            *map(np.random.default_rng, seeds),
        )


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
