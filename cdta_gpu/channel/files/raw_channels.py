"""An array of channels as its writer left it, and all that is known about it."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.files.settings import ChannelFile


@dataclass(frozen=True, eq=False)
class RawChannels:
    """What a format hands over to be arranged.

    Attributes:
        axes: one name for each axis of `values`.
        settings: what the user says of it.
        tool: the writer whose element order holds if neither one nor positions are given.
        element_positions: (tx antenna, 3) or its transpose.
        positions: the users' (drop, user, 3) in metres.
        interference_dbm: on the drop, user and rx axes of `values`, in their order.
        delays_s: of the paths, on the axes of `values` but for time, with or without the antennas'.
    """

    values: np.ndarray
    axes: tuple[str, ...]
    settings: ChannelFile
    tool: str | None = None
    element_positions: np.ndarray | None = None
    positions: np.ndarray | None = None
    interference_dbm: np.ndarray | None = None
    delays_s: np.ndarray | None = None

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.values.shape, strict=True))
