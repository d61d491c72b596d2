"""Finds the best electrical downtilt, to a whole degree."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np

from cdta_gpu.assess.side_lobes import side_lobe_limit
from cdta_gpu.assess.tilt_search import TiltSearch
from cdta_gpu.channel.panel import Panel
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import Objective
from cdta_gpu.link.ranking import Ranking
from cdta_gpu.link.scores import Scores
from cdta_gpu.study.scenario_channels import Scenarios
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.tiling.layout import Layout

COARSE_DEG = range(-3, 19, 3)
"""The tilts to try first when nothing is known."""

_SCANNED_DEG = range(-10, 31)
_COARSE_SCAN_DEG = range(-9, 31, 3)
_SCAN_WORK = 256 * 32**3
"""Drops × streams³ up to which a search's layouts are tried at all of `_SCANNED_DEG`."""

Merit = Callable[[Sequence[Scores]], float]
"""The number to maximise, from one layout's scores in each scenario."""


def best_tilt(
    scenarios: Scenarios,
    layout: Layout,
    merit: Merit,
    first: Iterable[int],
    config: Config,
) -> int:
    """The tilt at which the layout has the highest merit, starting from the tilts `first`."""
    return climb(lambda tilt: merit(_scores(scenarios, layout, tilt)), first, config)


def allowed_tilt(
    scenarios: Scenarios,
    layouts: Sequence[Layout],
    merit: Callable[[Sequence[Scores], float], float],
    first: Iterable[int],
    config: Config,
) -> tuple[int, float]:
    """The tilt at which any of the layouts has the highest merit, and that merit.

    `merit` also takes the side lobe's excess over the config's limit. The excess is bounded at
    every tilt, and exact at any tilt that would be chosen.
    """
    first, checked, limit = list(first), set[int](), side_lobe_limit(config, scenarios)

    @cache
    def figures(layout: Layout, tilt_deg: int) -> tuple[list[Scores], float]:
        excess_db = limit.least_excess_db(layout, tilt_deg) if limit else 0.0
        return _scores(scenarios, layout, tilt_deg), excess_db

    def merit_of(layout: Layout, tilt_deg: int) -> float:
        scores, excess_db = figures(layout, tilt_deg)
        if limit and excess_db <= 0 and tilt_deg in checked:
            excess_db = limit.excess_db(layout, tilt_deg)
        return merit(scores, excess_db)

    def merit_at(tilt_deg: int) -> float:
        return max(merit_of(layout, tilt_deg) for layout in layouts)

    while (tilt_deg := climb(merit_at, first, config)) not in checked:
        checked.add(tilt_deg)
    return tilt_deg, merit_at(tilt_deg)


def covering_tilt(
    scenarios: Scenarios, layouts: Sequence[Layout], ranking: Ranking, config: Config
) -> tuple[int, float]:
    """The best tilt at which any layout meets coverage and the side-lobe limit, or the nearest.

    Also returns the `coverage_merit` at that tilt, which is negative where either is missed.
    """
    first = _SCANNED_DEG if _is_cheap(scenarios) else _COARSE_SCAN_DEG
    return allowed_tilt(scenarios, layouts, ranking.coverage_merit, first, config)


def _scores(scenarios: Scenarios, layout: Layout, tilt_deg: int) -> list[Scores]:
    return [x.scores(x.streams(layout, tilt_deg)) for x in scenarios]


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
    return COARSE_DEG if near_deg is None else [near_deg]


def _is_cheap(scenarios: Scenarios) -> bool:
    return sum(x.size.drops * x.size.streams**3 for x in scenarios) <= _SCAN_WORK
