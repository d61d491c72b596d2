"""Finds the best electrical downtilt, to a whole degree."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from cdta_gpu.assess.side_lobes import side_lobe_limit
from cdta_gpu.assess.tilt_search import TiltSearch, is_better, peaks, scan_step_deg, scanned_tilts
from cdta_gpu.channel.panel import Panel
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import Objective
from cdta_gpu.link.ranking import Ranking
from cdta_gpu.link.scores import Scores
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import Scenarios
from cdta_gpu.support.cores import in_parallel

USUAL_TILTS_DEG = range(-3, 19, 3)
"""The tilts to try first when nothing is known."""

_PEAK_SCAN_DROPS = 32
"""The whole range is scanned for other peaks on so many drops."""

_SCANNED_DEG = range(-10, 31)
_COARSE_SCAN_DEG = range(-9, 31, 3)
_SCAN_WORK = 256 * 32**3
"""Drops × streams³ up to which a search's layouts are tried at all of `_SCANNED_DEG`."""

Merit = Callable[[Sequence[Scores]], float]
"""The number to maximise, from one layout's scores in each scenario."""


def best_tilt(
    scenarios: Scenarios,
    design: Design,
    merit: Merit,
    first: Iterable[int],
    config: Config,
    whole_range: bool = True,
) -> int:
    """The tilt at which the design has the highest merit, starting from the tilts `first`."""
    merit_at = cache(lambda tilt: merit(_scores(scenarios, design.at_tilt(tilt))))
    best = climb(merit_at, first, config)
    others = _other_peaks(scenarios, design, merit, best, config) if whole_range else []
    return _highest(merit_at, best, others, config)


def allowed_tilt(
    scenarios: Scenarios,
    designs: Sequence[Design],
    merit: Callable[[Sequence[Scores], float], float],
    first: Iterable[int],
    config: Config,
) -> tuple[int, float]:
    """The tilt at which any of the designs has the highest merit, and that merit.

    `merit` also takes the side lobe's excess over the config's limit. The excess is bounded at
    every tilt, and exact at any tilt that would be chosen.
    """
    first, checked, limit = list(first), set[int](), side_lobe_limit(config, scenarios)

    @cache
    def figures(design: Design) -> tuple[list[Scores], float]:
        excess_db = limit.least_excess_db(design) if limit else 0.0
        return _scores(scenarios, design), excess_db

    def merit_of(design: Design) -> float:
        scores, excess_db = figures(design)
        if limit and excess_db <= 0 and design.tilt_deg in checked:
            excess_db = limit.excess_db(design)
        return merit(scores, excess_db)

    def merit_at(tilt_deg: int) -> float:
        return max(merit_of(design.at_tilt(tilt_deg)) for design in designs)

    rate, usual = ignoring_coverage(config.search.maximised), climb(merit_at, first, config)
    others = _other_peaks(scenarios, designs[0], rate, usual, config)
    while (
        best := _highest(merit_at, climb(merit_at, first, config), others, config)
    ) not in checked:
        checked.add(best)
    return best, merit_at(best)


def covering_tilt(
    scenarios: Scenarios, designs: Sequence[Design], ranking: Ranking, config: Config
) -> tuple[int, float]:
    """The best tilt at which any design meets coverage and the side-lobe limit, or the nearest.

    Also returns the `coverage_merit` at that tilt, which is negative where either is missed.
    """
    usual = _SCANNED_DEG if _is_cheap(scenarios) else _COARSE_SCAN_DEG
    scan = scanned_tilts(designs[0].layout, config.array)
    first = [*usual, *(x for x in scan if x not in _SCANNED_DEG)]
    return allowed_tilt(scenarios, designs, ranking.coverage_merit, first, config)


def _other_peaks(
    scenarios: Scenarios, design: Design, merit: Merit, known_deg: int, config: Config
) -> list[int]:
    """The peaks in the whole range, without the one at `known_deg`."""
    few = [scenario.subset(_PEAK_SCAN_DROPS) for scenario in scenarios]
    tilts = scanned_tilts(design.layout, config.array)
    step_deg = scan_step_deg(design.layout, config.array)
    merits = in_parallel(
        lambda tilt: merit(_scores(few, design.at_tilt(tilt))), tilts, config.compute.threads
    )
    return [tilt for tilt in peaks(tilts, merits) if abs(tilt - known_deg) > step_deg]


def _highest(
    merit: Callable[[int], float], best: int, others: Iterable[int], config: Config
) -> int:
    """`best`, unless the climb from one of the other peaks ends higher."""
    for top in (climb(merit, [start], config) for start in others):
        best = top if is_better(merit(top), merit(best)) else best
    return best


def _scores(scenarios: Scenarios, design: Design) -> list[Scores]:
    return [x.scores(x.streams(design)) for x in scenarios]


def ignoring_coverage(objective: Objective) -> Merit:
    """The geometric mean of the objective over the scenarios, which needs no baseline."""
    return lambda scores: float(
        np.prod([getattr(x, objective.name)[0] for x in scores]) ** (1 / len(scores))
    )


def climb(merit: Callable[[int], float], first: Iterable[int], config: Config) -> int:
    """Runs a `TiltSearch`, with each step's tilts on several threads."""
    search = TiltSearch(first, config.array)
    while search.untried:
        search.record(in_parallel(merit, search.untried, config.compute.threads))
    return search.best


def usual_tilt_deg(panel: Panel) -> int:
    """The other sectors' tilt until the best one is known, which depends little on it."""
    return round(5 - panel.mechanical_downtilt_deg)


def first_tilts(scenarios: Scenarios, near_deg: int | None = None) -> Iterable[int]:
    """The tilts to try first for a search's layouts: all of them, if that is cheap."""
    if _is_cheap(scenarios):
        return sorted({*_SCANNED_DEG, near_deg or 0})
    return USUAL_TILTS_DEG if near_deg is None else [near_deg]


def _is_cheap(scenarios: Scenarios) -> bool:
    return sum(x.size.drops * x.size.streams**3 for x in scenarios) <= _SCAN_WORK
