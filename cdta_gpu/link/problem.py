"""What a set of tilings is scored on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same from one tiling to the next.

    Attributes:
        channels: complex128 (drop, user, rx polarisation, tx polarisation, element).
        placements: bool (placement, element), the elements that each tile placement covers.
        tiles: the length of every row of a batch of tilings.
        tx_power_dbm: total power Ψ, shared equally among the streams.
        noise_dbm: noise power σ² at each port.
        outage: the share of (drop, stream) pairs that `covered_power_dbm` disregards.
        edge_rate: whether to work out `p5_user_rate`.
    """

    channels: np.ndarray
    placements: np.ndarray
    tiles: int
    tx_power_dbm: float
    noise_dbm: float
    outage: float = 0.0
    edge_rate: bool = False

    @property
    def drops(self) -> int:
        return self.channels.shape[0]

    @property
    def users(self) -> int:
        return self.channels.shape[1]

    @property
    def streams(self) -> int:
        return self.channels.shape[1] * self.channels.shape[2]

    @property
    def tx_polarisations(self) -> int:
        return self.channels.shape[3]

    @property
    def beam_power_mw(self) -> float:
        return 10 ** (self.tx_power_dbm / 10) / self.streams

    @property
    def noise_mw(self) -> float:
        return 10 ** (self.noise_dbm / 10)

    @property
    def outage_rank(self) -> int:
        """How many of the weakest (drop, stream) pairs may miss the coverage threshold."""
        return int(self.outage * self.drops * self.streams + 1e-9)

    @property
    def needs_streams(self) -> bool:
        """Whether the scores need order statistics over all streams, beyond a sum and a minimum."""
        return self.edge_rate or self.outage_rank > 0

    @cached_property
    def feeds(self) -> np.ndarray:
        """(placement + 1, element): the unit-norm excitation of each placement.

        The last row is zero. Index −1, which pads a tiling with fewer tiles, selects it.
        """
        feeds = self.placements / np.sqrt(self.placements.sum(axis=1, keepdims=True))
        return np.vstack([feeds, np.zeros(feeds.shape[1])])

    def placement_channels(self, drops: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(drop, placement + 1, tx polarisation, stream): the columns of H for every placement."""
        channels = self.channels[drops]
        count, polarisations = len(channels), self.tx_polarisations
        by_element = channels.reshape(count, self.streams, polarisations, -1).transpose(0, 3, 2, 1)
        parts = np.ascontiguousarray(by_element).reshape(count, self.feeds.shape[1], -1).view(float)
        return (self.feeds @ parts).view(complex).reshape(count, -1, polarisations, self.streams)
