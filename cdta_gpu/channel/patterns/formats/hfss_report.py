"""An HFSS report of rETheta and rEPhi. Each sweep is a column, or named in the traces' titles."""

import re
from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.patterns import units
from cdta_gpu.channel.patterns.far_field import FarField, PatternError
from cdta_gpu.channel.patterns.formats.ffd import USUAL_POWER_W
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import content_lines, finite_db, headers, rows_at, table_below

SIGNATURE = r"^(?=.*\b(?:theta|phi)[ \t]*\[).*(?:gain|dir|\bre)(?:theta|phi|total)\b"

_COLUMN = re.compile(r"\s*(\w+(?:\(\w+\))?)\s*(?:\[([^\]]*)\])?(?:\s+-\s+(.*))?\s*")
_SWEEPS = ("theta", "phi", "freq")
_PHASES = ("ang_deg", "cang_deg", "ang_rad", "cang_rad", "arg")
_ADVICE = (
    "Export a report of re(rETheta), im(rETheta), re(rEPhi) and im(rEPhi), or of their mag and "
    "ang_deg, over all Theta and Phi"
)

Trace = dict[str, tuple[np.ndarray, str]]
"""Values and their unit, by a column's name."""


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    traces = _traces(text)
    if not all("theta" in trace and "phi" in trace for trace in traces):
        raise PatternError(f"does not give both Theta and Phi. {_ADVICE}")
    fields = [np.column_stack([_field(x, "retheta"), _field(x, "rephi")]) for x in traces]

    def swept(name: str) -> np.ndarray:
        convert = units.in_hertz if name == "freq" else units.in_degrees
        return np.concatenate([np.resize(convert(*x[name]), len(fields[0])) for x in traces])

    stated, chosen = None, np.ones(len(traces) * len(fields[0]), bool)
    if all("freq" in trace for trace in traces):
        stated, chosen = rows_at(swept("freq"), frequency_hz)
    yield onto_grid(
        swept("theta")[chosen],
        swept("phi")[chosen],
        units.from_volts(np.concatenate(fields)[chosen], USUAL_POWER_W),
        frequency_hz=stated,
        assumed_power_w=USUAL_POWER_W,
    )


def _traces(text: str) -> list[Trace]:
    """The columns of each variation, such as Freq='3.5GHz' Phi='0deg', with the common ones."""
    lines = content_lines(finite_db(text) if "db" in text[:4096].lower() else text)
    for header, delimiter, cells in headers(lines):
        matches = {at: _COLUMN.fullmatch(cell.lower()) for at, cell in enumerate(cells)}
        columns = {
            at: match
            for at, match in matches.items()
            if match and (match[1] in _SWEEPS or match[1].endswith(("(retheta)", "(rephi)")))
        }
        if {match[1] in _SWEEPS for match in columns.values()} == {True, False}:
            values = table_below(lines[header:], delimiter, list(columns)).T
            break
    else:
        raise PatternError(f"has no fields with their phase. {_ADVICE}")
    common: Trace = {}
    traces: dict[str, Trace] = {}
    for match, column in zip(columns.values(), values, strict=True):
        trace = common if match[1] in _SWEEPS else traces.setdefault(match[3] or "", {})
        if match[1] in trace:
            raise PatternError(f"has the column {match[1]} twice. Keep one")
        trace[match[1]] = (column, match[2] or "")
    for variation, trace in traces.items():
        pairs = re.findall(r"(\w+)='([^']*)'", variation)
        trace |= common | {name: units.quantity(value) for name, value in pairs if name in _SWEEPS}
    return list(traces.values())


def _field(trace: Trace, part: str) -> np.ndarray:
    """The complex field component `part` of a trace, in volts."""

    def column(*functions: str) -> str | None:
        return next((f"{name}({part})" for name in functions if f"{name}({part})" in trace), None)

    def volts(name: str) -> np.ndarray:
        values, unit = trace[name]
        return units.in_volts(values, "dB" if name.startswith("db") else unit or "V")

    if (real := column("re")) and (imaginary := column("im")):
        return volts(real) + 1j * volts(imaginary)
    if (size := column("mag", "abs", "db", "db20")) and (phase := column(*_PHASES)):
        values, unit = trace[phase]
        unit = unit or ("deg" if "deg" in phase else "rad")
        return volts(size) * units.phasors(units.in_degrees(values, unit))
    raise PatternError(f"lacks a part of {'rETheta' if part == 'retheta' else 'rEPhi'}. {_ADVICE}")
