"""CST's ASCII export of a farfield plot: magnitudes in the plot's own unit, and phases."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from cdta_gpu.channel.patterns import components, units
from cdta_gpu.channel.patterns.far_field import LOSS_NOTES, FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import content_lines, finite_db, number_rows, samples_below

SIGNATURE = r"\babs\([\w. ]+\)[ \t]*\[.*\bphase\("

_COLUMN = re.compile(r'([a-z][\w.]*(?:\([^)]*\))?)[\s"]*(?:\[([^\]]*)\])?')
_PAIRS = (
    ("theta", "phi"),
    ("horiz", "verti"),
    ("cross", "copol"),
    ("right", "left"),
)
_ADVICE = "Export a 3D farfield plot whose coordinate system is Spherical, with linear polarisation"
_GAINS = {
    "abs(grlz)": None,
    "abs(gain)": "gain",
    "abs(dir.)": "directivity",
    "abs(dir)": "directivity",
}
_USUAL_POWER_W = 0.5
"""CST's incident power at a port: a wave of 1 √W at its peak."""


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    lines = content_lines(finite_db(text))
    header = next((at for at, x in enumerate(lines) if re.search(SIGNATURE, x.text.lower())), None)
    columns = [] if header is None else _COLUMN.findall(lines[header].text.lower())
    names = [re.sub(r"\s", "", name) for name, _ in columns]
    for pair in _PAIRS:
        wanted = ["theta", "phi", *(f"{x}({part})" for x in ("abs", "phase") for part in pair)]
        if set(wanted) <= set(names):
            break
    else:
        raise PatternError(
            "lacks one of the columns Theta, Phi, Abs(Theta), Phase(Theta), Abs(Phi) and "
            f"Phase(Phi). {_ADVICE}"
        )
    places = [names.index(name) for name in wanted]
    rows = number_rows(samples_below(lines[header:]), len(names), "a sample", places)
    unit = [columns[place][1].strip() for place in places]
    theta, phi, *phases = (units.in_degrees(rows[:, at], unit[at]) for at in (0, 1, 4, 5))
    sizes, turns = rows[:, 2:4], units.phasors(np.column_stack(phases))

    plotted = next((name for name in names if name.startswith("abs(") and name not in wanted), "")
    if "v" in unit[2] or plotted in ("abs(e)", "abs(v)"):
        sizes = units.from_volts(units.in_volts(sizes, unit[2]), _USUAL_POWER_W)
        level: dict[str, Any] = {"assumed_power_w": _USUAL_POWER_W}
    elif plotted in _GAINS and (unit[2] in ("db", "dbi") or (not unit[2] and sizes.min() >= 0)):
        sizes = units.from_db(sizes) if unit[2] else np.sqrt(sizes)
        level = {"notes": LOSS_NOTES[_GAINS[plotted]]}
    else:
        raise PatternError(
            f"holds {plotted or 'magnitudes'} in [{unit[2]}]. Export the realised gain, the gain, "
            "the directivity or the E-field"
        )
    fields, notes = _spherical(pair[0], theta, phi, sizes * turns)
    level["notes"] = (*level.get("notes", ()), *notes)
    yield onto_grid(theta, phi, components.continued(theta, phi, fields), **level)


def _spherical(
    first: str, theta: np.ndarray, phi: np.ndarray, fields: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Eθ and Eφ from the pair of components that begins with `first`, and notes for the user."""
    if first in ("theta", "horiz"):
        return fields if first == "theta" else components.from_ludwig3(fields, phi), []
    # The header of a slant or circular export does not name its coordinate system.
    if first == "cross":
        held = "Cross and Copol"
        readings = {"Ludwig 3, with a slant angle of 0°": components.from_ludwig3(fields, phi)}
    else:
        held, linear = "Left and Right", components.from_circular(fields)
        readings = {"spherical": linear, "Ludwig 3": components.from_ludwig3(linear, phi)}
    for name, reading in readings.items():
        if components.has_one_field_at_pole(theta, phi, reading):
            return reading, [f"The element pattern's {held} components are read as {name}."]
    raise PatternError(f"holds {held}, and does not show which directions they refer to. {_ADVICE}")
