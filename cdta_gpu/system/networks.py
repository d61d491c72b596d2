"""The drops of a whole network that a simulation runs on, whatever their source."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cdta_gpu.support.digests import digest_of
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES
from cdta_gpu.system.drop import DropChannels, SlotEngine
from cdta_gpu.system.drop_rays import DropRays
from cdta_gpu.system.sector_model import SectorModel

SELECTION_SHARE = 0.3
"""Ours: the drops that choose tilts and layouts, as a share of those that are reported."""

_MOST_LOAD = 500
"""Ours. Each slot considers all of a sector's users, and all need their turns."""

_METHOD = 1
"""Raise this when the simulation's results change, so that stored drops are not reused."""


@dataclass(frozen=True, eq=False)
class Drop:
    """One drop of a network. It can be sent to another process.

    Attributes:
        digest: of its channels, and of all that decides how a design's tilt acts on them.
        read: gives its channels, or the rays that an engine sums to them.
    """

    digest: str
    read: Callable[[], DropChannels | DropRays]

    def load(self, engine: SlotEngine) -> DropChannels:
        found = self.read()
        with engine.working():
            if isinstance(found, DropChannels):
                return replace(found, links=engine.kept(found.links))
            return found.summed(engine)


@dataclass(frozen=True, eq=False)
class NetworkDrops:
    """One scenario as a whole network.

    Attributes:
        shape: of the links of one drop.
        reported: the drops on which results are measured.
        selection: other drops, on which tilts and layouts are chosen. A small file may have none.
        is_drawn: whether the built-in model draws the drops.
        stretches: for each reported drop, a number that it shares with any that are alike.
    """

    sector_model: SectorModel
    shape: tuple[int, ...]
    reported: Sequence[Drop]
    selection: Sequence[Drop]
    is_drawn: bool
    stretches: np.ndarray
    notes: tuple[str, ...]

    @property
    def users(self) -> int:
        return self.shape[1]

    @property
    def sectors(self) -> int:
        return self.shape[2]

    @property
    def choosing(self) -> Sequence[Drop]:
        """The drops that make the choices."""
        return self.selection or self.reported

    @cached_property
    def drop_bytes(self) -> int:
        return 8 * math.prod(self.shape)

    def digest_of(self, drop: Drop) -> str:
        """Of all that a design's rates on this drop depend on, besides the design."""
        return digest_of([_METHOD, drop.digest, *self.sector_model.basis])

    @property
    def digest(self) -> str:
        """Of all that a simulation takes from this network."""
        drops = [list(map(self.digest_of, x)) for x in (self.reported, self.selection)]
        return digest_of([drops, self.stretches.tolist(), self.notes])


def selection_drops(reported: int) -> int:
    return max(2, math.ceil(SELECTION_SHARE * reported))


def check_size(shape: Sequence[int], remedy: str) -> None:
    """For links (user, sector, …). The uplink's memory grows with the square of the users."""
    users, sectors = shape[:2]
    if (load := users / sectors) > _MOST_LOAD:
        raise InputError(
            f"There are {load:,.0f} users to a sector, and the simulation takes up to "
            f"{_MOST_LOAD}, since its time grows with their square. Reduce {remedy}."
        )
    if (size := 8 * math.prod(shape) + 256 * users**2) > MAX_CHANNEL_BYTES:
        raise InputError(
            f"One drop of {shape[0]:,} users in {shape[1]} sectors would take {size / 2**30:,.0f} "
            f"GiB to simulate, over the limit of {MAX_CHANNEL_BYTES // 2**30} GiB. Reduce {remedy}."
        )
