"""A sweep's tables, the same in the terminal, the page and a notebook."""

from collections.abc import Sequence

from cdta_gpu.report.answer import gain_cell
from cdta_gpu.report.design_by_site import design_by_site_table, has_several_sites
from cdta_gpu.report.sweep_wording import short_label
from cdta_gpu.report.system_tables import TextTable, side_lobe_cell
from cdta_gpu.results.sweep_records import (
    Difference,
    Differences,
    RatedLayout,
    SweepPoint,
    is_practical,
    is_simulated,
)
from cdta_gpu.results.sweep_result import SweepResult


def points_table(
    points: Sequence[SweepPoint], differences: Differences
) -> tuple[list[str], list[list[str]]]:
    """A header and rows."""
    first = next((n for n, point in enumerate(points) if point.found), 0)
    header = ["Point", "Sub-arrays", "Best found", "Against the first (%)", "Best regular"]
    return [*header, "Found against regular (%)", "Fully digital"], [
        [
            short_label(point.settings),
            str(point.subarrays or "-"),
            f"{point.found.mean_sum_rate:.1f}" if point.found else point.status,
            _change(differences.get((n, first))),
            _regular(point.regular),
            _change(point.gain_over_regular),
            "-" if (rate := point.fully_digital_mean_sum_rate) is None else f"{rate:.1f}",
        ]
        for n, point in enumerate(points)
    ]


def network_table(
    points: Sequence[SweepPoint], differences: Differences
) -> tuple[list[str], list[list[str]]]:
    """A header and rows, for simulated points and the differences of their sector rates."""
    first = next(n for n, point in enumerate(points) if point.recommended)
    header = ["Point", "Recommended", "Tilt (°)", "Sector", "Against the first (%)", "Cell edge"]
    return [*header, "Side lobe (dB)", "Searched against regular (%)"], [
        [
            short_label(point.settings),
            entry.name,
            f"{entry.electrical_downtilt_deg:g}",
            f"{entry.sector_rate:.1f}",
            _change(differences.get((n, first))),
            f"{entry.p5_user_rate:.2f}",
            side_lobe_cell(entry.side_lobe_db),
            _change(point.searched_gain),
        ]
        if (entry := point.recommended)
        else [short_label(point.settings), point.status, *"------"]
        for n, point in enumerate(points)
    ]


def deciding_differences(result: SweepResult) -> Differences:
    return result.sector_differences if is_simulated(result.points) else result.differences


def main_table(result: SweepResult) -> TextTable:
    """The caption, header and rows of the table that the answer rests on."""
    if has_several_sites(result.points) or is_practical(result.points):
        return design_by_site_table(result.points, deciding_differences(result))
    if is_simulated(result.points):
        return _NETWORK_CAPTION, *network_table(result.points, result.sector_differences)
    return TABLE_CAPTION, *points_table(result.points, result.differences)


_NETWORK_CAPTION = (
    "Rates in bit/s/Hz, in a whole network. The last column compares a typical user's rate. "
    "Differences come with the half width of their 95 % interval."
)
TABLE_CAPTION = (
    "Mean sum rates in bit/s/Hz. Differences come with the half width of their 95 % interval, and "
    "* marks those that are not paired."
)


def _regular(rated: RatedLayout | None) -> str:
    if rated is None:
        return "-"
    return f"{rated.name}{'' if rated.covers else ', no coverage'}: {rated.mean_sum_rate:.1f}"


def _change(found: Difference | None) -> str:
    return (
        gain_cell(found.percent, found.interval_percent) + "*" * (not found.paired)
        if found
        else "-"
    )
