"""A run's report."""

from pathlib import Path

import yaml

from cdta_gpu.report.guided_charts import guided_charts
from cdta_gpu.report.layout_charts import layout_charts
from cdta_gpu.report.pattern_charts import Beams, pattern_charts, steer_all
from cdta_gpu.report.prose import describe_scenarios
from cdta_gpu.report.saving import save_page
from cdta_gpu.report.search_charts import search_charts, stress_charts
from cdta_gpu.report.style import Chart, house_style
from cdta_gpu.report.tables import leaders_table, patterns_table, statistics_table, stress_rows
from cdta_gpu.report.user_charts import user_charts
from cdta_gpu.report.wording import answer, caveats
from cdta_gpu.results.folder import DETAILS, Arrays, read_arrays
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.support.cores import serial_blas


def write_page(result: RunResult) -> Path:
    charts, details, beams = draw_figures(result, every=False)
    summary = result.summary
    return save_page(
        result.folder,
        "report.html.j2",
        charts,
        title=summary["title"] or "Tiling search",
        summary=summary,
        answer=answer(result),
        caveats=[*caveats(result), *summary["notes"]],
        stress=stress_rows(result),
        leaders=leaders_table(result),
        descriptions=describe_scenarios(result),
        statistics=[statistics_table(details, n + 1) for n in range(len(summary["scenarios"]))],
        patterns=patterns_table(result, beams),
        config=yaml.safe_dump(summary["config"], sort_keys=False, allow_unicode=True),
    )


@serial_blas()
def draw_figures(result: RunResult, every: bool = True) -> tuple[list[Chart], Arrays, Beams]:
    """The charts, with the stored details and the beams that they were drawn from.

    Without `every`, maps of interference are left out where there is none.
    """
    details = read_arrays(result.folder / DETAILS)
    beams = steer_all(result, details)
    with house_style():
        charts = [*layout_charts(result), *stress_charts(result), *search_charts(result, details)]
        charts += guided_charts(result, details)
        for number in range(1, len(result.summary["scenarios"]) + 1):
            charts += user_charts(result, details, number, every)
        charts += pattern_charts(beams)
    return charts, details, beams
