"""QuaDRiGa's channel objects: a cell array of coefficients, `mat_save` and quadriga-lib's HDF5."""

import math
import re
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.files.axes import in_order
from cdta_gpu.channel.files.cells import OUTER_AXES, stack_cells, trimmed
from cdta_gpu.channel.files.checks import check_bytes, sum_paths
from cdta_gpu.channel.files.container import Container, Variable
from cdta_gpu.support.errors import InputError

_COEFFICIENT_AXES = ("rx", "tx", "path", "time")
_UPLINK_AXES = ("tx", "rx", "path", "time")
_LIBRARY_COEFFICIENTS = re.compile(r"(channel_\d+)/(?:Snap_(\d+)/)?coeff_re")


class _Channel(NamedTuple):
    coefficients: np.ndarray = np.empty((0, 0))
    name: str = ""
    rx_position: np.ndarray = np.empty(0)
    """(3, snapshot)."""


def holds_objects(container: Container) -> bool:
    return container.holds_numbers("ChannelDims") and container.holds_numbers("Order")


def writer(container: Container) -> str:
    return "QuaDRiGa's mat_save" if container.from_matlab else "quadriga-lib"


def read_objects(
    container: Container, axes: tuple[str, ...] | None
) -> tuple[np.ndarray, tuple[str, ...], np.ndarray | None]:
    """As `stack_coefficients`, and the users' positions (drop, user, 3) if the file has all."""
    numbers = _numbers(container)
    read = _saved_channels if container.from_matlab else _library_channels
    channels = read(container, numbers.ravel().tolist())
    cells = np.empty(len(channels), object)
    for at, channel in enumerate(channels):
        cells[at] = channel.coefficients
    # A channel is named [scenario_]transmitter_receiver, with any frequency in the transmitter.
    parts = [channel.name.split("_") for channel in channels]
    transmitters = {words[-2] for words in parts if len(words) > 1}
    if axes is None and len(transmitters) > 1:
        raise InputError(
            f"The channel objects of shape {numbers.shape} come from {len(transmitters)} "
            "transmitters or frequencies. Say what their axes are, such as channel.axes: "
            "[user, base_station] or [user, drop]; for an uplink, [base_station, user]."
        )
    values, all_axes = stack_coefficients(cells.reshape(numbers.shape), axes)

    places = [channel.rx_position for channel in channels]
    if not all(place.ndim == 2 and len(place) == 3 and place.size for place in places):
        return values, all_axes, None
    positions = np.array([place[:, 0] for place in places]).reshape(*values.shape[:-3], 3)
    order = ["base_station", "subcarrier", "drop", "user", "xyz"]
    return values, all_axes, in_order(positions, [*all_axes[:-3], "xyz"], order)[0, 0]


