"""Which element of the array each tx antenna of a file is."""

from collections.abc import Sequence

import numpy as np

from cdta_gpu.support.errors import InputError

NO_ANTENNA = -1

_PLACE_OF_PART = {
    "polarisation": 0,
    "row_from_bottom": 1,
    "row_from_top": 1,
    "column": 2,
    "column_reversed": 2,
}
_PLACE_NAMES = ("polarisation", "row_from_bottom or row_from_top", "column")

ELEMENT_AXES = tuple(_PLACE_OF_PART)


def table_from_order(
    order: Sequence[str], antennas: int, columns: int, rows: int, panels: tuple[int, int] = (1, 1)
) -> np.ndarray:
    """The tx index of each (polarisation, row from the bottom, column by rising y).

    Args:
        order: what the index runs over within a panel, the slowest-changing part first.
        panels: how many are side by side and above each other. They change slowest of all, and
            are numbered in the same order as the columns and rows within a panel.
    """
    polarisations, remainder = divmod(antennas, columns * rows)
    if remainder or polarisations not in (1, 2):
        raise InputError(
            f"There are {antennas} tx antennas, but an array of {columns} columns × {rows} rows "
            f"has {columns * rows}, or {2 * columns * rows} with two polarisations. "
            "Check array.columns, array.rows and channel.axes."
        )
    across, up = panels
    if columns % across or rows % up:
        raise InputError(
            f"{across} × {up} panels do not divide the array's {columns} columns × {rows} rows. "
            "Give the whole array in array.columns and array.rows, and correct channel.panels."
        )
    places = [_PLACE_OF_PART[part] for part in order]
    for place, (name, size) in enumerate(
        zip(_PLACE_NAMES, (polarisations, rows, columns), strict=True)
    ):
        if places.count(place) > 1 or (place not in places and size > 1):
            raise InputError(
                f"The order [{', '.join(order)}] does not fit {antennas} tx antennas on "
                f"{columns} columns × {rows} rows. Name {name} exactly once."
            )
    places += [place for place in range(3) if place not in places]
    sizes = [(1, up, across), (polarisations, rows // up, columns // across)]
    table = np.arange(antennas).reshape([level[place] for level in sizes for place in places])
    table = table.transpose([axis + shift for axis in np.argsort(places) for shift in (0, 3)])
    table = table.reshape(polarisations, rows, columns)
    if "row_from_top" in order:
        table = table[:, ::-1]
    return table[:, :, ::-1] if "column_reversed" in order else table


def index_formula(order: Sequence[str], shape: tuple[int, ...]) -> str:
    """The order as a sum, such as "24·polarisation + 6·column + row_from_top"."""
    terms, stride = [], 1
    for part in reversed(order):
        size = shape[_PLACE_OF_PART[part]]
        if size > 1:
            terms.append(part if stride == 1 else f"{stride}·{part}")
        stride *= size
    return " + ".join(reversed(terms)) or "0"


def as_coordinates(positions: np.ndarray, antennas: int) -> np.ndarray:
    """Element positions as (tx antenna, 3), from that or its transpose. Two may share a row."""
    shapes = ((antennas, 3), (antennas / 2, 3))
    fits = [array for array in (positions, positions.T) if array.shape in shapes]
    if len(fits) != 1 or np.iscomplexobj(positions) or not np.isfinite(positions).all():
        raise InputError(
            f"The element positions of shape {positions.shape} do not give one finite x, y and z "
            f"for each of the {antennas} tx antennas. Correct them, or leave them out and set "
            "channel.element_order."
        )
    return fits[0].astype(float)


def faces_forward(coordinates: np.ndarray) -> bool:
    """Whether the array faces along x, tilted or not, so that y and z give columns and rows."""
    x, _, z = coordinates.T
    tolerance = _tolerance(coordinates)
    row = _levels(z, tolerance)
    return all(np.ptp(x[row == level]) <= tolerance for level in range(row.max() + 1))


def turned_forward(coordinates: np.ndarray, columns: int) -> np.ndarray | None:
    """An array in another plane, turned to face +x. None if it has no level rows in one plane.

    Positions do not show which side is the front, so columns are taken to count in the direction of
    the antennas' index, as in the usual tools. The rows of a horizontal array count likewise.
    """
    tolerance = _tolerance(coordinates)
    x, y, up = coordinates.T
    row = _levels(up, tolerance)
    offsets = (coordinates - coordinates[np.unique(row, return_index=True)[1]][row])[:, :2]
    normal, along = np.linalg.eigh(offsets.T @ offsets)[1].T

    def rising(values: np.ndarray) -> np.ndarray:
        return values if np.cov(values, np.arange(len(values)))[0, 1] >= 0 else -values

    if np.abs(offsets @ normal).max() <= tolerance:
        across = coordinates[:, :2] @ along
    elif row.max() == 0:
        across, up = (
            (x, rising(y)) if _levels(x, tolerance).max() + 1 == columns else (y, rising(x))
        )
    else:
        return None
    return np.stack([np.zeros_like(up), rising(across), up], axis=1)


def table_from_positions(
    coordinates: np.ndarray, columns: int, rows: int, tolerance: float | None = None
) -> np.ndarray:
    """As `table_from_order`, with `NO_ANTENNA` at places that the positions leave empty.

    Two antennas at one place are its two polarisations, in the order of the file. Coordinates
    within `tolerance` of each other are the same; by default that is a thousandth of the array.
    """
    tolerance = tolerance or _tolerance(coordinates)
    column, row = (_levels(coordinates[:, axis], tolerance) for axis in (1, 2))
    if (column.max() + 1, row.max() + 1) != (columns, rows):
        raise InputError(
            f"The element positions show {column.max() + 1} columns (y) × {row.max() + 1} rows "
            f"(z), but the array has {columns} columns × {rows} rows. Set array.columns and "
            "array.rows to match."
        )
    place = row * columns + column
    taken, counts = np.unique(place, return_counts=True)
    if counts.min() != counts.max() or counts.max() > 2:
        raise InputError(
            f"The element positions put {counts.min()} to {counts.max()} antennas at a place, "
            "but every place needs 1, or every place 2. Check the positions."
        )
    table = np.full((counts[0], rows * columns), NO_ANTENNA)
    table[:, taken] = np.argsort(place, kind="stable").reshape(-1, counts[0]).T
    return table.reshape(-1, rows, columns)


def _tolerance(coordinates: np.ndarray) -> float:
    return 1e-3 * float(np.ptp(coordinates, axis=0).max())


def _levels(values: np.ndarray, tolerance: float) -> np.ndarray:
    """The rank of each value among the distinct ones."""
    ordered = np.sort(values)
    return np.searchsorted(ordered[1:][np.diff(ordered) > tolerance], values, side="right")
