"""Handles twins: streams whose channels are multiples of each other, so no tiling separates them.

A fast kernel keeps one of them in H and switches the rest off, as it does with silent streams.
Where all streams are served, twins get the same beam, so each receives the others as strongly as
its own signal. A greedy choice serves only the strongest.
"""

import numpy as np

from cdta_gpu.link.problem import Problem

_MAX_TWIN_SNR = 1e10
"""Regularised beams magnify the distance between twins by their SNR. Above this they stay apart."""


def kept_twins(problem: Problem) -> np.ndarray:
    """(drop, stream): the twin that stays in H, which for most streams is the stream itself.

    It is the earliest, or under a greedy choice the strongest.
    """
    (whole, drops), streams = problem.source, np.arange(problem.streams)
    kept = whole.first_twin[drops]
    for drop in np.flatnonzero((kept != streams).any(axis=1)):
        # (stream, other stream): the other's strength; −1 unless it is a twin or the same stream.
        strength = np.where(kept[drop, :, None] == kept[drop], problem.strength[drop], -1)
        if problem.precoding.streams == "greedy":
            kept[drop] = strength.argmax(axis=1)
        elif problem.precoding.precoder == "rzf":
            snr = problem.beam_power_mw * strength.max(axis=1)
            kept[drop] = np.where(snr < _MAX_TWIN_SNR, kept[drop], streams)
    return kept
