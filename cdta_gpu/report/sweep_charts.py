"""The figures of a sweep."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cdta_gpu.report.side_lobe_sweep import chosen_designs, limit_ends, regular_designs
from cdta_gpu.report.style import (
    BLUE,
    INK,
    ORANGE,
    Chart,
    distinct_labels,
    draw_gains,
    legend,
    new_figure,
    new_rows,
)
from cdta_gpu.report.sweep_wording import beside_the_tiles, plain_label, setting_words
from cdta_gpu.report.units import Units
from cdta_gpu.results.sweep_records import (
    SEARCH_DROPS,
    RatedLayout,
    SweepPoint,
    is_practical,
    is_simulated,
)

_MOST_CURVES = 6
_MOST_ROWS = 40
_MOST_TICKS = 12
_LEAST_SHOWN = 0.9
_RATE = "Mean sum rate (bit/s/Hz)"
_NETWORK_RATES = {"sector_rate": "Sector rate", "p5_user_rate": "Cell-edge rate"}

_FOUND = ((BLUE, "o"), ("#009E73", "D"), ("#CC79A7", "^"), ("#56B4E9", "v"), ("#882255", "P"))
_REGULAR: dict[str, Any] = {"color": ORANGE, "marker": "s", "mfc": "none", "label": "Best regular"}
_DIGITAL: dict[str, Any] = {"color": INK, "ms": 9, "label": "Fully digital"}


@dataclass(frozen=True)
class _Axis:
    """What runs along a curve: a setting, or without one the transceivers."""

    key: str | None = None

    def place(self, point: SweepPoint) -> float:
        return point.settings[self.key] if self.key else point.transceivers or 0

    def groups(self, points: Sequence[SweepPoint]) -> dict[str, list[SweepPoint]]:
        """The points of each chart, by the conditions they share. Empty if some make no curve."""
        groups: dict[str, list[SweepPoint]] = {}
        for point in sorted(points, key=self.place):
            shared = {key: x for key, x in beside_the_tiles(point).items() if key != self.key}
            groups.setdefault(plain_label(shared), []).append(point)
        spread = all(self.place(group[0]) < self.place(group[-1]) for group in groups.values())
        return groups if spread and len(groups) <= _MOST_CURVES else {}

    def charts(
        self, name: str, points: Sequence[SweepPoint]
    ) -> Iterator[tuple[str, str, list[SweepPoint]]]:
        """Each chart's name, the start of its caption, and its points."""
        for number, (shared, group) in enumerate(self.groups(points).items(), 1):
            yield name if number == 1 else f"{name}-{number}", shared and f"{shared}. ", group

    def label(self, axes: Axes, points: Sequence[SweepPoint]) -> None:
        words = setting_words(self.key or "transceivers")
        axes.set_xlabel(words[0].upper() + words[1:])
        axes.locator_params("x", integer=all(isinstance(self.place(x), int) for x in points))
        counts = {self.place(x): f"{x.transceivers}\n({x.subarrays})" for x in points}
        if not self.key and len(counts) <= _MOST_TICKS:
            axes.set_xticks(list(counts), list(counts.values()))
            axes.set_xlabel("Transceivers (sub-arrays)")


def sweep_charts(every: Sequence[SweepPoint]) -> Iterator[Chart]:
    """Curves along the transceivers or another number where there is one, and otherwise rows."""
    if not (points := [point for point in every if point.found or point.regular]):
        return
    in_sample = any(point.source == SEARCH_DROPS for point in points)
    caption = f"{'In-sample' if in_sample else 'Validated'} rates, with 95 % intervals."
    section = "rates" if is_simulated(every) or limit_ends(every) else "first"
    if limit_ends(every):
        yield _side_lobes(every)
    elif is_simulated(every):
        yield from _network_charts([point for point in every if point.recommended])
    if axis := _best_axis(points):
        for name, shared, group in axis.charts("rates", points):
            yield replace(_curves(name, shared + caption, group, axis), section=section)
    else:
        yield replace(_rows(points, caption), section=section)
    if compared := [point for point in points if point.gain_over_regular]:
        yield _gains(compared)


def _best_axis(points: Sequence[SweepPoint]) -> _Axis | None:
    """The transceivers if their count is what was varied, or else what needs the fewest charts."""
    keys = [
        k
        for k in points[0].settings
        if all(type(x.settings.get(k)) in (int, float) for x in points)
    ]
    usable = [axis for axis in map(_Axis, [None, *keys]) if axis.groups(points)]
    if "subarrays" in keys and _Axis() in usable:
        return _Axis()
    return min(usable, key=lambda axis: len(axis.groups(points)), default=None)


