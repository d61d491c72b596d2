"""Three-sector sites on a wrapped hexagonal grid: each user's serving sector and interference.

Wrapped around, the network looks the same from every sector. So a user is drawn in one cell, and
the frame is then moved and turned until the sector that reaches it best is ours. Points on the
ground are complex numbers, x + jy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.sector_pattern import SectorPattern
from cdta_gpu.channel.seeding import SeededBlocks
from cdta_gpu.channel.tr38901.antenna import slant_vectors
from cdta_gpu.channel.tr38901.large_scale import (
    Links,
    Paths,
    Served,
    draw_paths,
    make_links,
    states,
)
from cdta_gpu.channel.tr38901.parameters import COLUMNS, LARGE_SCALE, Column
from cdta_gpu.channel.tr38901.ray_numbers import RayNumbers, draw_ray_numbers
from cdta_gpu.channel.users import draw_users

_SIXTHS = np.exp(1j * np.pi / 3 * np.arange(6))
BORESIGHTS = _SIXTHS[::2]
SITES = np.concatenate([[0], _SIXTHS, (1 + _SIXTHS[1]) * _SIXTHS, 2 * _SIXTHS])
"""In inter-site distances, ring by ring. Each sector faces a neighbouring site."""

_PERIOD = {7: 2 + _SIXTHS[1], 19: 3 + 2 * _SIXTHS[1]}
"""The centre of one of the six wrap-around copies of the network."""

_NO_GAIN = 1e-40
"""Replaces a gain that is zero, or negative through rounding."""


@dataclass(frozen=True, eq=False)
class Sectors:
    """The sub-arrays and power with which every sector transmits. All use our panel.

    Attributes:
        feeds: (sub-array, element), with rows of unit norm and without the panel's tilt.
        tx_power_dbm: a sector's power, which it spreads evenly over its ports.
    """

    feeds: np.ndarray
    tx_power_dbm: float


class Attached(NamedTuple):
    """Users in the frame of their strongest sector, and what they receive without fast fading.

    Attributes:
        own_dbm: (drop, user), the power from that sector at each of a user's ports.
        others_dbm: (drop, user), the same from all other sectors together.
    """

    served: Served
    own_dbm: np.ndarray
    others_dbm: np.ndarray


class Network:
    """Sites whose sectors all have our panel."""

    def __init__(self, panel: Panel, scenario: Scenario, sectors: Sectors) -> None:
        patterns = mount_patterns(panel, scenario.frequency_hz)
        self._scenario, self._power_dbm = scenario, sectors.tx_power_dbm
        self._pattern = SectorPattern(panel, patterns, sectors.feeds)

    def attach(self, batch: SeededBlocks) -> Attached:
        """Draws users and their paths from every site, and gives each to its strongest sector.

        The sectors of a site share its path and shadowing. Sites and users are independent.
        """
        scenario, (generators,) = self._scenario, batch.blocks
        users = draw_users(scenario, batch.block_drops, generators.places, generators.links)
        x, y, height_m = np.moveaxis(users.positions, -1, 0)
        offsets_m = offsets_from_sites_m(scenario, x + 1j * y)
        paths = draw_paths(scenario, users, abs(offsets_m), generators.links)
        shadowing = generators.links.standard_normal(offsets_m.shape)
        white = generators.links.standard_normal((len(LARGE_SCALE), *x.shape))

        seen_m = np.multiply.outer(BORESIGHTS.conj(), offsets_m)  # (sector, site, drop, user)
        gains = self._gains(seen_m, height_m, users.indoor, paths, shadowing)
        best, (drop, user) = gains.argmax(axis=0), np.indices(x.shape)
        own = gains[best, drop, user]
        gains[best, drop, user] = 0

        sector, site = np.divmod(best, scenario.sites)
        ground_m, link = seen_m[sector, site, drop, user], (site, drop, user)
        positions = np.stack([ground_m.real, ground_m.imag, height_m], axis=-1)
        white[LARGE_SCALE.index("SF")] = shadowing[link]  # the Cholesky factor leaves it as it is
        ours = Paths(paths.los[link], paths.loss_db[link])
        served = Served(users._replace(positions=positions), ours, white)
        return Attached(served, self._dbm(own), self._dbm(gains.sum(axis=0)))

    def _gains(
        self,
        seen_m: np.ndarray,
        height_m: np.ndarray,
        indoor: np.ndarray,
        paths: Paths,
        shadowing: np.ndarray,
    ) -> np.ndarray:
        """The share of each sector's power that reaches a port, (sector and site, drop, user)."""
        scenario = self._scenario
        shadowing_db, leak = np.zeros((2, *shadowing.shape))
        for state, members in states(indoor, paths.los).items():
            column = COLUMNS[scenario.model, scenario.release][state]
            shadowing_db += members * column.laws["SF"].std * shadowing
            leak += members * _cross_polar_leak(column)
        co_polar = slant_vectors(scenario.user_polarisations)[0, :, None] ** 2
        heard = co_polar + co_polar[::-1] * leak.ravel()
        theta = np.arctan2(abs(seen_m[0]), height_m - scenario.bs_height_m)
        antenna = self._pattern.gain(
            np.tile(theta.astype(np.float32).ravel(), len(seen_m)),
            np.angle(seen_m.astype(np.complex64)).ravel(),
            np.tile(heard.astype(np.float32), len(seen_m)),
        )
        gains = antenna.reshape(seen_m.shape) * 10 ** ((shadowing_db - paths.loss_db) / 10)
        return gains.reshape(-1, *indoor.shape)

    def _dbm(self, gains: np.ndarray) -> np.ndarray:
        return self._power_dbm + 10 * np.log10(np.maximum(gains, _NO_GAIN))


