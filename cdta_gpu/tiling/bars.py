"""Cuts an aperture into any number of upright bars, as evenly as can be."""

import numpy as np

from cdta_gpu.tiling.layout import Layout


def column_runs(aperture: np.ndarray) -> list[tuple[int, int, int]]:
    """(column, first row, row after the last) of every unbroken upright run of elements."""
    edges = np.diff(aperture.T.astype(int), axis=1, prepend=0, append=0)
    starts, stops = np.argwhere(edges > 0).tolist(), np.argwhere(edges < 0).tolist()
    return [(column, low, high) for (column, low), (_, high) in zip(starts, stops, strict=True)]


def even_bars(aperture: np.ndarray, count: int) -> Layout | None:
    """A layout of `count` bars, or None with more runs than bars, or more bars than elements.

    Each further cut goes to the run whose bars are longest. Runs that are alike take turns across
    the aperture, so 20 bars on 8 × 12 cut the columns alternately in three and in two.
    """
    runs = column_runs(aperture)
    lengths = np.array([high - low for _, low, high in runs])
    if not len(runs) <= count <= lengths.sum():
        return None
    turn = [f"{index:b}"[::-1].ljust(16, "0") for index in range(len(runs))]
    pieces = np.ones(len(runs), int)
    for _ in range(count - len(runs)):
        pieces[min(range(len(runs)), key=lambda run: (-lengths[run] / pieces[run], turn[run]))] += 1
    grid, label = np.zeros(aperture.shape, int), 1
    for (column, low, high), bars in zip(runs, pieces, strict=True):
        grid[low:high, column] = label + np.arange(high - low) * bars // (high - low)
        label += bars
    return Layout.from_grid(grid)
