"""A finished sweep, as read from its folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cdta_gpu.results.folder import SWEEP
from cdta_gpu.results.stored_files import POINTS
from cdta_gpu.results.sweep_folder import SweepFolder
from cdta_gpu.results.sweep_records import Difference, Differences, SweepPoint
from cdta_gpu.support.errors import InputError


@dataclass(frozen=True, eq=False)
class SweepResult:
    """What a sweep found.

    Attributes:
        folder: where it is stored. Without `out` that lasts as long as this object.
        finding: the answer in a sentence or two.
        fully_digital_mean_sum_rate: the highest of the points' own.
        differences: for every two points with a winner, by their places in `points`, the later
            against the earlier.
        summary: all of `sweep.json`.
        sector_differences: as `differences`, for the sector rates of simulated points.
    """

    folder: Path
    finding: str
    fully_digital_mean_sum_rate: float | None
    points: tuple[SweepPoint, ...] = field(repr=False)
    differences: Differences = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    sector_differences: Differences = field(default_factory=dict, repr=False)

    def _repr_html_(self) -> str:
        from cdta_gpu.report.notebook import sweep_view

        return sweep_view(self)


def load_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Opens a finished sweep's folder."""
    path = Path(folder)
    if not (path / SWEEP).exists():
        if (path / POINTS).exists():
            raise InputError(
                f"The sweep in {path} is not finished. Repeat its `cdta sweep` to go on."
            )
        raise InputError(f"{path} is not a sweep's folder. Give the folder that --out named.")
    summary = SweepFolder(path).summary()
    try:
        return SweepResult(
            folder=path,
            finding=summary["finding"],
            fully_digital_mean_sum_rate=summary["fully_digital_mean_sum_rate"],
            points=tuple(map(SweepPoint.from_json, summary["points"])),
            differences=_differences(summary["differences"]),
            summary=summary,
            sector_differences=_differences(summary.get("sector_differences", ())),
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path / SWEEP} is damaged. Repeat the sweep; it searches nothing again."
        ) from None


def _differences(stored: Iterable[dict[str, Any]]) -> Differences:
    return {(x["point"], x["against"]): Difference.from_json(x) for x in stored}
