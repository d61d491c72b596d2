"""An HFSS report of rE, or of gain and phase. Each sweep is a column, or in the traces' titles."""

import re
from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.patterns import units
from cdta_gpu.channel.patterns.far_field import LOSS_NOTES, FarField, PatternError
from cdta_gpu.channel.patterns.formats.ffd import USUAL_POWER_W
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import content_lines, finite_db, headers, rows_at, table_below

SIGNATURE = (
    r"^(?=.*\b(?:theta|phi)[ \t]*\[).*(?:gain|dir|\bre|ratio)"
    r"(?:theta|phi|total|[lr]hcp|(?:l3)?[xyz]|copolar|crosspolar|value)\b"
)

_COLUMN = re.compile(r"\s*(\w+(?:\(\w+\))?)\s*(?:\[([^\]]*)\])?(?:\s+-\s+(.*))?\s*")
_SWEEPS = ("theta", "phi", "freq")
_PHASES = ("ang_deg", "cang_deg", "ang_rad", "cang_rad", "arg")
_SIZES = ("mag", "abs", "db", "db20")
_GAINS = {"realizedgain": None, "gain": "gain", "dir": "directivity"}
_ADVICE = (
    "Export a report of re(rETheta), im(rETheta), re(rEPhi) and im(rEPhi), or of their mag and "
    "ang_deg, over all Theta and Phi"
)

Trace = dict[str, tuple[np.ndarray, str]]
"""Values and their unit, by a column's name."""


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    traces, gain = _traces(text)
    if not all("theta" in trace and "phi" in trace for trace in traces):
        raise PatternError(f"does not give both Theta and Phi. {_ADVICE}")
    fields = [np.column_stack([_field(x, "theta", gain), _field(x, "phi", gain)]) for x in traces]

    def swept(name: str) -> np.ndarray:
        convert = units.in_hertz if name == "freq" else units.in_degrees
        return np.concatenate([np.resize(convert(*x[name]), len(fields[0])) for x in traces])

    stated, chosen = None, np.ones(len(traces) * len(fields[0]), bool)
    if all("freq" in trace for trace in traces):
        stated, chosen = rows_at(swept("freq"), frequency_hz)
    values = np.concatenate(fields)[chosen]
    yield onto_grid(
        swept("theta")[chosen],
        swept("phi")[chosen],
        values if gain else units.from_volts(values, USUAL_POWER_W),
        LOSS_NOTES[_GAINS.get(gain)],
        frequency_hz=stated,
        assumed_power_w=None if gain else USUAL_POWER_W,
    )


def _traces(text: str) -> tuple[list[Trace], str]:
    """The columns of each variation, such as Freq='3.5GHz' Phi='0deg', with the common ones.

    Also gives the kind of gain that holds the level, which is empty where rE holds it.
    """
    lines = content_lines(finite_db(text) if "db" in text[:4096].lower() else text)
    for header, delimiter, cells in headers(lines):
        matches = {at: _COLUMN.fullmatch(cell.lower()) for at, cell in enumerate(cells)}
        gain = _gain_kind({match[1] for match in matches.values() if match})
        levels = [name for part in ("theta", "phi") for name in _gain_columns(gain, part) if gain]
        columns = {
            at: match
            for at, match in matches.items()
            if match
            and (match[1] in (*_SWEEPS, *levels) or match[1].endswith(("(retheta)", "(rephi)")))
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
        # HFSS can repeat the primary sweep before each trace.
        if match[1] in trace and not np.array_equal(trace[match[1]][0], column):
            raise PatternError(
                f"has the column {match[1]} twice, with different values. Export one trace of "
                "each quantity, all over the same angles"
            )
        trace[match[1]] = (column, match[2] or "")
    for variation, trace in traces.items():
        pairs = re.findall(r"(\w+)='([^']*)'", variation)
        trace |= common | {name: units.quantity(value) for name, value in pairs if name in _SWEEPS}
    return list(traces.values()), gain


def _gain_kind(names: set[str]) -> str:
    if any(f"{function}(retheta)" in names for function in ("re", *_SIZES)):
        return ""
    return next((gain for gain in _GAINS if names & set(_gain_columns(gain, "theta"))), "")


def _gain_columns(gain: str, part: str) -> list[str]:
    return [gain + part, *(f"{x}({gain}{part})" for x in ("db", "db10", "mag", "abs", "re"))]


def _field(trace: Trace, part: str, gain: str) -> np.ndarray:
    """The θ or φ component of a trace: in volts, or with a `gain`, as the root of that gain."""

    def column(*functions: str) -> str | None:
        return next((x for name in functions if (x := f"{name}(re{part})") in trace), None)

    def amplitude(name: str) -> np.ndarray:
        values, unit = trace[name]
        if not gain:
            return units.in_volts(values, "dB" if name.startswith("db") else unit or "V")
        return units.from_db(values) if "db" in name + unit else units.from_gain(values)

    if not gain and (real := column("re")) and (imaginary := column("im")):
        return amplitude(real) + 1j * amplitude(imaginary)
    size = next(filter(trace.get, _gain_columns(gain, part)), None) if gain else column(*_SIZES)
    if size and (phase := column(*_PHASES)):
        values, unit = trace[phase]
        unit = unit or ("deg" if "deg" in phase else "rad")
        return amplitude(size) * units.phasors(units.in_degrees(values, unit))
    if size and gain:
        raise PatternError(f"has no fields with their phase. {_ADVICE}")
    raise PatternError(f"lacks a part of rE{part.title()}. {_ADVICE}")
