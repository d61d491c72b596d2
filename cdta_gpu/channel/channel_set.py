"""Channels in canonical form, whatever their source."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ChannelSet:
    """Complex amplitude gains, path loss included.

    Attributes:
        channels: (drop, user, rx polarisation, tx polarisation, row from the bottom, column by
            rising y).
        positions: (drop, user, 3) in metres, where known.
        subcarriers: how many consecutive entries of the first axis show the same users. They
            average like drops but are not independent, so they are held out and resampled together.
        notes: what the user should be told about how these channels were obtained.
        origin: how a file or array was understood, one fact a line.
        interference_dbm: (drop, user, rx polarisation), the power that other cells add to each
            port's noise, where there are any.
    """

    channels: np.ndarray
    positions: np.ndarray | None = None
    subcarriers: int = 1
    notes: tuple[str, ...] = ()
    origin: tuple[str, ...] = ()
    interference_dbm: np.ndarray | None = None