def stack_coefficients(
    cells: np.ndarray, axes: tuple[str, ...] | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """One array (*the cell array's axes, rx, tx, time), summed over paths, and its axes' names."""
    if axes and axes[-4:] == _UPLINK_AXES:
        return stack_cells(cells, axes[:-4], _UPLINK_AXES)
    if axes is None:
        # A single row is as likely to be the users of one drop as the drops of one user.
        lengths = trimmed(cells.shape)
        if len(lengths) > 2 or (len(lengths) == 2 and lengths[0] == 1):
            raise InputError(
                f"The channel objects have shape {cells.shape}, which does not show users and "
                "drops. Name its axes, such as channel.axes: [drop, user] or "
                "[user, base_station, drop]."
            )
    elif not OUTER_AXES.issuperset(axes):
        raise InputError(
            f"Here channel.axes names only the axes of the channel objects, of shape "
            f"{cells.shape}. Use {', '.join(sorted(OUTER_AXES))}."
        )
    return stack_cells(cells, ("user", "drop") if axes is None else axes, _COEFFICIENT_AXES)


def drops_note(sizes: dict[str, int], variable: Variable) -> str:
    """For a file whose last axis was taken to be drops, though it often is the transmitters."""
    axes = "user, base_station" if variable.kind == "cells" else "rx, tx, user, base_station"
    return (
        f"The last axis of {variable} is read as {sizes['drop']} drops of one sector. If it runs "
        f"over sectors or sites, set channel.axes: [{axes}]."
    )


def _numbers(container: Container) -> np.ndarray:
    """The number under which each object of the matrix is stored, or 0 where there is none."""
    dimensions, order = (array.ravel() for array in container.load_all(["ChannelDims", "Order"]))
    whole = all(array.dtype.kind in "iu" for array in (dimensions, order))
    shape = tuple(dimensions.tolist())
    capacity = np.count_nonzero(order) if container.from_matlab else len(order)
    if not whole or not 1 <= len(shape) <= 32 or min(shape) < 1 or math.prod(shape) > capacity:
        raise InputError(
            f"ChannelDims and Order do not agree. Save it again with {writer(container)}."
        )
    numbers = order[: math.prod(shape)].reshape(shape, order="F")
    if not numbers.any():
        raise InputError("It holds no channel yet. Write them into it.")
    # quadriga-lib reserves far more places than are used, by default 65,536.
    return numbers[tuple(slice(used.max() + 1) for used in numbers.nonzero())]


def _saved_channels(container: Container, numbers: list[int]) -> list[_Channel]:
    prefixes = [f"channel_{number:05d}_" for number in numbers]
    lost = [prefix for prefix in prefixes if prefix + "Name" not in container.variables]
    if lost:
        raise InputError(f"The variable {lost[0]}Name is missing. Save it again with mat_save.")
    fields = ("Coeffs", "Name", "rx_position")
    names = [p + field for p in prefixes for field in fields if p + field in container.variables]
    stored, empty = dict(zip(names, container.load_all(names), strict=True)), _Channel()
    return [
        _Channel(
            stored.get(prefix + "Coeffs", empty.coefficients),
            "".join(map(str, stored[prefix + "Name"].flat)),
            stored.get(prefix + "rx_position", empty.rx_position),
        )
        for prefix in prefixes
    ]


def _library_channels(container: Container, numbers: list[int]) -> list[_Channel]:
    """quadriga-lib's channels. Each is an HDF5 group, with a subgroup per snapshot if several."""
    snapshots: dict[str, dict[int, str]] = {}
    for match in filter(None, map(_LIBRARY_COEFFICIENTS.fullmatch, container.variables)):
        snapshots.setdefault(match[1], {})[int(match[2] or 0)] = match[0]
    if not snapshots:
        raise InputError(
            "Its channels have no coefficients. Compute them for your array, as with "
            "get_channels_planar, and write them into it."
        )
    container.check_total([name for names in snapshots.values() for name in names.values()])
    return [_library_channel(container, f"channel_{n}", snapshots) for n in numbers]


def _library_channel(
    container: Container, group: str, snapshots: dict[str, dict[int, str]]
) -> _Channel:
    if group not in snapshots:
        return _Channel()
    sums = {}
    for snapshot, real in snapshots[group].items():
        paths = container.load(container.join(real, real.removesuffix("re") + "im").name)
        sums[snapshot] = sum_paths(paths, axis=0).T if paths.ndim == 3 else np.empty(0)
    if len(shapes := {summed.shape for summed in sums.values()}) > 1 or shapes == {(0,)}:
        raise InputError(f"The coefficients of {group} are not (path, tx, rx). Write it again.")
    attributes = container.attributes(group)
    # A snapshot without paths has no group.
    count = max(sums) + 1
    if isinstance(stated := attributes.get("NumSnap"), np.integer):
        count = max(count, int(stated))
    example = next(iter(sums.values()))
    check_bytes((*example.shape, count), example.itemsize, f"The coefficients of {group}")
    coefficients = np.stack([sums.get(at, 0 * example) for at in range(count)], axis=-1)
    position = np.asarray(attributes.get("rx_position", [])).reshape(-1, 1)
    if container.holds_numbers(moving := f"{group}/rx_position"):
        position = container.load(moving).T
    return _Channel(coefficients[:, :, None], str(attributes.get("Name", "")), position)
