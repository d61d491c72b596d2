"""A system-level simulation in sentences and rows, the same in the terminal and on the page."""

from cdta_gpu.report.answer import Answer, gain_cell, note_facts, tilted
from cdta_gpu.results.system_records import (
    SimulatedLayout,
    Simulation,
    best_challenger,
    chosen_entry,
)
from cdta_gpu.support.text import degrees, typical_user_gain

LIMITS = (
    "Rates are Shannon rates with perfect channel knowledge, full buffers and no overhead, on the "
    "downlink at one frequency. Use them to compare layouts, not to predict throughput."
)


def in_words(name: str) -> str:
    """An entry's name as the object of a sentence."""
    if name.endswith(("bars", "blocks")):
        return f"the {'vertical ' * (name == 'bars')}{name}"
    return "the baseline" if name == "baseline" else name


def _at_its_tilt(entry: SimulatedLayout) -> str:
    return f"{in_words(entry.name)} at {degrees(entry.electrical_downtilt_deg)}°"


def network_facts(simulation: Simulation) -> str:
    return (
        f"{simulation.sectors} sectors with the same layout, and {simulation.users:,} users "
        f"who are all served, on {simulation.drops:,} drop{'s' * (simulation.drops > 1)}."
    )


def simulation_answer(simulation: Simulation) -> Answer:
    """For layouts that the user named. Each is compared with the baseline."""
    baseline, facts = simulation.baseline, [("Network", network_facts(simulation))]
    facts += [("Limits", LIMITS), *note_facts(simulation.notes)]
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
        reason = (
            f"A typical user gets {chosen.geometric_mean_user_rate:.2f} bit/s/Hz. With no other "
            "layout as a baseline, no gain is measured."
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


def system_table(simulation: Simulation) -> tuple[str, list[str], list[list[str]]]:
    """A caption, a header and rows."""
    caption = (
        "Rates in bit/s/Hz: a typical user's (the geometric mean), a whole sector's, and at the "
        "cell edge (the 5th percentile). Gains are over the baseline, ± half of their 95 % "
        "interval."
    )
    if any(entry.is_leader for entry in simulation.distinct):
        caption += " The leaders are the best layouts of the search."
    header = ["Layout", "Sub-arrays", "Tilt (°)", "Typical user", "Gain (%)", "Sector", "Gain (%)"]
    digital = simulation.fully_digital
    rows = [
        [
            entry.name
            + " (baseline)" * (entry is simulation.baseline and entry.name != "baseline"),
            str(entry.layout.subarrays),
            "-" if entry is digital else degrees(entry.electrical_downtilt_deg),
            f"{entry.geometric_mean_user_rate:.2f}",
            *_gains(entry, entry is simulation.baseline),
            f"{entry.p5_user_rate:.2f}",
            side_lobe_cell(entry.side_lobe_db, entry.meets_side_lobe_limit),
        ]
        for entry in filter(None, (*simulation.distinct, digital))
    ]
    return caption, [*header, "Cell edge", "Side lobe (dB)"], rows


def side_lobe_cell(level_db: float | None, meets_limit: bool = True) -> str:
    return "-" if level_db is None else f"{level_db:+z.1f}" + ", too high" * (not meets_limit)


def _gains(entry: SimulatedLayout, is_baseline: bool) -> tuple[str, str, str]:
    user = gain_cell(entry.gain_percent, entry.gain_interval_percent)
    sector = gain_cell(entry.sector_gain_percent, entry.sector_gain_interval_percent)
    return "" if is_baseline else user, f"{entry.sector_rate:.1f}", "" if is_baseline else sector
