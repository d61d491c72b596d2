"""The stress table as a chart."""

from collections.abc import Iterator

from cdta_gpu.report.style import Chart, draw_gains, new_rows
from cdta_gpu.report.wording import STRESS_LABELS
from cdta_gpu.results.run_result import RunResult


def stress_charts(result: RunResult) -> Iterator[Chart]:
    if not (rows := [row for row in result.stress if row.gain_percent is not None]):
        return
    names = [STRESS_LABELS.get(row.name, row.name) for row in rows]
    figure, axes = new_rows("Gain over the baseline (%)", names)
    draw_gains(axes, [(row.gain_percent or 0.0, row.gain_interval_percent) for row in rows])
    caption = "The winner's gain in mean sum rate under each link, with its paired 95 % interval."
    yield Chart("stress", "stress", caption, figure)
