"""Which polarisation and element of the panel each port of the files is."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.files.elements import NO_ANTENNA, table_from_positions
from cdta_gpu.channel.frames import about_y
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.port import Port
from cdta_gpu.channel.patterns.settings import ElementSettings
from cdta_gpu.support.errors import InputError

_SPACING_TOLERANCE = 0.02
_MOST_SLANT_DIFFERENCE_DEG = 30.0


_LEAST_TURN_DEG = 0.25
_MOST_MISPLACED_WAVELENGTHS = 0.1


class Facing(NamedTuple):
    """How far the plane of an array is turned in its model, from upright and facing the cell."""

    downtilt_deg: float = 0.0
    azimuth_deg: float = 0.0

    def axes(self) -> np.ndarray:
        """The array's own axes, as columns."""
        cos, sin = np.cos(np.radians(self.azimuth_deg)), np.sin(np.radians(self.azimuth_deg))
        about_z = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        return about_z @ about_y(np.radians(self.downtilt_deg))


class PortOrder(NamedTuple):
    """The port of each (polarisation or 1, element or 1), the turn to undo, and any warnings."""

    order: np.ndarray
    facing: Facing = Facing()
    notes: tuple[str, ...] = ()


def place_ports(
    panel: Panel, path: Path, positions: np.ndarray, stretch: float, own_origins: bool
) -> PortOrder:
    """Places the ports of one file on the panel's lattice.

    Args:
        positions: (port, xyz) in the panel's frame, in the solver's wavelengths.
        stretch: the solver's frequency over the carrier's.
        own_origins: whether each port's phase refers to its own position. If they share an origin,
            their phase still tells how far they lie off the lattice, so nothing needs undoing.
    """
    ports = len(positions)
    if ports in (1, panel.polarisations):
        return PortOrder(np.arange(ports)[:, None])
    where = f"The {ports} ports of {path}"
    spacings = np.array([panel.spacing_y_wavelengths, panel.spacing_z_wavelengths])
    # An element's two feeds need not be at one point.
    tolerance = 0.4 * min(0.5, spacings.min() * stretch)
    if np.ptp(positions, axis=0).max() <= tolerance:
        if ports > 2:
            raise InputError(
                f"{where} have no places of their own. Export their locations too, or list them "
                "in array.element.files."
            )
        table = np.arange(ports).reshape(-1, 1, 1)
    else:
        upright = positions @ _facing(panel, positions).axes() if own_origins else positions
        try:
            table = table_from_positions(upright, panel.columns, panel.rows, tolerance)
        except InputError as error:
            raise InputError(
                f"{where} do not fit the array. {error} If the model lies on its side, set "
                "array.element.up to its axis that points up, such as +x."
            ) from None
    if len(table) != panel.polarisations:
        raise InputError(
            f"{where} are {len(table)} at each place, but the array has {panel.polarisations} "
            "polarisations. Set array.polarisations to match, or export the other ports."
        )
    if (table == NO_ANTENNA).any():
        raise InputError(
            f"{where} leave places of the grid empty. List a file for every place in "
            "array.element.files; any will do where the aperture has no element."
        )
    grid = positions[table].mean(axis=0) / stretch
    facing = _facing(panel, grid.reshape(-1, 3)) if own_origins else Facing()
    grid = grid @ facing.axes()
    notes = _misplacement_warning(grid) if own_origins else []
    for name, line, spacing in zip("yz", (grid[0, :, 1], grid[:, 0, 2]), spacings, strict=True):
        found = np.ptp(line) / max(len(line) - 1, 1)
        if len(line) > 1 and abs(found / spacing - 1) > _SPACING_TOLERANCE:
            notes.append(
                f"The element patterns were simulated {found:.3g} wavelengths apart along {name}, "
                f"but are placed {spacing:g} apart. Set array.spacing_{name}_wavelengths: "
                f"{found:.3g}."
            )
    return PortOrder(table.reshape(len(table), -1), facing, tuple(notes))


def _facing(panel: Panel, positions: np.ndarray) -> Facing:
    """The turn of the plane that best fits positions (place, xyz) in the panel's frame."""
    offsets = positions - positions.mean(axis=0)
    spanned = offsets[:, 1:] * [panel.columns > 1, panel.rows > 1]
    by_y, by_z = np.linalg.lstsq(spanned, offsets[:, 0], rcond=1e-3)[0]
    angles = np.degrees([np.arctan2(by_z, np.hypot(1, by_y)), -np.arctan(by_y)])
    return Facing(*np.where(abs(angles) < _LEAST_TURN_DEG, 0, angles).tolist())


def _misplacement_warning(grid: np.ndarray) -> list[str]:
    """Warns of places (row, column, xyz) that are not evenly spaced in an upright plane."""
    offsets = grid - grid.mean(axis=(0, 1))
    for axis, index in zip((2, 1), np.indices(grid.shape[:2]), strict=True):
        steps = index - index.mean()
        offsets[..., axis] -= (
            steps * np.vdot(steps, offsets[..., axis]) / (np.vdot(steps, steps) or 1)
        )
    worst = np.linalg.norm(offsets, axis=-1).max()
    if worst <= _MOST_MISPLACED_WAVELENGTHS:
        return []
    return [
        f"The element patterns were simulated up to {worst:.2f} wavelengths off a flat, even grid "
        "with level rows, but are placed on one. A curved, rolled or unevenly spaced array needs "
        "patterns whose phase refers to one common origin."
    ]


def check_slants(port: Port, paths: list[Path], settings: ElementSettings) -> None:
    """Refuses one polarisation's patterns, which `paths` names, unless all are polarised alike."""
    near = np.radians([-15, 0, 15])
    along_theta, along_phi = port.fields(np.pi / 2 + near[:, None], near).swapaxes(0, 1)
    vertical, horizontal = np.abs(along_theta) ** 2, np.abs(along_phi) ** 2
    mixed = 2 * along_theta * along_phi.conj()
    stokes = np.array([vertical - horizontal, mixed.real, mixed.imag]).sum(axis=(2, 3)).T
    sizes = np.linalg.norm(stokes, axis=1)
    # A slant turns the Stokes vector by twice its angle.
    apart = (
        stokes @ stokes[0] < np.cos(np.radians(2 * _MOST_SLANT_DIFFERENCE_DEG)) * sizes * sizes[0]
    )
    if apart.any():
        other = int(apart.argmax())
        remedy = (
            "Number the two ports the same way at every element."
            if settings.files is None
            else "If all elements of one polarisation are listed first, remove "
            "array.element.ports_together."
            if settings.ports_together
            else "If each element's two ports are listed together, as HFSS does, set "
            "array.element.ports_together: true."
        )
        raise InputError(
            f"The patterns of element 1 ({paths[0]}) and element {other + 1} ({paths[other]}) "
            f"stand for one polarisation, but their slants differ by over "
            f"{_MOST_SLANT_DIFFERENCE_DEG:g}°. {remedy}"
        )
