"""Remcom's user-defined antenna: parameters, then rows of θ, φ, two gains and two phases."""

import re
from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.patterns import components, units
from cdta_gpu.channel.patterns.far_field import LOSS_NOTES, FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import (
    Line,
    content_lines,
    finite_db,
    nearest_frequency,
    number_rows,
)

SIGNATURE = r"begin_<parameters>"

_CHOICES = {
    "pattern": ("gain",),
    "polarization": ("theta_phi",),
    "magnitude": ("db", "linear"),
    "phase": ("degrees", "radians"),
    "direction": ("degrees", "radians"),
}
"""The values that can be read. The first counts where a parameter is left out."""
_ADVICE = "Export the complex gain in theta_phi polarization, as mag_phase"


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    keys, samples = _sections(text)

    def choice(key: str) -> str:
        value = keys[key].text if key in keys else _CHOICES[key][0]
        if value not in _CHOICES[key]:
            raise PatternError(f"has the {key} {value[:30]!r}. {_ADVICE}")
        return value

    def number(key: str) -> float | None:
        return number_rows([keys[key]], 1, f"the {key}")[0, 0] if key in keys else None

    chosen = {key: choice(key) for key in _CHOICES}
    if "real_imag" in keys or not {"complex", "mag_phase"} & keys.keys():
        raise PatternError(f"does not hold magnitudes with their phases. {_ADVICE}")
    rows = number_rows(samples, 6, "θ, φ, the gains of Eθ and Eφ, and their phases")
    thetas, phis = np.unique(rows[:, 0]), np.unique(rows[:, 1])
    last = (number("theta_max") or 0) - (number("theta_inc") or 0) / 2
    if len(rows) < len(thetas) * len(phis) or thetas[-1] < last:
        raise PatternError("lacks some of its directions. Copy or export it again in full")
    if stated := number("frequencyhz"):
        nearest_frequency([stated], frequency_hz)
    theta, phi = units.in_degrees(rows[:, :2], chosen["direction"][:3]).T
    sizes = (units.from_db if chosen["magnitude"] == "db" else units.from_gain)(rows[:, 2:4])
    fields = sizes * units.phasors(units.in_degrees(rows[:, 4:], chosen["phase"][:3]))
    notes = LOSS_NOTES["gain"]
    if (peak := number("maximum_gain")) and np.isclose(sizes.max(), 1, rtol=0.3):
        notes += (
            f"The element pattern's maximum_gain of {peak:g} is not applied. If its gains are "
            "relative to their peak, set array.element.peak_gain_dbi.",
        )
    if any("referencepoint" in key for key in keys):
        notes += (
            "The element pattern's ReferencePoint is ignored. array.element.phase_reference "
            "settles the origin of its phase, and boresight and up its orientation.",
        )
    fields = components.continued(theta, phi, fields)
    yield onto_grid(theta, phi, fields, notes, frequency_hz=stated or None)


def _sections(text: str) -> tuple[dict[str, Line], list[Line]]:
    """The value of each parameter, and the lines of the samples."""
    lines = content_lines(finite_db(text).lower())
    keys: dict[str, Line] = {}
    for index, line in enumerate(lines[:-1]):
        key, *value = re.split(r'[\s,;"]+', line.text.strip(' \t,;"'), maxsplit=1)
        if key == "end_<parameters>":
            return keys, lines[index + 1 :]
        keys[key] = Line(line.number, "".join(value))
    raise PatternError("has no samples after end_<parameters>. Copy or export it again in full")
