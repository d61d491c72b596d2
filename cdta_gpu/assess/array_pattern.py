"""Far-field patterns of a tiled array (the paper's equation 2) over the front half-space."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.assess.details import ELEMENT_ANGLES_DEG
from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths
from cdta_gpu.config.scan import Direction, Scan
from cdta_gpu.study.design import Design
from cdta_gpu.support.digests import array_digest

ANGLES_DEG = np.linspace(-90, 90, 361)
"""Both the elevations, from the panel's horizon upwards, and the azimuths, from boresight."""

STEERING_DEG = ((0, 0), (45, 0), (0, -10), (30, -10))
"""The (azimuth, elevation) of the beams without `array.scan`, in the panel's own frame."""

PER_KNOT = (len(ANGLES_DEG) - 1) // (len(ELEMENT_ANGLES_DEG) - 1)
"""The steps of `ANGLES_DEG` from one knot, where the element's field is known, to the next."""

MAIN_LOBE_DB = 3
"""The main lobe is the connected region around its peak that lies within so many dB of it."""

_BAND = 31
"""So many elevations are summed at a time, which then stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Beam:
    """One polarisation's beam, with equal power to each sub-array and only its phase steered.

    Attributes:
        pattern_dbi: (elevation, azimuth).
        peak: the main lobe's place in it. That lobe is the one around the steering direction.
        gain_dbi: towards the steering direction.
        side_lobe_db: the highest other lobe that counts, grating lobes included, against the
            main one. `side_lobe` is its place.
        width_azimuth_deg: between the half-power points; None where one lies out of range.
    """

    pattern_dbi: np.ndarray
    peak: tuple[int, int]
    gain_dbi: float
    side_lobe: tuple[int, int] | None
    side_lobe_db: float | None
    width_azimuth_deg: float | None
    width_elevation_deg: float | None


class ArrayPattern:
    """A panel's elements, ready to form any layout's beams.

    Attributes:
        beams_deg: the (azimuth, elevation) of the beams whose side lobes count.
        region: the elevations and the azimuths where lobes count, as slices of `ANGLES_DEG`.
        between: (angle, knot): interpolates from `ELEMENT_ANGLES_DEG` to `ANGLES_DEG`.
        column_step: (elevation, azimuth): the phase factor from one column to the next.
        upwards: (element, elevation): the phase factor of each element's height.
        common_gain: (elevation, azimuth), or None where the elements' patterns differ.
    """

    def __init__(self, panel: Panel, element_field: np.ndarray) -> None:
        """`element_field` is (element or 1, θ | φ, elevation, azimuth) at `ELEMENT_ANGLES_DEG`."""
        self.panel, self.field, angles = panel, element_field, np.radians(ANGLES_DEG)
        scan: Scan | None = getattr(panel, "scan", None)
        self.beams_deg: tuple[Direction, ...] = scan.beams_deg if scan else STEERING_DEG
        ranges = (scan.lobe_elevation_deg, scan.lobe_azimuth_deg) if scan else [(-90, 90)] * 2
        self.region = tuple(
            slice(ANGLES_DEG.searchsorted(lowest), ANGLES_DEG.searchsorted(highest, "right"))
            for lowest, highest in ranges
        )
        _, self._y, self._z = element_offsets_wavelengths(panel).T
        knots = np.eye(len(ELEMENT_ANGLES_DEG))
        self.between = np.stack([np.interp(ANGLES_DEG, ELEMENT_ANGLES_DEG, x) for x in knots], 1)
        self._across = np.cos(angles)[:, None] * np.sin(angles)
        self.column_step = np.exp(2j * np.pi * panel.spacing_y_wavelengths * self._across)
        self.upwards = np.exp(2j * np.pi * self._z[:, None] * np.sin(angles))
        self.common_gain = None
        if len(element_field) == 1:
            self.common_gain = _power(self.between @ element_field[0] @ self.between.T)
        self._worst: dict[Design, float | None] = {}

    @property
    def digest(self) -> str:
        """Of the elements' fields."""
        return array_digest(self.field.astype(np.complex64))

    def steer(self, design: Design, azimuth_deg: float, elevation_deg: float) -> Beam:
        i, j = grid_place(azimuth_deg, elevation_deg)
        feeds = design.feed_matrix(self.panel.at_tilt(0))
        phases = np.exp(-1j * np.angle(feeds @ self.response(i, j)))
        weights = phases @ feeds / np.sqrt(len(feeds))
        pattern = 10 * np.log10(np.maximum(self._gain(weights), 1e-20))
        peak = _summit(pattern, i, j)
        lobe = _highest_side_lobe(pattern, peak, self.region)
        return Beam(
            pattern,
            peak,
            float(pattern[i, j]),
            lobe,
            float(pattern[lobe] - pattern[peak]) if lobe else None,
            _half_power_width(pattern[peak[0]], peak[1]),
            _half_power_width(pattern[:, peak[1]], peak[0]),
        )

    def side_lobes_db(self, design: Design) -> dict[Direction, float]:
        """For each of `beams_deg` that has a side lobe."""
        levels = {x: self.steer(design, *x).side_lobe_db for x in self.beams_deg}
        return {direction: level for direction, level in levels.items() if level is not None}

    def worst_side_lobe_db(self, design: Design) -> float | None:
        """The highest among the beams of `beams_deg`. Each answer is remembered."""
        if design not in self._worst:
            self._worst[design] = max(self.side_lobes_db(design).values(), default=None)
        return self._worst[design]

    def subarray_gain_dbi(self, design: Design) -> np.ndarray:
        """(elevation,): a sub-array's gain at azimuth 0, as the mean over the sub-arrays."""
        ahead = (self.field @ self.between[len(ANGLES_DEG) // 2]) @ self.between.T
        fields = np.tensordot(
            design.feed_matrix(self.panel.at_tilt(0)), ahead * self.upwards[:, None], 1
        )
        return 10 * np.log10(np.maximum(_power(fields.swapaxes(0, 1)).mean(axis=0), 1e-20))

    def response(self, i: int, j: int) -> np.ndarray:
        """Each element's co-polar field towards a place of the grid."""
        mean_field = (self.field @ self.between[j] @ self.between[i]).mean(axis=0)
        return self.fields(i, j) @ mean_field.conj()

    def fields(self, i: int, j: int) -> np.ndarray:
        """(element, θ | φ): each element's field towards a place of the grid."""
        arrival = np.exp(2j * np.pi * self._y * self._across[i, j]) * self.upwards[:, i]
        return self.field @ self.between[j] @ self.between[i] * arrival[:, None]

    def _gain(self, weights: np.ndarray) -> np.ndarray:
        """The field is a polynomial in the phase step between columns, summed by Horner's rule."""
        common, gain = self.common_gain, np.empty(self._across.shape)
        excited = (weights[:, None] * self.upwards).reshape(-1, self.panel.columns, len(gain))
        for first in range(0, len(gain), _BAND):
            band = slice(first, first + _BAND)
            if common is None:
                columns = self._column_fields(excited[..., band], band)
            else:
                columns = excited[..., band].sum(axis=0)[:, None, :, None]
            total = np.zeros((columns.shape[1], *gain[band].shape), complex)
            for column in columns[::-1]:
                total *= self.column_step[band]
                total += column
            gain[band] = _power(total)
        return gain if common is None else gain * common

    def _column_fields(self, excited: np.ndarray, band: slice) -> np.ndarray:
        """From (row, column, elevation) to (column, θ | φ, elevation, azimuth)."""
        knots = np.flatnonzero(self.between[band].any(axis=0))
        fields = self.field[:, :, knots].reshape(*excited.shape[:2], 2, len(knots), -1)
        shares = excited[..., None] * self.between[band, knots]
        coarse = np.einsum("rcik,rcpkm->cpim", shares, fields, optimize=True)
        # One real product interpolates all intervals of azimuth, from the knots at their ends.
        ends = np.ascontiguousarray(np.stack([coarse, np.roll(coarse, -1, axis=-1)], axis=-1))
        fine = ends.view(float).reshape(-1, 4) @ np.kron(self.between[:PER_KNOT, :2].T, np.eye(2))
        return fine.view(complex).reshape(*coarse.shape[:-1], -1)[..., : len(ANGLES_DEG)]


def grid_place(azimuth_deg: float, elevation_deg: float) -> tuple[int, int]:
    """The nearest (elevation, azimuth) indices of `ANGLES_DEG`."""
    i, j = (int(np.abs(ANGLES_DEG - angle).argmin()) for angle in (elevation_deg, azimuth_deg))
    return i, j


def _power(fields: np.ndarray) -> np.ndarray:
    return (fields.real**2 + fields.imag**2).sum(axis=0)


def _highest_side_lobe(
    pattern: np.ndarray, peak: tuple[int, int], region: tuple[slice, ...]
) -> tuple[int, int] | None:
    """The highest local maximum in the region that is no part of the main lobe."""
    others = np.ones(pattern.shape, bool)
    others[:, 1:] = pattern[:, 1:] >= pattern[:, :-1]
    others[:, :-1] &= pattern[:, :-1] >= pattern[:, 1:]
    i, j = np.divmod(np.flatnonzero(others), len(pattern))
    near = [np.clip(x + np.arange(-1, 2)[:, None], 0, len(pattern) - 1) for x in (i, j)]
    others[i, j] = pattern[i, j] == pattern[near[0][:, None], near[1]].max(axis=(0, 1))
    others[peak], level = False, pattern[peak] - MAIN_LOBE_DB
    if (pattern[others] > level).any():
        from scipy import ndimage

        lobes, _ = ndimage.label(pattern > level)
        others &= lobes != lobes[peak]
    places = np.argwhere(others[region]) + [x.start for x in region]
    return tuple(places[pattern[tuple(places.T)].argmax()].tolist()) if len(places) else None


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
