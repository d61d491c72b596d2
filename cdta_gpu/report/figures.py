"""All figures of a run."""

from cdta_gpu.report.guided_charts import guided_charts
from cdta_gpu.report.layout_charts import layout_charts
from cdta_gpu.report.pattern_charts import Beams, pattern_charts, steer_all
from cdta_gpu.report.search_charts import search_charts
from cdta_gpu.report.stress_chart import stress_charts
from cdta_gpu.report.style import Chart, house_style
from cdta_gpu.report.user_charts import user_charts
from cdta_gpu.results.folder import DETAILS, Arrays, read_arrays
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.support.cores import serial_blas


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
