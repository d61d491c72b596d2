"""Every position that a tile can take in an aperture: the rows of the paper's matrix L."""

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
        index = np.arange(rows * columns).reshape(rows, columns)
        elements = index.T[aperture.T] if columns > rows else index[aperture]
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
        for row, cells in zip(matrix, self.cells, strict=True):
            row[self.elements[list(cells)]] = True
        return matrix

    def layout(self, tiling: np.ndarray) -> Layout:
        """The layout of a tiling given as placement indices, perhaps padded with −1."""
        grid = np.zeros(self.aperture.shape, int)
        for label, index in enumerate(tiling[tiling >= 0], 1):
            grid.flat[self.elements[list(self.cells[index])]] = label
        return Layout.from_grid(grid)
