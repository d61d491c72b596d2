"""Finds twins: streams whose channels are multiples of each other, so no tiling separates them.

A fast kernel keeps one of them in H and switches the rest off, as it does with silent streams.
Where all streams are served, twins get the same beam, so each receives the others as strongly as
its own signal. A greedy choice serves only the strongest.
"""

import numpy as np

from cdta_gpu.link.precoders import unit_rows
from cdta_gpu.link.problem import Drops, Problem

_TWIN_DISTANCE = 1e-13
"""Unit rows this close, up to a phase, are well within what the reference treats as equal."""

_MAX_TWIN_SNR = 1e10
"""Regularised beams magnify the distance between twins by their SNR. Above this they stay apart."""


def kept_twins(problem: Problem, drops: Drops) -> np.ndarray:
    """(drop, stream): the twin that stays in H, which for most streams is the stream itself.

    It is the earliest, or under a greedy choice the strongest. Estimates have independent errors,
    so a problem with estimates has no twins.
    """
    part = problem.take(drops)
    kept = np.tile(np.arange(part.streams), (part.drops, 1))
    if part.estimates is not None:
        return kept
    rows = unit_rows(part.channels.astype(complex).reshape(*kept.shape, -1))[0]
    overlap = rows @ rows.conj().swapaxes(1, 2)
    for drop, stream, earlier in np.argwhere(np.tril(np.abs(overlap) > 1 - 1e-12, -1)):
        rest = rows[drop, stream] - overlap[drop, stream, earlier] * rows[drop, earlier]
        unclaimed = kept[drop, stream] == stream and kept[drop, earlier] == earlier
        if unclaimed and np.linalg.norm(rest) < _TWIN_DISTANCE:
            kept[drop, stream] = earlier
    if part.precoding.streams == "greedy":
        return _strength_of_twins(part, kept).argmax(axis=2)
    if part.precoding.precoder == "rzf":
        snr = part.beam_power_mw * _strength_of_twins(part, kept).max(axis=2)
        return np.where(snr < _MAX_TWIN_SNR, kept, np.arange(part.streams))
    return kept


def _strength_of_twins(problem: Problem, kept: np.ndarray) -> np.ndarray:
    """The other's strength, as (drop, stream, other stream); −1 unless it is a twin or itself."""
    return np.where(kept[:, :, None] == kept[:, None], problem.strength[:, None], -1)
