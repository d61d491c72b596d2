"""Places pattern files in the panel: their orientation, phase origin and slant."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cdta_gpu.channel.frames import about_x
from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths
from cdta_gpu.channel.patterns.gain_checks import beam_notes, cell_warning
from cdta_gpu.channel.patterns.index import PortFile, port_files, stamp
from cdta_gpu.channel.patterns.lattice import Facing, PortOrder, check_slants, place_ports
from cdta_gpu.channel.patterns.port import Port
from cdta_gpu.channel.patterns.port_patterns import PortPatterns, read_ports
from cdta_gpu.channel.patterns.settings import ElementSettings
from cdta_gpu.channel.tr38901.antenna import SLANTS_DEG, ElementBeam
from cdta_gpu.support.errors import InputError

_AXES = {
    sign + name: value * axis
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for sign, value in (("+", 1), ("-", -1))
}


@dataclass(frozen=True, eq=False)
class MountedPatterns:
    """The element, ready to evaluate.

    Attributes:
        ports: one per polarisation; none where `beam` gives the element.
        notes: for the user, on how the files or figures were interpreted.
        model_downtilt_deg: the tilt of the array in the solver's model, which has been undone.
    """

    ports: tuple[Port, ...]
    notes: tuple[str, ...]
    beam: ElementBeam | None = None
    model_downtilt_deg: float = 0.0

    @property
    def per_element(self) -> bool:
        """Whether each element has a pattern of its own."""
        return any(port.table.shape[-1] > 1 for port in self.ports)


def mount_patterns(panel: Panel, frequency_hz: float) -> MountedPatterns | None:
    """The panel's `element`, ready to evaluate; None for the built-in element.

    The result is kept until the files change, since drops are drawn in several calls.
    """
    if panel.element is None:
        return None
    if beam := panel.element.beam:
        return MountedPatterns((), (*beam_notes(beam), *cell_warning(panel, beam.gain_dbi)), beam)
    paths = panel.element.paths(panel.columns, panel.rows, panel.polarisations)
    in_order = [path for of_port in paths for path in of_port]
    files = port_files(in_order, find_powers=panel.element.incident_power_w is None)
    untilted = Panel.model_construct(
        **{name: getattr(panel, name) for name in Panel.model_fields if "tilt" not in name}
    )
    stamps = tuple(stamp(file.path) for file in files)
    patterns = _mount(untilted, panel.element, frequency_hz, files, stamps)
    if patterns.model_downtilt_deg and not panel.mechanical_downtilt_deg:
        tilt_deg = round(patterns.model_downtilt_deg, 1)
        raise InputError(
            f"The array in {in_order[0]} has a downtilt of {tilt_deg:g}°, but the config's panel "
            f"is upright. Set array.mechanical_downtilt_deg: {tilt_deg:g}, which takes the place "
            "of the file's tilt, or export the array upright."
        )
    return patterns


@lru_cache(maxsize=2)
def _mount(
    panel: Panel,
    settings: ElementSettings,
    frequency_hz: float,
    files: tuple[PortFile, ...],
    _stamps: object,
) -> MountedPatterns:
    port_patterns = read_ports(settings, files, frequency_hz)
    grid = port_patterns.grid
    to_panel, facing_note = _orientation(settings, port_patterns.heading)
    # The solver's lengths are in wavelengths of its own frequency, not the carrier's.
    stretch = (grid.frequency_hz or frequency_hz) / frequency_hz
    order, facing, spacing_notes = _order(panel, settings, port_patterns, to_panel, stretch)
    if facing != Facing():
        to_panel = facing.axes().T @ to_panel
        facing_note += (
            f", once the model's downtilt of {facing.downtilt_deg:.1f}° and azimuth of "
            f"{facing.azimuth_deg:.1f}° are undone"
        )
    ports = []
    for chosen in order:
        table = np.stack([port_patterns.tables[port] for port in chosen], axis=-1)
        ports.append(Port(grid.theta_rad, grid.phi_rad, table, to_panel @ grid.axes))
        check_slants(ports[-1], [port_patterns.paths[port] for port in chosen], settings)
    centres = port_patterns.centres[order] @ to_panel.T
    origins, origin_note = _phase_origins(panel, settings, centres, stretch)

    # Moving the origin comes before interpolation, which a fast-turning phase would spoil.
    outward = grid.unit_vectors()[0]
    for port, element in np.ndindex(origins.shape[:2]):
        wavelengths = np.tensordot(origins[port, element] @ to_panel, outward, 1)
        ports[port].table[..., element] *= np.exp(-2j * np.pi * wavelengths)[..., None]
    ports, slant_note = _slanted(settings, ports, panel.polarisations)
    at = f" at {grid.frequency_hz / 1e9:g} GHz" if grid.frequency_hz else ""
    facts = [
        f"peak gain {port_patterns.peak_gain_dbi:.2f} dBi",
        facing_note,
        slant_note,
        origin_note,
    ]
    if port_patterns.assumed_power_w:
        facts.append(f"its port is taken to be fed {port_patterns.assumed_power_w:g} W")
    summary = f"Element pattern{at}: {'; '.join(facts)}."
    warnings = (*cell_warning(panel, port_patterns.peak_gain_dbi), *_alike_warning(ports))
    notes = (summary, *port_patterns.notes, *spacing_notes, *warnings)
    return MountedPatterns(tuple(ports), notes, model_downtilt_deg=facing.downtilt_deg)


def _order(
    panel: Panel,
    settings: ElementSettings,
    port_patterns: PortPatterns,
    to_panel: np.ndarray,
    stretch: float,
) -> PortOrder:
    paths = settings.paths(panel.columns, panel.rows, panel.polarisations)
    ports = len(port_patterns.tables)
    if ports == len(paths) * len(paths[0]):
        return PortOrder(np.arange(ports).reshape(len(paths), -1))
    positions, centres = port_patterns.positions, port_patterns.centres
    if positions is None or not np.ptp(positions, axis=0).any():
        positions = centres  # with a common origin, the phase gives the positions
    centres_coincide = np.ptp(centres, axis=0).max() < np.ptp(positions, axis=0).max() / 2
    own_origins = settings.phase_reference != "array" and centres_coincide
    return place_ports(panel, paths[0][0], positions @ to_panel.T, stretch, own_origins)


def _orientation(settings: ElementSettings, heading: np.ndarray) -> tuple[np.ndarray, str]:
    """The matrix that takes the solver's vectors to the panel's frame, and a note for users."""
    nearest = max(_AXES, key=lambda name: _AXES[name] @ heading)
    is_clear = _AXES[nearest] @ heading > max(0.15, np.cos(np.pi / 6) * np.linalg.norm(heading))
    if settings.boresight is None and not is_clear:
        raise InputError(
            "The element pattern does not radiate clearly along one axis. "
            "Set array.element.boresight to the axis of the file that faces the cell, such as +z."
        )
    boresight = settings.boresight or nearest
    up = settings.up or ("+y" if boresight[1] == "z" else "+z")
    if up[1] == boresight[1]:
        raise InputError(
            f"The element pattern radiates towards {boresight}, so {up} cannot point up. "
            "Set array.element.up to another axis."
        )
    note = f"its {boresight} axis faces the cell and {up} is up"
    if is_clear and nearest != boresight:
        note += f", though it radiates towards {nearest}"
    return np.array([_AXES[boresight], np.cross(_AXES[up], _AXES[boresight]), _AXES[up]]), note


def _phase_origins(
    panel: Panel, settings: ElementSettings, centres: np.ndarray, stretch: float
) -> tuple[np.ndarray, str]:
    """Each element's offset from its file's origin, shaped like `centres`, and a note for users.

    Of fitted centres, only the mean is used as an offset. Their scatter shows whether the files
    share one origin or have one each, and reveals a wrong file order if they share one.
    """
    own = np.zeros_like(centres)
    if settings.phase_reference == "element":
        return own, "phase taken as referred to each element"
    per_element = centres.shape[1] == panel.columns * panel.rows
    common = own + stretch * element_offsets_wavelengths(panel) if per_element else own
    if settings.phase_reference == "array":
        if not per_element:
            raise InputError(
                "array.element.phase_reference array needs one file per element. "
                "Use fitted or element."
            )
        return common, "phase taken as referred to the array's centre"

    def misfit(origins: np.ndarray) -> float:
        rest = (centres - origins)[..., 1:]
        return float(np.linalg.norm(rest - rest.mean(axis=(0, 1)), axis=-1).max())

    origins = min(own, common, key=misfit)
    if misfit(origins) > 0.75 * min(panel.spacing_y_wavelengths, panel.spacing_z_wavelengths):
        raise InputError(
            f"The element patterns radiate from up to {misfit(origins):.2f} wavelengths off their "
            "places in the array. Check the order of the files, array.element.up and the "
            "spacings, or set array.element.phase_reference."
        )
    shift = (centres - origins).mean(axis=(0, 1))
    moved = "element" if origins is own else "array"
    note = f"the {moved}'s phase centre lay {np.linalg.norm(shift):.2f} wavelengths off the origin"
    return origins + shift, note


def _slanted(
    settings: ElementSettings, ports: list[Port], polarisations: int
) -> tuple[list[Port], str]:
    """One port per polarisation, rotating a single file's pattern to ∓45° where two are needed."""
    measured = [_boresight_slant_deg(port) for port in ports]
    if len(ports) == polarisations:
        shown = ("not linear" if slant is None else f"{round(slant):+d}°" for slant in measured)
        return ports, f"slant at boresight {' and '.join(shown)}"
    slant_deg = measured[0] if settings.slant_deg is None else settings.slant_deg
    if slant_deg is None:
        raise InputError(
            "The element pattern is not linearly polarised at boresight, so it cannot be turned "
            "to ∓45°. Give one file per polarisation, or set array.element.slant_deg."
        )
    port, turns_rad = ports[0], np.radians(np.subtract(SLANTS_DEG[polarisations], slant_deg))
    if settings.slanting == "field":
        ports = [replace(port, twist_rad=turn) for turn in turns_rad]
    else:
        ports = [replace(port, rotation=about_x(turn) @ port.rotation) for turn in turns_rad]
    return ports, f"{settings.slanting} turned from a slant of {round(slant_deg):+d}° to ∓45°"


