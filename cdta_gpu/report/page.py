"""Writes the report: one HTML file that needs no other, and each figure as SVG and PDF."""

import base64
import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import jinja2
import yaml

from cdta_gpu.report.figures import draw_figures
from cdta_gpu.report.style import Chart, house_style
from cdta_gpu.report.tables import leaders_table, patterns_table, statistics_table
from cdta_gpu.results.folder import FIGURES, REPORT
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.wording import answer, caveats
from cdta_gpu.support.storage import atomic_write, write_text


def write_page(result: RunResult) -> Path:
    charts, details, beams = draw_figures(result)
    sections: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for chart in charts:
        svg = _save(chart, result.folder / FIGURES)
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        sections[chart.section].append({"source": source, **vars(chart)})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cdta_gpu.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    summary = result.summary
    page = environment.get_template("report.html.j2").render(
        summary=summary,
        answer=_unbroken(answer(result)),
        caveats=[_unbroken(line) for line in caveats(result)],
        sections=sections,
        leaders=leaders_table(result),
        statistics=[statistics_table(details, n + 1) for n in range(len(summary["scenarios"]))],
        patterns=patterns_table(beams),
        config=yaml.safe_dump(summary["config"], sort_keys=False, allow_unicode=True),
    )
    write_text(result.folder / REPORT, page)
    return result.folder / REPORT


def _unbroken(text: str) -> str:
    return text.replace(" %", "\u00a0%")


def _save(chart: Chart, folder: Path) -> bytes:
    """Writes both files, and returns the SVG."""
    svg = io.BytesIO()
    with house_style():
        chart.figure.savefig(svg, format="svg", metadata={"Date": None})
        chart.figure.set_layout_engine("none")  # it is laid out now
        with atomic_write(folder / f"{chart.name}.pdf") as file:
            chart.figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    with atomic_write(folder / f"{chart.name}.svg") as file:
        file.write(svg.getvalue())
    return svg.getvalue()
