"""CST's ASCII export of a farfield plot: magnitudes in the plot's own unit, and phases."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from cdta_gpu.channel.patterns import units
from cdta_gpu.channel.patterns.far_field import LOSS_NOTES, FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import content_lines, finite_db, number_rows, samples_below

SIGNATURE = r"\babs\([\w. ]+\)[ \t]*\[.*\bphase\("

_COLUMN = re.compile(r'([a-z][\w.]*(?:\([^)]*\))?)[\s"]*(?:\[([^\]]*)\])?')
_WANTED = ("theta", "phi", "abs(theta)", "abs(phi)", "phase(theta)", "phase(phi)")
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
    if not set(_WANTED) <= set(names):
        raise PatternError(
            "lacks one of the columns Theta, Phi, Abs(Theta), Phase(Theta), Abs(Phi) and "
            "Phase(Phi). Export a 3D farfield plot whose coordinate system is Spherical, with "
            "linear polarisation"
        )
    places = [names.index(name) for name in _WANTED]
    rows = number_rows(samples_below(lines[header:]), len(names), "a sample", places)
    unit = [columns[place][1].strip() for place in places]
    theta, phi, *phases = (units.in_degrees(rows[:, at], unit[at]) for at in (0, 1, 4, 5))
    sizes, turns = rows[:, 2:4], units.phasors(np.column_stack(phases))

    plotted = next((name for name in names if name.startswith("abs(") and name not in _WANTED), "")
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
    yield onto_grid(theta, phi, _continued(theta, phi, sizes * turns), **level)


def _continued(theta: np.ndarray, phi: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The fields with θ̂ and φ̂ continued through the pole into negative θ.

    A file may do so already, or use the unit vectors of the same direction's usual angles; it does
    not say which. The latter shows as a change of sign at the pole, where a real field is smooth.
    """
    step = np.abs(theta[theta != 0]).min(initial=180)
    rings = [fields[theta == at][np.argsort(phi[theta == at])] for at in (-step, 0, step)]
    if len({len(ring) for ring in rings}) > 1:
        return fields
    before, pole, after = rings
    bend = (np.vecdot(pole, before) * np.vecdot(pole, after)).real.sum()
    scale = (np.vecdot(before, before) * np.vecdot(after, after)).real.sum()
    return np.where(theta[:, None] < 0, -fields, fields) if bend < -scale / 2 else fields
