"""Locates each tx antenna from the settings, the element positions or the tool's convention."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.channel_set import ElementPitch
from cdta_gpu.channel.files import elements
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.channel.files.settings import NAMED_ORDERS
from cdta_gpu.support.errors import InputError


class AntennaOrder(NamedTuple):
    """The antenna at each (polarisation, row from the bottom, column), and how that was found.

    Attributes:
        order: what the tx index was taken to run over, where nothing in the file confirms it.
    """

    table: np.ndarray
    how: str
    notes: tuple[str, ...] = ()
    order: tuple[str, ...] | None = None


def place_antennas(raw: RawChannels, columns: int, rows: int) -> AntennaOrder:
    """The antenna order. Antennas are numbered over `ELEMENT_AXES`, in that order, then over tx."""
    sizes = raw.sizes
    if "tx" not in sizes:
        for name in ("element_order", "panels"):
            if getattr(raw.settings, name) is not None:
                raise InputError(
                    f"channel.{name} describes a tx axis, but channel.axes has none. Remove it."
                )
        axes = [axis for axis in elements.ELEMENT_AXES if axis in sizes]
        antennas = math.prod(sizes[axis] for axis in axes)
        return AntennaOrder(
            elements.table_from_order(axes, antennas, columns, rows), "on their own axes"
        )

    antenna_order = _by_positions(raw, columns, rows) or _by_order(raw, columns, rows)
    notes, missing = list(antenna_order.notes), antenna_order.table[0] == elements.NO_ANTENNA
    if missing.any():
        notes.append(
            f"The element positions leave {missing.sum()} places of the grid empty. "
            "Use an aperture that leaves out the same places."
        )
    if len(antenna_order.table) == 1 and sizes.get("rx") == 2:
        notes.append(
            f"The {sizes['tx']} tx antennas are read as one polarisation. If there are two, "
            "correct array.columns and array.rows."
        )
    return antenna_order._replace(notes=tuple(notes))


def _usual_order(raw: RawChannels) -> tuple[str, ...] | None:
    return raw.settings.element_order or NAMED_ORDERS.get(raw.tool or "")


def element_pitch(raw: RawChannels, table: np.ndarray) -> ElementPitch | None:
    """The median distances between neighbours in `table`, whichever way the array is turned."""
    if (coordinates := _coordinates(raw)) is None:
        return None
    places = np.where(table[0, ..., None] == elements.NO_ANTENNA, np.nan, coordinates[table[0]])

    def pitch(axis: int) -> float | None:
        steps = np.linalg.norm(np.diff(places, axis=axis), axis=-1)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else None

    return ElementPitch(pitch(1), pitch(0), raw.settings.passband_carrier_hz or raw.carrier_hz)


def _coordinates(raw: RawChannels) -> np.ndarray | None:
    """(antenna, 3), if there are positions for a tx axis."""
    sizes = raw.sizes
    if raw.element_positions is None or "tx" not in sizes:
        return None
    coordinates = elements.as_coordinates(raw.element_positions, sizes["tx"])
    if len(coordinates) < sizes["tx"]:
        coordinates = _for_both_ports(coordinates, _usual_order(raw))
    return np.tile(coordinates, (sizes.get("polarisation", 1), 1))


def _by_positions(raw: RawChannels, columns: int, rows: int) -> AntennaOrder | None:
    if (coordinates := _coordinates(raw)) is None:
        return None
    stated = raw.settings.element_order
    if not elements.faces_forward(coordinates):
        return None if stated else _in_another_plane(coordinates, columns, rows)
    table = elements.table_from_positions(coordinates, columns, rows)
    if stated is not None and not np.array_equal(table, _by_order(raw, columns, rows).table):
        raise InputError(
            f"channel.element_order [{', '.join(stated)}] contradicts the element "
            "positions. Remove the setting, or correct the positions."
        )
    return AntennaOrder(table, "placed by their positions")


def _in_another_plane(coordinates: np.ndarray, columns: int, rows: int) -> AntennaOrder:
    if (turned := elements.turned_forward(coordinates, columns)) is None:
        raise InputError(
            "The element positions do not lie in level rows in one plane, so they do not show "
            "rows and columns. Give them unrotated, or set channel.element_order."
        )
    note = (
        "The element positions do not face along x, and do not show which side is the front. The "
        "file is taken to count its columns from left to right, seen from the users. If it counts "
        "the other way, layouts come out mirrored: then set channel.element_order, with "
        "column_reversed."
    )
    table = elements.table_from_positions(turned, columns, rows)
    return AntennaOrder(table, "placed by their positions", (note,))


def _for_both_ports(coordinates: np.ndarray, order: Sequence[str] | None) -> np.ndarray:
    if order and order[0] == "polarisation":
        return np.tile(coordinates, (2, 1))
    if order and order[-1] == "polarisation":
        return np.repeat(coordinates, 2, axis=0)
    raise InputError(
        "There is one element position for two tx antennas, and nothing shows which two share "
        "it. Set channel.element_order, with polarisation first or last, or give every antenna's."
    )


def _by_order(raw: RawChannels, columns: int, rows: int) -> AntennaOrder:
    sizes, order, panels = raw.sizes, _usual_order(raw), raw.settings.panels
    if order is None:
        raise InputError(
            f"Nothing shows which element each of the {sizes['tx']} tx antennas is. Set "
            "channel.element_order to sionna, quadriga, or its parts with the slowest first, "
            "such as [polarisation, row_from_bottom, column]; or set channel.element_positions."
        )
    own_axis = sizes.get("polarisation", 1)
    if own_axis > 1:
        order = tuple(part for part in order if part != "polarisation")
    across, up = (panels.columns, panels.rows) if panels else (1, 1)
    table = elements.table_from_order(order, sizes["tx"], columns, rows, (across, up))
    how = "tx index = " + elements.index_formula(order, (len(table), rows // up, columns // across))
    if across * up > 1:
        how += f", in each of {across} × {up} panels (columns × rows)"
    if own_axis > 1:
        table, order = np.concatenate([table, table + table.size]), ("polarisation", *order)
    notes = []
    if raw.tool == "quadriga" and raw.settings.element_order is None:
        notes.append(
            "The file has no element positions, so the order of QuaDRiGa's 3gpp-3d array is "
            "used. Confirm it with channel.element_order: quadriga, or give yours."
        )
    return AntennaOrder(table, how, tuple(notes), order)
