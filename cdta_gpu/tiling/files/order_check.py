"""Signs that a layout file counts its elements in another order than it is read in."""

import numpy as np

from cdta_gpu.support.notes import warning
from cdta_gpu.tiling.layout import Layout, in_ura_order

_BY_COLUMNS = "down each column from the top, as MATLAB's phased.URA does"
_ADVICE = {
    "rows": "Its labels are read along each row from the bottom, but give {} in the other order: "
    f"{_BY_COLUMNS}. If that is meant, save the vector in a .mat file, or give the grid "
    "reshape(labels, rows, columns).",
    "grid": "Its labels, taken line by line, give {} in the other order: "
    f"{_BY_COLUMNS}. If that is meant, reshape the grid in that order.",
    "columns": f"Its elements are counted {_BY_COLUMNS}, but give {{}} in the other order: along "
    "each row. If that is meant, give a grid with the top row first, or a vector in a text file, "
    "which counts from the bottom row.",
}


def order_notes(name: str, layout: Layout, order: str | None) -> list[str]:
    """Of sub-arrays in separate pieces, or that another order makes plainer.

    `order` is that of `StoredLayout`.
    """
    grid, other = layout.grid, _in_other_order(layout, order) if order else None
    if broken := _broken(grid):
        text = (
            f"In {name}, {broken} of the {layout.subarrays} sub-arrays "
            f"{'lies' if broken == 1 else 'lie'} in separate pieces."
        )
        if order and other is not None and not _broken(other):
            return [warning(f"{text} {_ADVICE[order].format('whole sub-arrays')}")]
        return [warning(f"{text} If that is not meant, check the order of its elements.")]
    if order not in ("rows", "columns") or other is None or not _are_rectangles(other):
        return []
    advice = _ADVICE[order].format("whole rectangles")
    if not _are_rectangles(grid):
        return [warning(f"In {name}, sub-arrays wrap around the array's edge in pieces. {advice}")]
    is_level = order == "rows" and layout.rows > 1 and not (grid[1:] == grid[:-1]).any()
    is_upright = (other[1:] == other[:-1]).any()
    return [f"The sub-arrays of {name} are level bars. {advice}"] if is_level and is_upright else []


def _in_other_order(layout: Layout, order: str) -> np.ndarray:
    """The grid, had the file's elements been meant by columns, or by rows if read by columns."""
    labels = np.array(layout.aggregation)
    index = np.arange(len(labels)).reshape(layout.rows, layout.columns)
    places = {"rows": index.ravel(), "columns": in_ura_order(index), "grid": index[::-1].ravel()}
    read, meant = places[order], places["rows" if order == "columns" else "columns"]
    moved = np.zeros_like(labels)
    moved[meant[labels[meant] > 0]] = labels[read[labels[read] > 0]]
    return moved.reshape(index.shape)


def _subarrays(grid: np.ndarray) -> list[np.ndarray]:
    """Each as a bool mask within its bounding box."""
    from scipy import ndimage

    return [grid[box] == label for label, box in enumerate(ndimage.find_objects(grid), 1) if box]


def _broken(grid: np.ndarray) -> int:
    """How many sub-arrays are not joined edge to edge."""
    from scipy import ndimage

    return sum(ndimage.label(cells)[1] > 1 for cells in _subarrays(grid))


def _are_rectangles(grid: np.ndarray) -> bool:
    return all(cells.all() for cells in _subarrays(grid))
