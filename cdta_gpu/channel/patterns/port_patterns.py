"""Reads the pattern of every port, and scales the patterns to gain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cdta_gpu.channel.patterns.far_field import FarField
from cdta_gpu.channel.patterns.formats import read_patterns
from cdta_gpu.channel.patterns.index import PortFile
from cdta_gpu.channel.patterns.phase_centre import fit_phase_centre
from cdta_gpu.channel.patterns.settings import ElementSettings
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES

_PLAUSIBLE_PEAK_DBI = (-30.0, 40.0)
PLAUSIBLE_EFFICIENCY = (0.15, 1.1)
_LEAST_COHERENCE = 0.8


@dataclass(frozen=True, eq=False)
class PortPatterns:
    """The ports in the order of their files. Vectors are in the frame of the solver's model.

    Attributes:
        grid: the first port's pattern. All ports share its angles, axes and frequency.
        tables: (theta, phi, θ or φ) for each port, scaled to gain.
        centres: (port, xyz) fitted phase centres, in wavelengths.
        positions: (port, xyz) in wavelengths, where the files give them.
        heading: the mean direction of the radiated power; its length is 0 for an even pattern.
        assumed_power_w: the incident power assumed for the level, if no file or setting gives it.
    """

    grid: FarField
    paths: list[Path]
    tables: list[np.ndarray]
    centres: np.ndarray
    positions: np.ndarray | None
    heading: np.ndarray
    peak_gain_dbi: float
    assumed_power_w: float | None
    notes: tuple[str, ...]


def read_ports(
    settings: ElementSettings, files: tuple[PortFile, ...], frequency_hz: float
) -> PortPatterns:
    paths: list[Path] = []
    tables, centres, positions = [], [], []
    peaks, radiated, notes, flow = [], [], set(), np.zeros(3)
    for path, pattern in _patterns(settings, files, settings.frequency_hz or frequency_hz):
        if not paths:
            grid, shares = pattern, pattern.sphere_shares()
        _check_size(max(len(files), len(paths) + 1), pattern)
        gain, scale = pattern.gain(), 1.0
        if settings.gain == "directivity" or not pattern.scaled:
            scale = 1 / (gain * shares).sum()
        if settings.gain == "realised" and not pattern.scaled:
            notes.add("The element pattern states no power, so its directivity is used as gain.")
        notes.update(pattern.notes)
        peaks.append(scale * gain.max())
        radiated.append(scale * (gain * shares).sum())
        flow += scale * pattern.flow()
        paths.append(path)
        tables.append((pattern.values / np.sqrt(gain.max())).astype(np.complex64))
        is_fitted = settings.phase_reference == "fitted"
        centres.append(_phase_centre(path, pattern) if is_fitted else np.zeros(3))
        positions.append(pattern.position)

    is_own_level = settings.gain == "realised" and settings.peak_gain_dbi is None and grid.scaled
    assumed_w = grid.assumed_power_w if is_own_level else None
    boost = _boost(settings, 10 * np.log10(max(peaks)), paths[int(np.argmax(peaks))], assumed_w)
    for table, peak in zip(tables, peaks, strict=True):
        table *= np.float32(np.sqrt(boost * peak))
    notes.update(_efficiency_warning(boost * max(radiated), assumed_w))
    return PortPatterns(
        grid,
        paths,
        tables,
        np.array(centres),
        None if any(position is None for position in positions) else np.array(positions),
        flow / sum(radiated),
        10 * np.log10(boost * max(peaks)),
        assumed_w,
        tuple(sorted(notes)),
    )


def _patterns(
    settings: ElementSettings, files: tuple[PortFile, ...], frequency_hz: float
) -> Iterator[tuple[Path, FarField]]:
    """Reads the ports one by one, and refuses any that does not match the first."""
    first = None
    for file in files:
        for port, pattern in enumerate(read_patterns(file.path, frequency_hz, settings.format)):
            if port and len(files) > 1:
                raise InputError(
                    f"The element pattern {file.path} holds several ports. Name it alone in "
                    "array.element, or give one port per file."
                )
            first = first or pattern
            if pattern.values.shape != first.values.shape or not all(
                np.allclose(getattr(pattern, name), getattr(first, name), atol=1e-4)
                for name in ("theta_rad", "phi_rad", "axes")
            ):
                raise InputError(
                    f"The element patterns {files[0].path} and {file.path} have different angles "
                    "or axes. Export all with the same far-field set-up."
                )
            yield (
                file.path,
                _as_stated(settings, file, pattern, pattern.frequency_hz or frequency_hz),
            )


def _as_stated(
    settings: ElementSettings, file: PortFile, pattern: FarField, frequency_hz: float
) -> FarField:
    """The pattern with the position and incident power that the index or the settings give."""
    if file.position_m is not None:
        wavelengths = np.multiply(file.position_m, frequency_hz / LIGHT_SPEED_M_PER_S)
        pattern = replace(pattern, position=wavelengths)
    if pattern.assumed_power_w is None:
        if settings.incident_power_w:
            raise InputError(
                f"The element pattern {file.path} states its own level. Remove "
                "array.element.incident_power_w; array.element.peak_gain_dbi can change the level."
            )
    elif power_w := settings.incident_power_w or file.power_w(frequency_hz):
        values = pattern.values * np.sqrt(pattern.assumed_power_w / power_w)
        pattern = replace(pattern, values=values, assumed_power_w=None, scaled=True)
    return pattern


def _check_size(ports: int, pattern: FarField) -> None:
    size = 8 * ports * pattern.values.size
    if size > MAX_CHANNEL_BYTES:
        raise InputError(
            f"The element patterns would take {size / 2**30:,.1f} GiB, over the limit of "
            f"{MAX_CHANNEL_BYTES / 2**30:g} GiB. Export them in coarser steps."
        )


def _phase_centre(path: Path, pattern: FarField) -> np.ndarray:
    centre, coherence = fit_phase_centre(pattern)
    if coherence < _LEAST_COHERENCE:
        raise InputError(
            f"The phase of the element pattern {path} turns too fast between its samples to find "
            "where it radiates from. Export it in finer steps, or set "
            "array.element.phase_reference."
        )
    return centre


def _boost(
    settings: ElementSettings, peak_dbi: float, path: Path, assumed_w: float | None
) -> float:
    """The factor on all gains that gives the configured peak gain, or 1 if none is configured."""
    if settings.peak_gain_dbi is not None:
        return 10 ** ((settings.peak_gain_dbi - peak_dbi) / 10)
    if not _PLAUSIBLE_PEAK_DBI[0] <= peak_dbi <= _PLAUSIBLE_PEAK_DBI[1]:
        raise InputError(
            f"The element pattern {path} has a peak gain of {peak_dbi:.1f} dBi, which suggests "
            f"other units. {_level_advice(assumed_w)}"
        )
    return 1.0


def _efficiency_warning(efficiency: float, assumed_w: float | None) -> list[str]:
    """Warns of an implausible efficiency; of a low one, which can be real, only if `assumed_w`."""
    lowest, highest = PLAUSIBLE_EFFICIENCY
    if efficiency <= highest and (efficiency >= lowest or not assumed_w):
        return []
    fed = f"the {assumed_w:g} W that it is taken to be fed" if assumed_w else "the power it is fed"
    return [
        f"The element pattern radiates {efficiency:.3g} times {fed}. {_level_advice(assumed_w)}"
    ]


def _level_advice(assumed_w: float | None) -> str:
    first = "array.element.incident_power_w to the port's power in the solver, or " * bool(
        assumed_w
    )
    return f"Set {first}array.element.gain to directivity, or give array.element.peak_gain_dbi."
