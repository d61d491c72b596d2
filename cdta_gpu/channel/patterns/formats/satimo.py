"""The text export of a Satimo (MVG) chamber: a table of Eθ and Eφ over angles in radians."""

import re
from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.patterns import components, units
from cdta_gpu.channel.patterns.far_field import FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import (
    Line,
    content_lines,
    finite_db,
    headers,
    nearest_frequency,
    rows_at,
    table_below,
)

SIGNATURE = r"\bE\(?(?:Theta|Phi)\)? ?\. ?Real part"

_FIELDS = ("ethetarealpart", "ethetaimaginarypart", "ephirealpart", "ephiimaginarypart")
_OTHER_NAMES = {"elevation": "theta", "azimuth": "phi"}
_FREQUENCY = re.compile(r"frequency\s*=\s*([\d.,e+]+\s*\(?\w*\)?)", re.IGNORECASE)
_ROUND_DEG, _ROUNDING_DEG = 0.25, 0.03
"""Radians to three decimals lie so far from the round angles that they stand for."""


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    lines = content_lines(finite_db(text))
    header, delimiter, names = _header(lines)
    wanted = [name for name in ("theta", "phi", *_FIELDS, "frequency", "gaindb") if name in names]
    rows = table_below(lines[header:], delimiter, [names.index(name) for name in wanted])
    stated = None
    if "frequency" in wanted:
        stated, chosen = rows_at(rows[:, wanted.index("frequency")], frequency_hz)
        rows = rows[chosen]
    elif match := _FREQUENCY.search("\n".join(line.text for line in lines[:header])):
        stated = float(units.in_hertz(*units.quantity(match[1])))
        nearest_frequency([stated], frequency_hz)
    theta, phi = _degrees(rows[:, :2]).T
    fields = np.ascontiguousarray(rows[:, 2:6]).view(complex)
    if "gaindb" in wanted and fields.any():
        fields = fields * units.from_db(rows[:, -1]).max() / np.linalg.norm(fields, axis=1).max()
    yield onto_grid(theta, phi, components.continued(theta, phi, fields), frequency_hz=stated)


def _header(lines: list[Line]) -> tuple[int, str, list[str]]:
    for index, delimiter, cells in headers(lines):
        names = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
        names = [_OTHER_NAMES.get(name, name) for name in names]
        if {"theta", "phi", *_FIELDS} <= set(names):
            return index, delimiter, names
    raise PatternError(
        "has no header with Phi, Theta and the real and imaginary parts of E(Phi) and E(Theta). "
        "Export all of these, for the whole sphere"
    )


def _degrees(angles: np.ndarray) -> np.ndarray:
    """A table whose angles go far beyond 2π was converted to degrees already."""
    degrees = angles if np.abs(angles).max() > 4 * np.pi else np.degrees(angles)
    rounded = np.round(degrees / _ROUND_DEG) * _ROUND_DEG
    return rounded if np.abs(degrees - rounded).max() < _ROUNDING_DEG else degrees.round(3)
