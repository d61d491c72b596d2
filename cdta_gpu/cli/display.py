"""Results as text for a terminal, even one that cannot show Unicode."""

import codecs
import re
import sys
import textwrap
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import zip_longest

import numpy as np

from cdta_gpu.api import Evaluation
from cdta_gpu.config.emission_settings import Window
from cdta_gpu.report.answer import Answer, Fact
from cdta_gpu.report.run_answer import run_answer
from cdta_gpu.report.sweep_answer import stored_answer
from cdta_gpu.report.sweep_tables import TABLE_CAPTION, main_table, points_table
from cdta_gpu.report.system_tables import emission_table, further_tables, system_table
from cdta_gpu.report.system_wording import simulation_answer
from cdta_gpu.report.wording import stress_caption, stress_table
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.sweep_records import is_simulated
from cdta_gpu.results.sweep_result import SweepResult
from cdta_gpu.results.system_records import Simulation, chosen_entry
from cdta_gpu.support.notes import about, is_warning
from cdta_gpu.support.text import degrees, readable
from cdta_gpu.tiling.layout import Layout

_JOINTS = " ╵╶└╷│┌├╴┘─┴┐┤┬┼"
"""Indexed by the walls that meet at a corner: 1 up, 2 right, 4 down, 8 left."""

_WIDTH = 100

_WIDEST_DRAWING, _MOST_LINES = 35, 38
"""A design is drawn beside its facts if both fit. The command adds two lines to an answer."""


def drawing(layout: Layout) -> list[str]:
    """The outlines of the tiles, top row first."""
    grid = np.pad(layout.grid[::-1], 1)
    upright, flat = np.diff(grid, axis=1) != 0, np.diff(grid, axis=0) != 0
    joints = upright[:-1] + 2 * flat[:, 1:] + 4 * upright[1:] + 8 * flat[:, :-1]
    return [
        "".join(_JOINTS[joint] + ("─" if joint & 2 else " ") for joint in row)[:-1]
        for row in joints
    ]


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, and the others to the right. The header may have two lines."""
    header = [cell.split("\n") for cell in rows[0]]
    height = max(map(len, header))
    rows = [*zip(*([""] * (height - len(x)) + x for x in header), strict=True), *rows[1:]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _figures(scored: ScoredLayout, shown: Sequence[ScoredLayout]) -> dict[str, str]:
    """`shown` are all that stand beside it. Rows that are zero for all are left out."""
    figures = {
        "Mean sum rate (bit/s/Hz)": f"{scored.mean_sum_rate:.2f}",
        "5 % user rate (bit/s/Hz)": f"{scored.p5_user_rate:.2f}",
        "Lowest power (dBm)": f"{scored.min_power_dbm:.2f}",
        "Meets coverage": "yes" if scored.covers else "no",
        "Gain (%)": _gain(scored.gain_percent),
    }
    if any(other.unserved_share for other in shown):
        figures["Unserved users (%)"] = f"{100 * scored.unserved_share:.1f}"
    if any(other.electrical_downtilt_deg for other in shown):
        figures["Downtilt (°)"] = degrees(scored.electrical_downtilt_deg)
    return figures


def _gain(percent: float | None) -> str:
    return "-" if percent is None else f"{percent:+z.2f}"


def beside_baseline(best: ScoredLayout, baseline: ScoredLayout | None, title: str) -> list[str]:
    shown = {title: best} | ({"Baseline": baseline} if baseline else {})
    columns = {name: _figures(scored, [*shown.values()]) for name, scored in shown.items()}
    rows = [["On the search's drops", *columns]]
    rows += [[name, *(column[name] for column in columns.values())] for name in columns[title]]
    return _beside(best.layout, table(rows))


def _beside(layout: Layout, lines: Sequence[str]) -> list[str]:
    picture = drawing(layout)
    pairs = zip_longest(picture, lines, fillvalue="")
    return [f"{left:<{len(picture[0])}}   {right}".rstrip() for left, right in pairs]


def _answer_text(
    answer: Answer, evidence: Sequence[str], shown_before: Container[str] = ()
) -> list[str]:
    """The decision and its reason, the evidence for them, and the facts not yet shown as notes."""
    facts = [fact for fact in answer.other_facts if fact[1] not in shown_before]
    return [*_opening(answer), *(["", *evidence] if evidence else []), "", *_fact_lines(facts)]


def _opening(answer: Answer) -> list[str]:
    return [*wrapped(answer.decision), *wrapped(answer.reason), *_warning_lines(answer.warnings)]


def _fact_lines(facts: Sequence[Fact], width: int = _WIDTH) -> list[str]:
    """A command that stands on a line of its own is not broken."""
    lines, indent = [], max((len(label) for label, _ in facts), default=0) + 2
    for label, text in facts:
        first, *rest = [
            x
            for part in text.split("\n")
            for x in ([part] if part.startswith("cdta ") else wrapped(part, width - indent))
        ]
        lines += [f"{label}:".ljust(indent) + first, *(" " * indent + line for line in rest)]
    return lines


def _simulated_text(answer: Answer, simulation: Simulation, verbose: bool) -> list[str]:
    """The decision, the design beside its facts, and one table. `verbose` adds the other tables."""
    layout, opening = chosen_entry(simulation).layout, _opening(answer)
    figures = _captioned(*system_table(simulation))
    facts, width = _fact_lines(answer.other_facts), len(drawing(layout)[0])
    if width <= _WIDEST_DRAWING:
        drawn = _beside(layout, _fact_lines(answer.other_facts, _WIDTH - width - 3))
        if verbose or len(opening) + len(drawn) + len(figures) + 2 <= _MOST_LINES:
            facts = drawn
    lines = [*opening, "", *facts, "", *figures]
    for further in further_tables(simulation) if verbose else ():
        lines += ["", *_captioned(*further)]
    return lines


def _warning_lines(notes: Iterable[str]) -> list[str]:
    return [line for note in filter(is_warning, notes) for line in wrapped(note)]


def _captioned(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    return [*table([header, *rows]), *wrapped(caption)]


def run_text(result: RunResult, verbose: bool = False) -> str:
    """Where a simulation decides, the search's own figures are left to `verbose`."""
    answer = run_answer(result)
    if result.system:
        lines = _simulated_text(answer, result.system, verbose)
        if not verbose:
            return "\n".join(lines)
        lines += ["", *_fact_lines(answer.details)]
    else:
        evidence = beside_baseline(result.best, result.baseline, "Winner") if result.best else []
        lines = _answer_text(answer, evidence, result.summary["notes"])
    if result.stress:
        lines += ["", *_captioned(stress_caption(result), *stress_table(result))]
    return "\n".join(lines)


