"""Sets up and runs a local search."""

import math
import random
from collections.abc import Callable

from cdta_gpu.results.summary import LocalProgress
from cdta_gpu.search.context import RunContext, SearchOutcome
from cdta_gpu.search.evaluation_log import EvaluationLog, as_rows, as_tilings
from cdta_gpu.search.hill_climbing import HillClimber
from cdta_gpu.search.scorer import Scorer
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.tiling.retile import Retiler, Tiling
from cdta_gpu.tiling.starts import RandomCovers

_SAMPLED_STARTS = 64
_COVERED_STARTS = 8
"""Fewer, since each random cover takes a search of its own."""

_STEPS_PER_SECOND = 2000
"""Of a time limit, for each random cover. Steps, unlike the clock, are the same when resuming."""


def search_locally(context: RunContext) -> SearchOutcome:
    candidates, rng = context.candidates, random.Random(context.config.search.seed)
    known = candidates.tiling_of(context.baseline) if context.baseline else None
    draw = _start_drawer(candidates, known, rng, context.config.search.time_limit_s or math.inf)
    # The baseline, where it is one of the tilings, competes to start the first climb.
    first = [[*([known] if known else []), *draw()]]

    with Scorer(context.job, as_rows(first[0], candidates.tiles), context.budget) as scorer:
        context.monitor.note(str(scorer.backend_info))
        log = EvaluationLog(context, scorer.rate, scorer.backend_info.backend)
        if log.inherited:
            rng.seed(f"{context.config.search.seed} {log.inherited}")
        retiler = Retiler(candidates.placements, candidates.tile_count)
        climber = HillClimber(log, retiler, candidates.tile_count, rng)
        with log.searching("tilings"):
            climbs = climber.search(lambda: first.pop() if first else draw())
    progress = LocalProgress(tuple(log.curve), tuple(climbs))
    return SearchOutcome(log.totals, scorer.backend_info, log.ratings, progress)


def _start_drawer(
    candidates: Candidates, known: Tiling | None, rng: random.Random, seconds: float
) -> Callable[[], list[Tiling]]:
    if space := candidates.space:
        return lambda: as_tilings(space.sample(_SAMPLED_STARTS, rng))
    covers = RandomCovers(
        candidates.placements, candidates.tile_count, known, _STEPS_PER_SECOND * seconds
    )
    return lambda: [covers.draw(rng) for _ in range(_COVERED_STARTS)]
