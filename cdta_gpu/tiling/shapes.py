"""Polyominoes: named, drawn, and turned."""

import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, Self

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_SIDE

Orientations = Literal["all", "vertical", "horizontal", "rotations", "fixed"]

_DRAWINGS = {
    "monomino": ["#"],
    "domino": ["#", "#"],
    "L3": ["#.", "##"],
    "O4": ["##", "##"],
    "T4": ["###", ".#."],
    "S4": [".##", "##."],
    "Z4": ["##.", ".##"],
    "L4": ["###", "#.."],
    "J4": ["###", "..#"],
    "P6": ["####", "##.."],
    "L6": ["#####", "#...."],
}
_FAMILIES = {
    "trominoes": ["I3", "L3"],
    "tetrominoes": ["I4", "O4", "T4", "S4", "Z4", "L4", "J4"],
}
_ALL_OF_SIZE = {"pentominoes": 5, "hexominoes": 6}
_FILLED, _EMPTY = "#xX1", ". _-0"


@dataclass(frozen=True, order=True)
class Shape:
    """A polyomino in one orientation: sorted (row from the bottom, column), starting at 0."""

    cells: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, cells: Iterable[Sequence[int]]) -> Self:
        rows, columns = zip(*cells, strict=True)
        bottom, left = min(rows), min(columns)
        pairs = zip(rows, columns, strict=True)
        return cls(tuple(sorted((int(row - bottom), int(column - left)) for row, column in pairs)))

    @property
    def height(self) -> int:
        return self.cells[-1][0] + 1

    @property
    def width(self) -> int:
        return max(column for _, column in self.cells) + 1

    def oriented(self, orientations: Orientations) -> tuple["Shape", ...]:
        """The distinct turns and mirror images that `orientations` allows.

        A shape as tall as it is wide is both vertical and horizontal.
        """
        shapes = [self]
        if orientations != "fixed":
            for _ in range(3):
                shapes.append(Shape.of((column, -row) for row, column in shapes[-1].cells))
        if orientations not in ("fixed", "rotations"):
            shapes += [Shape.of((row, -column) for row, column in s.cells) for s in shapes]
        if orientations == "vertical":
            shapes = [shape for shape in shapes if shape.height >= shape.width]
        if orientations == "horizontal":
            shapes = [shape for shape in shapes if shape.height <= shape.width]
        return tuple(sorted(set(shapes)))


def rectangle(columns: int, rows: int) -> Shape:
    if not (1 <= columns <= MAX_SIDE and 1 <= rows <= MAX_SIDE):
        raise InputError(f"A tile's sides must be 1 to {MAX_SIDE} long, not {columns} × {rows}.")
    return Shape.of((row, column) for row in range(rows) for column in range(columns))


def named_shape(name: str) -> Shape:
    """A shape by its name in any letter case: `P6`, a bar such as `I6`, a rectangle like `2x3`."""
    key = name.strip().lower()
    for known, drawing in _DRAWINGS.items():
        if key in (known.lower(), f"{known}es"):
            return drawn_shape(drawing)
    if bar := re.fullmatch(r"(?:i|bar)\s*(\d{1,6})", key):
        return rectangle(1, int(bar[1]))
    if sides := re.fullmatch(r"(\d{1,6})\s*[x×]\s*(\d{1,6})", key):
        return rectangle(int(sides[1]), int(sides[2]))
    names = {known.lower(): known for known in [*_DRAWINGS, *_FAMILIES, *_ALL_OF_SIZE, "bars"]}
    close = difflib.get_close_matches(key, names, n=1)
    raise InputError(
        f"There is no shape named {name!r}."
        + (f" Did you mean {names[close[0]]!r}?" if close else "")
        + f" Use one of {', '.join(names.values())}, a bar such as I6, a rectangle such as 2x3,"
        " or draw it with `cells`."
    )


def names_bars(name: object) -> bool:
    return isinstance(name, str) and name.strip().lower() == "bars"


def named_shapes(name: str, longest: int = MAX_SIDE) -> tuple[Shape, ...]:
    """The one shape of that name, or every shape of a family. `bars` go from 2 to `longest`."""
    key = name.strip().lower()
    if names_bars(key):
        return tuple(rectangle(1, length) for length in range(2, max(longest, 2) + 1))
    if size := _ALL_OF_SIZE.get(key) or _ALL_OF_SIZE.get(f"{key}es"):
        return _polyominoes(size)
    members = _FAMILIES.get(key) or _FAMILIES.get(f"{key}es") or [name]
    return tuple(named_shape(member) for member in members)


@cache
def _polyominoes(size: int) -> tuple[Shape, ...]:
    """Every shape of `size` elements, each in one of its orientations."""
    if size == 1:
        return (rectangle(1, 1),)
    grown = (
        Shape.of({*shape.cells, (row + up, column + right)})
        for shape in _polyominoes(size - 1)
        for row, column in shape.cells
        for up, right in ((1, 0), (-1, 0), (0, 1), (0, -1))
    )
    return tuple(sorted({shape.oriented("all")[0] for shape in grown if len(shape.cells) == size}))


def read_drawing(lines: Sequence[str]) -> np.ndarray:
    """Bool (row from the bottom, column) of a drawing given top row first."""
    width = max((len(line) for line in lines), default=0)
    if max(width, len(lines)) > MAX_SIDE:
        raise InputError(f"A drawing may be at most {MAX_SIDE} cells wide and high.")
    if strange := set("".join(lines)) - set(_FILLED + _EMPTY):
        raise InputError(
            f"The drawing holds {min(strange)!r}. Use '#' for an element and '.' for a gap."
        )
    grid = np.array([[char in _FILLED for char in line.ljust(width)] for line in lines], bool)
    if not grid.any():
        raise InputError("The drawing has no elements. Mark each one with '#', in quotes.")
    return grid[::-1]


def drawn_shape(lines: Sequence[str]) -> Shape:
    """A shape from its drawing, top row first."""
    shape = Shape.of(np.argwhere(read_drawing(lines)).tolist())
    unreached, front = set(shape.cells[1:]), [shape.cells[0]]
    while front:
        row, column = front.pop()
        near = {(row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)}
        front += near & unreached
        unreached -= near
    if unreached:
        raise InputError(
            f"The tile {list(lines)} is not connected. Join its elements edge to edge; "
            "touching at a corner is not enough."
        )
    return shape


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