def _network_charts(points: Sequence[SweepPoint]) -> Iterator[Chart]:
    caption = (
        "Each point's recommended layout in a whole network, and its search's winner. The 95 % "
        "intervals are those of single rates; the differences between points are far more certain."
    )
    if axis := _best_axis(points):
        for name, shared, group in axis.charts("network-rates", points):
            figure = new_figure(6.0, 5.6, bottom=0.5 if axis.key else 0.68)
            above, below = figure.subplots(2, sharex=True)
            axis.label(below, group)
            for axes, (rate, title) in zip((above, below), _NETWORK_RATES.items(), strict=True):
                axes.set_ylabel(f"{title} ({_network_unit(points)})")
                axes.grid()
                _draw_network_rate(axes, rate, list(map(axis.place, group)), group, True)
            legend(figure, above)
            yield Chart(name, "first", shared + caption, figure)
        return
    points, caption = _cut(points, caption)
    for name, (figure_name, title) in zip(
        ("network-rates", "network-rates-edge"), _NETWORK_RATES.items(), strict=True
    ):
        figure, axes = new_rows(f"{title} ({_network_unit(points)})", _labels(points), 6.0)
        _draw_network_rate(axes, figure_name, range(len(points)), points, False)
        legend(figure, axes)
        yield Chart(name, "first", caption, figure)


def _network_unit(points: Sequence[SweepPoint]) -> str:
    systems = (point.system for point in points if point.system)
    return Units.of(next(systems)).name if is_practical(points) else "bit/s/Hz"


def _side_lobes(points: Sequence[SweepPoint]) -> Chart:
    figure = new_figure(6.0, 4.6)
    rate = "Sector rate (bit/s/Hz)" if is_simulated(points) else _RATE
    axes = figure.add_subplot(xlabel="Worst side lobe (dB)", ylabel=rate)
    chosen = sorted((x.side_lobe_db, x.rate) for x in chosen_designs(points).values())
    axes.plot(
        *zip(*chosen, strict=True), "o-", color=BLUE, ms=4.5, lw=1.2, label="Best under each limit"
    )
    least = _LEAST_SHOWN * min(rate for _, rate in chosen)
    regular = [x for x in regular_designs(points) if x.rate >= least]
    styles = cycle([(ORANGE, "s"), *_FOUND[1:]])
    for count, (colour, marker) in zip(
        sorted({x.subarrays for x in regular}), styles, strict=False
    ):
        own = [x for x in regular if x.subarrays == count]
        places = [x.side_lobe_db for x in own], [x.rate for x in own]
        axes.plot(*places, marker, color=colour, mfc="none", label=f"Regular, {count} sub-arrays")
        for name in dict.fromkeys(x.name for x in own):
            top = max((x for x in own if x.name == name), key=lambda x: x.rate)
            text, place = name.removeprefix(f"{count} "), (top.side_lobe_db, top.rate)
            axes.annotate(
                text,
                place,
                (0, -13 if "staggered" in name else 6),
                textcoords="offset points",
                color=colour,
                ha="center",
            )
    axes.margins(0.12)
    axes.grid()
    legend(figure, axes)
    caption = (
        "Rate against side lobe. Up and left are better. A regular layout has a mark for each tilt "
        "that a limit gave it, and poor ones are left out."
    )
    return Chart("side-lobes", "first", caption, figure)


def _draw_network_rate(
    axes: Axes, name: str, places: Sequence[float], points: Sequence[SweepPoint], upright: bool
) -> None:
    """`name` is one of `_NETWORK_RATES`."""
    placed = [(place, x.system) for place, x in zip(places, points, strict=True) if x.system]

    factors = [Units.of(x).downlink if is_practical(points) else 1 for _, x in placed]

    def draw(entries: Sequence[tuple[float, Any]], interval: bool, **style: Any) -> None:
        at, rates = [place for place, _ in entries], [getattr(x, name) for _, x in entries]
        ends = [getattr(x, f"{name}_interval") if interval else None for _, x in entries]
        halves = [end[1] - rate if end else 0 for end, rate in zip(ends, rates, strict=True)]
        rates, halves = np.multiply([rates, halves], factors).tolist()
        _error_bars(axes, at, rates, halves, upright, **style)

    digital = [(place, x.fully_digital) for place, x in placed]
    draw(digital, False, **_DIGITAL, **({"linestyle": ":"} if upright else {"marker": "|"}))
    chosen = [(place, x.recommended) for place, x in placed]
    draw(chosen, True, color=BLUE, marker="o", ms=4.5, label="Recommended")
    winners = [(place, x.layouts[0]) for place, x in placed]
    draw(winners, False, color=ORANGE, marker="x", linestyle="none", label="Search's winner")


