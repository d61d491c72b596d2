"""Reduces a batch's matrices to a few numbers per tiling, on the device."""

import math
from typing import Any, NamedTuple

from cdta_gpu.backends.scaling import AnyArray
from cdta_gpu.link.objective import EDGE_RATE
from cdta_gpu.link.problem import Problem


class OrderStatistics(NamedTuple):
    """The order statistics to work out. None leaves one out.

    Attributes:
        outage: as in `Problem`.
        edge: the places of two rates among the users' in rising order, and the second's weight.
    """

    outage: float | None = None
    edge: tuple[int, int, float] | None = None

    @classmethod
    def of(cls, problem: Problem) -> "OrderStatistics":
        place = EDGE_RATE.place(problem.drops * problem.users)
        return cls(
            problem.outage if problem.outage_rank else None,
            (math.floor(place), math.ceil(place), place % 1) if problem.edge_rate else None,
        )


class Solved(NamedTuple):
    """What the kernels leave on the device. Both of the first two axes may be padded.

    Attributes:
        sum_rate: (tiling, drop), in bit/s/Hz. Zero for padding and for a doubtful matrix.
        lowest_mw: (tiling, drop), the lowest desired power. Infinite for those.
        doubtful: bool (tiling, drop).
        power_mw: (tiling, drop, user, rx polarisation), if streams are kept. Infinite for padding.
        rate: likewise.
    """

    sum_rate: AnyArray
    lowest_mw: AnyArray
    doubtful: AnyArray
    power_mw: AnyArray | None
    rate: AnyArray | None


def summarise(xp: Any, statistics: OrderStatistics, solved: Solved) -> AnyArray:
    """float64 (5, tiling): rate over all drops, lowest power, covered power, edge rate, doubts.

    The last row counts a tiling's doubtful matrices. The first two leave them out, and the two
    order statistics mean nothing where there are any.
    """
    count = len(solved.sum_rate)
    total_rate = solved.sum_rate.sum(axis=1)
    covered = lowest = solved.lowest_mw.min(axis=1)
    edge = xp.zeros_like(total_rate)
    if solved.power_mw is not None and statistics.outage is not None:
        ascending = xp.sort(solved.power_mw.reshape(count, -1), axis=1)
        served = (ascending < math.inf).sum(axis=1, keepdims=True)
        ranks = (statistics.outage * served + 1e-9).astype(xp.int64)  # `Problem.rank_among`
        covered = xp.take_along_axis(ascending, ranks, axis=1)[:, 0]
    if solved.rate is not None and statistics.edge is not None:
        ascending = xp.sort(solved.rate.sum(axis=3).reshape(count, -1), axis=1)
        below, above, weight = statistics.edge
        edge = ascending[:, below] * (1 - weight) + ascending[:, above] * weight
    return xp.stack([total_rate, lowest, covered, edge, solved.doubtful.sum(axis=1) * 1.0])
