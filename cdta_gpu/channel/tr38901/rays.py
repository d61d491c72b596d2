"""Clusters and rays: TR 38.901 section 7.5, steps 5 to 10.

A user is one static isotropic element, whose response is the same from every direction. The arrival
angles therefore cancel from equations 7.5-22 and 7.5-29, and only departure angles are drawn.
"""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.tr38901.large_scale import Links
from cdta_gpu.channel.tr38901.parameters import AZIMUTH_SCALING, RAY_OFFSETS, ZENITH_SCALING
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.channel.tr38901.ray_numbers import RayNumbers

_WEAKEST_CLUSTER_DB = -25.0


@dataclass(frozen=True, eq=False)
class Rays:
    """Plane waves leaving the mast, in single precision. The direct ray, if any, is the last.

    Attributes:
        theta_rad: (link, ray), in [0, π].
        phi_rad: (link, ray), in [−π, π].
        transfer: (arriving θ or φ, departing θ or φ, real or imaginary, link, ray): the matrices of
            equations 7.5-22 and 7.5-29 times each ray's amplitude, without path loss and shadowing.
    """

    theta_rad: np.ndarray
    phi_rad: np.ndarray
    transfer: np.ndarray

    def of(self, links: slice) -> "Rays":
        """The rays of some of the links."""
        return Rays(self.theta_rad[links], self.phi_rad[links], self.transfer[..., links, :])


def make_rays(links: Links, numbers: RayNumbers, frequency_hz: float) -> Rays:
    """The rays of every link, sharing its unit power by the K factor as in equation 7.5-30."""
    count, scattered = len(links.gain_db), numbers.offsets[0].size
    direct = links.k_factor_db is not None
    angles_turns = np.empty((2, count, scattered + direct), np.float32)
    transfer = np.empty((2, 2, *angles_turns.shape), np.float32)
    phases_rad = transfer[:, :, 1]  # replaced by their sines below
    co_polar, cross_polar = np.zeros_like(angles_turns)

    powers = angle_powers = cluster_powers(links, numbers)
    if links.k_factor_db is not None:  # equation 7.5-29
        direct_share = 1 / (1 + 10 ** (-links.k_factor_db / 10))
        powers *= 1 - direct_share[:, None]
        angle_powers = powers.copy()
        angle_powers[:, 0] += direct_share  # equation 7.5-8
        angles_turns[..., -1] = links.zenith_deg / 360, links.azimuth_deg / 360
        wavelengths = links.distance_3d_m * frequency_hz / LIGHT_SPEED_M_PER_S
        phases_rad[..., -1] = -2 * np.pi * _wrapped(wavelengths)
        phases_rad[1, 1, :, -1] += np.pi
        co_polar[:, -1] = np.sqrt(direct_share)

    offsets = coupled_offsets(powers, numbers)
    angles_turns[..., :scattered] = _ray_angles_turns(links, angle_powers, offsets, numbers)
    theta, phi = np.float32(2 * np.pi) * _wrapped(angles_turns)

    # Steps 9 and 10: cross-polarisation ratios (equation 7.5-21), and four phases for each ray.
    amplitudes = np.sqrt(powers / len(RAY_OFFSETS), dtype=np.float32)
    co_polar[:, :scattered] = amplitudes.repeat(len(RAY_OFFSETS), 1)
    xpr_db = links.column.xpr_db.mean + links.column.xpr_db.std * numbers.cross_polar
    cross_polar[:, :scattered] = np.exp(xpr_db * np.float32(-np.log(10) / 20)).reshape(count, -1)
    cross_polar *= co_polar
    turns = numbers.phases.reshape(count, 2, 2, -1).transpose(1, 2, 0, 3)
    np.multiply(turns, np.float32(2 * np.pi), out=phases_rad[..., :scattered])
    for arriving, departing in np.ndindex(2, 2):
        real, imaginary = entry = transfer[arriving, departing]
        np.cos(imaginary, out=real)
        np.sin(imaginary, out=imaginary)
        entry *= co_polar if arriving == departing else cross_polar
    return Rays(np.abs(theta), phi, transfer)


