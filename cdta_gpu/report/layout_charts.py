"""Pictures of layouts."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from cdta_gpu.report.style import INK, Chart, new_figure
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.picture import coloured_cells, walls
from cdta_gpu.tiling.shapes import Shape

_MOST_LEADERS = 10
_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def _draw(axes: Axes, layout: Layout, shapes: Sequence[Shape], corner: Sequence[float]) -> None:
    """One path for each colour and one for the outlines, since every path takes its time."""
    for colour, cells in coloured_cells(layout.grid, shapes).items():
        squares = Path.make_compound_path_from_polys(cells[:, None] + _CORNERS + corner)
        axes.add_artist(PathPatch(squares, facecolor=colour, edgecolor="#FFFFFF66", lw=0.4))
    ends = walls(layout.grid) + corner
    lines = Path(ends.reshape(-1, 2), [Path.MOVETO, Path.LINETO] * len(ends))
    axes.add_artist(PathPatch(lines, fill=False, color=INK, lw=1.4, capstyle="projecting"))


def layout_charts(result: RunResult) -> Iterator[Chart]:
    array, shapes = result.config.array, result.config.shapes()
    aspect = array.aspect
    tallness = float(np.clip(aspect * array.rows / array.columns, 0.4, 2.2))
    for name, title, scored in (
        ("best", "Winner", result.best),
        ("baseline", "Baseline", result.baseline),
    ):
        if scored:
            figure = new_figure(min(4.8, 3.6 / tallness + 0.65), 4.2, left=0.55, right=0.1, top=0.1)
            axes = figure.add_subplot(xlabel="Column (rising y)", ylabel="Row (rising z)")
            _draw(axes, scored.layout, shapes, (0.5, 0.5))
            axes.set(xlim=(0.4, array.columns + 0.6), ylim=(0.4, array.rows + 0.6), aspect=aspect)
            axes.spines[:].set_visible(False)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            axes.tick_params(length=0)
            caption = (
                f"{title}: {scored.layout.subarrays} sub-arrays, {scored.mean_sum_rate:.1f} "
                "bit/s/Hz. One colour for each tile orientation."
            )
            yield Chart(f"layout-{name}", "answer", caption, figure)

    if len(leaders := result.leaders[:_MOST_LEADERS]) > 1:
        across = len(leaders) if tallness > 1.5 else min(5, len(leaders))
        down = -(-len(leaders) // across)
        height = min(9.5 / across, 1.9) / 1.15 * tallness
        figure = new_figure(9.6, down * (height + 0.3), left=0.05, bottom=0, right=0.05, top=0)
        step_x, step_y = 1.15 * array.columns, (1 + 0.3 / height) * array.rows
        axes = figure.add_subplot(
            xlim=(0, across * step_x), ylim=(-down * step_y, 0), aspect=aspect
        )
        axes.set_axis_off()
        for place, leader in enumerate(leaders):
            x = place % across * step_x + 0.075 * array.columns
            y = -(place // across + 1) * step_y + 0.05 / height * array.rows
            _draw(axes, leader.layout, shapes, (x, y))
            top = y + (1 + 0.04 / height) * array.rows
            axes.text(x + array.columns / 2, top, str(place + 1), ha="center", va="bottom")
        yield Chart("leaders", "leaders", "The leaders, by rank.", figure, wide=True)
