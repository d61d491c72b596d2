"""Results as HTML for a notebook. Users' text stays text."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from cdta_gpu.report.answer import Answer
from cdta_gpu.report.run_answer import run_answer
from cdta_gpu.report.sweep_answer import stored_answer
from cdta_gpu.report.sweep_tables import main_table
from cdta_gpu.report.sweep_wording import plain_label
from cdta_gpu.report.system_tables import system_table
from cdta_gpu.report.wording import stress_caption, stress_table
from cdta_gpu.results import folder as files
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.results.sweep_records import is_simulated
from cdta_gpu.results.sweep_result import SweepResult
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.picture import as_svg


def run_view(result: RunResult) -> str:
    aspect, system = result.config.array.aspect, result.system
    pictures = [
        picture(x.layout, aspect, f"{name}: {x.mean_sum_rate:.1f} bit/s/Hz on the search's drops")
        for name, x in (("Winner", result.best), ("Baseline", result.baseline))
        if x
    ]
    if chosen := result.recommendation:
        pictures.insert(0, picture(chosen.layout, aspect, f"Recommended: {chosen.name}"))
    return view(
        run_answer(result),
        side_by_side(pictures),
        table(*system_table(system)) if system else "",
        table(stress_caption(result), *stress_table(result))
        if result.stress and not system
        else "",
    )


def sweep_view(result: SweepResult) -> str:
    pictures = [
        picture(shown.layout, x.aspect, plain_label(x.settings), 120)
        for x in result.points
        if (shown := x.recommended or x.found)
    ]
    first = "network-rates" if is_simulated(result.points) else "rates"
    charts = list(result.folder.glob(f"{files.FIGURES}/{first}*.svg"))
    return view(
        stored_answer(result),
        stored_chart(charts[0]) if len(charts) == 1 else "",  # several need captions
        table(*main_table(result)),
        side_by_side(pictures),
    )


def view(answer: Answer, *pieces: str) -> str:
    """The CSS classes keep Jupyter from reading a user's $ signs as mathematics."""
    lines = [*answer.warnings, *map(": ".join, answer.other_facts)]
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(answer.decision)}</b> '
        f"{escape(answer.reason)}</p><ul>{items}</ul>{''.join(pieces)}</div>"
    )


def picture(layout: Layout, aspect: float, caption: str, size_px: int = 200) -> str:
    svg = as_svg(layout.grid, aspect, size_px)
    return f'<div style="max-width:{size_px}px">{svg}<br><small>{escape(caption)}</small></div>'


def side_by_side(pieces: Iterable[str]) -> str:
    return f'<div style="display:flex;flex-wrap:wrap;gap:1.5em">{"".join(pieces)}</div>'


def table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line(row, "td") for row in rows)
    head = f"<caption>{escape(caption)}</caption><thead>{line(header, 'th')}</thead>"
    return f"<table>{head}<tbody>{body}</tbody></table>"


def stored_chart(svg: Path) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.read_bytes()).decode()}"
    return f'<img src="{source}" alt="{escape(svg.stem)}">'
