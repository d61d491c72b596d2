"""What a sweep over the side-lobe limit shows: the price of each dB, and what else would do."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cdta_gpu.report.answer import Answer, tilted
from cdta_gpu.report.sweep_wording import beside_the_tiles
from cdta_gpu.results.sweep_records import (
    HIGH_SIDE_LOBES,
    SIDE_LOBE_LIMIT,
    Difference,
    RatedLayout,
    SweepPoint,
    is_simulated,
)
from cdta_gpu.results.system_records import SimulatedLayout


class Design(NamedTuple):
    """A tilted layout. Its rate is the sector rate if it was simulated, else the mean sum rate."""

    name: str
    subarrays: int
    tilt_deg: float
    side_lobe_db: float
    rate: float


def _design(entry: SimulatedLayout | RatedLayout | None) -> Design | None:
    if entry is None or entry.side_lobe_db is None:
        return None
    rate = entry.mean_sum_rate if isinstance(entry, RatedLayout) else entry.sector_rate
    tilt_deg = entry.electrical_downtilt_deg
    return Design(entry.name, entry.layout.subarrays, tilt_deg, entry.side_lobe_db, rate)


def chosen_designs(points: Sequence[SweepPoint]) -> dict[int, Design]:
    """Each point's recommendation, or else its winner, by its place in the sweep."""
    entries = [x.recommended if is_simulated(points) else x.found for x in points]
    return {n: design for n, x in enumerate(entries) if (design := _design(x))}


def regular_designs(points: Sequence[SweepPoint]) -> list[Design]:
    """The regular layouts of all points, at each tilt that they got."""
    entries: list[SimulatedLayout | RatedLayout | None] = []
    for point in points:
        if not is_simulated(points):
            entries += [point.regular, *point.larger_regular]
        elif point.system:
            entries += [
                point.system.baseline,
                *(x for x in point.system.layouts if not x.is_leader),
            ]
    return list({x[:3]: x for x in filter(None, map(_design, entries))}.values())


def limit_ends(points: Sequence[SweepPoint]) -> tuple[int, int] | None:
    """The places of the loosest and the tightest limit that were met, on equal terms."""
    if not all(
        SIDE_LOBE_LIMIT in x.settings and beside_the_tiles(x) == beside_the_tiles(points[0])
        for x in points
    ):
        return None
    limits = {n: points[n].settings[SIDE_LOBE_LIMIT] for n in chosen_designs(points)}
    order = sorted(limits, key=lambda n: math.inf if limits[n] is None else limits[n])
    return (order[-1], order[0]) if len(set(limits.values())) > 1 else None


def side_lobe_answer(
    points: Sequence[SweepPoint], ends: tuple[int, int], step: Difference | None, change: str
) -> Answer:
    """`step` is from the loosest limit to the tightest, and `change` says it in words."""
    chosen, regular = chosen_designs(points), regular_designs(points)
    loose, tight = (chosen[n] for n in ends)
    facts, lowered_db = [], loose.side_lobe_db - tight.side_lobe_db
    limit_db = points[ends[1]].settings[SIDE_LOBE_LIMIT]
    as_good = [x for x in regular if x.side_lobe_db <= limit_db and x.rate >= tight.rate]
    other = min(as_good, key=lambda x: (x.subarrays, -x.rate), default=None)
    decision = "For lower side lobes, search the tiles."
    if lowered_db <= 0:
        decision = "These limits change nothing."
    elif other and other.subarrays <= tight.subarrays:
        decision = "For lower side lobes, keep the tiles regular."
    elif other:
        decision = "For lower side lobes, search the tiles or add sub-arrays."
    if step and lowered_db > 0 and step.percent < 0:
        facts.append(
            ("Price", f"On average, each dB costs {-step.percent / lowered_db:.2f} % of the rate.")
        )
    if other:
        text = (
            f"A regular layout meets the limit of {limit_db:+g} dB too, at {other.rate:.1f} "
            f"bit/s/Hz against {tight.rate:.1f}: {other.name}{tilted(other.tilt_deg)}."
        )
        facts.append(("Instead", text))
    elif regular:
        text = (
            f"No regular layout of up to {max(x.subarrays for x in regular)} sub-arrays meets the "
            f"limit of {limit_db:+g} dB at as high a rate."
        )
        facts.append(("Instead", text))
    if any(x.side_lobe_db > limit_db and x.rate < tight.rate for x in chosen.values()):
        text = (
            f"The layout found for {limit_db:+g} dB has a higher rate than one found for a looser "
            "limit. A search does not always find the best layout."
        )
        facts.append(("Caution", text))
    if missed := [x.settings[SIDE_LOBE_LIMIT] for x in points if x.status == HIGH_SIDE_LOBES]:
        facts.append(("Not reached", f"The search finds nothing at or below {max(missed):+g} dB."))
    levels = f"from {loose.side_lobe_db:+.1f} to {tight.side_lobe_db:+.1f} dB"
    return Answer(decision, f"As the worst side lobe goes {levels}, {change}.", facts)
