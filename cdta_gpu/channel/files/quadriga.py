"""QuaDRiGa's channel objects, saved as a cell array of coefficients or by its `mat_save`."""

import math

import numpy as np

from cdta_gpu.channel.files.arrange import fit_axes
from cdta_gpu.channel.files.checks import check_bytes
from cdta_gpu.channel.files.container import Container
from cdta_gpu.support.errors import InputError

_OBJECT_AXES = {"user", "drop", "base_station", "subcarrier"}


def is_mat_save(container: Container) -> bool:
    return container.holds_numbers("ChannelDims") and container.holds_numbers("Order")


def read_mat_save(
    container: Container, axes: tuple[str, ...] | None
) -> tuple[np.ndarray, tuple[str, ...], np.ndarray | None]:
    """As `stack_cells`, and the users' positions (drop, user, 3) if the file has them all."""
    dimensions, order = (array.ravel() for array in container.load_all(["ChannelDims", "Order"]))
    whole = all(array.dtype.kind in "iu" for array in (dimensions, order))
    shape = tuple(dimensions.tolist())
    if not whole or not shape or min(shape) < 1 or math.prod(shape) > np.count_nonzero(order):
        raise InputError("ChannelDims and Order do not agree. Save it again with mat_save.")
    prefixes = [f"channel_{number:05d}_" for number in order[: math.prod(shape)]]
    lost = [prefix for prefix in prefixes if prefix + "Name" not in container.variables]
    if lost:
        raise InputError(f"The variable {lost[0]}Name is missing. Save it again with mat_save.")
    fields = ("Coeffs", "Name", "rx_position")
    names = [p + field for p in prefixes for field in fields if p + field in container.variables]
    stored = dict(zip(names, container.load_all(names), strict=True))

    cells = np.empty(len(prefixes), object)
    for at, prefix in enumerate(prefixes):
        cells[at] = stored.get(prefix + "Coeffs", np.empty((0, 0)))
    # A channel is named [scenario_]transmitter_receiver, with any frequency in the transmitter.
    parts = ["".join(map(str, stored[prefix + "Name"].flat)).split("_") for prefix in prefixes]
    transmitters = {words[-2] for words in parts if len(words) > 1}
    if axes is None and len(transmitters) > 1:
        raise InputError(
            f"The channel objects of shape {shape} come from {len(transmitters)} transmitters or "
            "frequencies. Say what their axes are, such as channel.axes: [user, base_station] "
            "with channel.base_station: 0, or [user, drop]."
        )
    values, all_axes = stack_cells(cells.reshape(shape, order="F"), axes)

    places = [stored.get(prefix + "rx_position", np.empty(0)) for prefix in prefixes]
    if not all(place.ndim == 2 and len(place) == 3 and place.size for place in places):
        return values, all_axes, None
    object_axes = all_axes[:-3]
    positions = np.array([place[:, 0] for place in places])
    positions = positions.reshape((*values.shape[:-3], 3), order="F")
    positions = positions[tuple(slice(None if a in ("user", "drop") else 1) for a in object_axes)]
    kept = [object_axes.index(axis) for axis in ("drop", "user") if axis in object_axes]
    sizes = dict(zip(object_axes, positions.shape, strict=False))
    positions = np.moveaxis(positions, kept, range(len(kept)))
    return values, all_axes, positions.reshape(sizes.get("drop", 1), sizes.get("user", 1), 3)


def stack_cells(
    cells: np.ndarray, axes: tuple[str, ...] | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """One array (*the cell array's axes, rx, tx, time), summed over paths, and its axes' names.

    Each cell holds (rx, tx, path, snapshot). An empty one is a user with no channel.
    """
    axes = _object_axes(cells.shape, axes)
    cells = cells.reshape(fit_axes(_trimmed(cells.shape), axes, from_matlab=True))
    filled = {}
    for index, cell in np.ndenumerate(cells):
        if not isinstance(cell, np.ndarray) or cell.dtype.kind not in "iufc" or cell.ndim > 4:
            raise InputError(
                f"Cell {_matlab_index(index)} is not a numeric array (rx, tx, path, snapshot). "
                "Store each channel's coeff in it."
            )
        if cell.size:
            filled[index] = cell.reshape(cell.shape + (1,) * (4 - cell.ndim))
    if not filled:
        raise InputError("Every channel is empty. Save them after get_channels.")
    first, example = next(iter(filled.items()))
    link_shape = (*example.shape[:2], example.shape[3])
    check_bytes((*cells.shape, *link_shape), 16, "The channels")
    values = np.zeros((*cells.shape, *link_shape), complex)
    for index, cell in filled.items():
        if (*cell.shape[:2], cell.shape[3]) != link_shape:
            raise InputError(
                f"Channel {_matlab_index(index)} has (rx, tx, path, snapshot) = {cell.shape}, but "
                f"{_matlab_index(first)} has {example.shape}. Let only the paths differ."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            values[index] = cell.sum(axis=2, dtype=complex)
    return values, (*axes, "rx", "tx", "time")


def _object_axes(shape: tuple[int, ...], axes: tuple[str, ...] | None) -> tuple[str, ...]:
    if axes is None:
        # A single row is as likely to be the users of one drop as the drops of one user.
        lengths = _trimmed(shape)
        if len(lengths) > 2 or (len(lengths) == 2 and lengths[0] == 1):
            raise InputError(
                f"The channel objects have shape {shape}, which does not show users and drops. "
                "Name its axes, such as channel.axes: [drop, user] or [user, base_station, drop]."
            )
        return ("user", "drop")
    if not _OBJECT_AXES.issuperset(axes):
        raise InputError(
            f"Here channel.axes names only the axes of the channel objects, of shape {shape}. "
            f"Use {', '.join(sorted(_OBJECT_AXES))}."
        )
    return axes


def _trimmed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return _trimmed(shape[:-1]) if shape[-1:] == (1,) else shape


def _matlab_index(index: tuple[int, ...]) -> str:
    return "{" + ", ".join(str(at + 1) for at in index) + "}"