def _curves(name: str, caption: str, points: Sequence[SweepPoint], axis: _Axis) -> Chart:
    figure = new_figure(6.0, 4.4, bottom=0.5 if axis.key else 0.68)
    axes = figure.add_subplot(ylabel=_RATE)
    axes.grid()
    axis.label(axes, points)

    def highest(rate: Callable[[SweepPoint], float]) -> dict[float, SweepPoint]:
        """The point at each place that has most of this."""
        return dict(sorted({axis.place(x): x for x in sorted(points, key=rate)}.items()))

    digital = highest(lambda point: point.fully_digital_mean_sum_rate or 0)
    digital_rates = [point.fully_digital_mean_sum_rate or 0 for point in digital.values()]
    axes.plot(list(digital), digital_rates, "_:", **_DIGITAL)
    regular = highest(lambda point: point.regular.mean_sum_rate if point.regular else -1)
    plain = [(place, x.regular) for place, x in regular.items() if x.regular]
    _draw(axes, plain, True, linestyle="--", ms=8, **_REGULAR)

    series = _series([point for point in points if point.found], axis)
    for (title, own), (colour, marker) in zip(series.items(), cycle(_FOUND)):
        found = [(axis.place(point), point.found) for point in own if point.found]
        line = "-" if len(dict(found)) == len(found) else "none"
        _draw(axes, found, True, color=colour, marker=marker, ms=4.5, linestyle=line, label=title)
    legend(figure, axes)
    return Chart(name, "rates", caption, figure)


def _series(points: Sequence[SweepPoint], axis: _Axis) -> dict[str, list[SweepPoint]]:
    """The points by their tiles and other choices, if those are few enough to tell apart."""
    series: dict[str, list[SweepPoint]] = {}
    for point in points:
        skipped = {axis.key or "subarrays", *beside_the_tiles(point)}
        choices = {key: x for key, x in point.settings.items() if key not in skipped}
        series.setdefault(plain_label(choices), []).append(point)
    if not 1 < len(series) <= len(_FOUND):
        return {"Best found": list(points)} if points else {}
    names = distinct_labels([f"Found: {name.removeprefix('tiles=')}" for name in series], 30, 2)
    return dict(zip((name.replace("\n", " ") for name in names), series.values(), strict=True))


def _draw(
    axes: Axes, layouts: Sequence[tuple[float, RatedLayout]], upright: bool, **style: Any
) -> None:
    if layouts:
        places, rates = [place for place, _ in layouts], [x.mean_sum_rate for _, x in layouts]
        halves = [x.interval[1] - x.mean_sum_rate if x.interval else 0 for _, x in layouts]
        _error_bars(axes, places, rates, halves, upright, **style)


def _error_bars(
    axes: Axes,
    places: Sequence[float],
    rates: Sequence[float],
    halves: Sequence[float],
    upright: bool,
    **style: Any,
) -> None:
    if upright:
        axes.errorbar(places, rates, yerr=halves, elinewidth=1, lw=1.2, **style)
    else:
        style["linestyle"] = "none"
        axes.errorbar(rates, places, xerr=halves, elinewidth=1, **style)


def _labels(points: Sequence[SweepPoint]) -> list[str]:
    return distinct_labels([plain_label(point.settings) for point in points], 32, 3)


def _cut(points: Sequence[SweepPoint], caption: str) -> tuple[Sequence[SweepPoint], str]:
    note = f" The first {_MOST_ROWS} points are shown." * (len(points) > _MOST_ROWS)
    return points[:_MOST_ROWS], caption + note


def _rows(points: Sequence[SweepPoint], caption: str) -> Chart:
    points, caption = _cut(points, caption)
    figure, axes = new_rows(_RATE, _labels(points), 6.0)
    found = [(row - 0.1, x.found) for row, x in enumerate(points) if x.found]
    _draw(axes, found, False, color=BLUE, marker="o", ms=4.5, label="Best found")
    _draw(
        axes, [(n + 0.1, x.regular) for n, x in enumerate(points) if x.regular], False, **_REGULAR
    )
    digital_rates = [point.fully_digital_mean_sum_rate or 0 for point in points]
    axes.plot(digital_rates, range(len(points)), "|", **_DIGITAL)
    legend(figure, axes)
    return Chart("rates", "rates", caption, figure)


def _gains(points: Sequence[SweepPoint]) -> Chart:
    points, caption = _cut(
        points,
        "The best layout found against the best regular one of as many sub-arrays, on the same "
        "drops. These paired 95 % intervals are far narrower than those of the rates.",
    )
    figure, axes = new_rows("Gain over the best regular layout (%)", _labels(points), 6.0)
    gains = [point.gain_over_regular for point in points if point.gain_over_regular]
    draw_gains(axes, [(gain.percent, gain.interval_percent) for gain in gains])
    return Chart("gains-over-regular", "gains", caption, figure)
