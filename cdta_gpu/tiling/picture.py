"""The colours and outlines for drawing a layout, and the drawing as SVG.

A grid holds labels as (row from the bottom, column), with 0 where there is no element.
"""

from collections.abc import Sequence

import numpy as np

from cdta_gpu.tiling.shapes import Shape

INK = "#202124"
# Okabe and Ito's colours, and Paul Tol's for more: both are made for colour-blind readers.
TILE_COLOURS = (
    *("#56B4E9", "#E69F00", "#009E73", "#F0E442", "#0072B2", "#D55E00", "#CC79A7", "#BBBBBB"),
    *("#44BB99", "#EE8866", "#BBCC33", "#FFAABB", "#99DDFF", "#AAAA00", "#EEDD88", "#77AADD"),
    *("#882255", "#117733", "#332288"),
)


def shapes_in(grid: np.ndarray) -> list[Shape]:
    """Each sub-array's shape, in the order of their labels."""
    return [Shape.of(np.argwhere(grid == label).tolist()) for label in range(1, grid.max() + 1)]


def coloured_cells(grid: np.ndarray, known: Sequence[Shape] = ()) -> dict[str, np.ndarray]:
    """The (column, row) of the elements of each colour, one colour to a tile orientation.

    Orientations among `known` have the same colour in every picture.
    """
    shapes = shapes_in(grid)
    order = {shape: n for n, shape in enumerate(dict.fromkeys([*known, *shapes]))}
    colours = np.array([-1, *(order[shape] % len(TILE_COLOURS) for shape in shapes)])[grid]
    return {TILE_COLOURS[n]: np.argwhere(n == colours.T) for n in np.unique(colours[grid > 0])}


def walls(grid: np.ndarray) -> np.ndarray:
    """(wall, end, x | y): the tiles' outlines, with elements as unit squares at (column, row)."""
    framed = np.pad(grid, 1).T
    upright = np.argwhere(np.diff(framed, axis=0))[:, None] + [(0, -1), (0, 0)]
    flat = np.argwhere(np.diff(framed, axis=1))[:, None] + [(-1, 0), (0, 0)]
    return np.concatenate([upright, flat])


def as_svg(grid: np.ndarray, aspect: float = 1.0, size_px: int = 240) -> str:
    """The grid as SVG. `aspect` is an element's height / width, and `size_px` the longer side."""
    rows, columns = grid.shape
    step = (size_px - 2) / max(columns, rows * aspect)
    width, height = round(step * columns) + 2, round(step * rows * aspect) + 2
    steady = 'vector-effect="non-scaling-stroke"'
    paths = [
        f'<path fill="{colour}" stroke="#fff" stroke-opacity=".4" stroke-width=".5" {steady} d="'
        + "".join(f"M{x} {y}h1v1h-1z" for x, y in cells.tolist())
        + '"/>'
        for colour, cells in coloured_cells(grid).items()
    ]
    outline = "".join("M{} {}L{} {}".format(*wall) for wall in walls(grid).reshape(-1, 4).tolist())
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" aria-label="{grid.max()} sub-arrays">'
        f'<g transform="translate(1 {height - 1}) scale({step:.4f} {-step * aspect:.4f})">'
        f'{"".join(paths)}<path stroke="{INK}" stroke-width="1.5" stroke-linecap="square" {steady} '
        f'd="{outline}"/></g></svg>'
    )
