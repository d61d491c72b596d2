"""Figures about the tilings as a whole, and about the search."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from cdta_gpu.report.style import (
    BLUE,
    GREY,
    INK,
    LINE_HEIGHT,
    LINES,
    ORANGE,
    THRESHOLD,
    Chart,
    colour_bar,
    distinct_labels,
    draw_gains,
    legend,
    new_figure,
    new_plot,
    new_rows,
)
from cdta_gpu.report.wording import STRESS_LABELS, objective_name, stress_groups
from cdta_gpu.results.folder import Arrays
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.run_result import RunResult

_MOST_ROWS = 20


class _Scale:
    """The objective as it is shown: a rate for one scenario, a gain for several."""

    def __init__(self, result: RunResult) -> None:
        self._figure = result.config.search.objective
        self._as_gain = len(result.summary["scenarios"]) > 1
        rate = f"{objective_name(result).capitalize()} (bit/s/Hz)"
        self.label = (
            f"{result.config.search.combine.capitalize()} gain (%)" if self._as_gain else rate
        )

    def shown(self, objectives: np.ndarray) -> np.ndarray:
        return 100 * (objectives - 1) if self._as_gain else objectives

    def of(self, scored: ScoredLayout) -> float:
        return scored.gain_percent or 0.0 if self._as_gain else getattr(scored, self._figure)


def search_charts(result: RunResult, details: Arrays) -> Iterator[Chart]:
    scale = _Scale(result)
    for chart in (_sorted_rates, _rate_against_power):
        yield _with_tilt_note(chart(result, details, scale), result)
    if result.summary["local"] and result.summary["local"]["curve"]:
        yield from _local_progress(result, scale)
    if len(result.summary["scenarios"]) > 1 and result.leaders:
        yield _scenario_gains(result)
    if result.validation and result.validation.gain_interval_percent:
        yield _validated_gains(result)


def _with_tilt_note(chart: Chart, result: RunResult) -> Chart:
    if result.config.array.electrical_downtilt_deg != "auto":
        return chart
    note = (
        f" The tilings are at the search's downtilt of {result.search_tilt_deg:g}°, before each "
        "leader got its own."
    )
    return replace(chart, caption=chart.caption + note)


def _sorted_rates(result: RunResult, details: Arrays, scale: _Scale) -> Chart:
    figure, axes = new_plot("Tilings, from worst to best", scale.label)
    values, counts = scale.shown(details["histogram_objective"]), details["histogram_tilings"]
    places = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts)]).ravel()
    axes.plot(places, np.repeat(values, 2), color=BLUE, label="Tilings scored")
    axes.xaxis.set(
        major_locator=MaxNLocator(4, integer=True), major_formatter=StrMethodFormatter("{x:,.0f}")
    )
    caption = "Every tiling scored, sorted."
    if result.summary.get("guided") and result.evaluated != result.tilings:
        caption = (
            "The tilings that were scored on all drops, mostly the search's finalists, sorted."
        )
    if result.baseline and result.above_baseline is not None:
        axes.axhline(scale.of(result.baseline), **LINES["baseline"])
        share = 100 * result.above_baseline / result.evaluated
        caption += f" {result.above_baseline:,} of them ({share:.1f} %) beat the baseline."
    legend(figure, axes)
    return Chart("sorted-rates", "tilings", caption, figure)


def _rate_against_power(result: RunResult, details: Arrays, scale: _Scale) -> Chart:
    figure, axes = new_plot("Lowest desired power (dBm)", scale.label)

    def points(name: str) -> tuple[np.ndarray, np.ndarray]:
        return details[f"{name}_min_power_dbm"], scale.shown(details[f"{name}_objective"])

    axes.plot(*points("sample"), ".", color=GREY, ms=2.5, rasterized=True, label="Tilings")
    axes.plot(*points("front"), ".-", color=INK, lw=1, drawstyle="steps-pre", label="Pareto front")
    for scored, marker, colour, label in (
        (result.best, "*", BLUE, "Winner"),
        (result.baseline, "s", ORANGE, "Baseline"),
    ):
        if scored:
            size = 13 if marker == "*" else 7
            axes.plot(
                scored.min_power_dbm, scale.of(scored), marker, color=colour, ms=size, label=label
            )
    levels = {(x["coverage_dbm"], x["outage"]) for x in result.summary["scenarios"]}
    level, outage = levels.pop()
    if not levels and level is not None and not outage:
        axes.axvline(level, **THRESHOLD)
    legend(figure, axes)
    caption = (
        f"Rate against coverage, for {len(details['sample_index']):,} of the tilings. The front is "
        "taken over all of them."
    )
    return Chart("rate-against-power", "tilings", caption, figure)


def _local_progress(result: RunResult, scale: _Scale) -> Iterator[Chart]:
    local = result.summary["local"]
    scored, best = np.array([*local["curve"], (result.evaluated, local["curve"][-1][1])]).T
    figure, axes = new_plot("Tilings scored", scale.label)
    axes.step(scored, scale.shown(best), where="post", color=BLUE, label="Best so far")
    if result.baseline:
        axes.axhline(scale.of(result.baseline), **LINES["baseline"])
    legend(figure, axes)
    caption = "Progress of the local search. A curve that still rises calls for a larger budget."
    yield Chart("progress", "tilings", caption, figure)

    figure, axes = new_plot("Restart", scale.label)
    ends = np.array([restart["objective"] for restart in local["restarts"]], float)
    axes.plot(
        np.arange(1, len(ends) + 1), scale.shown(ends), "o", color=INK, ms=4, label="Its best"
    )
    axes.axhline(scale.shown(best)[-1], **LINES["best"])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(figure, axes)
    caption = (
        f"The spread over {len(ends)} restarts. Where many end near the winner, more are unlikely "
        "to gain much."
    )
    yield Chart("restarts", "tilings", caption, figure)


def _scenario_gains(result: RunResult) -> Chart:
    leaders = result.leaders[:_MOST_ROWS]
    gains = np.array([[score.gain_percent for score in x.scenarios] for x in leaders], float)
    names = distinct_labels([score.name for score in leaders[0].scenarios], 12, 5)
    width, bottom = (
        max(4.8, 1.5 + 1.2 * len(names)),
        0.35 + LINE_HEIGHT * max(x.count("\n") for x in names),
    )
    figure = new_figure(width, bottom + max(2.4, 0.26 * len(leaders)), left=0.6, bottom=bottom)
    axes = figure.add_subplot(ylabel="Leader")
    reach = max(np.abs(gains).max(), 1.0)
    image = axes.imshow(
        gains, cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto", interpolation="none"
    )
    for (row, column), gain in np.ndenumerate(gains):
        colour = "white" if abs(gain) > 0.6 * reach else INK
        axes.text(column, row, f"{gain:+z.1f}", ha="center", va="center", color=colour, size=8)
    axes.set_xticks(range(len(names)), names)
    axes.set_yticks(range(len(leaders)), [str(rank + 1) for rank in range(len(leaders))])
    colour_bar(figure, image, "Gain over the baseline (%)")
    caption = "Each leader's gain in each scenario."
    return Chart("scenario-gains", "leaders", caption, figure, wide=width > 7)


def _validated_gains(result: RunResult) -> Chart:
    assert result.validation is not None
    figure, axes = new_plot("Leader", "Gain over the baseline (%)")
    leaders = [x for x in result.validation.leaders[:_MOST_ROWS] if x.gain_interval_percent]
    ranks = [leader.rank for leader in leaders]
    low, high = np.array([leader.gain_interval_percent for leader in leaders]).T
    chosen = np.array([result.leaders[rank - 1].gain_percent for rank in ranks], float)
    axes.plot(ranks, chosen, "x", color=INK, label="Search drops")
    label = "Validation drops, 95 % interval"
    axes.errorbar(ranks, (low + high) / 2, (high - low) / 2, fmt="o", color=BLUE, label=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend(figure, axes)
    caption = "The leaders on the drops that chose them, and on drops that did not."
    return Chart("validated-gains", "leaders", caption, figure)


def stress_charts(result: RunResult) -> Iterator[Chart]:
    if not (rows := [row for row, *_ in stress_groups(result) if row.gain_percent is not None]):
        return
    names = [STRESS_LABELS.get(row.name, row.name) for row in rows]
    figure, axes = new_rows("Gain over the baseline (%)", names)
    draw_gains(axes, [(row.gain_percent or 0.0, row.gain_interval_percent) for row in rows])
    caption = "The winner's gain in mean sum rate under each link, with its paired 95 % interval."
    yield Chart("stress", "stress", caption, figure)
