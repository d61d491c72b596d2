"""Local search: climbs by retiling small windows, and restarts when a climb stalls."""

import heapq
import math
import random
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from cdta_gpu.results.summary import Climb, LocalProgress
from cdta_gpu.search.context import RunContext, SearchOutcome
from cdta_gpu.search.evaluation_log import EvaluationLog, as_rows, as_tilings
from cdta_gpu.search.scorer import Scorer
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.tiling.cover_graph import TileCount
from cdta_gpu.tiling.retile import Retiler, Tiling, combined_moves
from cdta_gpu.tiling.starts import RandomCovers

_SAMPLED_STARTS = 64
_COVERED_STARTS = 8
"""Fewer, since each random cover takes a search of its own."""

_STEPS_PER_SECOND = 2000
"""Of a time limit, for each random cover. Steps, unlike the clock, are the same when resuming."""


def search_locally(context: RunContext) -> SearchOutcome:
    candidates, rng = context.candidates, random.Random(context.config.search.seed)
    known = candidates.tiling_of(context.baseline.layout) if context.baseline else None
    draw = _start_drawer(candidates, known, rng, context.config.search.time_limit_s or math.inf)
    # The baseline, where it is one of the tilings, competes to start the first climb.
    first = [[*([known] if known else []), *draw()]]

    sample = as_rows(first[0], candidates.tiles)
    with Scorer(context.job, sample, context.budget, context.engine) as scorer:
        context.monitor.note(str(scorer.backend_info))
        log = EvaluationLog(context, scorer.rate, scorer.backend_info.backend)
        if log.inherited:
            rng.seed(f"{context.config.search.seed} {log.inherited}")
        retiler = Retiler(candidates.placements, candidates.tile_count)
        penalty = _LIMITED_PENALTY_PER_DB if context.job.side_lobes else _PENALTY_PER_DB
        climber = HillClimber(log, retiler, candidates.tile_count, rng, penalty)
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


_WINDOW_TILES = 5
_BATCH = 128
_PATIENCE = 4
"""How many tilings in a row may have no neighbour that beats the climb's best."""

_CLIMB_SHARE = 0.25
"""The most of the budget that one climb may take, so that a large space gets restarts too."""

_PENALTY_PER_DB = 0.001
"""The share of its objective that a tiling loses, in a climb, for each dB of negative margin."""

_LIMITED_PENALTY_PER_DB = 0.03
"""The same under a side-lobe limit, where a dB costs far more rate than in coverage."""

_IDLE_CLIMBS = 20
"""This many climbs in a row that find no new tiling mean that a small space is exhausted."""


class HillClimber:
    def __init__(
        self,
        log: EvaluationLog,
        retiler: Retiler,
        tile_count: TileCount,
        rng: random.Random,
        penalty: float,
    ) -> None:
        self._log, self._retiler, self._tile_count, self._rng = log, retiler, tile_count, rng
        self._penalty = penalty

    def search(self, draw_starts: Callable[[], list[Tiling]]) -> list[Climb]:
        """Climbs until the budget is spent. Returns the climbs from fresh starts."""
        log, climbs, idle, polished = self._log, [], 0, False
        while log.spent < 1 and idle < _IDLE_CLIMBS:
            if log.spent >= 1 - _CLIMB_SHARE and not polished:
                # The last share goes first to the best so far, whose climb may have been cut short.
                polished = True
                self._climb(heapq.nlargest(_BATCH, log.seen, key=self._fitness), 1)
                continue
            before, limit = len(log.seen), log.spent + _CLIMB_SHARE
            met = self._climb(
                log.rate(draw_starts()), min(limit, 1 - _CLIMB_SHARE * (not polished))
            )
            idle = 0 if met else idle + 1
            if met:
                covering = [value for value, margin in (log.seen[t] for t in met) if margin >= 0]
                climbs.append(Climb(len(log.seen) - before, max(covering, default=None)))
                if log.seen[max(met, key=self._fitness)][1] < 0:
                    self._penalty = min(2 * self._penalty, 1.0)
        return climbs

    def _fitness(self, tiling: Tiling) -> float:
        objective, margin_db = self._log.seen[tiling]
        return objective / (1 + self._penalty * max(0.0, -margin_db))

    def _climb(self, starts: Sequence[Tiling], limit: float) -> list[Tiling]:
        """Always expands the fittest tiling that has neighbours left. Returns all tilings seen."""
        log, met = self._log, list(starts)
        frontier = sorted((-self._fitness(tiling), tiling) for tiling in starts)
        best = frontier[0][0] if frontier else 0.0
        current: Tiling | None = None
        neighbours: Iterator[Tiling] = iter(())
        stalled = 0
        while frontier and stalled < _PATIENCE and log.spent < limit:
            if frontier[0][1] != current:
                current = frontier[0][1]
                neighbours = self._retiler.neighbours(current, _WINDOW_TILES, self._rng)
            new = log.rate(list(islice((t for t in neighbours if t not in log.seen), _BATCH)))
            if not new:
                heapq.heappop(frontier)
                stalled += 1
                continue
            new += log.rate(self._combinations(current, new))
            met += new
            for tiling in new:
                heapq.heappush(frontier, (-self._fitness(tiling), tiling))
            if frontier[0][0] < best:
                best, stalled = frontier[0][0], 0
        return met

    def _combinations(self, current: Tiling, neighbours: Sequence[Tiling]) -> list[Tiling]:
        """The best improving moves, made together."""
        level = self._fitness(current)
        better = [tiling for tiling in neighbours if self._fitness(tiling) > level]
        combined = combined_moves(current, sorted(better, key=self._fitness, reverse=True))
        return [tiling for tiling in combined if self._tile_count.allows(len(tiling))]
