"""A sweep's answer, the same in the terminal, on the page and in a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from cdta_gpu.report.answer import Answer, Fact, in_words, note_facts, tilted
from cdta_gpu.report.design_by_site import (
    PARTS,
    between,
    has_several_sites,
    sites_of,
    typical_user_difference,
)
from cdta_gpu.report.side_lobe_sweep import limit_ends, side_lobe_answer
from cdta_gpu.report.sweep_tables import deciding_differences
from cdta_gpu.report.sweep_wording import beside_the_tiles, build_of, plain_label, short_label
from cdta_gpu.report.system_facts import WHY_DIGITAL_LOSES, network_facts, worth_at_light_load
from cdta_gpu.report.tiles_advice import tiles_advice
from cdta_gpu.report.units import Units
from cdta_gpu.results.sweep_records import (
    SEARCH_DROPS,
    Difference,
    Differences,
    SweepPoint,
    is_gain,
    is_practical,
    is_simulated,
)
from cdta_gpu.results.sweep_result import SweepResult
from cdta_gpu.support.text import interval_words
from cdta_gpu.tiling.layout import relabelled

FINDING_LABELS = ("Rates", "Load", "Tiles", "Price", "Instead")
"""The facts that follow the reason in a sweep's stored `finding`."""

_MOST_SITES_TOLD = 3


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
    def of(cls, point: SweepPoint, simulated: bool, practical: bool) -> "_Rate | None":
        if simulated and point.system and (entry := point.recommended):
            value = entry.geometric_mean_user_rate if practical else entry.sector_rate
            tried = (x for x in entry.tilt_curve if x[0] == entry.electrical_downtilt_deg)
            in_sample = next((x[2 if practical else 1] for x in tried), value)
            factor = Units.of(point.system).downlink if practical else 1
            return cls(value * factor, in_sample * factor)
        if point.found and point.best and not simulated:
            return cls(point.found.mean_sum_rate, point.best.mean_sum_rate)
        return None


class _Comparison:
    """The figure that decides: a typical user's rate under the practical link, the sector rate
    under the ideal one, and without a simulation the search's mean sum rate.

    Attributes:
        rates: of the points that have one, by their places.
    """

    def __init__(self, points: Sequence[SweepPoint], differences: Differences) -> None:
        self.points, self._differences = points, differences
        self.simulated, self.practical = is_simulated(points), is_practical(points)
        each = (_Rate.of(point, self.simulated, self.practical) for point in points)
        self.rates = {n: rate for n, rate in enumerate(each) if rate}
        self.name, self.unit = "sector rate" if self.simulated else "mean sum rate", "bit/s/Hz"
        if self.practical:
            self.name = "typical user's rate"
            self.unit = Units.of(next(x.system for x in points if x.system)).name

    def ranked(self, places: Iterable[int]) -> list[int]:
        return sorted(set(places) & set(self.rates), key=lambda n: (-self.rates[n].in_sample, n))

    def change(self, place: int, other: int, part: str = "Downlink") -> Difference | None:
        if self.practical:
            return typical_user_difference(self.points[place], self.points[other], PARTS[part])
        return between(self._differences, place, other)

    def load_facts(self, place: int, other: int, where: str = "") -> list[Fact]:
        """If the first point has more transceivers than the other."""
        counts = [self.points[n].transceivers or 0 for n in (place, other)]
        if not self.practical or counts[0] <= counts[1]:
            return []
        full, uplink, light = (self.change(place, other, part) for part in PARTS)
        if not (full and uplink and light):
            return []
        text = (
            f"{worth_at_light_load(full.percent, light.percent)}{where}: {counts[0]} in place of "
            f"{counts[1]} give a typical user {light.percent:+z.1f} %, against "
            f"{full.percent:+z.1f} % at full load and {uplink.percent:+z.1f} % on the uplink."
        )
        return [("Load", text)]


