"""A sweep's notes, tables and labels, the same in the terminal, the page and a notebook."""

from collections.abc import Mapping, Sequence
from typing import Any

from cdta_gpu.config.points import label
from cdta_gpu.report.answer import gain_cell
from cdta_gpu.report.system_wording import side_lobe_cell
from cdta_gpu.results.sweep_records import (
    SEARCH_DROPS,
    Difference,
    Differences,
    RatedLayout,
    SweepPoint,
    is_simulated,
)
from cdta_gpu.results.sweep_result import SweepResult

_DESIGN_SECTIONS = ("tiles", "subarrays", "baseline", "search", "validation", "compute")


def conditions(point: SweepPoint) -> dict[str, Any]:
    """The varied settings that change the panel, its channels or its link, and not its tiles."""
    return {k: x for k, x in point.settings.items() if k.split(".")[0] not in _DESIGN_SECTIONS}


def caveats(points: Sequence[SweepPoint], differences: Differences, networks: bool) -> list[str]:
    """What else bears on the comparison. `networks` says whether any point has several sites."""
    lines = []
    if any(point.source == SEARCH_DROPS for point in points):
        lines.append(
            "Without validation, rates are in-sample and flatter the layouts found. Set "
            "validation.drops=2000 for the built-in model; for given channels, sweep again in a "
            "new folder with validation.holdout=0.3."
        )
    if not all(difference.paired for difference in differences.values()):
        lines.append(
            "Points whose channel settings or validation drops differ are not paired, and are "
            "marked * where they are compared."
        )
    if is_simulated(points):
        return lines  # the rest is about figures that the simulation replaces
    if networks:
        lines.append(
            "At each point the other sectors have that point's baseline. Where it changes, users "
            "stay in their places, but some change sector and all hear other interference."
        )
    digital_rates = [x for point in points if (x := point.fully_digital_mean_sum_rate) is not None]
    if digital_rates and max(digital_rates) - min(digital_rates) >= 0.05:
        lines.append(
            "Each point has its own fully digital array, on its own channels and link. Their rates "
            f"run from {min(digital_rates):.1f} to {max(digital_rates):.1f} bit/s/Hz."
        )
    return lines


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


def main_table(result: SweepResult) -> tuple[str, list[str], list[list[str]]]:
    """The caption, header and rows of the table that the answer rests on."""
    if is_simulated(result.points):
        return _NETWORK_CAPTION, *network_table(result.points, result.sector_differences)
    return TABLE_CAPTION, *points_table(result.points, result.differences)


_NETWORK_CAPTION = (
    "Rates in bit/s/Hz, in a whole network. The last column compares a typical user's rate. "
    "Differences come with the half width of their 95 % interval."
)
TABLE_CAPTION = (
    "Mean sum rates in bit/s/Hz. Differences come with the half width of their 95 % interval."
)


def short_label(settings: Mapping[str, Any]) -> str:
    """With tiles named as in speech: `vertical P6 + L6`."""
    return label({key: _tiles(x) if key == "tiles" else x for key, x in settings.items()})


def _tiles(tiles: Any) -> Any:
    turned: dict[str, list[str]] = {}
    for tile in tiles if isinstance(tiles, list) else [tiles]:
        tile = tile if isinstance(tile, dict) else {"shape": tile}
        if not tile.get("shape"):
            return tiles
        turned.setdefault(tile.get("orientations") or "", []).append(tile["shape"])
    return "; ".join(f"{how} {'+'.join(names)}".strip() for how, names in turned.items())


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
