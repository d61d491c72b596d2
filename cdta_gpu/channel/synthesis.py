"""Sums rays into the narrowband channel of every element: TR 38.901 section 7.5, step 11.

The order of these single-precision operations, and of those in `rays.py`, affects the channels
of a seed. Zero forcing magnifies their rounding beyond the backends' tolerance, so another order
would keep a stored run from resuming.
"""

from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.element import fields_within_range
from cdta_gpu.channel.frames import about_y, to_local, turned
from cdta_gpu.channel.panel import Panel, electrical_tilt_weights
from cdta_gpu.channel.patterns.mounting import MountedPatterns
from cdta_gpu.channel.tr38901.antenna import slant_vectors
from cdta_gpu.channel.tr38901.rays import Rays, phasors

_BATCH_VALUES = 2**18
"""Complex numbers in the largest temporary, so that it stays in the processor's cache."""


def sum_rays(
    panel: Panel, patterns: MountedPatterns | None, rays: Rays, user_polarisations: int
) -> np.ndarray:
    """Σ over rays of F_rxᵀ · transfer · F_tx · exp(j 2π r̂·d / λ), equations 7.5-22 and 7.5-29.

    Returns (link, rx polarisation, tx polarisation, row, column), with both downtilts applied.
    """
    links, count = rays.theta_rad.shape
    distinct = patterns is not None and patterns.per_element
    per_ray = 2 * panel.columns * panel.rows if distinct else 4 * panel.columns + panel.rows
    step = max(1, _BATCH_VALUES // (count * per_ray))
    batches = [
        _sum_batch(panel, patterns, rays.of(slice(start, start + step)), user_polarisations)
        for start in range(0, links, step)
    ]
    weights = electrical_tilt_weights(panel).reshape(panel.rows, panel.columns)
    return np.concatenate(batches) * weights.astype(np.complex64)


def panel_directions(
    panel: Panel, theta_rad: np.ndarray, phi_rad: np.ndarray
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray] | None]:
    """θ and φ in the frame of the mechanically tilted panel; cos ψ and sin ψ, if it is tilted."""
    if not panel.mechanical_downtilt_deg:
        return theta_rad, phi_rad, None
    local = to_local(about_y(np.radians(panel.mechanical_downtilt_deg)), theta_rad, phi_rad)
    return local.theta_rad, local.phi_rad, (local.cos_psi, local.sin_psi)


def phase_slopes_rad(
    panel: Panel, theta_rad: np.ndarray, phi_rad: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The phase from row to row and from column to column, for directions in the panel's frame."""
    return (
        2 * np.pi * panel.spacing_z_wavelengths * np.cos(theta_rad),
        2 * np.pi * panel.spacing_y_wavelengths * (np.sin(theta_rad) * np.sin(phi_rad)),
    )


class Received(NamedTuple):
    """What each user port receives of a unit field that departs along θ̂ or φ̂: (link, rx, ray)."""

    of_theta: np.ndarray
    of_phi: np.ndarray

    @classmethod
    def of(cls, rays: Rays, user_polarisations: int) -> "Received":
        """In the ground's frame, so it is the same for all sectors of a site."""
        user = slant_vectors(user_polarisations).astype(np.complex64)
        return cls(user @ rays.transfer[:, :, 0], user @ rays.transfer[:, :, 1])


def equal_element_gains(
    panel: Panel, patterns: MountedPatterns | None, rays: Rays, received: Received
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each ray's gain (link, rx, tx, ray) at the panel's centre, and its θ and φ in that frame."""
    theta, phi, of_theta, of_phi = _in_panel_frame(panel, rays, received)
    field = fields_within_range(panel, patterns, theta, phi)[0].transpose(1, 2, 0, 3)[:, :, None]
    gains = of_theta[:, :, None] * field[0]
    gains += of_phi[:, :, None] * field[1]
    return gains, theta, phi


def _in_panel_frame(panel: Panel, rays: Rays, received: Received) -> tuple[np.ndarray, ...]:
    """θ and φ, and the two parts of `received`."""
    theta, phi, psi = panel_directions(panel, rays.theta_rad, rays.phi_rad)
    of_theta, of_phi = received
    if psi:
        of_theta, of_phi = turned(of_theta, of_phi, psi[0][:, None], -psi[1][:, None])
    return theta, phi, of_theta, of_phi


def _sum_batch(
    panel: Panel, patterns: MountedPatterns | None, rays: Rays, user_polarisations: int
) -> np.ndarray:
    received = Received.of(rays, user_polarisations)
    if patterns is not None and patterns.per_element:
        theta, phi, of_theta, of_phi = _in_panel_frame(panel, rays, received)
        return _sum_distinct(patterns, theta, phi, of_theta, of_phi, *_lines(panel, theta, phi))

    # Equal elements: the lattice separates into rows and columns, and the sum is a matrix product.
    gains, theta, phi = equal_element_gains(panel, patterns, rays, received)
    rows, columns = _lines(panel, theta, phi)
    by_column = np.multiply(gains[:, :, :, None], columns[:, None, None], order="C")
    summed = by_column.reshape(len(theta), -1, theta.shape[1]) @ rows.swapaxes(1, 2)
    return summed.reshape(*gains.shape[:3], panel.columns, panel.rows).swapaxes(3, 4)


def _lines(panel: Panel, theta: np.ndarray, phi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The phase factors of the rows and of the columns."""
    by_row, by_column = phase_slopes_rad(panel, theta, phi)
    return _steering(by_row, panel.rows), _steering(by_column, panel.columns)


def _sum_distinct(
    patterns: MountedPatterns,
    theta: np.ndarray,
    phi: np.ndarray,
    of_theta: np.ndarray,
    of_phi: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """The sum over rays for elements with individual patterns, in the pattern files' frame."""
    links, receivers, count = of_theta.shape
    steering = np.multiply(
        rows.swapaxes(1, 2)[..., None], columns.swapaxes(1, 2)[:, :, None], order="C"
    )
    by_port = []
    for port in patterns.ports:
        fields, cos, sin = port.sample(theta, phi)  # (link, ray, θ or φ, element)
        fields *= steering.reshape(links, count, 1, -1)
        received = np.stack(turned(of_theta, of_phi, cos[:, None], -sin[:, None]), axis=-1)
        by_port.append(
            received.reshape(links, receivers, -1) @ fields.reshape(links, 2 * count, -1)
        )
    return np.stack(by_port, axis=2).reshape(links, receivers, -1, *steering.shape[2:])


def _steering(slope_rad: np.ndarray, count: int) -> np.ndarray:
    """exp(j offset·slope) along a centred line of elements, as (link, element, ray)."""
    step = phasors(slope_rad)
    line = np.empty((count, *slope_rad.shape), np.complex64)
    line[0] = phasors(slope_rad * (-(count - 1) / 2))
    for element in range(1, count):
        np.multiply(line[element - 1], step, out=line[element])
    return line.swapaxes(0, 1)
