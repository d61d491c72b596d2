"""What every slot engine is given, and the interface that all of them have."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cdta_gpu.channel import plane_waves
from cdta_gpu.channel.plane_waves import Waves
from cdta_gpu.system.practical import Practical
from cdta_gpu.system.scheduling import Scheduler

LOAD_DIVISORS = (3, 10)
"""The lighter loads have every third user, and every tenth."""


@dataclass(frozen=True, eq=False)
class DropChannels:
    """One drop of a network.

    Attributes:
        links: amplitude gains (subcarrier, user, sector, user port, tx polarisation, element).
        stale: gives the links from these sectors (user,) as they were when they were sounded,
            without the sector's axis. None if there is no such copy.
        outside: (subcarrier, user, user port), interference from beyond the network over the noise.
        seed: of the errors of sounding.
    """

    links: np.ndarray
    stale: Callable[[np.ndarray], np.ndarray] | None = None
    outside: np.ndarray | None = None
    seed: tuple[int, ...] = ()

    def as_sounded(self, serving: np.ndarray) -> np.ndarray:
        """(subcarrier, user, user port, tx polarisation, element), from each user's own sector."""
        return (
            self.stale(serving) if self.stale else self.links[:, np.arange(len(serving)), serving]
        )


class Transmitter(NamedTuple):
    """What every sector has.

    Attributes:
        feeds: (sub-array, element), with the tilt and any loss. No element is in two rows.
        power_share: of the link's downlink power, which it sends.
    """

    feeds: np.ndarray
    power_share: float = 1.0


class NetworkLink(NamedTuple):
    """`practical` is None for the ideal link."""

    scheduler: Scheduler
    practical: Practical | None = None

    @property
    def data_share(self) -> float:
        return self.practical.data_share if self.practical else 1.0


class Extent(IntEnum):
    """How much is simulated. The value is the number of rows of users' rates.

    The rows are the downlink, the uplink, and the downlink at each lighter load. The ideal link has
    only the first.
    """

    DOWNLINK = 1
    BOTH_DIRECTIONS = 2
    ALL_LOADS = 2 + len(LOAD_DIVISORS)


DOWNLINK_ROW, UPLINK_ROW, FIRST_LOAD_ROW = range(3)


class Support(NamedTuple):
    """What a slot engine can do.

    Attributes:
        backend: the value of `compute.backend` that selects it, if any does.
        designs_at_once: how many it simulates together, which takes as many times the memory.
        checked_by: the engines that share no slot code with it, the preferred one first.
    """

    backend: str | None
    designs_at_once: int
    checked_by: tuple[str, ...]
    most_user_ports: int = 4


class SlotEngine(ABC):
    """One implementation of the slots. All give the same rates, but for rounding."""

    support: ClassVar[Support]

    @abstractmethod
    def user_rates(
        self,
        drop: DropChannels,
        transmitters: Sequence[Transmitter],
        link: NetworkLink,
        extent: Extent,
    ) -> np.ndarray:
        """(transmitter, row of `extent`, user) in bit/s/Hz, averaged over the subcarriers."""

    def working(self) -> AbstractContextManager[object]:
        """The context for all work on the arrays that this engine keeps."""
        return nullcontext()

    def kept(self, array: np.ndarray) -> Any:
        """Where this engine keeps its arrays, such as on a GPU."""
        return array

    def empty_channels(self, shape: tuple[int, ...]) -> Any:
        return np.empty(shape, np.complex64)

    def sum_waves(self, waves: Waves, rows: int, columns: int) -> Any:
        """As `plane_waves.sum_waves`. It may append links, which `gathered` leaves out."""
        return plane_waves.sum_waves(np, waves, rows, columns)

    def gathered(self, pieces: Iterable[tuple[np.ndarray, Any]], into: Any) -> Any:
        """`into` with each piece written to its places along the first axis. It is used up."""
        for places, values in pieces:
            into[places] = values
        return into


def load_groups(users: int, divisor: int) -> list[slice]:
    """The users who have data together at a lighter load. Each is in one group."""
    return [slice(first, users, divisor) for first in range(min(divisor, users))]
