"""Clusters and rays: TR 38.901 section 7.5, steps 5 to 10.

For a user that is one static isotropic element, the arrival angles cancel from equations 7.5-22 and
7.5-29. So only departure angles are drawn here, and `arrivals` adds the others where they matter.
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
        transfer: (link, arriving θ or φ, departing θ or φ, ray): the matrices of equations 7.5-22
            and 7.5-29 times each ray's amplitude, without path loss and shadowing.
    """

    theta_rad: np.ndarray
    phi_rad: np.ndarray
    transfer: np.ndarray

    def of(self, links: slice | np.ndarray) -> "Rays":
        """The rays of some of the links."""
        return Rays(self.theta_rad[links], self.phi_rad[links], self.transfer[links])


def make_rays(links: Links, numbers: RayNumbers, frequency_hz: float) -> Rays:
    """The rays of every link, sharing its unit power by the K factor as in equation 7.5-30."""
    powers = cluster_powers(links, numbers)
    if links.k_factor_db is None:
        return _scattered_rays(links, powers, powers, numbers)
    direct_share = _direct_share(links.k_factor_db)
    powers *= 1 - direct_share[:, None]
    scattered = _scattered_rays(links, powers, powers_for_angles(links, numbers), numbers)
    direct = _direct_ray(links, direct_share, frequency_hz)
    return Rays(
        np.concatenate([scattered.theta_rad, direct.theta_rad], axis=-1),
        np.concatenate([scattered.phi_rad, direct.phi_rad], axis=-1),
        np.concatenate([scattered.transfer, direct.transfer], axis=-1),
    )


def _direct_share(k_factor_db: np.ndarray) -> np.ndarray:
    return 1 / (1 + 10 ** (-k_factor_db / 10))


def powers_for_angles(links: Links, numbers: RayNumbers) -> np.ndarray:
    """The clusters' powers, with any direct ray's added to the first: equation 7.5-8."""
    powers = cluster_powers(links, numbers)
    if links.k_factor_db is not None:
        direct_share = _direct_share(links.k_factor_db)
        powers *= 1 - direct_share[:, None]
        powers[:, 0] += direct_share
    return powers


def cluster_delays_s(links: Links, numbers: RayNumbers) -> np.ndarray:
    """Step 5, equations 7.5-1 and 7.5-2, as (link, cluster by delay)."""
    delays_s = np.sort(links.column.delay_scaling * links.delay_spread_s[:, None] * numbers.delays)
    return delays_s - delays_s[:, :1]


def cluster_powers(links: Links, numbers: RayNumbers) -> np.ndarray:
    """Step 6, equations 7.5-5 and 7.5-6, as (link, cluster by delay); 0 where removed."""
    column, spread_s = links.column, links.delay_spread_s[:, None]
    scaling, delays_s = column.delay_scaling, cluster_delays_s(links, numbers)
    shadowing_db = column.cluster_shadowing_db * numbers.shadowing
    powers = np.exp(-delays_s * (scaling - 1) / (scaling * spread_s)) * 10 ** (-shadowing_db / 10)
    powers /= powers.sum(axis=1, keepdims=True)
    return powers * (powers >= 10 ** (_WEAKEST_CLUSTER_DB / 10) * powers.max(1, keepdims=True))


def _cluster_angles_deg(
    links: Links, powers: np.ndarray, numbers: RayNumbers
) -> tuple[np.ndarray, np.ndarray]:
    """Zenith and azimuth of departure, as (link, cluster)."""
    spreads_deg = np.array([links.zenith_spread_deg, links.azimuth_spread_deg])
    angles = cluster_offsets_deg(links, powers, numbers.signs, numbers.jitter, spreads_deg)
    return (
        angles[0] + (links.zenith_deg + links.zenith_offset_deg)[:, None],
        angles[1] + links.azimuth_deg[:, None],
    )


