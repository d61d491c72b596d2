"""Figures of the design that a simulation chose: its pattern, its feed and its emission."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cdta_gpu.assess.array_pattern import ANGLES_DEG, ArrayPattern
from cdta_gpu.channel.panel import Panel
from cdta_gpu.report.answer import in_words, tilted
from cdta_gpu.report.style import (
    BLUE,
    INK,
    ORANGE,
    Chart,
    distinct_labels,
    legend,
    new_figure,
    new_plot,
)
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.system_records import SimulatedLayout, Simulation, chosen_entry
from cdta_gpu.study.subarray_kinds import subarray_kinds

_RANGE_DB = 35
_MOST_KINDS = 6

Styled = list[tuple[SimulatedLayout, dict[str, Any]]]


def feed_charts(simulation: Simulation, panel: Panel, field: np.ndarray | None) -> Iterator[Chart]:
    """`field` is the element's, as `ArrayPattern` takes it. Without it no pattern is drawn."""
    chosen = chosen_entry(simulation)
    shaped = next((x for x in (chosen, *simulation.distinct) if x.amplitude), None)
    other = simulation.baseline if chosen is not simulation.baseline else shaped
    shown = [chosen] if other is None or other is chosen else [chosen, other]
    labels = distinct_labels([x.name + tilted(x.electrical_downtilt_deg) for x in shown], 32, 2)
    styles: list[dict[str, Any]] = [{"color": BLUE}, {"color": ORANGE, "linestyle": "--"}]
    styled = [
        (entry, style | {"label": label.replace("\n", " ")})
        for entry, style, label in zip(shown, styles, labels, strict=False)
    ]
    if field is not None:
        yield _elevation_pattern(styled, ArrayPattern(panel, field))
    if simulation.emission_mask:
        yield _emission(styled, simulation)
    if shaped:
        yield _weights(shaped, panel)


def _elevation_pattern(styled: Styled, pattern: ArrayPattern) -> Chart:
    figure, axes = new_plot("Elevation (°)", "Gain of a sub-array (dBi)")
    gains = [pattern.subarray_gain_dbi(design_of(entry, pattern.panel)) for entry, _ in styled]
    for gain, (_, style) in zip(gains, styled, strict=True):
        axes.plot(ANGLES_DEG, gain, **style)
    top = np.max(gains)
    axes.axvline(0, color=INK, lw=0.6)
    axes.set(xlim=(-90, 90), xticks=range(-90, 91, 30), ylim=(top - _RANGE_DB, top + 2))
    legend(figure, axes)
    caption = (
        "A sub-array's elevation pattern straight ahead, as the mean over all sub-arrays. Every "
        "beam lies under this curve's shape. Angles are from the panel's own horizon."
    )
    return Chart("elevation-pattern", "design", caption, figure)


def _emission(styled: Styled, simulation: Simulation) -> Chart:
    figure, axes = new_plot("Elevation (°)", "Expected EIRP (dBm/MHz)")
    windows = np.array(simulation.emission_mask)
    order = windows[:, 0].argsort()

    def stairs(levels: Any, **style: Any) -> None:
        """Windows need not touch, so the line is broken between those that do not."""
        lowest, highest = windows[order, :2].T
        gaps = np.where(np.append(lowest[1:], np.nan) == highest, highest, np.nan)
        axes.plot(
            np.ravel([lowest, highest, gaps], "F"), np.repeat(np.take(levels, order), 3), **style
        )

    stairs(windows[:, 2], color=INK, lw=2.4, label="The mask")
    for entry, style in styled:
        stairs(entry.expected_eirp_dbm_per_mhz, **style)
    legend(figure, axes)
    caption = (
        "Expected EIRP at full power. Where a line lies above the mask, that design sends so much "
        "less. This is an estimate, and no conformance test."
    )
    return Chart("expected-eirp", "design", caption, figure)


def _weights(entry: SimulatedLayout, panel: Panel) -> Chart:
    design = design_of(entry, panel)
    kinds, weights = subarray_kinds(design), np.array(design.weights)
    figure = new_figure(4.8, 3.4)
    above, below = figure.subplots(2, sharex=True)
    for kind in sorted(set(kinds))[:_MOST_KINDS]:
        own = weights[design.layout.selection[kinds.index(kind)]]
        places, sizes = np.arange(1, len(own) + 1), np.abs(own) * np.sqrt(len(own))
        above.plot(places, 20 * np.log10(np.where(sizes > 0, sizes, np.nan)), "o-")
        below.plot(places, np.angle(own * own.sum().conj(), deg=True), "o-")
    above.set(ylabel="Amplitude (dB)")
    below.set(ylabel="Phase (°)", xlabel="Element, from the bottom")
    below.locator_params("x", integer=True)
    above.grid()
    below.grid()
    more = f" The first {_MOST_KINDS} kinds are shown." * (len(set(kinds)) > _MOST_KINDS)
    caption = (
        f"The weights of {in_words(entry.name)}, against equal ones and without the tilt's phase. "
        f"Each line is one kind of sub-array.{more}"
    )
    return Chart("feed-weights", "design", caption, figure)
