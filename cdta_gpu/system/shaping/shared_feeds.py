"""The unknowns of a shaped feed: one set of weights for all sub-arrays of one shape."""

import math
from typing import Any

import numpy as np

from cdta_gpu.assess.tilt_search import allowed_tilts
from cdta_gpu.backends.scaling import AnyArray, abs2
from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths
from cdta_gpu.study.design import Design
from cdta_gpu.study.subarray_kinds import subarray_kinds

_NEPERS_PER_DB = math.log(10) / 20
_WEAKEST = 1e-6


class SharedFeeds:
    """The unknowns are an array (log amplitude | phase in radians, element of a shape).

    The phases come on top of the tilt of the design that is given.
    """

    def __init__(self, start: Design, panel: Panel, max_taper_db: float) -> None:
        self._start, self._panel = start, panel
        self._taper = max_taper_db * _NEPERS_PER_DB
        self.plain = Design(start.layout, start.tilt_deg)
        kinds, selection = subarray_kinds(self.plain), start.layout.selection

        # The first sub-array of each shape stands for all of them.
        firsts = [np.flatnonzero(selection[kinds.index(x)]) for x in range(max(kinds) + 1)]
        self._elements = np.concatenate(firsts)
        self._shapes = np.split(
            np.arange(len(self._elements)), np.cumsum([*map(len, firsts[:-1])], dtype=int)
        )
        self._unknown_of = np.zeros(selection.shape[1], int)
        for kind, members in zip(kinds, selection, strict=True):
            self._unknown_of[members] = self._shapes[kind]
        self._copies = np.bincount(self._unknown_of[selection.any(axis=0)])

        # The matrix that replaces each unknown by its mean over the shape.
        shape_of = np.repeat(np.arange(len(firsts)), [*map(len, firsts)])
        is_same = shape_of[:, None] == shape_of
        self._mean = is_same / is_same.sum(axis=1)
        heights = element_offsets_wavelengths(panel)[self._elements, 2]
        self._heights = np.round(heights - self._mean @ heights, 12)

    @property
    def first_unknowns(self) -> np.ndarray:
        """Of the given design, within the limits."""
        if self._start.weights is None:
            return np.zeros((2, len(self._elements)))
        weights = np.array(self._start.weights)[self._elements]
        phases = np.angle(weights * (self._mean @ weights).conj())
        return self.within_limits(np.array([np.log(np.abs(weights) + _WEAKEST), phases]))

    def factors(self, xp: Any, unknowns: AnyArray) -> AnyArray:
        """(element,): what turns the plain feed into the shaped one. It keeps each port's power."""
        log_amplitude, phase = unknowns - unknowns @ self._mean
        weights = xp.exp(log_amplitude + 1j * phase)
        mean_power = abs2(weights) @ self._mean
        return (weights / xp.sqrt(mean_power))[self._unknown_of]

    def design(self, unknowns: np.ndarray) -> Design:
        return Design.with_weights(
            self.plain.layout, self.plain.tilt_deg, self.factors(np, unknowns)
        )

    def recentred(self, unknowns: np.ndarray) -> Design:
        """The same excitations, with as much of their phase slope as can be called the tilt."""
        design = self.design(unknowns)
        if self._panel.electrical_downtilt_deg != "auto":
            return design
        tilt_deg = round(math.degrees(math.asin(np.clip(self._tilt_sine(unknowns), -1, 1))))
        excitations = design.excitations(self._panel)
        return Design.with_excitations(design.layout, float(tilt_deg), excitations, self._panel)

    def within_limits(self, unknowns: np.ndarray) -> np.ndarray:
        """With the taper limited, and a phase slope that leaves the tilt in its allowed range."""
        log_amplitude, phase = unknowns.copy()
        for own in self._shapes:
            highest, lowest = log_amplitude[own].max(), log_amplitude[own].min()
            centred = log_amplitude[own] - (highest + lowest) / 2
            log_amplitude[own] = np.clip(centred, -self._taper / 2, self._taper / 2)
        ends_deg = [self.plain.tilt_deg or 0.0] * 2
        if self._panel.electrical_downtilt_deg == "auto":
            tilts = allowed_tilts(self._panel)
            ends_deg = [tilts[0], tilts[-1]]
        sine = self._tilt_sine(unknowns)
        excess = sine - np.clip(sine, *np.sin(np.radians(ends_deg)))
        return np.array([log_amplitude, phase - 2 * np.pi * excess * self._heights])

    def _tilt_sine(self, unknowns: np.ndarray) -> float:
        """The sine of the whole downtilt, from a least-squares line through the phases."""
        moments = self._copies * self._heights
        slope = moments @ unknowns[1] / (moments @ self._heights) if moments.any() else 0.0
        return math.sin(math.radians(self.plain.tilt_deg or 0)) + slope / (2 * np.pi)