def cluster_offsets_deg(
    links: Links, powers: np.ndarray, signs: np.ndarray, jitter: np.ndarray, spreads_deg: np.ndarray
) -> np.ndarray:
    """Step 7, equations 7.5-9 to 7.5-19, without the mean: (zenith or azimuth, link, cluster)."""
    c_phi, c_theta = AZIMUTH_SCALING[powers.shape[1]], ZENITH_SCALING[powers.shape[1]]
    weakness = -np.log(np.where(powers > 0, powers / powers.max(axis=1, keepdims=True), 1))
    azimuth, zenith = 2 / 1.4 * np.sqrt(weakness) / c_phi, weakness / c_theta
    if links.k_factor_db is not None:
        k = links.k_factor_db[:, None]
        azimuth /= 1.1035 - 0.028 * k - 0.002 * k**2 + 0.0001 * k**3  # equation 7.5-10
        zenith /= 1.3086 + 0.0339 * k - 0.0077 * k**2 + 0.0002 * k**3  # equation 7.5-15

    angles = (signs * np.array([zenith, azimuth]) + jitter / 7) * spreads_deg[..., None]
    if links.k_factor_db is not None:
        angles -= angles[..., :1]  # the first cluster lies on the direct ray
    return angles


def coupled_offsets(powers: np.ndarray, numbers: RayNumbers) -> np.ndarray:
    """Step 8: the zenith offset paired with each azimuth offset, as (link, cluster, ray).

    The pairing is random within a cluster, and within a sub-cluster for the two strongest.
    """
    offsets = numbers.offsets.copy()
    np.put_along_axis(offsets, np.argsort(powers)[:, -2:, None], numbers.split_offsets, axis=1)
    return offsets


def _scattered_rays(
    links: Links, powers: np.ndarray, angle_powers: np.ndarray, numbers: RayNumbers
) -> Rays:
    zenith_deg, azimuth_deg = _cluster_angles_deg(links, angle_powers, numbers)
    zenith_offsets = coupled_offsets(powers, numbers)
    zenith_offsets *= links.cluster_zenith_spread_deg[:, None, None]
    theta = _wrapped_rad(zenith_deg[..., None] + zenith_offsets)
    phi = _wrapped_rad(azimuth_deg[..., None] + links.column.cluster_asd_deg * RAY_OFFSETS)
    amplitudes = np.sqrt(powers / len(RAY_OFFSETS), dtype=np.float32).repeat(len(RAY_OFFSETS), 1)

    # Steps 9 and 10: cross-polarisation ratios (equation 7.5-21), and four phases for each ray.
    law = links.column.xpr_db
    xpr_db = law.mean + law.std * numbers.cross_polar.reshape(theta.shape)
    crossed = amplitudes * np.exp(xpr_db * np.float32(-np.log(10) / 20))
    phases = np.float32(2 * np.pi) * numbers.phases.reshape(len(theta), 2, 2, -1)
    sizes = np.stack([amplitudes, crossed, crossed, amplitudes], axis=1).reshape(phases.shape)
    return Rays(np.abs(theta), phi, phasors(phases, sizes))


def _direct_ray(links: Links, share: np.ndarray, frequency_hz: float) -> Rays:
    """Equation 7.5-29."""
    wavelengths = links.distance_3d_m * frequency_hz / LIGHT_SPEED_M_PER_S
    amplitude = np.sqrt(share) * np.exp(-2j * np.pi * wavelengths)
    transfer = amplitude[:, None, None, None] * np.diag([1, -1])[:, :, None]
    return Rays(
        _wrapped_rad(links.zenith_deg),
        _wrapped_rad(links.azimuth_deg),
        transfer.astype(np.complex64),
    )


def _wrapped_rad(angles_deg: np.ndarray) -> np.ndarray:
    """Angles of shape (link, ...) as (link, ray), in [−π, π]."""
    turns = angles_deg.reshape(len(angles_deg), -1) / 360
    return (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)


def phasors(phases_rad: np.ndarray, sizes: np.ndarray | float = 1.0) -> np.ndarray:
    """sizes·exp(j phases) as complex64. NumPy vectorises sin and cos, but not the complex exp."""
    result = np.empty(phases_rad.shape, np.complex64)
    np.multiply(np.cos(phases_rad), sizes, out=result.real)
    np.multiply(np.sin(phases_rad), sizes, out=result.imag)
    return result
