"""The rays of some links as plane waves across a lattice of equal elements, and their sum.

The waves are in single precision and are summed in double precision. So every backend gives the
same channels, once these are rounded to single precision again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Waves(NamedTuple):
    """Complex64, each with the axes (link, …, ray).

    Attributes:
        gains: (link, user polarisation, tx polarisation, ray), at the centre of the panel.
        second_pair: (link, ray), the phase factor from a user's first pair of ports to its second.
            It has no rays if the user has one pair.
        half_row: (link, ray), the phase factor over half the distance between two rows.
        half_column: the same between two columns.
    """

    gains: Any
    second_pair: Any
    half_row: Any
    half_column: Any


SumWaves = Callable[[Waves, int, int], Any]
"""As `sum_waves`, with the array library given."""


def sum_waves(xp: Any, waves: Waves, rows: int, columns: int) -> Any:
    """Complex64 (link, user port, tx polarisation, element). Ports count pair by pair."""
    gains, (links, _, polarisations, rays) = waves.gains.astype(complex), waves.gains.shape
    if waves.second_pair.shape[1]:
        gains = xp.concatenate([gains, gains * waves.second_pair[:, None, None]], axis=1)
    by_column = gains.reshape(links, -1, 1, rays) * _line(xp, waves.half_column, columns)[:, None]
    summed = by_column.reshape(links, -1, rays) @ _line(xp, waves.half_row, rows).mT
    summed = summed.reshape(links, -1, polarisations, columns, rows).mT
    return summed.reshape(*summed.shape[:3], -1).astype(np.complex64)


def _line(xp: Any, half_step: Any, count: int) -> Any:
    """(link, element, ray): the phase factors along a line of elements, about its centre."""
    half_step = half_step.astype(complex)
    upper = [xp.ones_like(half_step) if count % 2 else half_step]
    while 2 * len(upper) < count:
        upper.append(upper[-1] * (half_step * half_step))
    lower = [x.conj() for x in upper[count % 2 :]]
    return xp.stack([*lower[::-1], *upper], axis=1)
