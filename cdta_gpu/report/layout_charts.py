"""Pictures of layouts."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.ticker import MaxNLocator

from cdta_gpu.report.style import INK, TILE_COLOURS, Chart, new_figure
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.shapes import Shape

_MOST_LEADERS = 10
_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


def draw_layout(axes: Axes, layout: Layout, shapes: Sequence[Shape], aspect: float) -> None:
    """Colours each tile by its orientation among `shapes`, and outlines it."""
    grid, known = layout.grid, list(shapes)
    cells, colours = [], []
    for label in range(1, layout.subarrays + 1):
        places = np.argwhere(grid == label)
        if (shape := Shape.of(places.tolist())) not in known:
            known.append(shape)
        cells += [place[::-1] + 1 + _CORNERS for place in places]
        colours += [TILE_COLOURS[known.index(shape) % len(TILE_COLOURS)]] * len(places)
    axes.add_collection(PolyCollection(cells, facecolors=colours, edgecolors="#FFFFFF66", lw=0.4))

    framed = np.pad(grid, 1)  # in it an element's indices are its coordinates
    beside, above = np.argwhere(np.diff(framed, axis=1)), np.argwhere(np.diff(framed, axis=0))
    outlines = [[(x + 0.5, y - 0.5), (x + 0.5, y + 0.5)] for y, x in beside]
    outlines += [[(x - 0.5, y + 0.5), (x + 0.5, y + 0.5)] for y, x in above]
    axes.add_collection(LineCollection(outlines, colors=INK, lw=1.4, capstyle="projecting"))
    axes.set(xlim=(0.4, layout.columns + 0.6), ylim=(0.4, layout.rows + 0.6), aspect=aspect)
    axes.spines[:].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.tick_params(length=0)


def layout_charts(result: RunResult) -> Iterator[Chart]:
    array, shapes = result.config.array, result.config.shapes()
    aspect = array.spacing_z_wavelengths / array.spacing_y_wavelengths
    tallness = float(np.clip(aspect * array.rows / array.columns, 0.4, 2.2))
    for name, title, scored in (
        ("best", "Winner", result.best),
        ("baseline", "Baseline", result.baseline),
    ):
        if scored:
            figure = new_figure(min(4.8, 3.8 / tallness + 0.6), 4.2)
            axes = figure.add_subplot(xlabel="Column (rising y)", ylabel="Row (rising z)")
            draw_layout(axes, scored.layout, shapes, aspect)
            caption = (
                f"{title}: {scored.layout.subarrays} sub-arrays, {scored.mean_sum_rate:.1f} "
                "bit/s/Hz. One colour for each tile orientation."
            )
            yield Chart(f"layout-{name}", "answer", caption, figure)

    if len(leaders := result.leaders[:_MOST_LEADERS]) > 1:
        columns = len(leaders) if tallness > 1.5 else min(5, len(leaders))
        rows = -(-len(leaders) // columns)
        figure = new_figure(9.6, rows * (min(9.6 / columns, 1.9) * tallness + 0.5))
        for rank, leader in enumerate(leaders, 1):
            axes = figure.add_subplot(rows, columns, rank)
            draw_layout(axes, leader.layout, shapes, aspect)
            axes.set(title=f"{rank}", xticks=[], yticks=[])
        yield Chart("leaders", "leaders", "The leaders, by rank.", figure, wide=True)
