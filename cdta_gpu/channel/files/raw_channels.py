"""An array of channels as stored in its file, with its metadata."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.files.settings import ChannelFile


@dataclass(frozen=True, eq=False)
class RawChannels:
    """Channels as a format's reader returns them, before `arrange` puts them in canonical order.

    Attributes:
        axes: one name for each axis of `values`.
        settings: the user's description of the file.
        tool: the writing tool, whose element order applies if no order or positions are given.
        element_positions: (tx antenna, 3) or its transpose.
        positions: the users' (drop, user, 3) in metres.
        interference_dbm: on the drop, user and rx axes of `values`, in their order.
        delays_s: of the paths, on the axes of `values` but for time, with or without the antennas'.
        calibration: a complex factor for each antenna, in the order of `values`.
        carrier_hz: where the file states it.
    """

    values: np.ndarray
    axes: tuple[str, ...]
    settings: ChannelFile
    tool: str | None = None
    element_positions: np.ndarray | None = None
    positions: np.ndarray | None = None
    interference_dbm: np.ndarray | None = None
    delays_s: np.ndarray | None = None
    calibration: np.ndarray | None = None
    carrier_hz: float | None = None

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.values.shape, strict=True))
