"""Each user's gain from its strongest sector, as a design's tilt varies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdta_gpu.backends.scaling import AnyArray
from cdta_gpu.channel.panel import Panel, tilt_phase_rad
from cdta_gpu.study.design import Design
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.drop import DropChannels

_ENTRIES_AT_ONCE = 2**18
"""Of the channels. So many stay in a processor's cache."""


def serving_gains(
    engine: NumpyEngine,
    drop: DropChannels,
    design: Design,
    panel: Panel,
    tilts_deg: Sequence[float],
) -> np.ndarray:
    """(tilt, user): the mean of |h|² over the ports at both ends. NaN without any channel.

    A tilt turns each row of a sub-array against the row below it by the same phase. So a link's
    gain is a Hermitian form in those phases, whose matrix is found once for all tilts.
    """
    elements, weights = _by_level(design.at_tilt(0).feed_matrix(panel), panel.columns)
    heights = panel.spacing_z_wavelengths * np.arange(weights.shape[1])
    phases = np.exp(1j * np.array([tilt_phase_rad(heights, tilt) for tilt in tilts_deg]))
    users = drop.links.shape[1]
    step, feed = max(1, _ENTRIES_AT_ONCE * users // drop.links.size), [(elements, weights, phases)]
    with engine.working():
        parts = (drop.links[:, first : first + step] for first in range(0, users, step))
        gains = np.concatenate([engine.each(_best_gains, links, feed)[0] for links in parts]).T
    return np.where(gains.any(axis=0), gains, np.nan)


def _by_level(feeds: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Elements and their weights, as (place in the row, level, sub-array), padded with weight 0.

    A level is a row, counted from its sub-array's lowest.
    """
    subarray, element = np.nonzero(feeds)
    row = element // columns
    level = row - row[np.searchsorted(subarray, subarray)]
    line = subarray * (level.max() + 1) + level
    place = np.arange(len(line)) - np.searchsorted(line, line)
    shape = place.max() + 1, level.max() + 1, len(feeds)
    elements, weights = np.zeros(shape, int), np.zeros(shape, complex)
    elements[place, level, subarray] = element
    weights[place, level, subarray] = feeds[subarray, element]
    return elements, weights


def _best_gains(
    xp: Any, links: AnyArray, elements: AnyArray, weights: AnyArray, phases: AnyArray
) -> AnyArray:
    """(user, tilt), from the strongest sector. `phases` are (tilt, level)."""
    sums = sum(links[..., own] * weight for own, weight in zip(elements, weights, strict=True))
    sums = xp.transpose(sums, (1, 2, 5, 0, 3, 4, 6))  # (user, sector, level, …)
    sums = sums.reshape(*sums.shape[:3], -1)
    form = sums @ sums.conj().mT / sums.shape[3]  # (user, sector, level, level)
    return ((phases @ form) * phases.conj()).sum(axis=3).real.max(axis=1)