def simulation_text(simulation: Simulation, verbose: bool = False) -> str:
    return "\n".join(_simulated_text(simulation_answer(simulation), simulation, verbose))


def wrapped(text: str, width: int = _WIDTH) -> list[str]:
    lines = textwrap.wrap(
        text.replace(" %", "\0%"), width, break_on_hyphens=False, break_long_words=False
    )
    return [line.replace("\0", " ") for line in lines]


def _named(evaluation: Evaluation, names: Sequence[str]) -> list[tuple[str, ScoredLayout]]:
    baseline = [("Baseline", evaluation.baseline)] if evaluation.baseline else []
    return [*zip(names, evaluation.layouts, strict=True), *baseline]


def evaluation_text(
    evaluation: Evaluation, names: Sequence[str], windows: Sequence[Window] = ()
) -> str:
    """`windows` are those of any emission mask."""
    named = _named(evaluation, names)
    shown = [scored for _, scored in named]
    rows = [["Layout", *_figures(shown[0], shown)]]
    rows += [[name, *_figures(scored, shown).values()] for name, scored in named]
    lines = [*table(rows), *_warning_lines(evaluation.notes)]
    if windows:
        lines += ["", *_captioned(*emission_table(windows, named))]
    return "\n".join(lines)


def comparison_text(evaluations: Mapping[str, Evaluation], names: Sequence[str]) -> str:
    def cell(scored: ScoredLayout) -> str:
        gain = "" if scored.gain_percent is None else f" ({scored.gain_percent:+z.1f} %)"
        return f"{scored.mean_sum_rate:.2f}{gain}{' ' if scored.covers else '*'}"

    rows = [["Layout", *evaluations]]
    for place, name in enumerate(names):
        rows.append([name, *(cell(x.layouts[place]) for x in evaluations.values())])
    rows.append(
        ["Baseline", *(cell(x.baseline) if x.baseline else "-" for x in evaluations.values())]
    )
    key = "Mean sum rate in bit/s/Hz (and the objective's gain); * misses coverage."
    notes = [about(name, note) for name, own in evaluations.items() for note in own.notes]
    return "\n".join([*table(rows), key, *_warning_lines(notes)])


def sweep_text(result: SweepResult, verbose: bool = False) -> str:
    """`verbose` adds the search's own figures, where a simulation decides."""
    lines = _answer_text(stored_answer(result), _captioned(*main_table(result)))
    if verbose and is_simulated(result.points):
        lines += ["", *_captioned(TABLE_CAPTION, *points_table(result.points, result.differences))]
    return "\n".join(lines)


_IN_ASCII = {
    **dict.fromkeys("─−–—", "-"),
    **dict.fromkeys("│╵╷", "|"),
    **dict.fromkeys("╶╴└┌├┘┴┐┤┬┼", "+"),
    **{"×": "x", "°": " deg", "…": "...", "µ": "u", "±": "+/-", "∓": "-/+", "≥": ">=", "≤": "<="},
    **{"θ": "theta", "φ": "phi", "λ": "lambda", "π": "pi", "√": "sqrt ", "→": "->", "·": "*"},
}


def fall_back_to_ascii() -> None:
    """Where an output stream lacks a character, it gets the nearest in ASCII."""
    codecs.register_error("cdta", _substitute)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="cdta")


def _substitute(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = re.sub("([⁰¹²³⁴-⁹]+)", r"^\1", readable(error.object[error.start : error.end]))
    if error.encoding == "utf-8":  # only the undecodable bytes of a file's name fail here
        return text.encode(), error.end
    return "".join(map(_nearest, text)), error.end


def _nearest(character: str) -> str:
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(character) or plain or "?"
