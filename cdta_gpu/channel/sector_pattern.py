"""The mean power pattern of a panel whose sub-arrays send independent signals, at any tilt.

A sub-array's |Σ feed · field|² is a sum over pairs of its elements, and the electrical tilt turns a
pair's term by a phase that depends only on how many rows lie between the two. Summed by that lag,
the terms give the power at every tilt as a short Fourier series.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.element import fields_within_range
from cdta_gpu.channel.frames import turned
from cdta_gpu.channel.panel import Panel, electrical_tilt_weights
from cdta_gpu.channel.patterns.mounting import MountedPatterns
from cdta_gpu.channel.synthesis import panel_directions, phase_slopes_rad

_BATCH_FIELDS = 2**16
"""Directions times distinct elements that are evaluated at once."""


class _Pairs(NamedTuple):
    """The pairs within sub-arrays whose second element lies so far above and beside the first."""

    rows: int
    columns: int
    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray


class SectorPattern:
    """The gain of the panel, averaged over the ports of sub-arrays `feeds` (sub-array, element)."""

    def __init__(self, panel: Panel, patterns: MountedPatterns | None, feeds: np.ndarray) -> None:
        self._panel, self._patterns = panel, patterns
        self._pairs = _pairs_by_lag(feeds, panel.columns)
        self._lags = 1 + max(pairs.rows for pairs in self._pairs)
        self._distinct = patterns is not None and patterns.per_element

    def phases(self, tilts_deg: Sequence[float] | np.ndarray) -> np.ndarray:
        """(tilt, lag): the real part of its product with `series` is the gain at each tilt."""
        weights = [electrical_tilt_weights(self._panel.at_tilt(tilt)) for tilt in tilts_deg]
        by_row = np.reshape(weights, (-1, self._panel.rows, self._panel.columns))[:, :, 0]
        return by_row[:, : self._lags] * by_row[:, :1].conj()

    def series(self, theta_rad: np.ndarray, phi_rad: np.ndarray, heard: np.ndarray) -> np.ndarray:
        """The gain's terms, as (lag, direction), for directions in the untilted sector's frame.

        Args:
            heard: (θ or φ, direction), the share received of the power that leaves so polarised.
        """
        step = _BATCH_FIELDS // (self._panel.columns * self._panel.rows if self._distinct else 1)
        batches = (slice(start, start + step) for start in range(0, len(theta_rad), step))
        return np.hstack([self._series(theta_rad[x], phi_rad[x], heard[:, x]) for x in batches])

    def _series(self, theta: np.ndarray, phi: np.ndarray, heard: np.ndarray) -> np.ndarray:
        panel = self._panel
        theta, phi, psi = panel_directions(panel, theta, phi)
        fields = fields_within_range(panel, self._patterns, theta, phi)
        if psi:
            fields = np.stack(turned(fields[:, :, 0], fields[:, :, 1], *psi), axis=2)
        fields = fields * np.sqrt(heard / panel.polarisations)
        by_row, by_column = phase_slopes_rad(panel, theta, phi)

        gain = (abs(fields[0]) ** 2).sum(axis=(0, 1))
        series = np.zeros((self._lags, len(theta)), np.complex64)
        for pairs in self._pairs:
            if self._distinct:
                products = (fields[pairs.second] * fields[pairs.first].conj()).sum(axis=(1, 2))
                size = pairs.weights @ products
            else:
                size = pairs.weights.sum() * gain
            series[pairs.rows] += size * _phasors(pairs.rows * by_row + pairs.columns * by_column)
        return series


def _phasors(phases_rad: np.ndarray) -> np.ndarray:
    """exp(j phases) as complex64. NumPy vectorises sin and cos, but not the complex exp."""
    result = np.empty(phases_rad.shape, np.complex64)
    result.real, result.imag = np.cos(phases_rad), np.sin(phases_rad)
    return result


def _pairs_by_lag(feeds: np.ndarray, columns: int) -> list[_Pairs]:
    """Each unordered pair once, so two different elements count double."""
    found = []
    for feed in feeds:
        elements = np.flatnonzero(feed)
        one, other = elements[np.array(np.triu_indices(len(elements)))]
        found.append((one, other, np.where(one == other, 1, 2) * feed[one] * feed[other]))
    first, second, weights = map(np.concatenate, zip(*found, strict=True))
    weights = (weights / len(feeds)).astype(np.float32)
    lags = np.subtract(np.divmod(second, columns), np.divmod(first, columns)).T
    distinct, which = np.unique(lags, axis=0, return_inverse=True)
    return [
        _Pairs(up, across, first[chosen], second[chosen], weights[chosen])
        for index, (up, across) in enumerate(distinct.tolist())
        for chosen in [which.ravel() == index]
    ]
