"""Simulates given designs, or a run's shortlist, from which one is recommended."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from cdta_gpu.config.schema import Config
from cdta_gpu.results.recorded_designs import design_fields
from cdta_gpu.results.records import Interval, ScoredLayout
from cdta_gpu.results.system_records import LEADER, Recommendation, Simulation
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named, feed_notes
from cdta_gpu.support.text import typical_user_gain
from cdta_gpu.system.network_comparison import NetworkComparison
from cdta_gpu.system.result_checks import checked
from cdta_gpu.tiling.regular import (
    baseline_name,
    fully_digital,
    larger_regular_layouts,
    regular_layouts,
)

SIMULATED_LEADERS = 3
_LIMITED = "No regular layout of as many sub-arrays meets the side-lobe limit."

Compare = Callable[[Sequence[Design]], NetworkComparison]
"""Gives the comparison of these designs."""


def simulate_designs(
    compare: Compare, named: Sequence[Named], baseline: Design | None
) -> Simulation:
    comparison = compare([*filter(None, [baseline]), *(x for _, x in named)])
    return checked(measure_designs(comparison, named, baseline), comparison)


def recommend(
    config: Config, compare: Compare, leaders: Sequence[ScoredLayout], baseline: Design | None
) -> Simulation:
    """Simulates the best leaders, the baseline and the regular layouts of the winner's count.

    Under a side-lobe limit, those of the next counts show what more sub-arrays would do instead.
    """
    places, count = config.array.places, leaders[0].layout.subarrays
    shortlist = enumerate(leaders[:SIMULATED_LEADERS], 1)
    searched = [(f"{LEADER} {rank}", Design(x.layout)) for rank, x in shortlist]
    layouts = regular_layouts(places, count)
    if config.search.max_side_lobe_db is not None:
        layouts |= larger_regular_layouts(places, count)
    regular = [(name, Design(layout)) for name, layout in layouts.items()]
    named = [*searched, *regular]
    plain = [(_baseline_name(config, baseline, named), baseline), *regular] if baseline else regular
    comparison = compare([x for _, x in (*plain, *searched)])

    def eligible(designs: Sequence[Named]) -> dict[Design, str]:
        """A layout with another number of sub-arrays has another cost, and is only shown."""
        names: dict[Design, str] = {}
        for name, design in designs:
            tilted = comparison.tilted(design).relabelled()
            if design.subarrays == count and comparison.meets_limit(tilted):
                names.setdefault(tilted, name)
        return names

    digital = Design(fully_digital(places), 0.0)
    every = [comparison.tilted(x) for _, x in (*plain, *searched)]
    every += [comparison.tilted(baseline, within_limit=False)] if baseline else []
    comparison.reported([*every, digital])  # all at once, so that each drop is drawn only once
    rivals = eligible(plain)
    new = {design: name for design, name in eligible(searched).items() if design not in rivals}
    choice = _choose(comparison, rivals, new) if rivals or new else None
    simulation = replace(
        measure_designs(comparison, named, baseline, digital), recommendation=choice
    )
    if choice and not rivals and any(x.subarrays == count for _, x in plain):
        simulation = replace(simulation, recommendation=replace(choice, reason=_price(simulation)))
    return checked(simulation, comparison)


def measure_designs(
    comparison: NetworkComparison,
    named: Sequence[Named],
    baseline: Design | None,
    digital: Design | None = None,
) -> Simulation:
    """The baseline has its best tilt, whatever its side lobes.

    If it needs another tilt to meet the side-lobe limit, it is also an entry at that tilt.
    """
    config, shown = comparison.config, [(name, comparison.tilted(x)) for name, x in named]
    given = [(name, x, tilted) for (name, x), (_, tilted) in zip(named, shown, strict=True)]
    first = []
    if baseline:
        name = _baseline_name(config, baseline, named)
        free, limited = comparison.tilted(baseline, within_limit=False), comparison.tilted(baseline)
        first = [(name, free)]
        given.append(("the baseline", baseline, free))
        if limited != free and all(limited != x for _, x in shown):
            shown.append((name, limited))
    last = [("fully digital", digital)] if digital else []
    entries = comparison.measure([*first, *shown, *last], bool(first))
    simulation = comparison.summary(
        entries[len(first) : len(first) + len(shown)], entries[0] if first else None
    )
    used = [(name, design, tilted.tilt_deg or 0.0) for name, design, tilted in given]
    notes = feed_notes(used, config.array, comparison.usual_tilt_deg)
    return replace(
        simulation,
        fully_digital=entries[-1] if digital else None,
        notes=(*simulation.notes, *notes),
    )


def _price(simulation: Simulation) -> str:
    """The reason for a searched layout where every regular one misses the side-lobe limit."""
    text, entry = _LIMITED, simulation.recommended
    if entry is None or entry.gain_percent is None:
        return text
    change = entry.gain_percent, entry.gain_interval_percent
    return f"{text} {typical_user_gain(*change, 'this one', 'the baseline')}"


def _choose(
    comparison: NetworkComparison, regular: dict[Design, str], searched: dict[Design, str]
) -> Recommendation:
    """A searched layout must be shown to beat every regular one."""
    plain = comparison.best(list(regular)) if regular else None
    found = comparison.best(list(searched)) if searched else None
    chosen, lead = plain or found, None
    if plain and found:
        leads = [comparison.lead(found, other) for other in regular]
        lead = comparison.lead(found, plain)
        if all(interval and interval[0] > 0 for _, interval in leads):
            chosen = found
        elif lead[1] and lead[1][0] > 0:  # another regular layout does better on these drops
            lead = min(leads, key=lambda pair: pair[1] or ())
    assert chosen is not None
    percent, interval = lead or (None, None)
    return Recommendation(
        name=(searched | regular)[chosen],
        reason=_reason(lead, bool(plain), searched[found] if found else ""),
        is_searched=chosen is found,
        searched_gain_percent=percent,
        searched_gain_interval_percent=interval,
        **design_fields(chosen, comparison.config.array),
    )


def _reason(lead: tuple[float | None, Interval] | None, has_regular: bool, leader: str) -> str:
    if not has_regular:
        return "No regular layout has as many sub-arrays, and this one does best in the network."
    if lead is None:
        return "The search found no layout but regular ones, and this one does best in the network."
    percent, interval = lead
    if percent is None:
        return "In the network the regular layout has no rate to compare with."
    names = f"the best searched layout ({leader})", "the best regular one"
    return typical_user_gain(percent, interval, *names)


def _baseline_name(config: Config, baseline: Design, others: Sequence[Named]) -> str:
    """That of the regular layout which it is, with its count if another design has that name."""
    if baseline.weights is not None:
        return "baseline"
    name = baseline_name(config.array.places, baseline.layout)
    namesakes = [x for other, x in others if other == name and x != baseline]
    if not namesakes:
        return name
    return (
        "baseline"
        if namesakes[0].subarrays == baseline.subarrays
        else f"{baseline.subarrays} {name}"
    )
