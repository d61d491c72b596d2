"""Every position that a tile can take in an aperture: the rows of the paper's matrix L."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.shapes import Shape

MAX_PLACED_CELLS = 20_000_000
"""Placements × tile size."""


@dataclass(frozen=True, eq=False)
class Placements:
    """Tile placements in a fixed order.

    The aperture's cells are numbered along its shorter side first (row by row from the bottom, or
    column by column if it is wider than tall), which keeps the boundary of a partial tiling short.

    Attributes:
        aperture: bool (row from the bottom, column).
        elements: the element index, column + row · columns, of each cell.
        cells: each placement's cells, ascending. The placements are sorted by them.
    """

    aperture: np.ndarray
    elements: np.ndarray
    cells: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, aperture: np.ndarray, shapes: Iterable[Shape]) -> Self:
        rows, columns = aperture.shape
        elements = _scan(aperture, by_columns=columns > rows)
        number = np.full((rows, columns), -1)
        number.flat[elements] = np.arange(len(elements))
        cells: list[tuple[int, ...]] = []
        total = 0
        for shape in set(shapes):
            up, right = rows - shape.height + 1, columns - shape.width + 1
            if up < 1 or right < 1:
                continue
            total += up * right * len(shape.cells)
            if total > MAX_PLACED_CELLS:
                raise InputError(
                    "The tiles have too many positions in this aperture. Use fewer shapes or "
                    "orientations."
                )
            covered = np.stack([number[r : r + up, c : c + right] for r, c in shape.cells], axis=-1)
            cells += map(tuple, np.sort(covered[(covered >= 0).all(axis=-1)]).tolist())
        return cls(aperture, elements, tuple(sorted(cells)))

    def __len__(self) -> int:
        return len(self.cells)

    def subset(self, keep: np.ndarray) -> Self:
        return replace(self, cells=tuple(self.cells[index] for index in keep))

    def turned(self) -> tuple[Self, np.ndarray]:
        """A copy with cells numbered along the longer side, and its placements' old indices."""
        rows, columns = self.aperture.shape
        elements = _scan(self.aperture, by_columns=columns <= rows)
        number = np.zeros(self.aperture.size, int)
        number[elements] = np.arange(len(elements))
        renumber = number[self.elements].tolist()
        cells = [tuple(sorted(renumber[cell] for cell in cells)) for cells in self.cells]
        order = sorted(range(len(cells)), key=cells.__getitem__)
        turned = replace(self, elements=elements, cells=tuple(cells[index] for index in order))
        return turned, np.array(order, np.int32)

    @property
    def favour_turning(self) -> bool:
        """Whether partial tilings have far fewer boundaries with cells numbered the other way.

        Each cell of a line can be covered to any depth that a tile reaches across the lines.
        """
        rows, columns = self.aperture.shape
        height, width = (np.ptp(x, axis=1).max(initial=0) + 1 for x in self.places)
        by_rows, by_columns = columns * math.log(height), rows * math.log(width)
        return by_rows < by_columns / 2 if columns > rows else by_columns < by_rows / 2

    @cached_property
    def padded(self) -> np.ndarray:
        """The cells as (placement, largest size). A smaller tile repeats its last cell."""
        size = max(self.sizes, default=1)
        rows = [cells + cells[-1:] * (size - len(cells)) for cells in self.cells]
        return np.array(rows, np.int32).reshape(-1, size)

    @property
    def listed(self) -> np.ndarray:
        """`padded` with −1 in place of the repeated cells."""
        return np.where(np.diff(self.padded, axis=1, prepend=-1) > 0, self.padded, -1)

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each of `padded`."""
        return np.divmod(self.elements[self.padded], self.aperture.shape[1])

    @cached_property
    def kinds(self) -> np.ndarray:
        """An identifier for each placement, shared by all shifted copies of the same shape."""
        offsets = np.hstack([x - x[:, :1] for x in self.places])
        return np.unique(offsets, axis=0, return_inverse=True)[1].ravel()

    @cached_property
    def beside(self) -> np.ndarray:
        """(cell, 4): the cells that share an edge with each, or −1."""
        rows, columns = self.aperture.shape
        row, column = np.divmod(self.elements, columns)
        number = np.full((rows + 1, columns + 1), -1, np.int32)
        number[row, column] = np.arange(len(row))
        steps = (1, 0), (-1, 0), (0, 1), (0, -1)
        return np.stack([number[row + up, column + right] for up, right in steps], axis=1)

    @cached_property
    def masks(self) -> list[int]:
        """Each placement's cells as the bits of an integer."""
        return [sum(1 << cell for cell in cells) for cells in self.cells]

    @cached_property
    def by_first_cell(self) -> list[range]:
        """For each cell, the placements whose lowest cell it is."""
        firsts = [cells[0] for cells in self.cells]
        bounds = np.searchsorted(firsts, np.arange(len(self.elements) + 1)).tolist()
        return [range(*bounds[cell : cell + 2]) for cell in range(len(self.elements))]

    @cached_property
    def sizes(self) -> frozenset[int]:
        return frozenset(len(cells) for cells in self.cells)

    @cached_property
    def matrix(self) -> np.ndarray:
        """Bool (placement, element)."""
        matrix = np.zeros((len(self), self.aperture.size), bool)
        np.put_along_axis(matrix, self.elements[self.padded], True, axis=1)
        return matrix

    def layout(self, tiling: np.ndarray) -> Layout:
        """The layout of a tiling given as placement indices, perhaps padded with −1."""
        grid = np.zeros(self.aperture.shape, int)
        elements = self.elements[self.padded[tiling[tiling >= 0]]]
        grid.ravel()[elements] = np.arange(1, len(elements) + 1)[:, None]
        return Layout.from_grid(grid)


def ascending(tilings: np.ndarray) -> np.ndarray:
    """Each row sorted, with its padding of −1 at the end."""
    return np.sort(np.ascontiguousarray(tilings, np.int32).view(np.uint32), axis=1).view(np.int32)


def _scan(aperture: np.ndarray, by_columns: bool) -> np.ndarray:
    index = np.arange(aperture.size).reshape(aperture.shape)
    return index.T[aperture.T] if by_columns else index[aperture]
