"""Draws the paper's gains against ours."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cdta_gpu.paper import published
from cdta_gpu.paper.records import Rerun
from cdta_gpu.report.style import BLUE, GREY, ORANGE, house_style, legend, new_figure
from cdta_gpu.support.storage import atomic_write
from cdta_gpu.tiling.picture import INK

_MARKERS: list[dict[str, Any]] = [{"color": BLUE, "marker": "o"}, {"color": ORANGE, "marker": "^"}]


def gains_figure(columns: Mapping[str, Rerun]) -> Figure:
    """Table III: each search in its own scenario on the left, and in the others on the right."""
    paper = np.array(list(published.GAINS.values()))
    is_own = np.array([[x == name for x in published.SCENARIOS] for _, name in published.GAINS])
    rows = range(len(paper))

    figure = new_figure(9.6, 4.2, left=1.7)
    own, others = figure.subplots(1, 2)
    figure.subplots_adjust(wspace=0.2)
    own.set(xlabel="Gain in the search's own scenario (%)", ylim=(len(paper) - 0.5, -0.5))
    own.set_yticks(rows, [", ".join(search) for search in published.GAINS])
    own.axvline(0, color=GREY, linewidth=1)
    own.plot(paper[is_own], rows, "|", color=INK, ms=17, mew=2, label="Paper", zorder=3)
    others.set(xlabel="The paper's gain in the five other scenarios (%)", ylabel="Our gain (%)")
    others.axline((0, 0), slope=1, color=INK, linewidth=1, label="Equal gains")
    others.legend(loc="lower right")
    for (title, rerun), marker in zip(reversed(list(columns.items())), _MARKERS, strict=False):
        ours = np.array([x.gains_percent for x in rerun.experiments], float)
        own.plot(ours[is_own], rows, linestyle="", ms=7, label=title, **marker)
        others.plot(paper[~is_own], ours[~is_own], linestyle="", ms=4.5, **marker)
    own.grid()
    others.grid()
    legend(figure, own)
    return figure


def write_figure(path: Path, columns: Mapping[str, Rerun]) -> None:
    with house_style(), atomic_write(path) as file:
        gains_figure(columns).savefig(file, format="png", metadata={"Software": None})
