"""Sets a local search up, runs it, and says how it went."""

import random
from collections.abc import Callable

import numpy as np

from cdta_gpu.config.schema import Search
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.results.summary import LocalProgress
from cdta_gpu.search.climber import Climber
from cdta_gpu.search.ledger import Ledger, as_rows
from cdta_gpu.search.outcome import Outcome, Stopped
from cdta_gpu.search.scorer import Job, Scorer
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.limits import MAX_BUDGET
from cdta_gpu.support.watcher import Watcher
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.retile import Retiler, Tiling
from cdta_gpu.tiling.starts import RandomCovers

DEFAULT_BUDGET = 20_000

_SAMPLED_STARTS = 64
_COVERED_STARTS = 8
"""Fewer, since each random cover takes a search of its own."""

_BATCHES_PER_WRITE = 64


def search_locally(
    job: Job,
    candidates: Candidates,
    baseline: Layout | None,
    settings: Search,
    folder: RunFolder,
    begin: Callable[[], None],
    watcher: Watcher,
) -> Outcome:
    """`begin` is called once the search is sure to go ahead."""
    rng = random.Random(settings.seed)
    known = candidates.tiling_of(baseline) if baseline else None
    draw = _start_drawer(candidates, known, rng)
    # The baseline, where it is one of the tilings, competes to start the first climb.
    first = [[*([known] if known else []), *draw()]]
    budget = settings.budget or (MAX_BUDGET if settings.time_limit_s else DEFAULT_BUDGET)
    budget = min(budget, candidates.count or budget)

    with Scorer(job, as_rows(first[0], candidates.tiles)) as scorer:
        watcher.note(str(scorer.engine))
        begin()
        ledger = Ledger(job, scorer, folder, budget, settings.time_limit_s, watcher.note)
        retiler = Retiler(candidates.placements, candidates.tile_count)
        climber = Climber(ledger, retiler, candidates.tile_count, rng)
        try:
            total = None if budget == MAX_BUDGET else budget
            with watcher.stage("Searching", "tilings", total) as ledger.progress:
                climbs = climber.search(lambda: first.pop() if first else draw())
        except KeyboardInterrupt:
            ledger.save()
            raise Stopped(ledger.tally) from None
        ledger.save()

    batches = ledger.batches
    return Outcome(
        ledger.tally,
        scorer.engine,
        lambda: (
            np.concatenate(batches[start : start + _BATCHES_PER_WRITE])
            for start in range(0, len(batches), _BATCHES_PER_WRITE)
        ),
        LocalProgress(tuple(ledger.curve), tuple(climbs)),
    )


def _start_drawer(
    candidates: Candidates, known: Tiling | None, rng: random.Random
) -> Callable[[], list[Tiling]]:
    if space := candidates.space:
        return lambda: [tuple(row[row >= 0].tolist()) for row in space.sample(_SAMPLED_STARTS, rng)]
    covers = RandomCovers(candidates.placements, candidates.tile_count, known)
    return lambda: [covers.draw(rng) for _ in range(_COVERED_STARTS)]