def sweep_answer(
    points: Sequence[SweepPoint], differences: Differences, notes: Sequence[str] = ()
) -> Answer:
    """`differences` are those of the sector rates if the points are simulated."""
    comparison, facts = _Comparison(points, differences), note_facts(notes)
    rates, simulated, name = comparison.rates, comparison.simulated, comparison.name
    if not rates:
        reasons = "; ".join(dict.fromkeys(point.status for point in points))
        return Answer("No point has a winner.", f"The cause: {reasons}.", facts)
    ranked, change = comparison.ranked(rates), comparison.change
    top = points[ranked[0]]
    counts = {points[n].transceivers or 0: n for n in reversed(ranked)}  # the best of each
    advice, tiles = tiles_advice(points)
    facts[:0] = [("Tiles", tiles)] * bool(tiles)
    if has_several_sites(points):
        answer = _across_sites(comparison)
        return replace(answer, facts=[*answer.facts, *facts])
    if top.system and simulated:
        facts.insert(bool(tiles), ("Network", network_facts(top.system)))

    if (ends := limit_ends(points)) and len(counts) == 1:
        step, name = between(differences, ends[1], ends[0]), "sector rate" if simulated else name
        answer = side_lobe_answer(points, ends, step, f"the {name} {_changes(step)}")
        return replace(answer, facts=[*answer.facts, *facts[bool(tiles) :]])
    if len(counts) > 1 and all(beside_the_tiles(points[n]) == beside_the_tiles(top) for n in rates):
        first, last = counts[min(counts)], counts[max(counts)]
        step, fewest, most = change(last, first), points[first], points[last]
        decision = "Add transceivers" if is_gain(step) else "Keep the transceivers few"
        decision += f"{advice}."
        reason = (
            f"From {min(counts)} to {max(counts)} transceivers ({fewest.subarrays} to "
            f"{most.subarrays} sub-arrays), the {name} {_changes(step)}."
        )
        lowest, highest = rates[first].value, rates[last].value
        levels = f"The {name} goes from {lowest:.1f} to {highest:.1f} {comparison.unit}"
        if comparison.practical:
            return Answer(
                decision,
                reason,
                [("Rates", f"{levels}."), *comparison.load_facts(last, first), *facts],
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

    level = f"{rates[ranked[0]].value:.1f} {comparison.unit}"
    decision, reason = f"Choose {short_label(build_of(top))}.", f"Its {name} is {level}."
    if not build_of(top):
        decision = "There is one point, and so nothing to compare."
    if len(ranked) > 1:
        lead, other = change(ranked[0], ranked[1]), short_label(build_of(points[ranked[1]]))
        reason = f"From the next best point, {other}, the {name} {_changes(lead)}."
        decision = decision if is_gain(lead) else "No point is clearly the best."
    levels = f"With {short_label(top.settings)}, the {name} is {level}"
    if simulated and top.system and (entry := top.recommended):
        edge = entry.p5_user_rate * Units.of(top.system).downlink
        levels += (
            f" and the cell-edge rate {edge:.2f}, from {in_words(entry.name)}"
            f"{tilted(entry.electrical_downtilt_deg)}"
        )
    return Answer(decision, reason, [("Rates", f"{levels}{_drops(top, simulated)}."), *facts])


def _across_sites(comparison: _Comparison) -> Answer:
    """The designs are compared at each site. The decision never chooses a site."""
    sites = [x for x in sites_of(comparison.points) if comparison.ranked(x.places.values())]
    if all(len(site.places) == 1 for site in sites):
        return _one_design_at_each_site(comparison)
    winners, leads, facts = [], [], []
    for site in sites:
        label_of = {place: label for label, place in site.places.items()}
        best, *others = comparison.ranked(label_of)
        lead = comparison.change(best, others[0]) if others else None
        winners.append(label_of[best] if is_gain(lead) or not others else None)
        text = f"With {site.label}, only {label_of[best]} has a result."
        if others:
            text = (
                f"With {site.label}, from {label_of[others[0]]} to {label_of[best]} the "
                f"{comparison.name} {_changes(lead)}."
            )
            facts += comparison.load_facts(best, others[0], f" with {site.label}")
        leads.append(text)
    decision = "No design is clearly the best everywhere."
    if len(set(winners) - {None}) > 1:
        decision = "No one design wins everywhere."
    elif all(winners):
        decision = f"One design wins everywhere: {winners[0]}."
    more = " The table has the other conditions." * (len(leads) > _MOST_SITES_TOLD)
    return Answer(decision, " ".join(leads[:_MOST_SITES_TOLD]) + more, facts[:_MOST_SITES_TOLD])


def _one_design_at_each_site(comparison: _Comparison) -> Answer:
    """Only the conditions vary, so the question is whether they change what is best to build."""
    points, places = comparison.points, sorted(comparison.rates)
    chosen = [points[n].recommended if comparison.simulated else points[n].found for n in places]
    entries = list(filter(None, chosen))
    decision = "No one layout wins everywhere."
    if len({relabelled(entry.layout) for entry in entries}) == 1:
        is_regular = comparison.simulated and not any(getattr(x, "is_leader", 0) for x in entries)
        name = in_words(entries[0].name) if is_regular else "the searched one"
        tilts = sorted({entry.electrical_downtilt_deg for entry in entries})
        tilt = f", tilted {tilts[0]:g}° to {tilts[-1]:g}°" if len(tilts) > 1 else tilted(tilts[0])
        decision = f"One layout wins everywhere: {name}{tilt}."
    first, last = (plain_label(points[n].settings) for n in (places[0], places[-1]))
    if len(places) == 1:
        return Answer("Only one condition has a result.", f"That is {first}.")
    step = comparison.change(places[-1], places[0])
    reason = f"From {first} to {last}, the {comparison.name} {_changes(step)}."
    levels = " to ".join(f"{comparison.rates[n].value:.1f}" for n in (places[0], places[-1]))
    drops = _drops(points[places[-1]], comparison.simulated)
    return Answer(decision, reason, [("Rates", f"It goes from {levels} {comparison.unit}{drops}.")])


def stored_answer(result: SweepResult) -> Answer:
    return sweep_answer(result.points, deciding_differences(result), result.summary["notes"])


def finding(answer: Answer) -> str:
    return " ".join([answer.reason, *(x for name, x in answer.facts if name in FINDING_LABELS)])


def _changes(found: Difference | None) -> str:
    if found is None:
        return "cannot be compared"
    interval = interval_words(found.interval_percent) or ", on too few drops for an interval"
    return f"changes by {found.percent:+z.1f} %{interval}"


def _drops(point: SweepPoint, simulated: bool) -> str:
    if simulated:
        return ""
    if point.source == SEARCH_DROPS:
        return ", on the drops that chose the layouts"
    return f", on {point.drops:,} {str(point.source).replace(' ', '-')} drops"


def _fully_digital(point: SweepPoint, simulated: bool) -> str:
    if simulated and point.system and (digital := point.system.fully_digital):
        rates = f"{digital.sector_rate:.1f} and {digital.p5_user_rate:.2f}"
        text, own = f"A fully digital array reaches {rates}.", point.recommended or digital
        if own.sector_rate > digital.sector_rate or own.p5_user_rate > digital.p5_user_rate:
            text += f" It is no ceiling: {WHY_DIGITAL_LOSES}."
        return text
    return f"A fully digital array reaches {point.fully_digital_mean_sum_rate:.1f}."
