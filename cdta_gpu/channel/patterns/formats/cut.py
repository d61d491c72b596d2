"""TICRA GRASP's spherical cuts, whose squared field is the gain. They state no frequency."""

import re
from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.patterns import components
from cdta_gpu.channel.patterns.far_field import FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import LineReader, content_lines, number_rows

_GAP = r'[ \t,;"]'
_START = (
    rf"{_GAP}*(?:[-+−]?[\d.]+(?:,\d+)?(?:e[-+−]?\d+)?{_GAP}+){{4}}"
    rf"[-−]?\d{_GAP}+\d{_GAP}+[23]{_GAP}*$"
)
"""The line that starts a cut: first angle, step, count, fixed angle, ICOMP, ICUT and NCOMP."""
SIGNATURE = rf"\A(?:.*\n){{0,20}}?{_START}"

_SPHERICAL, _CIRCULAR, _LUDWIG3 = 1, 2, 3
_POLAR, _CONICAL = 1, 2


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    # Fortran leaves out the E before an exponent of three digits.
    text = re.sub(r"(?<=\d)([-+]\d{3})\b", r"E\1", text)
    reader, cuts = LineReader(content_lines(text, comments=())), []
    while line := reader.ahead():
        if re.match(_START, line.text, re.IGNORECASE):
            cuts.append(_cut(reader))
        elif cuts and not re.search(r"[a-df-z]", line.text, re.IGNORECASE):
            reader.finish()
        else:
            reader.take(1, "a title")
    if not cuts:
        raise PatternError("has no line of seven numbers that starts a cut. Export it again")
    theta, phi, fields = map(np.concatenate, zip(*cuts, strict=True))
    if len(np.unique(theta + 1j * phi)) < len(theta):
        raise PatternError(
            "repeats its cuts, and does not say for which frequencies or ports. Export one "
            "frequency of one port per file"
        )
    yield onto_grid(theta, phi, components.continued(theta, phi, fields))


def _cut(reader: LineReader) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The θ, φ and (Eθ, Eφ) of the next cut's samples."""
    start, step, samples, fixed, basis, kind, parts = reader.row(7, "the start of a cut")
    if basis not in (_SPHERICAL, _CIRCULAR, _LUDWIG3) or kind not in (_POLAR, _CONICAL):
        raise PatternError(
            f"has a cut with ICOMP {basis:g} and ICUT {kind:g}. Export spherical cuts with the "
            "polarisation theta_phi, circular or linear, and no polarisation modification"
        )
    lines = reader.take(reader.count(samples), "a cut")
    fields = number_rows(lines, 2 * int(parts), "a sample").view(complex)[:, :2]
    angles = start + step * np.arange(len(lines)), np.full(len(lines), fixed)
    theta, phi = angles if kind == _POLAR else angles[::-1]
    if basis == _CIRCULAR:
        fields = components.from_circular(fields)
    return theta, phi, fields if basis == _SPHERICAL else components.from_ludwig3(fields, phi)
