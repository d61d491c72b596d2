"""A sweep's designs against the sites at which they stand.

Nobody chooses a site, so designs are compared only within each, where they share their drops.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cdta_gpu.assess.bootstrap import estimate, resampled
from cdta_gpu.link.objective import GEOMETRIC_MEAN
from cdta_gpu.report.answer import gain_cell, tilted
from cdta_gpu.report.sweep_wording import build_of, plain_label, site_of
from cdta_gpu.report.system_tables import TextTable
from cdta_gpu.report.units import Units
from cdta_gpu.results.sweep_records import (
    Difference,
    Differences,
    SweepPoint,
    is_practical,
    is_simulated,
)
from cdta_gpu.results.system_records import LoadRates, SimulatedLayout, UplinkRates

Part = Callable[[SimulatedLayout], LoadRates | UplinkRates | None]
"""Picks one direction at one load."""

PARTS: dict[str, Part] = {
    "Downlink": lambda entry: entry.by_load[0] if entry.by_load else None,
    "Uplink": lambda entry: entry.uplink,
    "Light load": lambda entry: entry.by_load[-1] if entry.by_load else None,
}


class Site(NamedTuple):
    """`places` has the place in the sweep of each design's point, by the design's label."""

    label: str
    places: dict[str, int]


def sites_of(points: Sequence[SweepPoint]) -> list[Site]:
    sites: dict[str, dict[str, int]] = {}
    for place, point in enumerate(points):
        sites.setdefault(plain_label(site_of(point)), {})[plain_label(build_of(point))] = place
    return [Site(label, places) for label, places in sites.items()]


def has_several_sites(points: Sequence[SweepPoint]) -> bool:
    return len(sites_of(points)) > 1


def between(differences: Differences, place: int, other: int) -> Difference | None:
    """One point against another, whichever way round that is stored."""
    if (found := differences.get((other, place))) is None:
        return differences.get((place, other))
    if min(found.interval_percent or (found.percent,)) <= -100:
        return None

    def back(percent: float) -> float:
        return -100 * percent / (100 + percent)

    ends = found.interval_percent
    return Difference(back(found.percent), ends and (back(ends[1]), back(ends[0])), found.paired)


def typical_user_difference(point: SweepPoint, other: SweepPoint, part: Part) -> Difference | None:
    """Between two points' recommendations under the practical link, in Mbit/s."""
    figures, drops = [], []
    for own in (point, other):
        if not (own.system and own.recommended and (rates := part(own.recommended))):
            return None
        stretches, units = np.array(own.system.stretches), Units.of(own.system)
        by_drop = np.reshape(rates.geometric_mean_by_drop, (1, -1, 1))
        means = resampled(by_drop, GEOMETRIC_MEAN, 0, stretches)[:, 0]
        factor = units.uplink if isinstance(rates, UplinkRates) else units.downlink
        figures.append(means / means[0] * rates.geometric_mean_user_rate * factor)
        drops.append(len(set(stretches)))
    percent, interval = estimate(100 * (figures[0] / figures[1] - 1), min(drops))
    return (
        None if percent is None else Difference(percent, interval, site_of(point) == site_of(other))
    )


def design_by_site_table(points: Sequence[SweepPoint], differences: Differences) -> TextTable:
    """Whichever of the designs and the sites are fewer make the columns."""
    sites = sites_of(points)
    designs = list(dict.fromkeys(label for site in sites for label in site.places))
    cells = {
        (site.label, design): _cells(points, differences, place, list(site.places.values()))
        for site in sites
        for design, place in site.places.items()
    }
    labels, fullest = [site.label for site in sites], max(cells.values(), key=len)
    figures = list(fullest)
    rows_are_sites = len(designs) < len(sites)
    outer, columns = (labels, designs) if rows_are_sites else (designs, labels)
    rows = []
    for name in outer:
        own = [cells.get((name, x) if rows_are_sites else (x, name), {}) for x in columns]
        for n, figure in enumerate(figures):
            rows.append([name * (n == 0), figure, *(x.get(figure, "-") for x in own)])
    header = ["Condition" if rows_are_sites else "Design", "", *(x or "Result" for x in columns)]
    return _caption(points, len(designs) > 1), header, rows


def _cells(
    points: Sequence[SweepPoint], differences: Differences, place: int, at_site: Sequence[int]
) -> dict[str, str]:
    """A point's figures, with their gains over the first design at its site that has any."""
    point, simulated = points[place], is_simulated(points)
    if not (entry := point.recommended if simulated else point.found):
        return {"Layout": point.status}
    first = next(n for n in at_site if (points[n].recommended if simulated else points[n].found))

    def with_gain(rate: str, gain: Difference | None) -> str:
        if gain is None or place == first:
            return rate
        return f"{rate} ({gain_cell(gain.percent, gain.interval_percent)} %)"

    cells, gain = (
        {"Layout": entry.name + tilted(entry.electrical_downtilt_deg)},
        between(differences, place, first),
    )
    if not isinstance(entry, SimulatedLayout):
        return cells | {"Mean sum rate": with_gain(f"{entry.mean_sum_rate:.1f}", gain)}
    assert point.system is not None
    units = Units.of(point.system)
    if not is_practical(points):
        cells["Sector"] = with_gain(f"{entry.sector_rate:.1f}", gain)
        return cells | {"Cell edge": f"{entry.p5_user_rate:.2f}"}
    for name, part in PARTS.items():
        if rates := part(entry):
            shown = units.up if isinstance(rates, UplinkRates) else units.down
            gain = typical_user_difference(point, points[first], part)
            cells[name] = with_gain(shown(rates.geometric_mean_user_rate), gain)
    return cells


def _caption(points: Sequence[SweepPoint], has_gains: bool) -> str:
    text = "Rates in bit/s/Hz, " + (
        "in a whole network." if is_simulated(points) else "in one sector."
    )
    if is_practical(points):
        units = Units.of(next(point.system for point in points if point.system))
        text = (
            f"A typical user's rate in {units.name}. Light load is the downlink with a tenth of "
            "the users."
        )
    gains = " Gains are over the first design in the same condition, ± half of their 95 % interval."
    return text + gains * has_gains
