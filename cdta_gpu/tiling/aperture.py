"""Which places of the lattice hold an element."""

from typing import Literal

import numpy as np

Outline = Literal["rectangle", "circle", "hexagon"]


def outline_mask(outline: Outline, columns: int, rows: int) -> np.ndarray:
    """Bool (row from the bottom, column): the places whose centre lies in the outline.

    The outline is stretched to fill the lattice. The hexagon has its corners left and right.
    """
    y = np.abs(2 * np.arange(columns) + 1 - columns)[None, :] * rows
    z = np.abs(2 * np.arange(rows) + 1 - rows)[:, None] * columns
    radius = columns * rows  # y and z are whole numbers on this scale, so no rounding decides
    if outline == "circle":
        return y**2 + z**2 <= radius**2
    if outline == "hexagon":
        return 2 * y + z <= 2 * radius
    return np.ones((rows, columns), bool)