def cluster_powers(links: Links, numbers: RayNumbers) -> np.ndarray:
    """Steps 5 and 6, equations 7.5-1 to 7.5-6, as (link, cluster by delay); 0 where removed."""
    column, spread_s = links.column, links.delay_spread_s[:, None]
    scaling = column.delay_scaling
    delays_s = np.sort(scaling * spread_s * numbers.delays)
    delays_s -= delays_s[:, :1]
    shadowing_db = column.cluster_shadowing_db * numbers.shadowing
    powers = np.exp(-delays_s * (scaling - 1) / (scaling * spread_s)) * 10 ** (-shadowing_db / 10)
    powers /= powers.sum(axis=1, keepdims=True)
    return powers * (powers >= 10 ** (_WEAKEST_CLUSTER_DB / 10) * powers.max(1, keepdims=True))


def _cluster_angles_deg(links: Links, powers: np.ndarray, numbers: RayNumbers) -> np.ndarray:
    """Step 7, equations 7.5-9 to 7.5-19: departures as (zenith or azimuth, link, cluster)."""
    c_phi, c_theta = AZIMUTH_SCALING[powers.shape[1]], ZENITH_SCALING[powers.shape[1]]
    weakness = -np.log(np.where(powers > 0, powers / powers.max(axis=1, keepdims=True), 1))
    azimuth, zenith = 2 / 1.4 * np.sqrt(weakness) / c_phi, weakness / c_theta
    if links.k_factor_db is not None:
        k = links.k_factor_db[:, None]
        azimuth /= 1.1035 - 0.028 * k - 0.002 * k**2 + 0.0001 * k**3  # equation 7.5-10
        zenith /= 1.3086 + 0.0339 * k - 0.0077 * k**2 + 0.0002 * k**3  # equation 7.5-15

    spreads_deg = np.array([links.zenith_spread_deg, links.azimuth_spread_deg])[..., None]
    angles = (numbers.signs * np.array([zenith, azimuth]) + numbers.jitter / 7) * spreads_deg
    if links.k_factor_db is not None:
        angles -= angles[..., :1]  # the first cluster lies on the direct ray
    means_deg = np.array([links.zenith_deg + links.zenith_offset_deg, links.azimuth_deg])
    return angles + means_deg[..., None]


def coupled_offsets(powers: np.ndarray, numbers: RayNumbers) -> np.ndarray:
    """Step 8: the zenith offset paired with each azimuth offset, as (link, cluster, ray).

    The pairing is random within a cluster, and within a sub-cluster for the two strongest.
    """
    offsets = numbers.offsets.astype(np.float32)
    offsets[np.arange(len(powers))[:, None], np.argsort(powers)[:, -2:]] = numbers.split_offsets
    return offsets


def _ray_angles_turns(
    links: Links, powers: np.ndarray, zenith_offsets: np.ndarray, numbers: RayNumbers
) -> np.ndarray:
    """Equations 7.5-13 and 7.5-20, as (zenith or azimuth, link, ray)."""
    centres = _wrapped(_cluster_angles_deg(links, powers, numbers) / 360).astype(np.float32)
    angles = centres.repeat(len(RAY_OFFSETS), axis=-1)
    zenith_spreads = (links.cluster_zenith_spread_deg / 360).astype(np.float32)
    angles[0] += zenith_spreads[:, None] * zenith_offsets.reshape(len(powers), -1)
    azimuth_offsets = (links.column.cluster_asd_deg / 360 * RAY_OFFSETS).astype(np.float32)
    angles[1] += np.tile(azimuth_offsets, links.column.clusters)
    return angles


def _wrapped(turns: np.ndarray) -> np.ndarray:
    """The same angles in [−½, ½]."""
    return turns - np.rint(turns)
