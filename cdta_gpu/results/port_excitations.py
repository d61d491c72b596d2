"""Each element's excitation for one beam, in the forms that HFSS and CST Studio read."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths
from cdta_gpu.study.design import Design
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import atomic_write

_USUAL_NAME = "{element}"
_PLACEHOLDER = re.compile(r"\{(element|row|column)(?::(0[1-9]))?\}")
_HFSS_NAME = re.compile(r"\w[\w .\[\]-]*(:\d+)?", re.ASCII)


def beam_excitations(
    design: Design, panel: Panel, azimuth_deg: float, elevation_deg: float
) -> np.ndarray:
    """(element,), with a total power of 1. The elements are taken to have one pattern.

    Each sub-array gets equal power, and the phase that cancels its own towards the beam.
    """
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    _, y, z = element_offsets_wavelengths(panel).T
    arrival = np.exp(2j * np.pi * (y * np.cos(elevation) * np.sin(azimuth) + z * np.sin(elevation)))
    feeds = design.feed_matrix(panel.at_tilt(0))
    return np.exp(-1j * np.angle(feeds @ arrival)) @ feeds / np.sqrt(len(feeds))


def export_beam(
    path: Path, design: Design, panel: Panel, beam_deg: Sequence[float], port_name: str | None
) -> list[str]:
    """Writes a .csv for HFSS or a .bas for CST Studio, and returns notes for the user."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".bas"):
        raise InputError(f"With --beam, end {path} in .csv for HFSS or in .bas for CST Studio.")
    if np.shape(beam_deg) != (2,) or not all(abs(angle) <= 90 for angle in beam_deg):
        raise InputError(
            "Give --beam as azimuth,elevation in degrees from the panel's boresight, each from -90 "
            "to 90, such as 30,-5."
        )
    names = _port_names(design, _USUAL_NAME if port_name is None else port_name)
    excitations = beam_excitations(design, panel, *beam_deg)[design.layout.grid.ravel() > 0]
    powers_w, phases_deg = np.abs(excitations) ** 2, np.angle(excitations, deg=True)
    ports = list(zip(names, powers_w.tolist(), phases_deg.tolist(), strict=True))
    lines = _hfss_sources(ports) if suffix == ".csv" else _cst_macro(ports, beam_deg)
    with atomic_write(path) as file:
        file.write(("\r\n".join(lines) + "\r\n").encode())
    return [
        f"The {len(ports)} ports of one polarisation share 1 W. They run from `{names[0]}` to "
        f"`{names[-1]}`, along the bottom row first and from left to right as you face the panel. "
        "For other names, give --port-name. This file has not been tried in the solver."
    ]


def _port_names(design: Design, pattern: str) -> list[str]:
    def name(element: int, row: int, column: int) -> str:
        numbers = {"element": element, "row": row + 1, "column": column + 1}
        return _PLACEHOLDER.sub(lambda x: format(numbers[x[1]], x[2] or ""), pattern)

    places = np.argwhere(design.layout.grid).tolist()
    names = [name(n, *place) for n, place in enumerate(places, 1)]
    if len(set(names)) < len(names) or not all(map(_HFSS_NAME.fullmatch, names)):
        raise InputError(
            f"--port-name {pattern!r} does not give each port a name of its own, of letters, "
            "digits and _. Use {element}, or {row} and {column}, as in 'P{row:02}_{column:02}'."
        )
    return names


def _hfss_sources(ports: Sequence[tuple[str, float, float]]) -> list[str]:
    """The table of Edit Sources in a modal solution: a port's mode, and its incident power."""
    rows = (
        f"{name if ':' in name else name + ':1'},{power_w:.9g}W,{phase_deg:z.6f}deg"
        for name, power_w, phase_deg in ports
    )
    return ["Source,Magnitude,Phase", *rows]


def _cst_macro(ports: Sequence[tuple[str, float, float]], beam_deg: Sequence[float]) -> list[str]:
    """A macro that combines the ports' results. An amplitude is a peak value, so 1 W is √2."""
    if not all(name.isdigit() for name, _, _ in ports):
        raise InputError(
            "CST Studio numbers its ports. Give a --port-name such as '1{element:03}'."
        )
    values = (
        f'        .SetExcitationValues "port", {int(name)}, 1, {np.sqrt(2 * power_w):.9f}, '
        f"{phase_deg:z.6f}"
        for name, power_w, phase_deg in ports
    )
    return [
        "Sub Main ()",
        "    With CombineResults",
        "        .Reset",
        '        .SetMonitorType "frequency"',
        "        .EnableAutomaticLabeling False",
        f'        .SetLabel "beam az {beam_deg[0]:g} el {beam_deg[1]:g}"',
        "        .SetNone",
        *values,
        "        .Run",
        "    End With",
        "End Sub",
    ]
