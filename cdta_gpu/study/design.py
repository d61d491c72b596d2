"""A thing to build: a layout, its electrical downtilt, and each element's complex weight."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cdta_gpu.channel.panel import Panel, electrical_tilt_weights
from cdta_gpu.support.digests import digest_of
from cdta_gpu.tiling.files.feeds import StoredLayout
from cdta_gpu.tiling.layout import Layout, feeds_of, relabelled

_SAME_WEIGHT_DECIMALS = 8
"""Weights that agree to so many decimals are the same. That absorbs the rounding of a file."""


@dataclass(frozen=True, eq=False)
class Design:
    """Two designs are equal if they radiate alike, whatever their names and labels.

    An element's excitation is its weight times the phase that the tilt gives it. So another tilt
    moves the sub-array's pattern and keeps its shape, as a remote electrical tilt does.

    Attributes:
        tilt_deg: None until the config, or a search for the best tilt, has settled it.
        weights: one for each place of the aggregation vector, without the tilt, and of unit norm
            in each sub-array. None for a plain feed, whose weights are equal.
        file_tilt_deg: the tilt that it had in the user's file, if any. Only notes use it.
        stored: what it was made from, if the user gave it.
    """

    layout: Layout
    tilt_deg: float | None = None
    weights: tuple[complex, ...] | None = None
    file_tilt_deg: float | None = None
    stored: StoredLayout | None = None

    @classmethod
    def with_weights(cls, layout: Layout, tilt_deg: float | None, weights: np.ndarray) -> Self:
        """From weights (element,) of any size, which do not include the tilt."""
        feeds = layout.selection * np.asarray(weights, complex)
        feeds /= np.abs(feeds).max(axis=1, keepdims=True)  # so that no square overflows
        feeds /= np.linalg.norm(feeds, axis=1, keepdims=True)
        is_plain = np.abs(_phase_aligned(feeds) - feeds_of(layout)).max() < 1e-7
        return cls(layout, tilt_deg, None if is_plain else tuple(feeds.sum(axis=0).tolist()))

    @classmethod
    def with_excitations(
        cls, layout: Layout, tilt_deg: float, excitations: np.ndarray, panel: Panel
    ) -> Self:
        """From weights (element,) that include this tilt, as `excitations` gives them."""
        tilt = electrical_tilt_weights(panel.at_tilt(tilt_deg))
        return cls.with_weights(layout, tilt_deg, excitations / tilt)

    def at_tilt(self, tilt_deg: float | None) -> Self:
        return replace(self, tilt_deg=None if tilt_deg is None else float(tilt_deg) + 0.0)

    def or_tilt(self, tilt_deg: float) -> Self:
        """At this tilt, unless it has one."""
        return self.at_tilt(tilt_deg) if self.tilt_deg is None else self

    def relabelled(self) -> Self:
        return replace(self, layout=relabelled(self.layout))

    @property
    def subarrays(self) -> int:
        return self.layout.subarrays

    def feed_matrix(self, panel: Panel) -> np.ndarray:
        """(sub-array, element), with rows of unit norm: from each port to the elements.

        `panel` is at the tilt that the channels already include, which the matrix takes out again.
        """
        factors = self.element_factors(panel)
        return feeds_of(self.layout) if factors is None else feeds_of(self.layout) * factors

    def element_factors(self, panel: Panel) -> np.ndarray | None:
        """(element,): what turns equal weights at the panel's tilt into this feed, if anything."""
        factors = tilt_change(panel, panel.tilt_deg if self.tilt_deg is None else self.tilt_deg)
        if self.weights is None:
            return factors
        labels = np.array(self.layout.aggregation)
        taper = np.array(self.weights) * np.sqrt(np.bincount(labels)[labels])
        return taper if factors is None else taper * factors

    def excitations(self, panel: Panel) -> np.ndarray:
        """(element,): each element's weight with the tilt's phase, as a feed network makes it."""
        return self.feed_matrix(panel.at_tilt(0)).sum(axis=0).astype(complex)

    @cached_property
    def digest(self) -> str:
        """Of its content. Stored drops are found by it."""
        layout = relabelled(self.layout)
        tilt_deg = None if self.tilt_deg is None else float(self.tilt_deg) + 0.0
        if self.weights is None:
            return digest_of([layout.aggregation, tilt_deg])
        weights = _phase_aligned(layout.selection * np.array(self.weights)).sum(axis=0)
        rounded = np.round([weights.real, weights.imag], _SAME_WEIGHT_DECIMALS) + 0.0
        return digest_of([layout.aggregation, tilt_deg, rounded.tolist()])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


def tilt_change(panel: Panel, tilt_deg: float) -> np.ndarray | None:
    """(element,): the phase factors from the panel's tilt to this one, if they differ."""
    if tilt_deg == panel.tilt_deg:
        return None
    return electrical_tilt_weights(panel.at_tilt(tilt_deg)) / electrical_tilt_weights(panel)


def mean_slope_tilt_deg(layout: Layout, excitations: np.ndarray, panel: Panel) -> float | None:
    """The downtilt of the mean phase step between elements above each other in one sub-array.

    Each pair counts by the product of its amplitudes. None if no sub-array has such a pair.
    """
    labels = layout.grid
    normalised = Design.with_weights(layout, None, excitations).excitations(panel)
    weights = normalised.reshape(labels.shape)
    for gap in range(1, layout.rows):
        together = (labels[gap:] == labels[:-gap]) & (labels[gap:] > 0)
        products = (weights[gap:] * weights[:-gap].conj())[together]
        if products.any():
            sine = np.angle(products.sum()) / (2 * np.pi * gap * panel.spacing_z_wavelengths)
            return round(float(np.degrees(np.arcsin(np.clip(sine, -1, 1)))), 9) + 0.0
    return None


def _phase_aligned(feeds: np.ndarray) -> np.ndarray:
    """Each row turned so that its first large weight is real. A port's own phase has no effect."""
    sizes = np.abs(feeds)
    first = (sizes > 0.6 * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    return feeds * np.exp(-1j * np.angle(feeds[np.arange(len(feeds)), first]))[:, None]
