"""Results as text for a terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest

import numpy as np

from cdta_gpu.api import Evaluation
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.wording import answer, caveats
from cdta_gpu.tiling.layout import Layout

_JOINTS = " ╵╶└╷│┌├╴┘─┴┐┤┬┼"
"""Indexed by the walls that meet at a corner: 1 up, 2 right, 4 down, 8 left."""

_WIDTH = 100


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
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _figures(scored: ScoredLayout) -> dict[str, str]:
    return {
        "Mean sum rate (bit/s/Hz)": f"{scored.mean_sum_rate:.2f}",
        "5 % user rate (bit/s/Hz)": f"{scored.p5_user_rate:.2f}",
        "Lowest power (dBm)": f"{scored.min_power_dbm:.2f}",
        "Meets coverage": "yes" if scored.covers else "no",
        "Gain (%)": _gain(scored.gain_percent),
    }


def _gain(percent: float | None) -> str:
    return "-" if percent is None else f"{percent:+z.2f}"


def beside_baseline(best: ScoredLayout, baseline: ScoredLayout | None, title: str) -> list[str]:
    columns = {title: _figures(best)} | ({"Baseline": _figures(baseline)} if baseline else {})
    rows = [["On the search's drops", *columns]]
    rows += [[name, *(column[name] for column in columns.values())] for name in columns[title]]
    picture = drawing(best.layout)
    pairs = zip_longest(picture, table(rows), fillvalue="")
    return [f"{left:<{len(picture[0])}}   {right}".rstrip() for left, right in pairs]


def run_text(result: RunResult) -> str:
    lines = []
    if result.best:
        lines += [*beside_baseline(result.best, result.baseline, "Winner"), ""]
        lines += textwrap.wrap(answer(result).replace(" %", "\0%"), _WIDTH)
    lines += textwrap.wrap(" ".join(caveats(result)).replace(" %", "\0%"), _WIDTH)
    return "\n".join(lines).replace("\0", " ")


def _named(evaluation: Evaluation, names: Sequence[str]) -> list[tuple[str, ScoredLayout]]:
    baseline = [("Baseline", evaluation.baseline)] if evaluation.baseline else []
    return [*zip(names, evaluation.layouts, strict=True), *baseline]


def evaluation_text(evaluation: Evaluation, names: Sequence[str]) -> str:
    rows = [["Layout", *_figures(evaluation.layouts[0])]]
    rows += [[name, *_figures(scored).values()] for name, scored in _named(evaluation, names)]
    return "\n".join(table(rows))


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
    return "\n".join([*table(rows), key])
