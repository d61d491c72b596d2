"""Simulates given layouts, or a run's shortlist, from which one is recommended."""

from collections.abc import Sequence
from dataclasses import replace

from cdta_gpu.config.schema import Config
from cdta_gpu.results.records import Interval, ScoredLayout
from cdta_gpu.results.system_records import LEADER, Recommendation, Simulation
from cdta_gpu.support.text import typical_user_gain
from cdta_gpu.system.network_comparison import NetworkComparison
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.tiling.layout import Layout, relabelled
from cdta_gpu.tiling.regular import (
    baseline_name,
    fully_digital,
    larger_regular_layouts,
    regular_layouts,
)

_SIMULATED_LEADERS = 3
_LIMITED = "No regular layout of as many sub-arrays meets the side-lobe limit."

Named = Sequence[tuple[str, Layout]]


def simulate_layouts(
    config: Config,
    networks: Sequence[NetworkDrops],
    simulator: Simulator,
    named: Named,
    baseline: Layout | None,
) -> Simulation:
    first = _named_baseline(config, baseline)
    comparison = NetworkComparison(config, networks, simulator, [x for _, x in (*first, *named)])
    entries = comparison.measure([*first, *named], bool(first))
    return comparison.summary(entries[len(first) :], entries[0] if first else None)


def recommend(
    config: Config,
    networks: Sequence[NetworkDrops],
    simulator: Simulator,
    leaders: Sequence[ScoredLayout],
    baseline: Layout | None,
) -> Simulation:
    """Simulates the best leaders, the baseline and the regular layouts of the winner's count.

    Under a side-lobe limit, those of the next counts show what more sub-arrays would do instead.
    """
    places, count = config.array.places, leaders[0].layout.subarrays
    first = _named_baseline(config, baseline)
    searched = [(f"{LEADER} {n}", x.layout) for n, x in enumerate(leaders[:_SIMULATED_LEADERS], 1)]
    regular = regular_layouts(places, count)
    if config.search.max_side_lobe_db is not None:
        regular |= larger_regular_layouts(places, count)
    named = [*first, *searched, *regular.items()]
    comparison = NetworkComparison(config, networks, simulator, [x for _, x in named])
    named += [(name, x) for name, x in first if name not in regular and comparison.is_retilted(x)]
    *entries, digital = comparison.measure(
        [*named, ("fully digital", fully_digital(places))], bool(first)
    )

    def eligible(layouts: Named) -> dict[Layout, str]:
        """A layout with another number of sub-arrays has another cost, and is only shown."""
        names: dict[Layout, str] = {}
        for name, layout in layouts:
            if layout.subarrays == count and comparison.meets_limit(layout):
                names.setdefault(relabelled(layout), name)
        return names

    plain = [*first, *regular.items()]
    rivals = eligible(plain)
    new = {layout: name for layout, name in eligible(searched).items() if layout not in rivals}
    choice = _choose(comparison, rivals, new) if rivals or new else None
    simulation = comparison.summary(entries[len(first) :], entries[0] if first else None)
    simulation = replace(simulation, fully_digital=digital, recommendation=choice)
    if choice and not rivals and any(x.subarrays == count for _, x in plain):
        return replace(simulation, recommendation=replace(choice, reason=_price(simulation)))
    return simulation


def _price(simulation: Simulation) -> str:
    """The reason for a searched layout where every regular one misses the side-lobe limit."""
    text, entry = _LIMITED, simulation.recommended
    if entry is None or entry.gain_percent is None:
        return text
    change = entry.gain_percent, entry.gain_interval_percent
    return f"{text} {typical_user_gain(*change, 'this one', 'the baseline')}"


def _choose(
    comparison: NetworkComparison, regular: dict[Layout, str], searched: dict[Layout, str]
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
    return Recommendation(
        (searched | regular)[chosen],
        chosen,
        comparison.tilts_deg[chosen],
        _reason(lead, bool(plain), searched[found] if found else ""),
        chosen is found,
        *(lead or (None, None)),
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


def _named_baseline(config: Config, baseline: Layout | None) -> list[tuple[str, Layout]]:
    return [(baseline_name(config.array.places, baseline), baseline)] if baseline else []
