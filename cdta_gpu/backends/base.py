"""The interface that every backend implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal, Self

import numpy as np

NO_SIGNAL_DBM = -400.0
"""The power reported for a stream that receives nothing, so that every score is finite."""

EDGE_PERCENTILE = 5.0
"""The percentile of the user rate that stands for the cell edge."""

Arithmetic = Literal["float64", "float32"]
Progress = Callable[[int], None]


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


@dataclass(frozen=True, eq=False)
class Scores:
    """One float64 per tiling in each array.

    Attributes:
        mean_sum_rate: equation 12, in bit/s/Hz.
        min_power_dbm: the lowest desired power over all drops and streams.
        covered_power_dbm: the lowest once the `outage_rank` weakest are set aside.
        p5_user_rate: the 5th percentile (linear interpolation) of the user rate over all drops and
            users, in bit/s/Hz. Zero unless the problem asks for it.
    """

    mean_sum_rate: np.ndarray
    min_power_dbm: np.ndarray
    covered_power_dbm: np.ndarray
    p5_user_rate: np.ndarray

    @classmethod
    def from_totals(cls, mean_sum_rate: np.ndarray, min_power_mw: np.ndarray) -> Self:
        """The scores of a problem that does not need streams."""
        lowest = to_dbm(min_power_mw)
        return cls(mean_sum_rate, lowest, lowest.copy(), np.zeros(len(lowest)))

    @classmethod
    def from_streams(cls, problem: Problem, power_mw: np.ndarray, rate: np.ndarray) -> Self:
        """Reduces desired powers and rates of shape (tiling, drop, stream)."""
        count, rank = len(rate), problem.outage_rank
        powers = power_mw.reshape(count, problem.drops * problem.streams)
        lowest = powers.min(axis=1)
        covered = np.partition(powers, rank, axis=1)[:, rank] if rank else lowest
        edge = np.zeros(count)
        if problem.edge_rate:
            ports = problem.channels.shape[2]
            user_rate = sum(rate[..., port::ports] for port in range(ports))
            edge = np.percentile(user_rate, EDGE_PERCENTILE, axis=(1, 2))
        return cls(rate.sum(axis=(1, 2)) / problem.drops, to_dbm(lowest), to_dbm(covered), edge)

    @classmethod
    def join(cls, parts: Sequence["Scores"]) -> Self:
        """The scores of several batches, one after another."""
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([[], *(getattr(p, name) for p in parts)]) for name in names))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Tolerance:
    """How far a backend's scores may lie from the reference's.

    Attributes:
        rate: on `mean_sum_rate` and `p5_user_rate`, in bit/s/Hz.
        power_db: on `min_power_dbm` and `covered_power_dbm`.
    """

    rate: float
    power_db: float


FLOAT64_TOLERANCE = Tolerance(rate=1e-4, power_db=0.01)


class Backend(ABC):
    """Scores tilings of one problem. Set up once, then called batch after batch."""

    name: str
    device: str = "CPU"
    """Where it runs, in words for the user."""
    tolerance: Tolerance = FLOAT64_TOLERANCE

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        """Scores any number of tilings, none included.

        `tilings` is an integer array (tiling, `problem.tiles`) of placement indices, padded at the
        end of a row with −1. The work is cut into steps well under a second, so that Ctrl-C gets
        through; `progress` is told after each how many more tilings are done.
        """

    def close(self) -> None:  # noqa: B027 (most backends hold nothing that needs releasing)
        """Releases threads and device memory."""


def to_dbm(power_mw: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power_mw, 10 ** (NO_SIGNAL_DBM / 10)))
