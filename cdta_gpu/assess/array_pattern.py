"""Far-field patterns of a tiled array (the paper's equation 2) over the front half-space."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cdta_gpu.assess.details import ELEMENT_ANGLES_DEG
from cdta_gpu.channel.panel import Panel, electrical_tilt_weights, element_offsets_wavelengths
from cdta_gpu.tiling.layout import Layout

ANGLES_DEG = np.linspace(-90, 90, 361)
"""Both the elevations, from the panel's horizon upwards, and the azimuths, from boresight."""

STEERING_DEG = ((0, 0), (45, 0), (0, -10), (30, -10))
"""The (azimuth, elevation) of the beams that are reported, in the panel's own frame."""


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


class ArrayPattern:
    """A panel's elements, ready to form any layout's beams."""

    def __init__(self, panel: Panel, element_field: np.ndarray) -> None:
        """`element_field` is (element or 1, θ | φ, elevation, azimuth) at `ELEMENT_ANGLES_DEG`."""
        self._panel, self._field, angles = panel, element_field, np.radians(ANGLES_DEG)
        _, self._y, self._z = element_offsets_wavelengths(panel).T
        knots = np.eye(len(ELEMENT_ANGLES_DEG))
        self._between = np.stack([np.interp(ANGLES_DEG, ELEMENT_ANGLES_DEG, x) for x in knots], 1)
        self._across = np.cos(angles)[:, None] * np.sin(angles)
        self._column_step = np.exp(2j * np.pi * panel.spacing_y_wavelengths * self._across)
        self._upwards = np.exp(2j * np.pi * self._z[:, None] * np.sin(angles))
        self._common_gain = None
        if len(element_field) == 1:
            self._common_gain = _power(self._between @ element_field[0] @ self._between.T)

    def steer(
        self, layout: Layout, tilt_deg: float, azimuth_deg: float, elevation_deg: float
    ) -> Beam:
        """`tilt_deg` is the electrical downtilt within each sub-array."""
        i, j = (int(np.abs(ANGLES_DEG - angle).argmin()) for angle in (elevation_deg, azimuth_deg))
        towards = self._field @ self._between[j] @ self._between[i]
        arrival = np.exp(2j * np.pi * self._y * self._across[i, j]) * self._upwards[:, i]
        tilt = electrical_tilt_weights(self._panel.at_tilt(tilt_deg))
        response = towards @ towards.mean(axis=0).conj() * tilt * arrival
        feeds = layout.selection / np.sqrt(layout.selection.sum(axis=1, keepdims=True))
        weights = np.exp(-1j * np.angle(feeds @ response)) @ feeds * tilt / np.sqrt(len(feeds))
        return _beam(10 * np.log10(np.maximum(self._gain(weights), 1e-20)), i, j)

    def worst_side_lobe_db(self, layout: Layout, tilt_deg: float) -> float | None:
        """The highest among the beams of `STEERING_DEG`."""
        levels = [self.steer(layout, tilt_deg, *towards).side_lobe_db for towards in STEERING_DEG]
        return max((level for level in levels if level is not None), default=None)

    def _gain(self, weights: np.ndarray) -> np.ndarray:
        """The field is a polynomial in the phase step between columns, summed by Horner's rule."""
        common, columns = self._common_gain, self._panel.columns
        excited = weights[:, None] * self._upwards
        total = np.zeros((2 if common is None else 1, *self._across.shape), complex)
        for column in reversed(range(columns)):
            up = excited[column::columns, None, :, None]
            total *= self._column_step
            if common is None:
                fields = self._between @ self._field[column::columns]
                total += (fields * up).sum(axis=0) @ self._between.T
            else:
                total += up.sum(axis=0)
        return _power(total) * (1 if common is None else common)


def _power(fields: np.ndarray) -> np.ndarray:
    return (fields.real**2 + fields.imag**2).sum(axis=0)


def _beam(pattern: np.ndarray, i: int, j: int) -> Beam:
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
