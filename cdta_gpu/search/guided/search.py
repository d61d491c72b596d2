"""Sets a guided search up, and has it learn, race and polish."""

import random
from itertools import islice

import numpy as np

from cdta_gpu.backends.base import Progress
from cdta_gpu.search.assignment import Assignment
from cdta_gpu.search.guided.account import tell
from cdta_gpu.search.guided.learning import Learner
from cdta_gpu.search.guided.model import worth_of
from cdta_gpu.search.guided.proposals import Proposer, open_proposer
from cdta_gpu.search.guided.purse import Purse
from cdta_gpu.search.guided.race import Racer
from cdta_gpu.search.guided.standings import Standings
from cdta_gpu.search.guided.trials import Bench, Trials, marks_of
from cdta_gpu.search.ledger import Ledger, as_rows, as_tilings
from cdta_gpu.search.outcome import Outcome
from cdta_gpu.tiling.paths import best_paths
from cdta_gpu.tiling.retile import Retiler, Tiling, combined_moves

_FIRST_TILINGS = 4
_WHOLE_BATCH = 4096

_RACE_SHARE, _POLISH_SHARE = 0.65, 0.4
"""Of the evaluations that are left each time."""

_WINDOW_TILES = 5
_MOST_NEIGHBOURS = 2000
_PARENTS = 3
_PATIENCE = 2
"""So many rounds of polishing in a row may bring nothing, where the model is good."""

_LAST_CYCLE = 0.9
"""Once this share of the allowances is spent, no further cycle begins."""


def search_guided(task: Assignment) -> Outcome:
    job, candidates, settings = task.job, task.candidates, task.settings
    if task.cluster is not None:
        task.watcher.note("A guided search runs in this process, so the cluster is not used.")
    known = candidates.tiling_of(task.baseline) if task.baseline else None
    rng = np.random.default_rng(settings.seed)
    proposer = open_proposer(candidates, known, rng, job.compute.threads)
    drawn = proposer.draw(np.zeros(len(candidates.placements)), _FIRST_TILINGS)
    bench = Bench(job, drawn)
    task.watcher.note(str(bench.engine))

    ledger = Ledger(task, bench.rate, bench.engine.backend)
    if ledger.inherited:
        rng.bit_generator.state = np.random.PCG64([settings.seed, ledger.inherited]).state
    with ledger.searching("evaluations") as advance:
        ledger.rate([*([known] if known else []), *as_tilings(drawn)])
        guide = _Guide(task, proposer, bench, ledger, rng, advance)
        guide.search(max(ledger.usual * ledger.drops, ledger.inherited))
    return tell(task, bench.engine, ledger, guide.learner)


class _Guide:
    def __init__(
        self,
        task: Assignment,
        proposer: Proposer,
        bench: Bench,
        ledger: Ledger,
        rng: np.random.Generator,
        advance: Progress,
    ) -> None:
        job, candidates = task.job, task.candidates
        self._task, self._ledger, self._purse = task, ledger, Purse(ledger)
        self._standings = standings = Standings(job, ledger)
        trials = Trials(job, bench, ledger, rng, advance)
        self.learner = Learner(job, candidates.placements, proposer, trials, ledger, standings)
        self._racer = Racer(job, trials, ledger, standings, self._purse)
        self._retiler = Retiler(candidates.placements, candidates.tile_count)
        self._shuffler = random.Random(int(rng.integers(2**63)))
        self._polished: set[Tiling] = set()

    def search(self, effort: int) -> None:
        """One cycle, or with an allowance to spend, cycles that each double the effort."""
        ledger, settings, space = self._ledger, self._task.settings, self._task.candidates.space
        self.learner.time(self._purse)
        while self._purse.total >= ledger.drops:
            before = len(ledger.seen)
            if space and space.count - before <= self._purse.total // ledger.drops:
                return self._score_all(space.count)
            self._purse.open_cycle(effort)
            self.learner.learn(self._purse)
            size = self._racer.field_size(_RACE_SHARE)
            self._race(self.learner.promising(max(size, settings.top_k)), _RACE_SHARE)
            self._polish()
            has_more = (settings.budget or settings.time_limit_s) and ledger.spent < _LAST_CYCLE
            if not has_more or len(ledger.seen) == before:
                return
            effort *= 2

    def _score_all(self, count: int) -> None:
        space = self._task.candidates.space
        assert space is not None
        assert space.graph is not None
        tilings = best_paths(space.graph, self.learner.values, count)
        for first in range(0, count, _WHOLE_BATCH):
            self._ledger.rate(as_tilings(tilings[first : first + _WHOLE_BATCH]))

    def _race(self, entrants: np.ndarray, share: float) -> list[Tiling]:
        seen = marks_of(as_rows(list(self._ledger.seen), entrants.shape[1]))
        entrants = entrants[~np.isin(marks_of(entrants), seen)]
        learner = self.learner
        trust = 0.0 if learner.is_poor else learner.fit or 0.0
        return self._racer.race(entrants, worth_of(learner.values, entrants), trust, share)

    def _polish(self) -> None:
        """Races the neighbours of the best tilings whose neighbours have not been tried."""
        ledger, standings, candidates = self._ledger, self._standings, self._task.candidates
        stalled = 0
        while self._purse.left >= ledger.drops:
            is_sure = not (self.learner.is_poor or standings.coverage_binds)
            parents = standings.best(_PARENTS, but=self._polished)
            if not parents or stalled >= _PATIENCE * (1 if is_sure else 4):
                return
            self._polished.update(parents)
            level = standings.rank(standings.best(1)[0])
            most = min(max(4 * self._racer.field_size(_POLISH_SHARE), 32), _MOST_NEIGHBOURS)
            found: dict[Tiling, Tiling] = {}
            for parent in reversed(parents):
                around = self._retiler.neighbours(parent, _WINDOW_TILES, self._shuffler)
                found |= dict.fromkeys(islice(around, most // len(parents)), parent)
            entrants = as_rows(list(found), candidates.tiles)
            order = np.argsort(-worth_of(self.learner.values, entrants), kind="stable")
            final = sorted(self._race(entrants[order], _POLISH_SHARE), key=standings.rank)[::-1]
            combined: list[Tiling] = []
            for parent in parents:
                rank = standings.rank(parent)
                better = [x for x in final if found[x] == parent and standings.rank(x) > rank]
                combined += combined_moves(parent, better)
            ledger.rate([x for x in combined if candidates.tile_count.allows(len(x))])
            stalled = 0 if standings.rank(standings.best(1)[0]) > level else stalled + 1
