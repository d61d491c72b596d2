"""Sums rays into the narrowband channel of every element: TR 38.901 section 7.5, step 11.

Opposite elements of a centred line see conjugate phases. So the sum is taken over the cosines and
sines of half the line, in real arithmetic at half the cost, and unfolded to the elements after it.
"""

from functools import cache

import numpy as np

from cdta_gpu.channel.element import fields_within_range
from cdta_gpu.channel.frames import about_y, to_local, turned
from cdta_gpu.channel.panel import Panel, electrical_tilt_weights
from cdta_gpu.channel.patterns.mounting import MountedPatterns
from cdta_gpu.channel.tr38901.antenna import element_amplitude, slant_vectors
from cdta_gpu.channel.tr38901.rays import Rays

_BATCH_VALUES = 2**19
"""Real numbers in the largest temporary: few enough to stay in the processor's cache, and enough
that threads seldom wait for the interpreter."""


def sum_rays(
    panel: Panel, patterns: MountedPatterns | None, rays: Rays, user_polarisations: int
) -> np.ndarray:
    """Σ over rays of F_rxᵀ · transfer · F_tx · exp(j 2π r̂·d / λ), equations 7.5-22 and 7.5-29.

    Returns (link, rx polarisation, tx polarisation, row, column), with both downtilts applied.
    """
    links, count = rays.theta_rad.shape
    distinct = patterns is not None and patterns.per_element
    per_ray = 8 * panel.columns * panel.rows if distinct else 8 * panel.columns + panel.rows
    step = max(1, _BATCH_VALUES // (count * per_ray))
    user, mast = (slant_vectors(x) for x in (user_polarisations, panel.polarisations))
    # The built-in element's ports differ by a constant slant; a pattern file brings its own.
    slants = np.kron(user, mast if patterns is None else np.eye(2)).astype(np.float32)
    weights = electrical_tilt_weights(panel).reshape(panel.rows, -1).astype(np.complex64)
    summed = np.empty((links, len(user), panel.polarisations, *weights.shape), np.complex64)
    for start in range(0, links, step):
        batch = slice(start, start + step)
        summed[batch] = _sum_batch(panel, patterns, rays.of(batch), slants)
    summed *= weights
    return summed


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
        2 * np.pi * panel.spacing_y_wavelengths * np.sin(theta_rad) * np.sin(phi_rad),
    )


def _sum_batch(
    panel: Panel, patterns: MountedPatterns | None, rays: Rays, slants: np.ndarray
) -> np.ndarray:
    transfer = rays.transfer
    theta, phi, psi = panel_directions(panel, rays.theta_rad, rays.phi_rad)
    if psi:
        transfer = np.stack(turned(transfer[:, 0], transfer[:, 1], psi[0], -psi[1]), axis=1)
    coupled = (slants @ transfer.reshape(4, -1)).reshape(-1, 2, *theta.shape)
    by_row, by_column = phase_slopes_rad(panel, theta, phi)
    rows, columns = _waves(by_row, panel.rows), _waves(by_column, panel.columns)
    if patterns is None:
        coupled *= element_amplitude(theta, phi)
        return _sum_equal(coupled.reshape(-1, panel.polarisations, 2, *theta.shape), rows, columns)

    # What each user port receives of a unit field that departs along θ̂ or φ̂: (rx, link, ray).
    received = coupled[:, 0] + 1j * coupled[:, 1]
    of_theta, of_phi = received[::2], received[1::2]
    if patterns.per_element:
        return _sum_distinct(patterns, theta, phi, of_theta, of_phi, rows, columns)
    field = fields_within_range(panel, patterns, theta, phi)[0]
    gains = of_theta[:, None] * field[:, 0] + of_phi[:, None] * field[:, 1]
    return _sum_equal(np.stack([gains.real, gains.imag], axis=2), rows, columns)


def _sum_equal(gains: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The sum for equal elements, whose lattice separates into rows and columns.

    `gains` is (rx, tx, real or imaginary, link, ray).
    """
    links, count = gains.shape[-2:]
    by_column = (gains[:, :, None] * columns[:, None]).reshape(-1, links, count)
    folded = np.empty((len(rows), links, len(by_column)), np.float32)
    np.matmul(rows.swapaxes(0, 1), by_column.transpose(1, 2, 0), out=folded.swapaxes(0, 1))
    summed = folded.view(np.complex64).reshape(-1, len(columns)) @ _unfolding(len(columns)).T
    summed = _unfolding(len(rows)) @ summed.reshape(len(rows), -1)
    return summed.reshape(len(rows), links, *gains.shape[:2], -1).transpose(1, 2, 3, 0, 4)


def _sum_distinct(
    patterns: MountedPatterns,
    theta: np.ndarray,
    phi: np.ndarray,
    of_theta: np.ndarray,
    of_phi: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """The sum where each element has its own pattern, taken in the pattern files' frame."""
    links, count = theta.shape
    by_row, by_column = (np.tensordot(x, _unfolding(len(x)), (0, 1)) for x in (rows, columns))
    steering = by_row[..., None] * by_column[:, :, None]
    by_port = []
    for port in patterns.ports:
        fields, cos, sin = port.sample(theta, phi)  # (link, ray, θ or φ, element)
        fields *= steering.reshape(links, count, 1, -1)
        received = np.stack(turned(of_theta, of_phi, cos, -sin), axis=-1).swapaxes(0, 1)
        by_port.append(
            received.reshape(links, -1, 2 * count) @ fields.reshape(links, 2 * count, -1)
        )
    return np.stack(by_port, axis=2).reshape(links, len(of_theta), -1, *steering.shape[2:])


def _waves(slope_rad: np.ndarray, count: int) -> np.ndarray:
    """The sines, then the cosines, of the phases along the upper half of a centred line of
    elements, as (wave, link, ray). A middle element has no sine, so there are `count` waves."""
    below = count // 2
    waves = np.empty((count, *slope_rad.shape), np.float32)
    offsets = np.arange(below, count, dtype=np.float32) - np.float32((count - 1) / 2)
    phases = np.multiply(offsets[:, None, None], slope_rad, out=waves[below:])
    np.sin(phases[count - 2 * below :], out=waves[:below])
    np.cos(phases, out=phases)
    return waves


@cache
def _unfolding(count: int) -> np.ndarray:
    """The matrix (element, wave) that takes `_waves` to each element's exp(j phase)."""
    below = count // 2
    matrix = np.zeros((count, count), np.complex64)
    upper, sines = np.arange(below, count), np.arange(below)
    matrix[upper, upper] = matrix[count - 1 - upper, upper] = 1
    matrix[count - below + sines, sines], matrix[below - 1 - sines, sines] = 1j, -1j
    return matrix
