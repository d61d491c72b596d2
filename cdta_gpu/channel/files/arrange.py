"""Brings an array with named axes into canonical order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import checks, elements
from cdta_gpu.channel.files.interference import arrange_interference
from cdta_gpu.channel.files.settings import NAMED_ORDERS
from cdta_gpu.support.errors import InputError

_ORDER_SAMPLES = 512


@dataclass(frozen=True, eq=False)
class Source:
    """An array and all that is known about it.

    Attributes:
        axes: one name for each axis of `values`.
        element_order: what the user says the tx axis runs over, slowest first.
        usual_order: the tool whose order holds if neither that nor positions are given.
        element_positions: (tx antenna, 3) or its transpose.
        positions: the users' (drop, user, 3) in metres.
        interference_dbm: on the drop, user and rx axes of `values`, in their order.
    """

    values: np.ndarray
    axes: tuple[str, ...]
    element_order: tuple[str, ...] | None = None
    usual_order: str | None = None
    element_positions: np.ndarray | None = None
    positions: np.ndarray | None = None
    base_station: int | None = None
    interference_dbm: np.ndarray | None = None


def fit_axes(shape: tuple[int, ...], axes: Sequence[str], from_matlab: bool) -> tuple[int, ...]:
    """The shape with one length for each name. Axes of length 1 need no name."""
    repeated = [axis for axis in axes if axes.count(axis) > 1]
    if repeated:
        raise InputError(f"channel.axes names {repeated[0]} twice. Name each axis once.")
    if len(shape) == len(axes) or (from_matlab and len(shape) < len(axes)):
        return shape + (1,) * (len(axes) - len(shape))
    squeezed = tuple(length for length in shape if length != 1)
    if len(squeezed) == len(axes):
        return squeezed
    raise InputError(
        f"The array of shape {shape} has {len(shape)} axes, but [{', '.join(axes)}] names "
        f"{len(axes)}. Give channel.axes one name for each."
    )


def arrange(source: Source, columns: int, rows: int) -> ChannelSet:
    """Canonical channels, not yet checked against the limits, since they may be a pool."""
    values, axes = source.values, list(source.axes)
    sizes = dict(zip(axes, values.shape, strict=True))
    layout = ", ".join(f"{axis} {size}" for axis, size in sizes.items())
    _check_sizes(sizes, layout, columns, rows)
    checks.check_bytes(values.shape, 8, "The channels")
    origin = [f"Axes: {layout}"]
    notes = [] if np.iscomplexobj(values) or "real_imag" in axes else [checks.REAL_NOTE]

    station = _station(sizes.get("base_station", 1), source.base_station)
    if "base_station" in axes:
        values = np.moveaxis(values, axes.index("base_station"), 0)[station]
        axes.remove("base_station")
    if sizes.get("base_station", 1) > 1:
        origin.append(f"Base station: {station}")
    checks.check_finite(values, axes)
    if "real_imag" in axes:
        real, imaginary = np.moveaxis(values, axes.index("real_imag"), 0)
        values = real + 1j * imaginary
        axes.remove("real_imag")
    if "path" in axes:
        with np.errstate(over="ignore", invalid="ignore"):
            values = values.sum(axis=axes.index("path"), dtype=complex)
        axes.remove("path")
        origin.append("Paths: summed, which gives the channel at the carrier frequency")

    tx_axes = [axis for axis in elements.ELEMENT_AXES if axis in axes]
    tx_axes += ["tx"] * ("tx" in axes)
    groups = (["drop", "time", "subcarrier"], ["user"], ["rx"], tx_axes)
    flat = values.transpose([axes.index(a) for group in groups for a in group if a in axes])
    flat = flat.reshape([math.prod(sizes.get(axis, 1) for axis in group) for group in groups])

    table, how, order_notes = _element_table(source, sizes, tx_axes, flat, columns, rows)
    channels = checks.to_complex(flat.take(table, axis=-1))
    missing = table == elements.NO_ANTENNA
    if missing.any():
        channels[..., missing] = 0
        notes.append(
            f"The element positions leave {missing[0].sum()} places of the grid empty. "
            "Use an aperture that leaves out the same places."
        )
    if len(table) == 1 and sizes.get("rx") == 2 and "tx" in axes:
        notes.append(
            f"The {flat.shape[-1]} tx antennas are read as one polarisation. If there are two, "
            "correct array.columns and array.rows."
        )
    subcarriers = sizes.get("time", 1) * sizes.get("subcarrier", 1)
    positions = source.positions
    if positions is not None:
        positions = np.repeat(np.atleast_1d(positions), subcarriers, axis=0)
    levels = source.interference_dbm
    if levels is not None:
        levels = arrange_interference(levels, sizes)
    origin.append(f"Elements: {how}")
    return ChannelSet(
        channels, positions, subcarriers, (*notes, *order_notes), tuple(origin), levels
    )


def _check_sizes(sizes: dict[str, int], layout: str, columns: int, rows: int) -> None:
    expected = {
        "row_from_bottom": (rows,),
        "row_from_top": (rows,),
        "column": (columns,),
        "column_reversed": (columns,),
        "polarisation": (1, 2),
        "rx": (1, 2),
        "real_imag": (2,),
    }
    for axis, size in sizes.items():
        if size == 0:
            raise InputError(f"The {axis} axis is empty in ({layout}). Check how it was made.")
        if size not in expected.get(axis, (size,)):
            raise InputError(
                f"The axes are read as ({layout}), but {axis} must have length "
                f"{' or '.join(map(str, expected[axis]))} for an array of {columns} columns × "
                f"{rows} rows and users with one or two ports. Check channel.axes and the array."
            )
    grid_axes = set(elements.ELEMENT_AXES[1:]) & set(sizes)
    if ("tx" in sizes) == bool(grid_axes):
        raise InputError(
            f"The axes ({layout}) do not say where the elements are. In channel.axes name "
            "either tx, or a row axis and a column axis."
        )


def _station(stations: int, chosen: int | None) -> int:
    if (chosen is None and stations > 1) or (chosen or 0) >= stations:
        raise InputError(
            f"The number of base stations is {stations}. "
            f"Set channel.base_station to a number from 0 to {stations - 1}."
        )
    return chosen or 0


def _element_table(
    source: Source,
    sizes: dict[str, int],
    tx_axes: list[str],
    flat: np.ndarray,
    columns: int,
    rows: int,
) -> tuple[np.ndarray, str, list[str]]:
    """The index into `flat`'s last axis of each element, how it was found, and warnings."""
    antennas = flat.shape[-1]
    order = source.element_order
    if "tx" not in sizes:
        if order is not None:
            raise InputError(
                "channel.element_order describes a tx axis, but channel.axes has none. Remove it."
            )
        return elements.table_from_order(tx_axes, antennas, columns, rows), "on their own axes", []

    def with_polarisation_axis(parts: Sequence[str]) -> tuple[str, ...]:
        if sizes.get("polarisation", 1) == 1:
            return tuple(parts)
        return ("polarisation", *(part for part in parts if part != "polarisation"))

    if source.element_positions is not None:
        coordinates = elements.as_coordinates(source.element_positions, sizes["tx"])
        coordinates = np.tile(coordinates, (sizes.get("polarisation", 1), 1))
        if elements.faces_forward(coordinates):
            table = elements.table_from_positions(coordinates, columns, rows)
            if order is not None and not np.array_equal(
                table,
                elements.table_from_order(with_polarisation_axis(order), antennas, columns, rows),
            ):
                raise InputError(
                    f"channel.element_order [{', '.join(order)}] contradicts the element "
                    "positions. Remove the setting, or correct the positions."
                )
            return table, "placed by their positions", []
        if order is None:
            raise InputError(
                "The element positions do not lie in a plane that faces along x, so they do not "
                "show rows and columns. Give them unrotated, or set channel.element_order."
            )

    notes = []
    if order is None and source.usual_order is not None:
        order = NAMED_ORDERS[source.usual_order]
        if source.usual_order == "quadriga":
            notes.append(
                "The file has no element positions, so the order of QuaDRiGa's 3gpp-3d array is "
                "used. Confirm it with channel.element_order: quadriga, or give yours."
            )
    if order is None:
        raise InputError(
            f"Nothing shows which element each of the {sizes['tx']} tx antennas is. Set "
            "channel.element_order to sionna, quadriga, or its parts with the slowest first, "
            "such as [polarisation, row_from_bottom, column]; or set channel.element_positions."
        )
    order = with_polarisation_axis(order)
    table = elements.table_from_order(order, antennas, columns, rows)
    samples = flat.reshape(-1, antennas)
    if len(samples) > _ORDER_SAMPLES:
        samples = samples[np.random.default_rng(0).choice(len(samples), _ORDER_SAMPLES, False)]
    warning = elements.order_warning(samples, table) if np.isfinite(samples).all() else None
    how = f"tx index = {elements.index_formula(order, table.shape)}"
    return table, how, [*notes, warning] if warning else notes
