"""The stress table as a chart."""

from collections.abc import Iterator

from cdta_gpu.report.style import BLUE, LINES, Chart, new_rows
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.wording import STRESS_LABELS


def stress_charts(result: RunResult) -> Iterator[Chart]:
    if not (rows := [row for row in result.stress if row.gain_percent is not None]):
        return
    names = [STRESS_LABELS.get(row.name, row.name) for row in rows]
    figure, axes = new_rows("Gain over the baseline (%)", names)
    gains = [row.gain_percent or 0.0 for row in rows]
    ends = [row.gain_interval_percent or (0.0, 0.0) for row in rows]
    halves = [(high - low) / 2 for low, high in ends]
    axes.axvline(0, **LINES["baseline"])
    axes.errorbar(gains, range(len(rows)), xerr=halves, fmt="o", ms=4.5, color=BLUE)
    caption = "The winner's gain in mean sum rate under each link, with its paired 95 % interval."
    yield Chart("stress", "stress", caption, figure)
