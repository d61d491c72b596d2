"""Three-sector sites on a wrapped hexagonal grid: who serves a user, and what the rest add.

Wrapped around, the network looks the same from every sector. So a user is drawn in one cell, and
the frame is then moved and turned until the sector that reaches it best is ours. Points on the
ground are complex numbers, x + jy.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.drops import Users
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.sector_pattern import SectorPattern
from cdta_gpu.channel.tr38901.antenna import slant_vectors
from cdta_gpu.channel.tr38901.large_scale import Paths, draw_paths, states
from cdta_gpu.channel.tr38901.parameters import COLUMNS, LARGE_SCALE, Column

_SIXTHS = np.exp(1j * np.pi / 3 * np.arange(6))
_BORESIGHTS = _SIXTHS[::2]
_SITES = np.concatenate([[0], _SIXTHS, (1 + _SIXTHS[1]) * _SIXTHS, 2 * _SIXTHS])
"""In inter-site distances, ring by ring. Each sector faces a neighbouring site."""

_PERIOD = {7: 2 + _SIXTHS[1], 19: 3 + 2 * _SIXTHS[1]}
"""Where one of the six copies of the network that surround it has its centre."""


@dataclass(frozen=True, eq=False)
class Sectors:
    """What every sector of the network sends with: our panel, cut into sub-arrays.

    Attributes:
        feeds: real (sub-array, element), with rows of unit norm and without the tilt.
        tx_power_dbm: a sector's power, which it spreads evenly over its ports.
    """

    feeds: np.ndarray
    tx_power_dbm: float


class Attached(NamedTuple):
    """Users in the frame of the sector that serves them.

    Attributes:
        paths: (drop, user), from that sector.
        white: (parameter, drop, user), the normals of its links' large-scale parameters.
        own: (drop, user), the share of that sector's power that reaches a port, without fading.
        others: (lag, drop, user), the same summed over all other sectors, as a `SectorPattern`
            series.
    """

    users: Users
    paths: Paths
    white: np.ndarray
    own: np.ndarray
    others: np.ndarray


def offsets_from_sites_m(scenario: Scenario, ground_m: np.ndarray) -> np.ndarray:
    """Points as seen from the nearest copy of each site, as (site, *their shape)."""
    copies = scenario.isd_m * np.append(0, _PERIOD[scenario.sites] * _SIXTHS)
    offsets = np.add.outer(-scenario.isd_m * _SITES[: scenario.sites], ground_m)
    # The nearest copy c of a site has the greatest 2·offset·c − |c|².
    planar = offsets.view(float).reshape(-1, 2)
    nearness = planar @ np.array([2 * copies.real, 2 * copies.imag]) - abs(copies) ** 2
    return offsets - copies[nearness.argmax(axis=1)].reshape(offsets.shape)


def attach(
    scenario: Scenario,
    pattern: SectorPattern,
    tilt_deg: float,
    users: Users,
    rng: np.random.Generator,
) -> Attached:
    """Draws the paths from every site, and gives each user to its strongest sector at that tilt.

    The sectors of a site share its path and shadowing; different sites are independent.
    """
    x, y, height_m = np.moveaxis(users.positions, -1, 0)
    offsets_m = offsets_from_sites_m(scenario, x + 1j * y)
    distance_2d_m = abs(offsets_m)
    paths = draw_paths(scenario, users, distance_2d_m, rng)
    shadowing = rng.standard_normal(offsets_m.shape)
    white = rng.standard_normal((len(LARGE_SCALE), *x.shape))

    shadowing_db, leak = np.zeros((2, *offsets_m.shape))
    for state, members in states(users.indoor, paths.los).items():
        column = COLUMNS[scenario.model, scenario.release][state]
        shadowing_db += members * column.laws["SF"].std
        leak += members * _cross_polar_leak(column)
    gains = 10 ** ((shadowing_db * shadowing - paths.loss_db) / 10)
    co_polar = slant_vectors(scenario.user_polarisations)[0, :, None, None, None] ** 2
    heard = co_polar + co_polar[::-1] * leak

    seen_m = np.multiply.outer(_BORESIGHTS.conj(), offsets_m)  # (sector, site, drop, user)
    theta = np.arctan2(distance_2d_m, height_m - scenario.bs_height_m)
    series = pattern.series(
        np.tile(theta.astype(np.float32).ravel(), len(seen_m)),
        np.angle(seen_m.astype(np.complex64)).ravel(),
        np.tile(heard.astype(np.float32).reshape(2, -1), len(seen_m)),
    )
    series = (series.reshape(-1, *seen_m.shape) * gains).reshape(len(series), -1, *x.shape)
    received = np.tensordot(pattern.phases([tilt_deg])[0], series, 1).real

    best, (drop, user) = received.argmax(axis=0), np.indices(x.shape)
    series[:, best, drop, user] = 0
    sector, site = np.divmod(best, scenario.sites)
    ground_m, link = seen_m[sector, site, drop, user], (site, drop, user)
    white[LARGE_SCALE.index("SF")] = shadowing[link]  # first in the Cholesky factor, so kept as is
    return Attached(
        users._replace(positions=np.stack([ground_m.real, ground_m.imag, height_m], axis=-1)),
        Paths(paths.los[link], paths.loss_db[link]),
        white,
        received[best, drop, user],
        series.sum(axis=1),
    )


def _cross_polar_leak(column: Column) -> float:
    """The mean power that rays carry into the other polarisation, on top of their own.

    Equation 7.5-22 adds 1/κ, which is log-normal. The direct ray, taken at the median K, adds none.
    """
    mean, std = np.log(10) / 10 * np.array([column.xpr_db.mean, column.xpr_db.std])
    k_factor = 10 ** (column.laws["K"].mean / 10) if "K" in column.laws else 0
    return float(np.exp(std**2 / 2 - mean) / (1 + k_factor))
