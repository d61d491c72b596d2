"""MATLAB cell arrays with one array of channels in each cell."""

import itertools
from collections.abc import Sequence

import numpy as np

from cdta_gpu.channel.files import checks
from cdta_gpu.channel.files.axes import check_distinct, fit_axes, squeezed
from cdta_gpu.support.errors import InputError

OUTER_AXES = {"user", "drop", "base_station", "subcarrier"}
"""The usual axes of the cell array itself, as opposed to those within a cell."""


def split_axes(cells: np.ndarray, axes: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the cell array's axes, which come first, and those of each cell's."""
    check_distinct(axes)
    inner = max((np.ndim(cell) for cell in cells.flat), default=0)
    leading = len(list(itertools.takewhile(OUTER_AXES.__contains__, axes)))
    # A cell array's axis of length 1 may have a name or not.
    count = max(len(squeezed(cells.shape)), min(cells.ndim, leading, len(axes) - inner))
    return axes[:count], axes[count:]


def stack_cells(
    cells: np.ndarray, outer: Sequence[str], inner: Sequence[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """One array, summed over the paths within the cells, and the names of its axes.

    Only the number of paths may differ between cells. An empty one is a user with no channel.
    """
    cells = cells.reshape(fit_axes(trimmed(cells.shape), outer, from_matlab=True))
    filled = {index: cell for index, cell in np.ndenumerate(cells) if _is_filled(cell, index)}
    if not filled:
        raise InputError("Every channel is empty. Save them once they are computed.")
    names = [*inner, *(["path"] if "path" not in inner else [])]
    path = names.index("path")
    for index, cell in filled.items():
        try:
            shape = fit_axes(cell.shape, inner, from_matlab=True)
        except InputError:
            raise InputError(
                f"Cell {_matlab_index(index)} of {cells.shape} has shape {cell.shape}, which is "
                f"not ({', '.join(inner)}). In channel.axes name the cell array's axes first, "
                "and then each cell's."
            ) from None
        filled[index] = cell.reshape(shape + (1,) * (len(names) - len(inner)))

    first, example = next(iter(filled.items()))
    shape = checks.sum_paths(example, path).shape
    kinds = {checks.summed_type(cell.dtype, cell.shape[path]) for cell in filled.values()}
    kind = np.result_type(*kinds)
    checks.check_bytes((*cells.shape, *shape), kind.itemsize, "The channels")
    is_real = not any(map(np.iscomplexobj, filled.values()))
    values = np.zeros((*cells.shape, *shape), np.finfo(kind).dtype if is_real else kind)
    for index, cell in filled.items():
        summed = checks.sum_paths(cell, path)
        if summed.shape != shape:
            raise InputError(
                f"Channel {_matlab_index(index)} has ({', '.join(names)}) = {cell.shape}, but "
                f"{_matlab_index(first)} has {example.shape}. Let only the paths differ."
            )
        values[index] = summed.real if is_real else summed
    return values, (*outer, *(name for name in inner if name != "path"))


def trimmed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return trimmed(shape[:-1]) if shape[-1:] == (1,) else shape


def _is_filled(cell: object, index: tuple[int, ...]) -> bool:
    if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "iufc":
        raise InputError(
            f"Cell {_matlab_index(index)} is not a numeric array. Store one channel's in it."
        )
    return cell.size > 0


def _matlab_index(index: tuple[int, ...]) -> str:
    return "{" + ", ".join(str(at + 1) for at in index) + "}"
