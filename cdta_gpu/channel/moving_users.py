"""A network's rays for users that have up to four ports and that move.

A user with four ports has two cross-polarised pairs, half a wavelength apart on a random
horizontal axis. Its first pair has the channels that `draw_network` gives for the same seed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.channel.every_link import SiteLinks, draw_site_links, seen_from_sector
from cdta_gpu.channel.network import BORESIGHTS
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.plane_waves import SumWaves, Waves
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.synthesis import Received, equal_element_gains, phase_slopes_rad, sum_rays
from cdta_gpu.channel.tr38901.arrivals import draw_arrivals
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.channel.tr38901.rays import Rays, phasors

SUB_BAND_HZ = 720e3
"""One beam serves a sub-band: two resource blocks at 30 kHz between subcarriers."""

LINKS_AT_ONCE = 64
"""So many links' rays stay in the processor's cache."""


class Terminals(NamedTuple):
    """The users' equipment, and how old the base station's knowledge of their channels is.

    Attributes:
        speeds_kmh: indoors and outdoors.
    """

    ports: int
    sounding_age_ms: float
    speeds_kmh: tuple[float, float]


class Piece(NamedTuple):
    """The channels (link, user port, tx polarisation, element) from some sectors to some users."""

    user: np.ndarray
    sector: np.ndarray
    channels: Any


class _Group(NamedTuple):
    """The links from sites to users that are in one state, with phase factors (link, ray).

    Attributes:
        second_pair: as `Waves` has it.
        ageing: from the channel now to the one that was sounded.
    """

    site: np.ndarray
    user: np.ndarray
    rays: Rays
    second_pair: np.ndarray
    ageing: np.ndarray


@dataclass(frozen=True, eq=False)
class NetworkRays:
    """One drop, before its rays are summed."""

    panel: Panel
    scenario: Scenario
    groups: tuple[_Group, ...]

    @classmethod
    def draw(
        cls, panel: Panel, scenario: Scenario, terminals: Terminals, series: int, drop: int
    ) -> "NetworkRays":
        """`panel` has no electrical tilt. `scenario` has the polarisations of one pair of ports."""
        seed = np.random.SeedSequence(scenario.seed, spawn_key=(drop, 4, series))
        rng, users = np.random.default_rng(seed), len(BORESIGHTS) * scenario.sites * scenario.users
        axis, heading = np.exp(2j * np.pi * rng.random((2, users, 1))).astype(np.complex64)
        offset_hz = rng.uniform(-SUB_BAND_HZ / 2, SUB_BAND_HZ / 2, (users, 1)).astype(np.float32)

        def with_arrivals(own: SiteLinks) -> _Group:
            arrivals = draw_arrivals(own.links, own.numbers, own.is_indoors, rng)
            speed_m_per_s = terminals.speeds_kmh[0 if own.is_indoors else 1] / 3.6
            wavelengths = speed_m_per_s * terminals.sounding_age_ms / 1000
            wavelengths *= scenario.frequency_hz / LIGHT_SPEED_M_PER_S
            # Equation 7.5-22 at an earlier time, and the delay's phase at another frequency.
            doppler = wavelengths * (arrivals.ground * heading[own.user].conj()).real
            ageing = phasors(-2 * np.pi * (doppler + offset_hz[own.user] * arrivals.delay_s))
            along_axis = (arrivals.ground * axis[own.user].conj()).real
            second_pair = phasors(
                np.pi * (along_axis if terminals.ports > 2 else along_axis[:, :0])
            )
            return _Group(own.site, own.user, own.rays, second_pair, ageing)

        return cls(
            panel, scenario, tuple(map(with_arrivals, draw_site_links(scenario, series, drop)))
        )

    def every_link(self, sum_waves: SumWaves) -> Iterator[Piece]:
        for group in self.groups:
            for start in range(0, len(group.user), LINKS_AT_ONCE):
                links = slice(start, start + LINKS_AT_ONCE)
                facings = range(len(BORESIGHTS))
                yield from self._pieces(group, links, group.rays.of(links), facings, sum_waves)

    def as_sounded(self, sector: np.ndarray, sum_waves: SumWaves) -> Iterator[Piece]:
        """The older copy of the link from one sector (user,) to each user; −1 for none."""
        site, facing = np.divmod(sector, len(BORESIGHTS))
        for group in self.groups:
            wanted = np.flatnonzero(site[group.user] == group.site)
            for start in range(0, len(wanted), LINKS_AT_ONCE):
                links = wanted[start : start + LINKS_AT_ONCE]
                rays = _turned(group.rays.of(links), group.ageing[links])
                yield from self._pieces(group, links, rays, [facing[group.user[links]]], sum_waves)

    def _pieces(
        self, group: _Group, links: Any, rays: Rays, facings: Iterable[Any], sum_waves: SumWaves
    ) -> Iterator[Piece]:
        """A facing is the sector's number within its site, for all these links or for each."""
        panel, patterns = self.panel, mount_patterns(self.panel, self.scenario.frequency_hz)
        second_pair, polarisations = group.second_pair[links], self.scenario.user_polarisations
        received = Received.of(rays, polarisations)
        for facing in facings:
            seen = seen_from_sector(rays, facing)
            if patterns and patterns.per_element:
                pairs = [seen, _turned(seen, second_pair)] if second_pair.size else [seen]
                channels = np.concatenate(
                    [sum_rays(panel, patterns, x, polarisations) for x in pairs], 1
                )
                channels = channels.reshape(*channels.shape[:3], -1)
            else:
                gains, theta, phi = equal_element_gains(panel, patterns, seen, received)
                half_steps = (phasors(x / 2) for x in phase_slopes_rad(panel, theta, phi))
                waves = Waves(gains, second_pair, *half_steps)
                channels = sum_waves(waves, panel.rows, panel.columns)
            yield Piece(group.user[links], len(BORESIGHTS) * group.site[links] + facing, channels)


def _turned(rays: Rays, factors: np.ndarray) -> Rays:
    return replace(rays, transfer=rays.transfer * factors[:, None, None])
