"""Works through large arrays a block at a time, so that temporaries cost little memory."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

BLOCK_VALUES = 2**18


def blocks(shape: Sequence[int], values_each: int) -> Iterator[tuple[slice, ...]]:
    """Slices that cut `shape` into consecutive blocks. Each entry holds `values_each` values."""
    step, slices = max(1, BLOCK_VALUES // values_each), []
    for length in reversed(shape):
        slices.append([slice(start, start + step) for start in range(0, length, step)])
        step = max(1, step // length)
    return itertools.product(*reversed(slices))


def per_user(channels: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A statistic of (user, rx polarisation, tx antenna) arrays, as (drop, user, …)."""
    ports, antennas = channels.shape[2], channels[0, 0, 0].size
    parts = [
        statistic(channels[block].reshape(-1, ports, antennas))
        for block in blocks(channels.shape[:2], ports * antennas)
    ]
    return np.concatenate(parts).reshape(*channels.shape[:2], *parts[0].shape[1:])