def network_links(
    scenario: Scenario, batch: SeededBlocks, served: Served
) -> Iterator[tuple[Links, RayNumbers]]:
    """The links of each state, with rays that do not depend on the other users' sectors.

    The sector decides an outdoor user's state, so each user draws enough for LOS and NLOS.
    """
    indoor, rngs = served.users.indoor, [generators.rays for generators in batch.blocks]
    columns = COLUMNS[scenario.model, scenario.release]
    inside = draw_ray_numbers([indoor.sum()], columns["o2i"].clusters, rngs)
    most = max(columns["los"].clusters, columns["nlos"].clusters)
    outside = draw_ray_numbers([(~indoor).sum()], most, rngs)
    for state, links in make_links(scenario, served).items():
        if state == "o2i":
            yield links, inside
        else:
            yield links, outside.of(links.members[~indoor], links.column.clusters)


def offsets_from_sites_m(scenario: Scenario, ground_m: np.ndarray) -> np.ndarray:
    """Points as seen from the nearest copy of each site, as (site, *their shape)."""
    copies = scenario.isd_m * np.append(0, _PERIOD[scenario.sites] * _SIXTHS)
    offsets = np.add.outer(-scenario.isd_m * SITES[: scenario.sites], ground_m)
    # The nearest copy c of a site has the greatest 2·offset·c − |c|².
    planar = offsets.view(float).reshape(-1, 2)
    nearness = planar @ np.array([2 * copies.real, 2 * copies.imag]) - abs(copies) ** 2
    return offsets - copies[nearness.argmax(axis=1)].reshape(offsets.shape)


def _cross_polar_leak(column: Column) -> float:
    """The mean power that rays carry into the other polarisation, on top of their own.

    Equation 7.5-22 adds 1/κ, which is log-normal. The direct ray, taken at the median K, adds none.
    """
    mean, std = np.log(10) / 10 * np.array([column.xpr_db.mean, column.xpr_db.std])
    k_factor = 10 ** (column.laws["K"].mean / 10) if "K" in column.laws else 0
    return float(np.exp(std**2 / 2 - mean) / (1 + k_factor))
