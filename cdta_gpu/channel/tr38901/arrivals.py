"""Each ray's direction of arrival and its delay: TR 38.901 section 7.5, steps 5, 7 and 8.

They matter only to a user that has ports in several places, or that moves.
"""

from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.tr38901.large_scale import Links
from cdta_gpu.channel.tr38901.parameters import RAY_OFFSETS, SUB_CLUSTERS
from cdta_gpu.channel.tr38901.ray_numbers import RayNumbers
from cdta_gpu.channel.tr38901.rays import (
    cluster_delays_s,
    cluster_offsets_deg,
    phasors,
    powers_for_angles,
)

_SHUFFLES = 512
"""Ours: each cluster pairs its rays by one of so many shuffles, which is quicker than its own."""


class Arrivals(NamedTuple):
    """(link, ray) in single precision, in the order of `Rays`.

    Attributes:
        ground: complex, the horizontal part x + jy of the unit vector towards the arriving ray.
        delay_s: after the first cluster. A cluster's own spread, of at most 28 ns, is left out.
    """

    ground: np.ndarray
    delay_s: np.ndarray


def draw_arrivals(
    links: Links, numbers: RayNumbers, is_indoors: bool, rng: np.random.Generator
) -> Arrivals:
    """`numbers` are those from which the rays' departures were made."""
    column, powers = links.column, powers_for_angles(links, numbers)
    signs, jitter = rng.choice([-1, 1], (2, *powers.shape)), rng.standard_normal((2, *powers.shape))
    spreads_deg = np.array([links.arrival_zenith_spread_deg, links.arrival_azimuth_spread_deg])
    clusters_deg = cluster_offsets_deg(links, powers, signs, jitter, spreads_deg)
    offsets = _coupled_offsets(powers, rng)
    offsets *= np.array([column.cluster_zsa_deg, column.cluster_asa_deg], np.float32).reshape(
        2, 1, 1, 1
    )
    offsets += clusters_deg[..., None].astype(np.float32)
    offsets, delays_s = offsets.reshape(2, len(powers), -1), cluster_delays_s(links, numbers)

    if (k := links.k_factor_db) is not None:
        delays_s /= (0.7705 - 0.0433 * k + 0.0002 * k**2 + 0.000017 * k**3)[:, None]  # eq. 7.5-3
    delays_s = delays_s.astype(np.float32).repeat(len(RAY_OFFSETS), axis=1)
    if k is not None:  # the direct ray comes last
        offsets = np.pad(offsets, ((0, 0), (0, 0), (0, 1)))
        delays_s = np.pad(delays_s, ((0, 0), (0, 1)))

    # Indoors the clusters lie around the horizon (equation 7.5-16).
    zenith_deg = np.full(len(powers), 90) if is_indoors else 180 - links.zenith_deg
    means_deg = np.array([zenith_deg, links.azimuth_deg + 180], np.float32)[..., None]
    zenith, azimuth = np.radians(offsets + means_deg)
    return Arrivals(phasors(azimuth, np.abs(np.sin(zenith))), delays_s)


def _coupled_offsets(powers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Step 8, as (zenith or azimuth, link, cluster, ray).

    The pairing is random within a cluster, and within a sub-cluster for the two strongest.
    """
    whole, split = np.tile(RAY_OFFSETS.astype(np.float32), (2, _SHUFFLES, 1))
    rng.permuted(whole, axis=1, out=whole)
    for group in map(list, SUB_CLUSTERS):
        split[:, group] = rng.permuted(split[:, group], axis=1)
    is_split = powers >= np.sort(powers)[:, -2:-1]
    chosen = rng.integers(_SHUFFLES, size=(2, *powers.shape)) + _SHUFFLES * is_split
    return np.concatenate([whole, split])[chosen]
