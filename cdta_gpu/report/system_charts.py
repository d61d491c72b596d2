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
    yield _distribution(shown, styles, simulation.fully_digital, more)
    if any(len(entry.tilt_curve) > 1 for entry in shown):
        yield _tilt_trade(shown, styles, simulation.selection_drops, more)


def _distribution(
    shown: list[SimulatedLayout],
    styles: list[dict[str, Any]],
    digital: SimulatedLayout | None,
    more: str,
) -> Chart:
    figure = new_figure(5.6, 4.2)
    axes = figure.add_subplot(
        xlabel="User rate (bit/s/Hz)", ylabel="Users at or below that rate (%)"
    )
    lines = list(zip(shown, styles, strict=True))
    if digital:
        lines.append((digital, {"color": INK, "linestyle": ":", "label": digital.name}))
    for n, (entry, style) in enumerate(lines):
        rates = entry.user_rate_percentiles
        axes.plot(rates, np.linspace(0, 100, len(rates)), lw=1.2, zorder=30 - n, **style)
    axes.grid()
    legend(figure, axes)
    caption = f"The distribution of user rate in the whole network. Further right is better.{more}"
    return Chart("network-user-rates", "system", caption, figure)


def _tilt_trade(
    shown: list[SimulatedLayout], styles: list[dict[str, Any]], drops: int, more: str
) -> Chart:
    figure = new_figure(5.6, 4.2)
    axes = figure.add_subplot(xlabel="Cell-edge rate (bit/s/Hz)", ylabel="Sector rate (bit/s/Hz)")
    for n, (entry, style, marker) in enumerate(zip(shown, styles, cycle(_MARKERS))):
        if not entry.tilt_curve:
            continue
        curve = np.array(entry.tilt_curve)
        is_near = curve[:, 2] >= _LEAST_SHOWN * curve[:, 2].max()
        tilts, sector, _, edge = curve[is_near | (curve[:, 0] == entry.electrical_downtilt_deg)].T
        axes.plot(edge, sector, marker=marker, ms=3, lw=0.8 if n else 1.6, zorder=30 - n, **style)
        chosen = tilts == entry.electrical_downtilt_deg
        axes.plot(edge[chosen], sector[chosen], marker, ms=9, mfc="none", color=style["color"])
        named = (tilts % 3 == 0) | chosen if n == 0 else np.zeros(len(tilts), bool)
        for tilt, x, y in zip(tilts[named], edge[named], sector[named], strict=True):
            text = f"{tilt:g}°".replace("-", "−")
            axes.annotate(
                text, (x, y), (6, 3), textcoords="offset points", color=style["color"], zorder=40
            )
    axes.grid()
    legend(figure, axes)
    caption = (
        "Sector rate against cell-edge rate as the downtilt varies. Up and right are better, and "
        f"the open mark is the tilt chosen. These are the {max(drops, 1)} drops that chose the "
        f"tilts, so the rates differ a little from the table's.{more}"
    )
    return Chart("network-tilts", "system", caption, figure)
