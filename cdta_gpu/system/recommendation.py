"""Simulates given layouts, or a run's shortlist, from which one is recommended."""

from collections.abc import Sequence
from dataclasses import replace

from cdta_gpu.config.schema import Config
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.system_records import Recommendation, Simulation
from cdta_gpu.system.network_comparison import NetworkComparison
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.tiling.layout import Layout, relabelled
from cdta_gpu.tiling.regular import baseline_name, fully_digital, regular_layouts

_SIMULATED_LEADERS = 3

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
    """Simulates the best leaders, the baseline and the regular layouts of the winner's count."""
    count, first = leaders[0].layout.subarrays, _named_baseline(config, baseline)
    searched = [(f"leader {n}", x.layout) for n, x in enumerate(leaders[:_SIMULATED_LEADERS], 1)]
    regular = list(regular_layouts(config.array.places, count).items())
    named = [*first, *searched, *regular]
    comparison = NetworkComparison(config, networks, simulator, [x for _, x in named])
    *entries, digital = comparison.measure(
        [*named, ("fully digital", fully_digital(config.array.places))], bool(first)
    )

    # A layout with another number of sub-arrays has another cost, and is only shown.
    rivals = {
        relabelled(x): name for name, x in reversed([*first, *regular]) if x.subarrays == count
    }
    new = {relabelled(x): name for name, x in reversed(searched) if x.subarrays == count}
    new = {x: name for x, name in reversed(new.items()) if x not in rivals}
    choice = _choose(comparison, dict(reversed(rivals.items())), new)
    simulation = comparison.summary(entries[len(first) :], entries[0] if first else None)
    return replace(simulation, fully_digital=digital, recommendation=choice)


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
        _reason(lead, bool(plain), chosen is found),
        chosen is found,
        *(lead or (None, None)),
    )


def _reason(
    lead: tuple[float | None, tuple[float, float] | None] | None, has_regular: bool, wins: bool
) -> str:
    if not has_regular:
        return "No regular layout has as many sub-arrays, and this one does best in the network."
    if lead is None:
        return "The search found no layout but regular ones, and this one does best in the network."
    percent, interval = lead
    if percent is None:
        return "In the network the regular layout has no rate to compare with."
    change = f"{abs(percent):.1f} % {'more' if percent >= 0 else 'less'}"
    text = (
        f"In a whole network, a typical user gets {change} from the best searched layout than "
        "from the best regular one"
    )
    if interval is None:
        return f"{text}, but one drop is too few to show that this is real."
    text += f" (95 % interval {interval[0]:+z.1f} to {interval[1]:+z.1f} %)"
    return f"{text}." if wins or interval[1] < 0 else f"{text}, which may be chance."


def _named_baseline(config: Config, baseline: Layout | None) -> list[tuple[str, Layout]]:
    return [(baseline_name(config.array.places, baseline), baseline)] if baseline else []
