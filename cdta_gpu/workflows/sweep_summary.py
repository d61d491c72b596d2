"""Compares the finished points of a sweep, and makes `sweep.json` of them."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdta_gpu.assess.bootstrap import estimate, resampled
from cdta_gpu.assess.survey import Survey
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import MEAN_SUM_RATE
from cdta_gpu.report.sweep_answer import finding, sweep_answer
from cdta_gpu.report.sweep_wording import caveats, short_label
from cdta_gpu.results import sweep_records as records
from cdta_gpu.results.records import to_json
from cdta_gpu.results.sweep_records import Difference, Differences, SweepPoint, is_simulated
from cdta_gpu.support.notes import about, is_warning

_SEARCHED = records.DONE, records.NO_COVERAGE, records.HIGH_SIDE_LOBES


def summarise_sweep(
    config: Config,
    configs: Sequence[Config],
    points: Sequence[SweepPoint],
    surveyed: Sequence[Survey | None],
    notes: Sequence[str],
) -> dict[str, Any]:
    """`config` is the one to record. `configs` and `surveyed` belong to the points."""
    surveys = {n: x for n, x in enumerate(surveyed) if x and points[n].found}
    drops = {n: _drops_identity(configs[n], points[n]) for n in surveys}
    differences = {
        (later, earlier): difference
        for earlier, later in itertools.combinations(surveys, 2)
        if (
            difference := surveys[later].against(
                surveys[earlier], 0, drops[later] == drops[earlier]
            )
        )
    }
    networks = any(
        getattr(scenario.channel, "sites", 1) > 1
        for own in configs
        for scenario in own.all_scenarios()
    )
    common = _notes_of_points(points)
    digital_rates = [x for point in points if (x := point.fully_digital_mean_sum_rate) is not None]
    sectors = _sector_differences(configs, points)
    deciding = sectors if is_simulated(points) else differences
    answer = sweep_answer(points, deciding)
    return {
        "title": config.title,
        "decision": answer.decision,
        "finding": finding(answer),
        "notes": list(dict.fromkeys([*notes, *caveats(points, deciding, networks), *common])),
        "fully_digital_mean_sum_rate": max(digital_rates, default=None),
        "points": to_json(points),
        "differences": _as_json(differences),
        "sector_differences": _as_json(sectors),
        "config": to_json(config),
    }


def _notes_of_points(points: Sequence[SweepPoint]) -> list[str]:
    """What all points' runs said, what the simulations said, and every warning with its point."""
    searched, notes = [point for point in points if point.status in _SEARCHED], []
    simulated = is_simulated(points)
    told = [(*x.notes, *(x.system.notes if x.system and simulated else ())) for x in searched]
    for point, own in zip(searched, told, strict=True):
        for note in own:
            if all(note in others for others in told):
                notes.append(note)
            elif is_warning(note):
                notes.append(about(short_label(point.settings), note))
            elif note not in point.notes:
                notes.append(note)
    return notes


def _sector_differences(configs: Sequence[Config], points: Sequence[SweepPoint]) -> Differences:
    """Between the sector rates of the recommended layouts, later points against earlier ones."""
    rates = {
        n: resampled(
            np.reshape(x.recommended.sector_rate_by_drop, (1, -1, 1)),
            MEAN_SUM_RATE,
            0,
            np.array(x.system.stretches),
        )
        for n, x in enumerate(points)
        if x.system and x.recommended
    }
    drops = [len(set(x.system.stretches)) if x.system else 0 for x in points]
    users = [
        (_drops_identity(x, point)[:2], x.system.sites, x.system.users_per_sector, count)
        for x, point, count in zip(configs, points, drops, strict=True)
    ]
    differences = {}
    for earlier, later in itertools.combinations(rates, 2):
        with np.errstate(divide="ignore", invalid="ignore"):
            changes = 100 * (rates[later] / rates[earlier] - 1)[:, 0]
        percent, interval = estimate(changes, min(drops[later], drops[earlier]))
        if percent is not None:
            differences[later, earlier] = Difference(
                percent, interval, users[later] == users[earlier]
            )
    return differences


def _as_json(differences: Differences) -> list[dict[str, Any]]:
    return [{"point": a, "against": b, **to_json(x)} for (a, b), x in differences.items()]


def _drops_identity(config: Config, point: SweepPoint) -> tuple[Any, ...]:
    """Equal for points that are measured on the same users in the same places."""
    split = config.validation.holdout and (config.validation.holdout, config.validation.seed)
    return [x.channel for x in config.all_scenarios()], split, point.source, point.drops
