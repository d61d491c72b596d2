"""The mean power pattern of a panel whose sub-arrays send independent signals."""

import numpy as np

from cdta_gpu.channel.element import fields_within_range
from cdta_gpu.channel.frames import turned
from cdta_gpu.channel.panel import Panel, electrical_tilt_weights
from cdta_gpu.channel.patterns.mounting import MountedPatterns
from cdta_gpu.channel.synthesis import panel_directions, phase_slopes_rad

_BATCH_FIELDS = 2**16
"""Directions times distinct elements that are evaluated at once."""


class SectorPattern:
    """The tilted panel's gain, averaged over the ports of `feeds` (sub-array, element)."""

    def __init__(self, panel: Panel, patterns: MountedPatterns | None, feeds: np.ndarray) -> None:
        self._panel, self._patterns = panel, patterns
        self._distinct = patterns is not None and patterns.per_element
        ports = len(feeds) * panel.polarisations
        self._feeds = feeds * electrical_tilt_weights(panel) / np.sqrt(ports)
        self._lags = _autocorrelation(self._feeds, panel.rows, panel.columns)

    def gain(self, theta_rad: np.ndarray, phi_rad: np.ndarray, heard: np.ndarray) -> np.ndarray:
        """The gain towards directions in the frame of the mast, as (direction,).

        Args:
            heard: (θ or φ, direction), the fraction of each polarisation's power received.
        """
        step = _BATCH_FIELDS // (self._feeds.shape[1] if self._distinct else 1)
        batches = (slice(start, start + step) for start in range(0, len(theta_rad), step))
        return np.hstack([self._gain(theta_rad[x], phi_rad[x], heard[:, x]) for x in batches])

    def _gain(self, theta: np.ndarray, phi: np.ndarray, heard: np.ndarray) -> np.ndarray:
        panel = self._panel
        theta, phi, psi = panel_directions(panel, theta, phi)
        fields = fields_within_range(panel, self._patterns, theta, phi)
        if psi:
            fields = np.stack(turned(fields[:, :, 0], fields[:, :, 1], *psi), axis=2)
        by_row, by_column = phase_slopes_rad(panel, theta, phi)
        if self._distinct:
            row, column = np.indices((panel.rows, panel.columns), np.float32).reshape(2, -1, 1)
            phases = (row * by_row + column * by_column)[:, None, None]
            steered = fields * (np.cos(phases) + 1j * np.sin(phases))
            sent = np.tensordot(self._feeds.astype(np.complex64), steered, 1)
            return (abs(sent) ** 2 * heard).sum(axis=(0, 1, 2))
        array_gain = sum(
            size * np.cos(up * by_row + across * by_column + phase)
            for up, across, size, phase in self._lags
        )
        return (abs(fields[0]) ** 2 * heard).sum(axis=(0, 1)) * array_gain


def _autocorrelation(feeds: np.ndarray, rows: int, columns: int) -> list[list[float]]:
    """The cosine series of Σ |array factor|², as [rows apart, columns apart, size, phase].

    Pairs of elements with the same offset share a term, so there are few terms.
    """
    sums = np.zeros((rows, 2 * columns - 1), complex)
    for feed in feeds:
        elements = np.flatnonzero(feed)
        first, second = elements[np.array(np.triu_indices(len(elements)))]
        up, across = np.subtract(np.divmod(second, columns), np.divmod(first, columns))
        terms = np.where(first == second, 1, 2) * feed[second] * feed[first].conj()
        np.add.at(sums, (up, across + columns - 1), terms)
    up, shifted = np.nonzero(sums)
    terms = sums[up, shifted]
    return np.column_stack([up, shifted - (columns - 1), abs(terms), np.angle(terms)]).tolist()