def _alike_warning(ports: list[Port]) -> list[str]:
    """Warns of two ports that cannot be an element's two polarisations."""
    slants = [slant for port in ports if (slant := _boresight_slant_deg(port)) is not None]
    if len(slants) < 2 or abs(np.cos(np.radians(slants[0] - slants[1]))) < np.sqrt(0.5):
        return []
    return [
        "The element's two ports have nearly the same polarisation at boresight. Check that the "
        "patterns are those of its two feeds, and not two variants of one."
    ]


def _boresight_slant_deg(port: Port) -> float | None:
    """The major axis of the polarisation, from the Stokes parameters; None if not near linear."""
    along_theta, along_phi = port.fields(np.array(np.pi / 2), np.array(0.0)).T
    vertical, horizontal = np.sum(np.abs(along_theta) ** 2), np.sum(np.abs(along_phi) ** 2)
    linear = complex(vertical - horizontal, 2 * np.vdot(along_phi, along_theta).real)
    if abs(linear) <= 0.5 * (vertical + horizontal) or vertical + horizontal < 1e-4:
        return None
    # The branch cut avoids 0°, ±45° and 90°, so that noise cannot turn an element upside down.
    return float((np.degrees(np.angle(linear)) / 2 + 67.5) % 180 - 67.5)
