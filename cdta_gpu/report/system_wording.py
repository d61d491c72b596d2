"""A system-level simulation in sentences, the same in the terminal and on the page."""

from cdta_gpu.report.answer import Answer, Fact, in_words, note_facts, tilted
from cdta_gpu.report.system_facts import design_facts, limits
from cdta_gpu.report.units import Units
from cdta_gpu.results.system_records import (
    Recommendation,
    SimulatedLayout,
    Simulation,
    best_challenger,
    chosen_entry,
)
from cdta_gpu.support.text import degrees, typical_user_gain


def _at_its_tilt(entry: SimulatedLayout) -> str:
    return f"{in_words(entry.name)} at {degrees(entry.electrical_downtilt_deg)}°"


def simulation_answer(simulation: Simulation) -> Answer:
    """For layouts that the user named, each against the baseline, or for a feed's design."""
    baseline, facts = simulation.baseline, design_facts(simulation)
    facts += [("Limits", limits(simulation)), *note_facts(simulation.notes)]
    if simulation.recommendation:
        return _design_answer(simulation.recommendation, facts)
    others = simulation.distinct[bool(baseline) :]
    if missing := [_at_its_tilt(x) for x in simulation.distinct if not x.meets_side_lobe_limit]:
        if len(missing) == len(simulation.distinct):
            lowest = min(simulation.distinct, key=lambda x: x.side_lobe_db or 0)
            reason = f"The nearest is {in_words(lowest.name)}, at {lowest.side_lobe_db:+.1f} dB."
            return Answer("No layout meets the side-lobe limit.", reason, facts)
        facts.insert(0, ("Side lobes", f"Above the limit: {', '.join(missing)}."))
    chosen, top = chosen_entry(simulation), best_challenger(simulation)
    name, tilt = in_words(chosen.name), tilted(chosen.electrical_downtilt_deg)
    if baseline is None or top is None:
        units = Units.of(simulation)
        reason = (
            f"A typical user gets {units.down(chosen.geometric_mean_user_rate)} {units.name}. With "
            "no other layout as a baseline, no gain is measured."
        )
        decision = f"Take {name}" if len(others) > 1 else f"Only {name} ran"
        return Answer(f"{decision}{tilt}.", reason, facts)

    decision = f"{'Keep' if chosen is baseline else 'Take'} {name}"
    names = in_words(top.name), in_words(baseline.name)
    if top.name == baseline.name:
        names = _at_its_tilt(top), _at_its_tilt(baseline)
    reason = typical_user_gain(top.gain_percent or 0.0, top.gain_interval_percent, *names)
    if len(others) > 1:
        chosen_by = "These drops also picked that layout, which flatters its gain a little."
        facts.insert(0, ("Choice", chosen_by))
    if top.layout.subarrays != baseline.layout.subarrays:
        counts = f"{top.layout.subarrays} sub-arrays against {baseline.layout.subarrays}"
        facts.insert(0, ("Cost", f"That comparison is of {counts}."))
    return Answer(f"{decision}{tilt}.", reason, facts)


def _design_answer(chosen: Recommendation, facts: list[Fact]) -> Answer:
    tilt = tilted(chosen.electrical_downtilt_deg)
    decision = "Build the shaped feed" if chosen.is_searched else "Keep the plain feed"
    return Answer(f"{decision}{tilt}.", chosen.reason, facts)
