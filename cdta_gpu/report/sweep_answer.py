"""A sweep's answer, the same in the terminal, on the page and in a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cdta_gpu.report.answer import Answer, note_facts, tilted
from cdta_gpu.report.side_lobe_sweep import limit_ends, side_lobe_answer
from cdta_gpu.report.sweep_wording import conditions, short_label
from cdta_gpu.report.system_wording import in_words, network_facts
from cdta_gpu.results.sweep_records import (
    SEARCH_DROPS,
    Difference,
    Differences,
    SweepPoint,
    is_simulated,
)
from cdta_gpu.results.sweep_result import SweepResult
from cdta_gpu.support.text import interval_words

FINDING_LABELS = ("Rates", "Tiles", "Price", "Instead")
"""The facts that follow the reason in a sweep's stored `finding`."""

_KEEP_REGULAR = ", and keep the tiles regular"
_SEARCH = ", and search the tiles"
_SMALL_GAIN_PERCENT = 2


@dataclass(frozen=True)
class _Rate:
    """What a point is compared by.

    Attributes:
        in_sample: the same figure on the drops that made the choices. Points are ranked by it, so
            that their ranking does not bias the figures that are given.
    """

    value: float
    in_sample: float

    @classmethod
    def of(cls, point: SweepPoint, simulated: bool) -> "_Rate | None":
        if simulated and (entry := point.recommended):
            tilt_deg = entry.electrical_downtilt_deg
            chosen = (rate for tilt, rate, *_ in entry.tilt_curve if tilt == tilt_deg)
            return cls(entry.sector_rate, next(chosen, entry.sector_rate))
        if point.found and point.best and not simulated:
            return cls(point.found.mean_sum_rate, point.best.mean_sum_rate)
        return None


def sweep_answer(
    points: Sequence[SweepPoint], differences: Differences, notes: Sequence[str] = ()
) -> Answer:
    """`differences` are those of the sector rates if the points are simulated."""
    simulated, facts = is_simulated(points), note_facts(notes)
    rates = {n: rate for n, point in enumerate(points) if (rate := _Rate.of(point, simulated))}
    if not rates:
        reasons = "; ".join(dict.fromkeys(point.status for point in points))
        return Answer("No point has a winner.", f"The cause: {reasons}.", facts)
    ranked = sorted(rates, key=lambda n: -rates[n].in_sample)
    top, name = points[ranked[0]], "sector rate" if simulated else "mean sum rate"
    counts = {points[n].transceivers or 0: n for n in reversed(ranked)}  # the best of each
    advice, tiles = (_tiles_in_network if simulated else _tiles_in_search)(points)
    facts[:0] = [("Tiles", tiles)] * bool(tiles)
    if top.system and simulated:
        facts.insert(bool(tiles), ("Network", network_facts(top.system)))

    def change(place: int, other: int) -> Difference | None:
        return differences.get((place, other)) or _reversed(differences.get((other, place)))

    if (ends := limit_ends(points)) and len(counts) == 1:
        step = change(ends[1], ends[0])
        answer = side_lobe_answer(points, ends, step, f"the {name} {_changes(step)}")
        return replace(answer, facts=[*answer.facts, *facts[bool(tiles) :]])
    if len(counts) > 1 and all(conditions(points[n]) == conditions(top) for n in rates):
        first, last = counts[min(counts)], counts[max(counts)]
        step, fewest, most = change(last, first), points[first], points[last]
        decision = "Add transceivers" if _is_gain(step) else "Keep the transceivers few"
        decision += f"{advice}."
        reason = (
            f"From {min(counts)} to {max(counts)} transceivers ({fewest.subarrays} to "
            f"{most.subarrays} sub-arrays), the {name} {_changes(step)}."
        )
        levels = (
            f"The {name} goes from {rates[first].value:.1f} to {rates[last].value:.1f} bit/s/Hz"
        )
        if simulated and fewest.recommended and most.recommended:
            edges = fewest.recommended.p5_user_rate, most.recommended.p5_user_rate
            levels += ", and the cell-edge rate from {:.2f} to {:.2f}".format(*edges)
        return Answer(
            decision,
            reason,
            [
                ("Rates", f"{levels}{_drops(top, simulated)}. {_fully_digital(most, simulated)}"),
                *facts,
            ],
        )

    level = f"{rates[ranked[0]].value:.1f} bit/s/Hz"
    decision, reason = f"Choose {short_label(top.settings)}.", f"Its {name} is {level}."
    if len(ranked) > 1:
        lead, other = change(*ranked[:2]), short_label(points[ranked[1]].settings)
        reason = f"From the next best point, {other}, the {name} {_changes(lead)}."
        decision = decision if _is_gain(lead) else "No point is clearly the best."
    levels = f"With {short_label(top.settings)}, the {name} is {level}"
    if simulated and (entry := top.recommended):
        levels += (
            f" and the cell-edge rate {entry.p5_user_rate:.2f}, from {in_words(entry.name)}"
            f"{tilted(entry.electrical_downtilt_deg)}"
        )
    return Answer(decision, reason, [("Rates", f"{levels}{_drops(top, simulated)}."), *facts])


