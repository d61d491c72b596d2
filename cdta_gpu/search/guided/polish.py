"""Climbs from the best tilings by retiling small windows."""

import numpy as np

from cdta_gpu.search.guided.learning import Learner
from cdta_gpu.search.guided.purse import Purse
from cdta_gpu.search.guided.race import Field, Racer
from cdta_gpu.search.guided.standings import Standings
from cdta_gpu.search.guided.trials import Trials, distinct
from cdta_gpu.search.ledger import Ledger, as_rows, as_tilings
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.tiling.retile import Tiling, combined_moves

_TILES_PER_ROUND, _LEAST_ROUNDS, _MOST_ROUNDS = 5, 4, 16
"""The more tiles, the longer the climb, and the more rounds share the evaluations."""

_NEIGHBOUR_SHARE = 0.5
"""Of a round's evaluations, what goes to ranking the neighbours."""

_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 2000
_LEAST_DROPS = 16
_COMBINED, _SHUFFLES = 24, 4
_FINALISTS = 3
_MODEL_DROPS = 8
"""Fewer than in the first race, where the model has already had its say."""

_PATIENCE = 3
"""So many rounds in a row may bring nothing, where the model is good and coverage is easy."""


class Polisher:
    def __init__(
        self,
        candidates: Candidates,
        learner: Learner,
        racer: Racer,
        trials: Trials,
        ledger: Ledger,
        standings: Standings,
        rng: np.random.Generator,
    ) -> None:
        self._candidates, self._learner, self._racer = candidates, learner, racer
        self._trials, self._ledger, self._standings, self._rng = trials, ledger, standings, rng
        self._polished: set[Tiling] = set()

    def polish(self, purse: Purse) -> None:
        """Each round goes on from the best tiling whose neighbours have not been tried."""
        standings, stalled = self._standings, 0
        rounds = min(max(self._candidates.tiles // _TILES_PER_ROUND, _LEAST_ROUNDS), _MOST_ROUNDS)
        each = max(purse.left / rounds, 2 * _FINALISTS * self._ledger.drops)
        while purse.left >= self._ledger.drops and (parent := standings.best(self._polished)):
            self._polished.add(parent)
            level = standings.best()
            self._round(parent, min(each, purse.left))
            stalled = stalled + 1 if standings.best() == level else 0
            is_easy = not (self._learner.is_poor or standings.coverage_binds)
            if stalled >= _PATIENCE * (1 if is_easy else 8):
                return

    def _round(self, parent: Tiling, evaluations: float) -> None:
        """Ranks the neighbours on one block. Then races the best, and their moves made together."""
        racer, before = self._racer, self._ledger.evaluations
        share, cost = _NEIGHBOUR_SHARE * evaluations, self._trials.cost(_LEAST_DROPS)
        count = min(max(int(share / cost), _LEAST_NEIGHBOURS), _MOST_NEIGHBOURS)
        field = self._field(self._learner.neighbours(parent, count))
        if not len(field):
            return
        drops = _LEAST_DROPS * max(int(share / cost / len(field)), 1)
        racer.heat(field, share, _FINALISTS, 0, min(drops, self._trials.drops))
        best = as_tilings(field.tilings[:_COMBINED])
        combined = combined_moves(parent, best)
        for _ in range(_SHUFFLES):
            order = np.argsort(np.arange(1, len(best) + 1) * self._rng.random(len(best)))
            combined += combined_moves(parent, [best[n] for n in order])
        allowed = [x for x in combined if self._candidates.tile_count.allows(len(x))]
        rows = as_rows(allowed, self._candidates.tiles)
        field = self._field(distinct(np.concatenate([field.tilings[:1], rows, field.tilings])))
        racer.race(field, evaluations - (self._ledger.evaluations - before), _FINALISTS)

    def _field(self, tilings: np.ndarray) -> Field:
        return self._racer.field(tilings, _MODEL_DROPS * self._learner.expected(tilings))
