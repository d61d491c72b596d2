"""Reduces a batch's matrices to a few numbers per tiling, on the device.

`xp` is `jax.numpy` or `cupy`, and the arrays are that library's.
"""

import math
from typing import Any, NamedTuple

from cdta_gpu.link.scores import EDGE_PERCENTILE

DeviceArray = Any


class Statistics(NamedTuple):
    """The order statistics that a `Problem` asks for, in a form that can key a compilation."""

    users: int
    outage_rank: int
    edge_rate: bool

    @property
    def need_streams(self) -> bool:
        return self.edge_rate or self.outage_rank > 0


class Solved(NamedTuple):
    """What a kernel leaves on the device. A level is ln(desired power / σ²).

    Attributes:
        sum_rate: (tiling, drop), in bit/s/Hz. Zero for a doubtful matrix.
        lowest_level: (tiling, drop). Infinite for a doubtful matrix.
        doubtful: bool (tiling, drop).
        levels: (tiling, drop, stream) if the problem needs streams. Zero for a doubtful matrix.
    """

    sum_rate: DeviceArray
    lowest_level: DeviceArray
    doubtful: DeviceArray
    levels: DeviceArray | None


def rate_of(xp: Any, levels: DeviceArray) -> DeviceArray:
    """log2(1 + SINR), which cannot overflow in this form."""
    return xp.logaddexp(levels, 0.0) / math.log(2)


def summarise(xp: Any, statistics: Statistics, solved: Solved) -> DeviceArray:
    """float64 (5, tiling): rate over all drops, lowest level, covered level, edge rate, doubts.

    The last row counts a tiling's doubtful matrices. The first two leave them out, and the two
    order statistics mean nothing where there are any.
    """
    count, drops = solved.sum_rate.shape
    total_rate = solved.sum_rate.sum(axis=1, dtype=xp.float64)
    covered = lowest = solved.lowest_level.min(axis=1)
    edge = xp.zeros_like(total_rate)
    if solved.levels is not None and statistics.outage_rank:
        covered = xp.sort(solved.levels.reshape(count, -1), axis=1)[:, statistics.outage_rank]
    if solved.levels is not None and statistics.edge_rate:
        by_user = rate_of(xp, solved.levels).reshape(count, drops * statistics.users, -1)
        edge = _edge_percentile(xp.sort(by_user.sum(axis=2), axis=1))
    rows = (total_rate, lowest, covered, edge, solved.doubtful.sum(axis=1))
    return xp.stack([row.astype(xp.float64) for row in rows])


def _edge_percentile(ascending: DeviceArray) -> DeviceArray:
    position = (ascending.shape[1] - 1) * EDGE_PERCENTILE / 100
    below, above = ascending[:, math.floor(position)], ascending[:, math.ceil(position)]
    return below + (above - below) * (position % 1)
