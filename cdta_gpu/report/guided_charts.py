"""Figures of what a guided search's model learnt."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.collections import LineCollection

from cdta_gpu.report.style import BLUE, INK, Chart, colour_bar, legend, new_figure, new_plot
from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.run_result import RunResult
from cdta_gpu.tiling.picture import walls

_MOST_SHAPES, _ACROSS = 16, 8


def guided_charts(result: RunResult, details: Arrays) -> Iterator[Chart]:
    """None, unless the run was a guided search with a model."""
    if "guided_values" in details:
        several = len(result.summary["scenarios"]) > 1
        scale, unit = (100, "points of gain") if several else (1, "bit/s/Hz")
        yield _value_map(result, details, scale * details["guided_values"], unit)
        predicted, measured = (
            scale * details["guided_predicted"],
            scale * details["guided_measured"],
        )
        yield _fit(result, predicted, measured, unit)


def _value_map(result: RunResult, details: Arrays, values: np.ndarray, unit: str) -> Chart:
    """The aperture once for each shape, all in one image, since every plot takes its time."""
    array, kinds = result.config.array, details["guided_kinds"]
    places = np.stack(np.divmod(details["guided_elements"].astype(int), array.columns), axis=-1)
    means = np.bincount(kinds, values) / np.bincount(kinds)
    shown = np.argsort(-means, kind="stable")
    order = "from the best on average to the worst"
    if len(shown) > _MOST_SHAPES:
        shown = np.delete(shown, slice(_MOST_SHAPES // 2, -_MOST_SHAPES // 2))
        order = f"the {len(shown) // 2} best of {len(means)} on average, and then the worst"
    across = min(len(shown), _ACROSS)
    down, gap = -(-len(shown) // across), max(1, max(array.rows, array.columns) // 8)
    step = np.array([array.rows, array.columns]) + gap
    size = step * (down, across) - gap
    picture, inside = np.full(size, np.nan), np.zeros(size, bool)
    outlines, dots = [], []
    for panel, kind in enumerate(shown):
        corner = step * (down - 1 - panel // across, panel % across)
        own, cells = values[kinds == kind], places[kinds == kind]
        middle = np.square(cells[0] - np.unique(cells[0], axis=0).mean(axis=0)).sum(axis=1).argmin()
        picture[tuple((cells[:, middle] + corner).T)] = own
        inside[tuple((np.argwhere(array.places) + corner).T)] = True
        grid = np.zeros(array.places.shape, int)
        grid[tuple(cells[own.argmax()].T)] = 1
        outlines += list(walls(grid) + corner[::-1])
        dots.append(cells[own.argmax(), middle] + corner + 0.5)

    aspect = array.spacing_z_wavelengths / array.spacing_y_wavelengths
    tallness = aspect * size[0] / size[1]
    width = min(8.3, 4.4 / tallness)
    height = max(width * tallness, 1.8)
    figure = new_figure(width + 1.3, height + 0.2, left=0.1, bottom=0.1, right=0.1, top=0.1)
    axes = figure.add_subplot()
    reach = float(np.nanpercentile(np.abs(picture), 98)) or 1.0
    show = partial(axes.imshow, origin="lower", extent=(0, size[1], 0, size[0]), aspect=aspect)
    show(np.where(inside, 0.3, np.nan), cmap="Greys", vmin=0, vmax=1, interpolation="none")
    colours = show(picture, cmap="RdBu", vmin=-reach, vmax=reach, interpolation="none")
    axes.add_collection(LineCollection(outlines, colors=INK, lw=1.2, clip_on=False), autolim=False)
    axes.plot(*np.transpose(dots)[::-1], ".", color=INK, mec="white", mew=0.5, ms=6)
    axes.set_axis_off()
    colour_bar(figure, colours, f"Effect of the tile ({unit})")
    caption = (
        f"Where each tile helps (blue) and hurts (red), by the search's model: {order}. A tile is "
        "outlined at its best place. The colour of a cell is the effect of that tile with its dot "
        "there, against an average tile on the same elements."
    )
    return Chart("placement-values", "guided", caption, figure, wide=width > 4)


def _fit(result: RunResult, predicted: np.ndarray, measured: np.ndarray, unit: str) -> Chart:
    figure, axes = new_plot(f"Predicted, against the mean ({unit})", f"Measured ({unit})")
    axes.plot(predicted, measured, ".", color=BLUE, ms=4, label="Held-out tilings")
    axes.axline((0, 0), slope=1, color=INK, lw=1, linestyle=":", label="A perfect model")
    legend(figure, axes)
    guided = result.summary["guided"]
    caption = (
        f"The model on {len(measured)} random tilings that took no part in its fit. It explains "
        f"{100 * guided['fit']:.0f} % of their variance. They were scored on some of the drops, so "
        "part of the rest is noise."
    )
    if not guided["followed_model"]:
        caption += (
            " That is a poor fit, so the search did not rely on it, nor should you on the map."
        )
    return Chart("model-fit", "guided", caption, figure)
