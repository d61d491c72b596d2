"""Writes a page: one HTML file that needs no other, and each of its figures as SVG and PDF."""

import base64
import io
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import yaml
from fontTools import subset
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from cdta_gpu.report.style import Chart, house_style
from cdta_gpu.results.folder import FIGURES, REPORT
from cdta_gpu.support.storage import atomic_write, write_text

_FONT = "DejaVu Sans"
_FONT_TABLES = {"cmap", "glyf", "head", "hhea", "hmtx", "loca", "maxp", "name", "OS/2", "post"}


def save_page(folder: Path, template: str, charts: Sequence[Chart], **content: Any) -> Path:
    """The template finds the charts under `sections`. They are of no use afterwards."""
    sections: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for chart, svg in zip(charts, _save_figures(charts, folder / FIGURES), strict=True):
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        sections[chart.section].append({"source": source, **vars(chart)})
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cdta_gpu.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["unbroken"] = lambda text: text.replace(" %", "\u00a0%")
    environment.filters["yaml"] = partial(yaml.safe_dump, sort_keys=False, allow_unicode=True)
    page = environment.get_template(template).render(sections=sections, **content)
    write_text(folder / REPORT, page)
    return folder / REPORT


def _save_figures(charts: Sequence[Chart], folder: Path) -> list[bytes]:
    """Returns the SVGs."""
    svgs = []
    with house_style():
        for chart in charts:
            chart.figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
            svgs.append(svg.getvalue())
            with atomic_write(folder / f"{chart.name}.svg") as file:
                file.write(svgs[-1])
        with _in_a_small_font([chart.figure for chart in charts]):
            for chart in charts:
                with atomic_write(folder / f"{chart.name}.pdf") as file:
                    chart.figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return svgs


@contextmanager
def _in_a_small_font(figures: Sequence[Figure]) -> Iterator[None]:
    """Gives drawn figures a font that has only their characters.

    Each PDF embeds its own cut of the font. From the whole one, with its thousands of glyphs, that
    takes three times as long as drawing the figure.
    """
    texts = [text for figure in figures for text in figure.findobj(Text)]
    options = subset.Options(hinting=False, notdef_outline=True, layout_features=[])
    cutter = subset.Subsetter(options)
    cutter.populate(text="".join(text.get_text() for text in texts) + "0123456789.,−lp")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "font.ttf")
        with subset.load_font(str(font_manager.findfont(_FONT)), options) as font:
            for table in set(font.reader.keys()) - _FONT_TABLES:
                del font[table]
            cutter.subset(font)
            font.save(path)
        for text in texts:
            text.get_fontproperties().set_file(path)
        yield
