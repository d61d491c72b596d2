"""Places pattern files in the panel: their gain, orientation, phase origin and slant."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from cdta_gpu.channel.frames import about_x
from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths
from cdta_gpu.channel.patterns.far_field import FarField
from cdta_gpu.channel.patterns.formats import read_pattern
from cdta_gpu.channel.patterns.phase_centre import fit_phase_centre
from cdta_gpu.channel.patterns.port import Port
from cdta_gpu.channel.patterns.settings import PatternFiles
from cdta_gpu.channel.tr38901.antenna import SLANTS_DEG
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES

_AXES = {
    sign + name: value * axis
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for sign, value in (("+", 1), ("-", -1))
}
_PLAUSIBLE_PEAK_DBI = (-30.0, 40.0)
_LEAST_COHERENCE = 0.8


@dataclass(frozen=True, eq=False)
class MountedPatterns:
    """One port per polarisation, and what the user should know of how the files were taken."""

    ports: tuple[Port, ...]
    notes: tuple[str, ...]

    @property
    def per_element(self) -> bool:
        """Whether each element has a pattern of its own."""
        return self.ports[0].table.shape[-1] > 1


@dataclass(frozen=True, eq=False)
class _Survey:
    """What is known of the files once read. Vectors are in the frame of the solver's model.

    Attributes:
        grid: the first file, whose angles, axes and frequency all share.
        tables: (polarisation or 1, theta, phi, θ or φ, element or 1), scaled to gain.
        centres: (polarisation or 1, element or 1, xyz) fitted phase centres, in wavelengths.
        heading: the mean direction of the radiated power; its length is 0 for an even pattern.
    """

    grid: FarField
    tables: np.ndarray
    centres: np.ndarray
    heading: np.ndarray
    peak_gain_dbi: float
    notes: tuple[str, ...]


def mount_patterns(panel: Panel, frequency_hz: float) -> MountedPatterns | None:
    """The panel's pattern files, ready to evaluate; None for the built-in element.

    The result is kept until the files change, since drops are drawn in several calls.
    """
    if panel.element is None:
        return None
    paths = panel.element.paths(panel.columns, panel.rows, panel.polarisations)
    stamps = tuple(_stamp(path) for of_port in paths for path in of_port)
    untilted = Panel.model_construct(
        **{name: getattr(panel, name) for name in Panel.model_fields if "tilt" not in name}
    )
    return _mount(untilted, panel.element, frequency_hz, stamps)


def _stamp(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(
            f"Cannot read the element pattern {path}: {error.strerror}. Check the path."
        ) from None
    return status.st_size, status.st_mtime_ns


@lru_cache(maxsize=2)
def _mount(
    panel: Panel, settings: PatternFiles, frequency_hz: float, _stamps: object
) -> MountedPatterns:
    paths = settings.paths(panel.columns, panel.rows, panel.polarisations)
    survey = _read(settings, paths, frequency_hz)
    grid = survey.grid
    to_panel, facing_note = _orientation(settings, survey.heading)
    # The solver's lengths are in wavelengths of its own frequency, not the carrier's.
    stretch = (grid.frequency_hz or frequency_hz) / frequency_hz
    origins, origin_note = _phase_origins(panel, settings, survey.centres @ to_panel.T, stretch)

    # Moving the origin comes before interpolation, which a fast-turning phase would spoil.
    outward = grid.unit_vectors()[0]
    for port, element in np.ndindex(origins.shape[:2]):
        wavelengths = np.tensordot(origins[port, element] @ to_panel, outward, 1)
        survey.tables[port, ..., element] *= np.exp(-2j * np.pi * wavelengths)[..., None]
    ports = [
        Port(grid.theta_rad, grid.phi_rad, table, to_panel @ grid.axes) for table in survey.tables
    ]
    ports, slant_note = _slanted(settings, ports, panel.polarisations)
    at = f" at {grid.frequency_hz / 1e9:g} GHz" if grid.frequency_hz else ""
    summary = (
        f"Element pattern{at}: peak gain {survey.peak_gain_dbi:.2f} dBi; {facing_note}; "
        f"{slant_note}; {origin_note}."
    )
    return MountedPatterns(tuple(ports), (summary, *survey.notes))


def _patterns(
    settings: PatternFiles, paths: list[Path], frequency_hz: float
) -> Iterator[tuple[Path, FarField]]:
    """Reads the files one by one, and refuses any that does not match the first."""
    first = None
    for path in paths:
        pattern = read_pattern(path, settings.frequency_hz or frequency_hz, settings.format)
        first = first or pattern
        if pattern.values.shape != first.values.shape or not all(
            np.allclose(getattr(pattern, name), getattr(first, name), atol=1e-4)
            for name in ("theta_rad", "phi_rad", "axes")
        ):
            raise InputError(
                f"The element patterns {paths[0]} and {path} have different angles or axes. "
                "Export all with the same far-field set-up."
            )
        yield path, pattern


def _read(
    settings: PatternFiles, paths: tuple[tuple[Path, ...], ...], frequency_hz: float
) -> _Survey:
    shape = (len(paths), len(paths[0]))
    centres, flow = np.zeros((*shape, 3)), np.zeros(3)
    peaks, radiated, notes = [], [], set()
    in_order = [path for of_port in paths for path in of_port]
    for index, (path, pattern) in enumerate(_patterns(settings, in_order, frequency_hz)):
        if index == 0:
            grid, shares, outward = pattern, pattern.sphere_shares(), pattern.unit_vectors()[0]
            tables = _allocate(shape, pattern)
        gain, scale = pattern.gain(), 1.0
        if settings.gain == "directivity" or not pattern.scaled:
            scale = 1 / (gain * shares).sum()
        if settings.gain == "realised" and not pattern.scaled:
            notes.add("The element pattern states no power, so its directivity is used as gain.")
        peaks.append(scale * gain.max())
        radiated.append(scale * (gain * shares).sum())
        flow += scale * (outward * gain * shares).sum(axis=(1, 2))
        port, element = divmod(index, shape[1])
        tables[port, ..., element] = pattern.values / np.sqrt(gain.max())
        if settings.phase_reference == "fitted":
            centres[port, element] = _phase_centre(path, pattern)

    boost = _boost(settings, 10 * np.log10(max(peaks)), in_order[int(np.argmax(peaks))])
    tables *= np.sqrt(boost * np.reshape(peaks, shape)).astype(np.float32)[:, None, None, None]
    if boost * max(radiated) > 1.1:
        notes.add(
            f"The element pattern radiates {boost * max(radiated):.3g} times the power it is fed. "
            "Check its excitation, or set element.gain to directivity."
        )
    peak_dbi = 10 * np.log10(boost * max(peaks))
    return _Survey(grid, tables, centres, flow / sum(radiated), peak_dbi, tuple(sorted(notes)))


def _allocate(shape: tuple[int, int], pattern: FarField) -> np.ndarray:
    size = 8 * shape[0] * shape[1] * pattern.values.size
    if size > MAX_CHANNEL_BYTES:
        raise InputError(
            f"The element patterns would take {size / 2**30:,.1f} GiB, over the limit of "
            f"{MAX_CHANNEL_BYTES / 2**30:g} GiB. Export them in coarser steps."
        )
    return np.empty((shape[0], *pattern.values.shape, shape[1]), np.complex64)


def _phase_centre(path: Path, pattern: FarField) -> np.ndarray:
    centre, coherence = fit_phase_centre(pattern)
    if coherence < _LEAST_COHERENCE:
        raise InputError(
            f"The phase of the element pattern {path} turns too fast between its samples to find "
            "where it radiates from. Export it in finer steps, or set element.phase_reference."
        )
    return centre


def _boost(settings: PatternFiles, peak_dbi: float, path: Path) -> float:
    """The factor on every gain."""
    if settings.peak_gain_dbi is not None:
        return 10 ** ((settings.peak_gain_dbi - peak_dbi) / 10)
    if not _PLAUSIBLE_PEAK_DBI[0] <= peak_dbi <= _PLAUSIBLE_PEAK_DBI[1]:
        raise InputError(
            f"The element pattern {path} has a peak gain of {peak_dbi:.1f} dBi, which suggests "
            "other units. Set element.gain to directivity, or give element.peak_gain_dbi."
        )
    return 1.0


def _orientation(settings: PatternFiles, heading: np.ndarray) -> tuple[np.ndarray, str]:
    """The matrix that takes the solver's vectors to the panel's frame, and a note of it."""
    nearest = max(_AXES, key=lambda name: _AXES[name] @ heading)
    is_clear = _AXES[nearest] @ heading > max(0.15, np.cos(np.pi / 6) * np.linalg.norm(heading))
    if settings.boresight is None and not is_clear:
        raise InputError(
            "The element pattern does not radiate clearly along one axis. "
            "Set element.boresight to the axis of the file that faces the cell, such as +z."
        )
    boresight = settings.boresight or nearest
    up = settings.up or ("+y" if boresight[1] == "z" else "+z")
    if up[1] == boresight[1]:
        raise InputError(
            f"The element pattern radiates towards {boresight}, so {up} cannot point up. "
            "Set element.up to another axis."
        )
    note = f"its {boresight} axis faces the cell and {up} is up"
    if is_clear and nearest != boresight:
        note += f", though it radiates towards {nearest}"
    return np.array([_AXES[boresight], np.cross(_AXES[up], _AXES[boresight]), _AXES[up]]), note


def _phase_origins(
    panel: Panel, settings: PatternFiles, centres: np.ndarray, stretch: float
) -> tuple[np.ndarray, str]:
    """Where each element stands from its file's origin, shaped like `centres`, and a note of it.

    With fitted centres, only their mean is taken on trust. Their scatter tells files with one
    common origin from files with an origin each, and exposes a wrong order of the former.
    """
    own = np.zeros_like(centres)
    if settings.phase_reference == "element":
        return own, "phase taken as referred to each element"
    per_element = centres.shape[1] == panel.columns * panel.rows
    common = own + stretch * element_offsets_wavelengths(panel) if per_element else own
    if settings.phase_reference == "array":
        if not per_element:
            raise InputError(
                "element.phase_reference array needs one file per element. Use fitted or element."
            )
        return common, "phase taken as referred to the array's centre"

    def misfit(origins: np.ndarray) -> float:
        rest = (centres - origins)[..., 1:]
        return float(np.linalg.norm(rest - rest.mean(axis=(0, 1)), axis=-1).max())

    origins = min(own, common, key=misfit)
    if misfit(origins) > 0.75 * min(panel.spacing_y_wavelengths, panel.spacing_z_wavelengths):
        raise InputError(
            f"The element patterns radiate from up to {misfit(origins):.2f} wavelengths off their "
            "places in the array. Check the order of the files, element.up and the spacings, or "
            "set element.phase_reference."
        )
    shift = (centres - origins).mean(axis=(0, 1))
    moved = "element" if origins is own else "array"
    note = f"the {moved}'s phase centre lay {np.linalg.norm(shift):.2f} wavelengths off the origin"
    return origins + shift, note


def _slanted(
    settings: PatternFiles, ports: list[Port], polarisations: int
) -> tuple[list[Port], str]:
    """One port per polarisation, turning a lone file to ∓45° where two are needed."""
    measured = [_boresight_slant_deg(port) for port in ports]
    if len(ports) == polarisations:
        shown = ("not linear" if slant is None else f"{round(slant):+d}°" for slant in measured)
        return ports, f"slant at boresight {' and '.join(shown)}"
    slant_deg = measured[0] if settings.slant_deg is None else settings.slant_deg
    if slant_deg is None:
        raise InputError(
            "The element pattern is not linearly polarised at boresight, so it cannot be turned "
            "to ∓45°. Give one file per polarisation, or set element.slant_deg."
        )
    port, turns_rad = ports[0], np.radians(np.subtract(SLANTS_DEG[polarisations], slant_deg))
    if settings.slanting == "field":
        ports = [replace(port, twist_rad=turn) for turn in turns_rad]
    else:
        ports = [replace(port, rotation=about_x(turn) @ port.rotation) for turn in turns_rad]
    return ports, f"{settings.slanting} turned from a slant of {round(slant_deg):+d}° to ∓45°"


def _boresight_slant_deg(port: Port) -> float | None:
    """The major axis of the polarisation, from the Stokes parameters; None if not near linear."""
    along_theta, along_phi = port.fields(np.array(np.pi / 2), np.array(0.0)).T
    vertical, horizontal = np.sum(np.abs(along_theta) ** 2), np.sum(np.abs(along_phi) ** 2)
    linear = complex(vertical - horizontal, 2 * np.vdot(along_phi, along_theta).real)
    if abs(linear) <= 0.5 * (vertical + horizontal) or vertical + horizontal < 1e-4:
        return None
    # The cut lies away from 0°, ±45° and 90°, so that noise cannot turn an element upside down.
    return float((np.degrees(np.angle(linear)) / 2 + 67.5) % 180 - 67.5)
