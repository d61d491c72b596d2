"""Channels in canonical form, whatever their source."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.channel.files.settings import Pool


class ElementPitch(NamedTuple):
    """The distances between neighbouring elements, in the unit of their positions.

    Attributes:
        columns: between columns, or None if there is only one. `rows` likewise.
        carrier_hz: where the file or its settings state it.
    """

    columns: float | None
    rows: float | None
    carrier_hz: float | None = None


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
        origin: how a file or array was interpreted, one fact a line.
        interference_dbm: (drop, user, rx polarisation), the power that other cells add to each
            port's noise, where there are any.
        electrical_downtilt_deg: the tilt that the channels include, if it is known.
        stretches: along the first axis, equal numbers for drops that are too alike to count as
            independent, such as neighbours on a measured route. None if all drops are independent.
        element_pitch: what the elements' positions show, if they were given.
    """

    channels: np.ndarray
    positions: np.ndarray | None = None
    subcarriers: int = 1
    notes: tuple[str, ...] = ()
    origin: tuple[str, ...] = ()
    interference_dbm: np.ndarray | None = None
    electrical_downtilt_deg: float | None = None
    stretches: np.ndarray | None = None
    element_pitch: ElementPitch | None = None


@dataclass(frozen=True, eq=False)
class NetworkChannels:
    """Every link of a network: from each sector to each user.

    Attributes:
        channels: (drop, user, sector, rx polarisation, tx polarisation, row, column).
        interference_dbm: the power from cells outside the network.
        pool: how the drops of a search are drawn from the users, if that was stated.
        padding: how many (drop, user) are no user, and only fill up the smaller drops with zeros.

    The other attributes are those of a `ChannelSet`.
    """

    channels: np.ndarray
    subcarriers: int = 1
    electrical_downtilt_deg: float | None = None
    positions: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    origin: tuple[str, ...] = ()
    interference_dbm: np.ndarray | None = None
    pool: Pool | None = None
    element_pitch: ElementPitch | None = None
    padding: int = 0


GivenChannels = ChannelSet | NetworkChannels
"""What a file or an array from memory holds."""


def select(channel_set: ChannelSet, index: Any) -> ChannelSet:
    """The part that a NumPy index into (drop, user) selects."""
    names = ("channels", "positions", "interference_dbm")
    arrays = {name: getattr(channel_set, name) for name in names}
    parts = {name: x[index] for name, x in arrays.items() if x is not None}
    if channel_set.stretches is not None:
        parts["stretches"] = channel_set.stretches[index[0] if isinstance(index, tuple) else index]
    return replace(channel_set, **parts)
