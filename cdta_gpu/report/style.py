"""The look that all figures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, and Paul Tol's for more: both are made for colour-blind readers.
BLUE, ORANGE, GREY, INK = "#0072B2", "#D55E00", "#9AA0A6", "#202124"
TILE_COLOURS = (
    *("#56B4E9", "#E69F00", "#009E73", "#F0E442", "#0072B2", "#D55E00", "#CC79A7", "#BBBBBB"),
    *("#44BB99", "#EE8866", "#BBCC33", "#FFAABB", "#99DDFF", "#AAAA00", "#EEDD88", "#77AADD"),
    *("#882255", "#117733", "#332288"),
)

LINES: dict[str, dict[str, Any]] = {
    "best": {"color": BLUE, "label": "Winner"},
    "baseline": {"color": ORANGE, "linestyle": "--", "label": "Baseline"},
}
THRESHOLD: dict[str, Any] = {"color": INK, "linestyle": ":", "label": "Coverage threshold"}

_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "cdta",
    "pdf.fonttype": 42,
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


def new_figure(width: float = 4.8, height: float = 3.4) -> Figure:
    return Figure((width, height), layout="constrained")


def new_plot(x_label: str, y_label: str, grid: bool = True) -> tuple[Figure, Axes]:
    figure = new_figure()
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    if grid:
        axes.grid()
    return figure, axes


def legend(figure: Figure, axes: Axes) -> None:
    """Above the plot, where it hides no data."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, columnspacing=1.2)
