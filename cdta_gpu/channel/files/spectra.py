"""Users' angular power spectra, which decide how a layout serves them, and so who is alike."""

import numpy as np

from cdta_gpu.channel.channel_set import GivenChannels
from cdta_gpu.channel.files.chunks import blocks

_SUBCARRIERS = 4
"""Ours: so many of a drop's subcarriers are enough to show its directions."""


def angular_spectra(stored: GivenChannels, drops: np.ndarray, users: np.ndarray) -> np.ndarray:
    """(row, column, direction) for indices that broadcast to (row, column).

    They are amplitudes of unit norm, over all ports. A network's has each sector's directions.
    """
    channels, each = stored.channels, stored.subcarriers
    drops, users = np.broadcast_arrays(drops, users)
    offsets = np.arange(0, each, -(-each // _SUBCARRIERS))
    directions = channels[0, 0, ..., 0, 0, :, :].size
    spectra = np.empty((*drops.shape, directions), np.float32)
    for part in blocks(drops.shape, 4 * len(offsets) * channels[0, 0].size):
        values = channels[each * drops[part][..., None] + offsets, users[part][..., None]]
        power = np.square(np.abs(np.fft.fft2(values)), dtype=float).sum(axis=(2, -4, -3))
        power = power.reshape(*power.shape[:2], -1)
        spectra[part] = np.sqrt(power / np.maximum(power.sum(axis=2, keepdims=True), 1e-300))
    return spectra
