"""A system-level simulation in sentences and rows, the same in the terminal and on the page."""

from cdta_gpu.report.answer import Answer, gain_cell, tilted
from cdta_gpu.results.system_records import SimulatedLayout, Simulation
from cdta_gpu.support.text import typical_user_gain

LIMITS = (
    "Rates are Shannon rates with perfect channel knowledge, full buffers and no overhead, on the "
    "downlink at one frequency. Use them to compare layouts, not to predict throughput."
)


def in_words(name: str) -> str:
    """An entry's name as the object of a sentence."""
    if name.endswith(("bars", "blocks")):
        return f"the {'vertical ' * (name == 'bars')}{name}"
    return "the baseline" if name == "baseline" else name


def network_facts(simulation: Simulation) -> str:
    return (
        f"{simulation.sectors} sectors with the same layout, and {simulation.users:,} users "
        f"who are all served, on {simulation.drops:,} drop{'s' * (simulation.drops > 1)}."
    )


def simulation_answer(simulation: Simulation) -> Answer:
    """For layouts that the user named. Each is compared with the baseline."""
    baseline, facts = simulation.baseline, [("Network", network_facts(simulation))]
    facts += [("Limits", LIMITS), *(("Note", note) for note in simulation.notes)]
    others = simulation.distinct[bool(baseline) :]
    if missing := [x.name for x in simulation.distinct if not x.meets_side_lobe_limit]:
        if len(missing) == len(simulation.distinct):
            lowest = min(simulation.distinct, key=lambda x: x.side_lobe_db or 0)
            reason = f"The nearest is {in_words(lowest.name)}, at {lowest.side_lobe_db:+.1f} dB."
            return Answer("No layout meets the side-lobe limit.", reason, facts)
        facts.insert(0, ("Side lobes", f"Above the limit: {', '.join(missing)}."))
    if baseline is None or not others:
        top = max(
            simulation.distinct, key=lambda x: (x.meets_side_lobe_limit, x.geometric_mean_user_rate)
        )
        reason = (
            f"A typical user gets {top.geometric_mean_user_rate:.2f} bit/s/Hz. With no other "
            "layout as a baseline, no gain is measured."
        )
        decision = (
            f"Take {in_words(top.name)}" if len(others) > 1 else f"Only {in_words(top.name)} ran"
        )
        return Answer(f"{decision}{tilted(top.electrical_downtilt_deg)}.", reason, facts)

    def merit(entry: SimulatedLayout) -> tuple[bool, bool, float]:
        ends = entry.gain_interval_percent
        return entry.meets_side_lobe_limit, bool(ends and ends[0] > 0), entry.gain_percent or 0.0

    top = max(others, key=merit)
    is_allowed, gains, percent = merit(top)
    wins = is_allowed and (gains or not baseline.meets_side_lobe_limit)
    chosen = top if wins else baseline
    decision = f"{'Take' if wins else 'Keep'} {in_words(chosen.name)}"
    names = in_words(top.name), in_words(baseline.name)
    reason = typical_user_gain(percent, top.gain_interval_percent, *names)
    if len(others) > 1:
        chosen_by = "These drops also picked that layout, which flatters its gain a little."
        facts.insert(0, ("Choice", chosen_by))
    if top.layout.subarrays != baseline.layout.subarrays:
        counts = f"{top.layout.subarrays} sub-arrays against {baseline.layout.subarrays}"
        facts.insert(0, ("Cost", f"That comparison is of {counts}."))
    return Answer(f"{decision}{tilted(chosen.electrical_downtilt_deg)}.", reason, facts)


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
            "-" if entry is digital else f"{entry.electrical_downtilt_deg:g}",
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
