"""Far-field patterns of a tiled array (the paper's equation 2) over the front half-space."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cdta_gpu.assess.details import ELEMENT_ANGLES_DEG
from cdta_gpu.channel.panel import Panel, electrical_tilt_weights, element_offsets_wavelengths
from cdta_gpu.tiling.layout import Layout

ANGLES_DEG = np.linspace(-90, 90, 361)
"""Both the elevations, from the panel's horizon upwards, and the azimuths, from boresight."""


@dataclass(frozen=True, eq=False)
class Beam:
    """One polarisation's beam, with equal power to each sub-array and only its phase steered.

    Attributes:
        pattern_dbi: (elevation, azimuth).
        peak: the main lobe's place in it. That lobe is the one around the steering direction.
        gain_dbi: towards the steering direction.
        side_lobe_db: the highest other lobe, grating lobes included, against the main one.
        width_azimuth_deg: between the half-power points; None where one lies out of range.
    """

    pattern_dbi: np.ndarray
    peak: tuple[int, int]
    gain_dbi: float
    side_lobe_db: float | None
    width_azimuth_deg: float | None
    width_elevation_deg: float | None


def steer(
    panel: Panel,
    layout: Layout,
    element_field: np.ndarray,
    azimuth_deg: float,
    elevation_deg: float,
) -> Beam:
    """`element_field` is (element or 1, θ | φ, elevation, azimuth) at `ELEMENT_ANGLES_DEG`."""
    angles = np.radians(ANGLES_DEG)
    _, y, z = element_offsets_wavelengths(panel).T
    between = np.stack(
        [np.interp(ANGLES_DEG, ELEMENT_ANGLES_DEG, x) for x in np.eye(len(ELEMENT_ANGLES_DEG))], 1
    )
    fields = np.broadcast_to(element_field, (len(y), *element_field.shape[1:]))
    i, j = (int(np.abs(ANGLES_DEG - angle).argmin()) for angle in (elevation_deg, azimuth_deg))

    towards = fields @ between[j] @ between[i]
    phases = y * np.cos(angles[i]) * np.sin(angles[j]) + z * np.sin(angles[i])
    tilt = electrical_tilt_weights(panel)
    response = towards @ towards.mean(axis=0).conj() * tilt * np.exp(2j * np.pi * phases)
    feeds = layout.selection / np.sqrt(layout.selection.sum(axis=1, keepdims=True))
    weights = np.exp(-1j * np.angle(feeds @ response)) @ feeds * tilt / np.sqrt(len(feeds))

    total = np.zeros((2, len(angles), len(angles)), complex)
    across = np.cos(angles)[:, None] * np.sin(angles)
    for column in range(panel.columns):
        members = slice(column, None, panel.columns)
        up = weights[members, None] * np.exp(2j * np.pi * z[members, None] * np.sin(angles))
        summed = ((between @ fields[members]) * up[:, None, :, None]).sum(axis=0)
        total += summed @ between.T * np.exp(2j * np.pi * y[column] * across)
    pattern = 10 * np.log10(np.maximum((np.abs(total) ** 2).sum(axis=0), 1e-20))

    peak = _summit(pattern, i, j)
    lobes, _ = ndimage.label(pattern > pattern[peak] - 3)
    others = (pattern == ndimage.maximum_filter(pattern, 3)) & (lobes != lobes[peak])
    return Beam(
        pattern,
        peak,
        float(pattern[i, j]),
        float(pattern[others].max() - pattern[peak]) if others.any() else None,
        _half_power_width(pattern[peak[0]], peak[1]),
        _half_power_width(pattern[:, peak[1]], peak[0]),
    )


def _summit(pattern: np.ndarray, i: int, j: int) -> tuple[int, int]:
    """The local maximum that lies uphill from (i, j)."""
    while True:
        top, left = max(i - 1, 0), max(j - 1, 0)
        near = pattern[top : i + 2, left : j + 2]
        if near.max() <= pattern[i, j]:
            return i, j
        down, right = divmod(int(near.argmax()), near.shape[1])
        i, j = top + down, left + right


def _half_power_width(cut_db: np.ndarray, peak: int) -> float | None:
    level, width = cut_db[peak] - 10 * np.log10(2), 0.0
    for side in (cut_db[peak:], cut_db[peak::-1]):
        if not (side < level).any():
            return None
        below = int(np.argmax(side < level))
        width += below - (level - side[below]) / (side[below - 1] - side[below])
    return float(width * (ANGLES_DEG[1] - ANGLES_DEG[0]))
