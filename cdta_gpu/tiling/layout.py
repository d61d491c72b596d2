"""One tiling of an array, as users see it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cdta_gpu.tiling.picture import as_svg


@dataclass(frozen=True)
class Layout:
    """Which sub-array each element belongs to.

    Attributes:
        columns: elements along y.
        rows: elements along z.
        aggregation: the paper's vector s. The element in column m and row n, counted from 0 and
            from the bottom, has index m + n · columns. Labels run from 1 without gaps; 0 marks a
            place outside the aperture.
    """

    columns: int
    rows: int
    aggregation: tuple[int, ...]

    @classmethod
    def from_grid(cls, grid: np.ndarray) -> Self:
        """From labels (row from the bottom, column), renumbered in order of first appearance."""
        numbers = {0: 0}
        labels = [numbers.setdefault(label, len(numbers)) for label in grid.ravel().tolist()]
        return cls(grid.shape[1], grid.shape[0], tuple(labels))

    @property
    def grid(self) -> np.ndarray:
        """The labels as (row from the bottom, column)."""
        return np.array(self.aggregation).reshape(self.rows, self.columns)

    @property
    def subarrays(self) -> int:
        return max(self.aggregation)

    @property
    def selection(self) -> np.ndarray:
        """Bool (sub-array, element): which elements each sub-array holds."""
        return np.arange(1, self.subarrays + 1)[:, None] == np.array(self.aggregation)

    def _repr_svg_(self) -> str:
        return as_svg(self.grid)

    def __str__(self) -> str:
        """The text grid of a layout file: top row first, a dot where there is no element."""
        width = len(str(self.subarrays))
        return "\n".join(
            " ".join(str(label or ".").rjust(width) for label in row) for row in self.grid[::-1]
        )


def feeds_of(layout: Layout) -> np.ndarray:
    """(sub-array, element): each sub-array's excitation, of unit norm and without a tilt."""
    selection = layout.selection
    return selection / np.sqrt(selection.sum(axis=1, keepdims=True))


def in_ura_order(grid: np.ndarray) -> np.ndarray:
    """Values of (row from the bottom, column) as MATLAB's phased.URA numbers its elements: down
    each column from the top, the columns by rising y."""
    return grid[::-1].T.ravel()


def relabelled(layout: Layout) -> Layout:
    """The layout labelled in order of first appearance, so that equal layouts compare equal."""
    return Layout.from_grid(layout.grid)
