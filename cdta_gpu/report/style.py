"""The look that all figures share.

Margins are fixed, in inches. Fitting them to the labels would draw every figure twice more.
"""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from cdta_gpu.support.text import printable
from cdta_gpu.tiling.picture import INK

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#9AA0A6"  # the first two are Okabe and Ito's

LINES: dict[str, dict[str, Any]] = {
    "best": {"color": BLUE, "label": "Winner"},
    "baseline": {"color": ORANGE, "linestyle": "--", "label": "Baseline"},
}
THRESHOLD: dict[str, Any] = {"color": INK, "linestyle": ":", "label": "Coverage threshold"}

LINE_HEIGHT = 0.17
"""Of a line of text, in inches."""

_LEGEND_CHARACTERS_PER_INCH = 13
_HANDLE_CHARACTERS = 6

_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,  # or a place is sought for every title, even an empty one
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "cdta",
    "pdf.fonttype": 42,  # publishers refuse type 3
    "savefig.bbox": "standard",
    "savefig.dpi": 150,
}


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure with its file name, its section of the report and its caption."""

    name: str
    section: str
    caption: str
    figure: Figure
    wide: bool = False


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        yield


def new_figure(
    width: float = 4.8,
    height: float = 3.4,
    *,
    left: float = 0.8,
    bottom: float = 0.5,
    right: float = 0.25,
    top: float = 0.15,
) -> Figure:
    figure = Figure((width, height))
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height, 0.12)
    return figure


def new_plot(x_label: str, y_label: str, grid: bool = True) -> tuple[Figure, Axes]:
    figure = new_figure()
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.locator_params(nbins=6)
    if grid:
        axes.grid()
    return figure, axes


def new_rows(x_label: str, names: Sequence[str], width: float = 4.8) -> tuple[Figure, Axes]:
    """A plot with a named row at each of y = 0, 1, …, from the top down."""
    lines = [name.split("\n") for name in names]
    step = max(0.3, LINE_HEIGHT * max(map(len, lines)) + 0.05)
    left = 0.25 + 0.075 * max(len(line) for name in lines for line in name)
    figure = new_figure(max(width, left + 2.5), 1.0 + step * len(names), left=left)
    axes = figure.add_subplot(xlabel=x_label, ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(range(len(names)), names)
    axes.locator_params("x", nbins=5)
    axes.grid()
    return figure, axes


def draw_gains(axes: Axes, gains: Sequence[tuple[float, tuple[float, float] | None]]) -> None:
    """Each gain with its interval, on the rows of `new_rows`."""
    halves = [ends[1] - gain if ends else 0 for gain, ends in gains]
    axes.axvline(0, **LINES["baseline"])
    axes.errorbar(
        [x for x, _ in gains], range(len(gains)), xerr=halves, fmt="o", ms=4.5, color=BLUE
    )


def legend(figure: Figure, axes: Axes) -> None:
    """Above the plot, where it hides no data."""
    handles, labels = axes.get_legend_handles_labels()
    width, height = figure.get_size_inches()
    room = width * _LEGEND_CHARACTERS_PER_INCH

    def fits(columns: int) -> bool:
        longest = [part.max() for part in np.array_split(list(map(len, labels)), columns)]
        return sum(longest) + _HANDLE_CHARACTERS * columns <= room

    columns = next(filter(fits, range(len(labels), 1, -1)), 1)
    figure.legend(handles, labels, loc="upper center", ncols=columns, columnspacing=1.2)
    figure.subplots_adjust(top=1 - (0.15 + 0.2 * -(-len(labels) // columns)) / height)


def colour_bar(figure: Figure, coloured: ScalarMappable, label: str) -> None:
    figure.colorbar(coloured, label=label, fraction=0.8 / figure.get_figwidth() + 0.03)


def distinct_labels(names: Sequence[str], width: int, most_lines: int) -> list[str]:
    """The names in short lines. A long one loses its middle, and is numbered if that is unclear."""

    def short(name: str) -> str:
        lines = textwrap.wrap(printable(name, keep_lines=True), width)
        if len(lines) > most_lines:
            lines = [*lines[: most_lines - 2], lines[most_lines - 2][: width - 1] + "…", lines[-1]]
        return "\n".join(lines)

    labels = [short(name) for name in names]
    return [f"{x}\n({n})" if labels.count(x) > 1 else x for n, x in enumerate(labels, 1)]