def stored_answer(result: SweepResult) -> Answer:
    differences = result.sector_differences if is_simulated(result.points) else result.differences
    return sweep_answer(result.points, differences, result.summary["notes"])


def finding(answer: Answer) -> str:
    return " ".join([answer.reason, *(x for name, x in answer.facts if name in FINDING_LABELS)])


def _is_gain(found: Difference | None) -> bool:
    return bool(found and found.interval_percent and found.interval_percent[0] > 0)


def _changes(found: Difference | None) -> str:
    if found is None:
        return "cannot be compared"
    interval = interval_words(found.interval_percent) or ", on too few drops for an interval"
    return f"changes by {found.percent:+z.1f} %{interval}"


def _reversed(found: Difference | None) -> Difference | None:
    if found is None or min(found.interval_percent or (found.percent,)) <= -100:
        return None

    def back(percent: float) -> float:
        return -100 * percent / (100 + percent)

    ends = found.interval_percent
    return Difference(back(found.percent), ends and (back(ends[1]), back(ends[0])), found.paired)


def _drops(point: SweepPoint, simulated: bool) -> str:
    if simulated:
        return ""
    if point.source == SEARCH_DROPS:
        return ", on the drops that chose the layouts"
    return f", on {point.drops:,} {str(point.source).replace(' ', '-')} drops"


def _fully_digital(point: SweepPoint, simulated: bool) -> str:
    if simulated and point.system and (digital := point.system.fully_digital):
        rates = f"{digital.sector_rate:.1f} and {digital.p5_user_rate:.2f}"
        return f"A fully digital array reaches {rates}."
    return f"A fully digital array reaches {point.fully_digital_mean_sum_rate:.1f}."


def _tiles_in_search(points: Sequence[SweepPoint]) -> tuple[str, str]:
    def has_rival(point: SweepPoint) -> bool:
        return bool((x := point.regular) and x.covers and x.meets_side_lobe_limit)

    gains = [(x.gain_over_regular, x.independent_drops or x.drops, x) for x in points]
    advice, text = _tiles([gain for gain in gains if has_rival(gain[2])], "mean sum rate")
    return _with_unrivalled(advice, text, [x for x in points if x.found and not has_rival(x)])


def _tiles_in_network(points: Sequence[SweepPoint]) -> tuple[str, str]:
    gains = [(x.searched_gain, len(set(x.system.stretches)), x) for x in points if x.system]
    advice, text = _tiles(gains, "typical user's rate")
    chosen = [(x, own) for x in points if x.system and (own := x.system.recommendation)]
    unrivalled = [x for x, own in chosen if own.is_searched and not x.searched_gain]
    if not text and len(unrivalled) < len(chosen):
        advice, text = _KEEP_REGULAR, "The search finds no layout other than regular ones."
    return _with_unrivalled(advice, text, unrivalled)


def _with_unrivalled(advice: str, text: str, unrivalled: Sequence[SweepPoint]) -> tuple[str, str]:
    """Adds the points at which no regular layout can be built to what the others show."""
    if not unrivalled:
        return advice, text
    more = len(unrivalled) - 1
    where = short_label(unrivalled[0].settings)
    where += f" and at {more} more point{'s' * (more > 1)}" * bool(more)
    first = (
        f"With {where}, only a searched layout will do: every regular layout of as many sub-arrays "
        "misses a limit, or there is none."
    )
    if not text:
        return _SEARCH, first
    return _SEARCH * (advice == _SEARCH), f"{first} Elsewhere, {text[0].lower()}{text[1:]}"


def _tiles(
    gains: Sequence[tuple[Difference | None, int | None, SweepPoint]], name: str
) -> tuple[str, str]:
    """The end of the decision, and a fact about tiles, from each point's gain and drops."""
    known = [(gain, drops, point) for gain, drops, point in gains if gain]
    if not known:
        return "", ""
    widened = [(_simultaneous(gain, drops, len(known)), point) for gain, drops, point in known]
    if not any(_is_gain(gain) for gain, _ in widened):
        return (
            _KEEP_REGULAR,
            "No searched layout is shown to beat the best regular one of as many sub-arrays.",
        )
    gain, point = max(widened, key=lambda pair: pair[0].percent)
    interval = interval_words(gain.interval_percent)
    if len(known) > 1:
        interval = interval.replace(")", f", widened for the choice among {len(known)} points)")
    is_small = gain.percent < _SMALL_GAIN_PERCENT
    return "; the tiles matter little" if is_small else _SEARCH, (
        f"Over the best regular layout of as many sub-arrays, a search raises the {name} by at "
        f"most {gain.percent:.1f} %{interval}, with {short_label(point.settings)}."
    )


def _simultaneous(gain: Difference, drops: int | None, count: int) -> Difference:
    """With an interval so wide that `count` of them hold together at 95 % (Bonferroni)."""
    from scipy.special import stdtrit

    if not gain.interval_percent or not drops:
        return gain
    widened, plain = stdtrit(drops - 1, [1 - 0.025 / count, 0.975])
    half = float((gain.interval_percent[1] - gain.percent) * widened / plain)
    return replace(gain, interval_percent=(gain.percent - half, gain.percent + half))
