"""A sweep's answer in sentences and rows, the same in the terminal, the page and a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cdta_gpu.config.points import label
from cdta_gpu.report.wording import interval_words
from cdta_gpu.results.sweep_records import (
    SEARCH_DROPS,
    Difference,
    Differences,
    RatedLayout,
    SweepPoint,
)

_DESIGN_SECTIONS = ("tiles", "subarrays", "baseline", "search", "validation", "compute")


def conditions(point: SweepPoint) -> dict[str, Any]:
    """The varied settings that change the panel, its channels or its link, and not its tiles."""
    return {k: x for k, x in point.settings.items() if k.split(".")[0] not in _DESIGN_SECTIONS}


def finding(points: Sequence[SweepPoint], differences: Differences) -> str:
    rates = {n: point.found.mean_sum_rate for n, point in enumerate(points) if point.found}
    if not rates:
        reasons = " or ".join(dict.fromkeys(point.status for point in points))
        return f"No point has a winner: each has {reasons}."
    # Points are chosen on the search's drops, so that the choice does not bias the figures given.
    in_sample = {n: point.best.mean_sum_rate for n, point in enumerate(points) if point.best}
    ranked = sorted(rates, key=lambda n: -in_sample[n])
    top = points[ranked[0]]
    counts = {points[n].transceivers or 0: n for n in reversed(ranked)}  # the best of each

    def change(place: int, other: int) -> str:
        found = differences.get((place, other)) or _reversed(differences.get((other, place)))
        return f"{found.percent:+z.1f} %{interval_words(found.interval_percent)}" if found else ""

    if len(counts) > 1 and all(conditions(points[n]) == conditions(top) for n in rates):
        first, last = counts[min(counts)], counts[max(counts)]
        step = change(last, first)
        text = (
            f"From {min(counts)} to {max(counts)} transceivers ({points[first].subarrays} to "
            f"{points[last].subarrays} sub-arrays), the best layout found goes from "
            f"{rates[first]:.1f} to {rates[last]:.1f} bit/s/Hz {_drops(top)}"
            f"{step and ', by '}{step}; a fully digital array reaches "
            f"{points[last].fully_digital_mean_sum_rate:.1f}."
        )
    else:
        text = "The highest mean sum rate is"
        if rates[ranked[0]] < max(rates.values()):
            text = "The point that leads on the search's drops has"
        text += f" {rates[ranked[0]]:.1f} bit/s/Hz {_drops(top)}, with {short_label(top.settings)}"
        if len(ranked) > 1 and (lead := change(ranked[0], ranked[1])):
            text += f": {lead} against the next, {short_label(points[ranked[1]].settings)}"
        text += "."
    return text + _against_regular(points)


def _reversed(found: Difference | None) -> Difference | None:
    if found is None or min(found.interval_percent or (found.percent,)) <= -100:
        return None

    def back(percent: float) -> float:
        return -100 * percent / (100 + percent)

    ends = found.interval_percent
    return Difference(back(found.percent), ends and (back(ends[1]), back(ends[0])), found.paired)


def _drops(point: SweepPoint) -> str:
    if point.source == SEARCH_DROPS:
        return "on the drops that chose it"
    return f"on {point.drops:,} {str(point.source).replace(' ', '-')} drops"


def _against_regular(points: Sequence[SweepPoint]) -> str:
    compared = [(x.gain_over_regular, x) for x in points if x.gain_over_regular]
    if not (gains := [(_simultaneous(gain, x, len(compared)), x) for gain, x in compared]):
        return ""
    if not any(gain.interval_percent and gain.interval_percent[0] > 0 for gain, _ in gains):
        return " No layout found is shown to beat the best regular one of as many sub-arrays."
    gain, point = max(gains, key=lambda pair: pair[0].percent)
    interval = interval_words(gain.interval_percent)
    if len(gains) > 1:
        interval = interval.replace(")", f", widened for the choice among {len(gains)} points)")
    return (
        " Over the best regular layout of as many sub-arrays, a search gains at most "
        f"{gain.percent:.1f} %{interval}, with {short_label(point.settings)}."
    )


def _simultaneous(gain: Difference, point: SweepPoint, count: int) -> Difference:
    """With an interval so wide that `count` of them hold together at 95 % (Bonferroni)."""
    from scipy.special import stdtrit

    if not gain.interval_percent or not point.drops:
        return gain
    widened, plain = stdtrit(point.drops - 1, [1 - 0.025 / count, 0.975])
    half = float((gain.interval_percent[1] - gain.percent) * widened / plain)
    return replace(gain, interval_percent=(gain.percent - half, gain.percent + half))


def caveats(points: Sequence[SweepPoint], differences: Differences, networks: bool) -> list[str]:
    """What else bears on the comparison. `networks` says whether any point has several sites."""
    lines = []
    if any(point.source == SEARCH_DROPS for point in points):
        lines.append(
            "Without validation, rates are in-sample and flatter the layouts found. Set "
            "validation.drops=2000 for the built-in model; for given channels, sweep again in a "
            "new folder with validation.holdout=0.3."
        )
    if not all(difference.paired for difference in differences.values()):
        lines.append(
            "Points whose channel settings or validation drops differ are not paired, and are "
            "marked * where they are compared."
        )
    if networks:
        lines.append(
            "At each point the other sectors have that point's baseline. Where it changes, users "
            "stay in their places, but some change sector and all hear other interference."
        )
    ceilings = [x for point in points if (x := point.fully_digital_mean_sum_rate) is not None]
    if ceilings and max(ceilings) - min(ceilings) >= 0.05:
        lines.append(
            "Each point has its own fully digital array, on its own channels and link. Their rates "
            f"run from {min(ceilings):.1f} to {max(ceilings):.1f} bit/s/Hz."
        )
    return lines


def points_table(
    points: Sequence[SweepPoint], differences: Differences
) -> tuple[list[str], list[list[str]]]:
    """A header and rows."""
    first = next((n for n, point in enumerate(points) if point.found), 0)
    header = ["Point", "Sub-arrays", "Best found", "Against the first (%)", "Best regular"]
    return [*header, "Found against regular (%)", "Fully digital"], [
        [
            short_label(point.settings),
            str(point.subarrays or "-"),
            f"{point.found.mean_sum_rate:.1f}" if point.found else point.status,
            _change(differences.get((n, first))),
            _regular(point.regular),
            _change(point.gain_over_regular),
            "-" if (rate := point.fully_digital_mean_sum_rate) is None else f"{rate:.1f}",
        ]
        for n, point in enumerate(points)
    ]


TABLE_CAPTION = (
    "Mean sum rates in bit/s/Hz. Differences come with the half width of their 95 % interval."
)


def short_label(settings: Mapping[str, Any]) -> str:
    """With tiles named as in speech: `vertical P6 + L6`."""
    return label({key: _tiles(x) if key == "tiles" else x for key, x in settings.items()})


def _tiles(tiles: Any) -> Any:
    turned: dict[str, list[str]] = {}
    for tile in tiles if isinstance(tiles, list) else [tiles]:
        tile = tile if isinstance(tile, dict) else {"shape": tile}
        if not tile.get("shape"):
            return tiles
        turned.setdefault(tile.get("orientations") or "", []).append(tile["shape"])
    return "; ".join(f"{how} {'+'.join(names)}".strip() for how, names in turned.items())


def _regular(rated: RatedLayout | None) -> str:
    if rated is None:
        return "-"
    return f"{rated.name}{'' if rated.covers else ', no coverage'}: {rated.mean_sum_rate:.1f}"


def _change(found: Difference | None) -> str:
    if found is None:
        return "-"
    ends = found.interval_percent
    half = ends[1] - found.percent if ends else None
    digits = 2 if half and half < 0.2 else 1
    spread = "" if half is None else f" ± {half:.{digits}f}"
    return f"{found.percent:+z.{digits}f}{spread}{'' if found.paired else '*'}"
