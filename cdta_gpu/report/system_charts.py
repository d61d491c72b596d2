"""Figures of a system-level simulation."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from cdta_gpu.report.style import (
    BLUE,
    INK,
    ORANGE,
    Chart,
    distinct_labels,
    legend,
    new_figure,
)
from cdta_gpu.report.units import Units
from cdta_gpu.results.system_records import SimulatedLayout, Simulation

_COLOURS = (ORANGE, BLUE, "#009E73", "#CC79A7", "#56B4E9", "#882255", "#E69F00", "#777777")
_MARKERS = "soD^vPX*"

_LEAST_SHOWN = 0.88
"""Tilts whose typical user has less than this share of the best rate would crowd the others."""


def system_charts(simulation: Simulation) -> Iterator[Chart]:
    shown = simulation.distinct[: len(_COLOURS)]
    labels = distinct_labels([entry.name for entry in shown], 24, 2)
    styles = [
        {"color": colour, "label": label.replace("\n", " ")}
        for colour, label in zip(_COLOURS, labels, strict=False)
    ]
    more = f" The first {len(shown)} layouts are shown." * (len(shown) < len(simulation.distinct))
    units, drops = Units.of(simulation), max(simulation.selection_drops, 1)
    yield _distribution(shown, styles, simulation.fully_digital, units, more)
    if any(len(entry.tilt_curve) > 1 for entry in shown):
        yield _over_the_tilt(shown, styles, units, drops, more)


def _distribution(
    shown: list[SimulatedLayout],
    styles: list[dict[str, Any]],
    digital: SimulatedLayout | None,
    units: Units,
    more: str,
) -> Chart:
    figure = new_figure(5.6, 4.2)
    axes = figure.add_subplot(
        xlabel=f"User rate on the downlink ({units.name})", ylabel="Users at or below that rate (%)"
    )
    lines = list(zip(shown, styles, strict=True))
    if digital:
        lines.append((digital, {"color": INK, "linestyle": ":", "label": digital.name}))
    for n, (entry, style) in enumerate(lines):
        rates = units.downlink * np.array(entry.user_rate_percentiles)
        axes.plot(rates, np.linspace(0, 100, len(rates)), lw=1.2, zorder=30 - n, **style)
    axes.grid()
    legend(figure, axes)
    caption = f"The distribution of user rate in the whole network. Further right is better.{more}"
    return Chart("network-user-rates", "system", caption, figure)


def _over_the_tilt(
    shown: list[SimulatedLayout], styles: list[dict[str, Any]], units: Units, drops: int, more: str
) -> Chart:
    """One plot for each figure of `tilt_curve` that bears on the choice."""
    plots = [(2, "Typical user", units.downlink), (3, "Downlink's edge", units.downlink)]
    if shown[0].uplink:
        plots.append((4, "Uplink's edge", units.uplink))
    figure = new_figure(5.6, 1.2 + 1.5 * len(plots), left=0.9)
    every = figure.subplots(len(plots), sharex=True)
    for n, (entry, style, marker) in enumerate(zip(shown, styles, cycle(_MARKERS))):
        if not entry.tilt_curve:
            continue
        curve = np.array(entry.tilt_curve)
        is_chosen = curve[:, 0] == entry.electrical_downtilt_deg
        near = curve[is_chosen | (curve[:, 2] >= _LEAST_SHOWN * curve[:, 2].max())]
        # The line is broken between two peaks, where no tilt was tried.
        near = np.insert(near, 1 + np.flatnonzero(np.diff(near[:, 0]) > 1), np.nan, axis=0)
        for axes, (column, _, factor) in zip(every, plots, strict=True):
            line = {"marker": marker, "ms": 3, "lw": 0.8 if n else 1.6, "zorder": 30 - n}
            axes.plot(near[:, 0], factor * near[:, column], **line, **style)
            chosen = curve[is_chosen, 0], factor * curve[is_chosen, column]
            axes.plot(*chosen, marker, ms=9, mfc="none", color=style["color"])
    for axes, (_, name, _) in zip(every, plots, strict=True):
        axes.set_ylabel(f"{name}\n({units.name})")
        axes.grid()
    every[-1].set_xlabel("Electrical downtilt (°)")
    every[-1].locator_params("x", integer=True)
    legend(figure, every[0])
    caption = (
        f"Rates as the downtilt varies. The open mark is the tilt chosen. These are the {drops} "
        f"drops that chose the tilts, so the rates differ a little from the table's.{more}"
    )
    return Chart("network-tilts", "system", caption, figure)
