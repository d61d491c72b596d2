"""A run's report."""

from pathlib import Path

import yaml

from cdta_gpu.report.figures import draw_figures
from cdta_gpu.report.prose import describe_scenarios
from cdta_gpu.report.saving import save_page
from cdta_gpu.report.tables import leaders_table, patterns_table, statistics_table, stress_rows
from cdta_gpu.report.wording import answer, caveats
from cdta_gpu.results.run_result import RunResult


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
