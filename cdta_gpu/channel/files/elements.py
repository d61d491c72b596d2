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


def table_from_order(order: Sequence[str], antennas: int, columns: int, rows: int) -> np.ndarray:
    """The tx index of each (polarisation, row from the bottom, column by rising y).

    `order` names what the index runs over, the slowest-changing part first.
    """
    polarisations, remainder = divmod(antennas, columns * rows)
    if remainder or polarisations not in (1, 2):
        raise InputError(
            f"There are {antennas} tx antennas, but an array of {columns} columns × {rows} rows "
            f"has {columns * rows}, or {2 * columns * rows} with two polarisations. "
            "Check array.columns, array.rows and channel.axes."
        )
    sizes = (polarisations, rows, columns)
    places = [_PLACE_OF_PART[part] for part in order]
    for place, name in enumerate(_PLACE_NAMES):
        if places.count(place) > 1 or (place not in places and sizes[place] > 1):
            raise InputError(
                f"The order [{', '.join(order)}] does not fit {antennas} tx antennas on "
                f"{columns} columns × {rows} rows. Name {name} exactly once."
            )
    places += [place for place in range(3) if place not in places]
    table = np.arange(antennas).reshape([sizes[place] for place in places])
    table = table.transpose(np.argsort(places))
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
    """Element positions as (tx antenna, 3), from that or its transpose."""
    fits = [array for array in (positions, positions.T) if array.shape == (antennas, 3)]
    if len(fits) != 1 or np.iscomplexobj(positions) or not np.isfinite(positions).all():
        raise InputError(
            f"The element positions of shape {positions.shape} do not give one finite x, y and z "
            f"for each of the {antennas} tx antennas. Correct them, or leave them out and set "
            "channel.element_order."
        )
    return fits[0].astype(float)


def faces_forward(coordinates: np.ndarray) -> bool:
    """Whether the array faces along x, tilted or not, so that y and z tell columns and rows."""
    x, _, z = coordinates.T
    tolerance = _tolerance(coordinates)
    row = _levels(z, tolerance)
    return all(np.ptp(x[row == level]) <= tolerance for level in range(row.max() + 1))


def table_from_positions(coordinates: np.ndarray, columns: int, rows: int) -> np.ndarray:
    """As `table_from_order`, with `NO_ANTENNA` at places that the positions leave empty.

    Two antennas at one place are its two polarisations, in the order of the file.
    """
    tolerance = _tolerance(coordinates)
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


def order_warning(samples: np.ndarray, table: np.ndarray) -> str | None:
    """A warning if another element order makes `samples` (sample, tx) fit a uniform array better.

    On a uniform array, all neighbours along an axis are about equally correlated. A wrong order
    joins elements that are far apart, which shows as uneven correlation. Mirror images, and
    channels without spatial correlation, cannot be told apart this way.
    """
    polarisations, rows, columns = table.shape
    samples = samples.astype(complex)
    peaks = np.abs(samples).max(axis=1)
    samples = samples[peaks > 0] / peaks[peaks > 0, None]
    if len(samples) < 8 or min(rows, columns) < 2 or rows * columns < 12:
        return None
    samples /= np.sqrt(np.mean(np.abs(samples) ** 2, axis=1, keepdims=True))
    index = np.arange(table.size)
    others = [
        other
        for shape in ((rows, columns), (columns, rows))
        for other in (
            index.reshape(polarisations, *shape),
            index.reshape(*shape, polarisations).transpose(2, 0, 1),
        )
    ]
    given = _unevenness(samples[:, table])
    best = min(_unevenness(samples[:, other]) for other in others)
    if given < 0.1 or given < 2 * best:
        return None
    return (
        "The element order may be wrong: neighbours are unevenly correlated, and another order "
        "fits a uniform array better. Check channel.element_order, and that array.columns and "
        "array.rows are not swapped."
    )


def _unevenness(grids: np.ndarray) -> float:
    """The spread of neighbour correlation over the places of (sample, polarisation, a, b)."""
    down = (grids[:, :, 1:] * grids[:, :, :-1].conj()).mean(axis=(0, 1))
    across = (grids[..., 1:] * grids[..., :-1].conj()).mean(axis=(0, 1))
    return float(np.hypot(down.std(), across.std()))


def _tolerance(coordinates: np.ndarray) -> float:
    return 1e-3 * float(np.ptp(coordinates, axis=0).max())


def _levels(values: np.ndarray, tolerance: float) -> np.ndarray:
    """The rank of each value among the distinct ones."""
    ordered = np.sort(values)
    return np.searchsorted(ordered[1:][np.diff(ordered) > tolerance], values, side="right")
