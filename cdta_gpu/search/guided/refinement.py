"""Improves the best tilings by retiling small windows."""

import numpy as np

from cdta_gpu.search.evaluation_log import EvaluationLog, as_rows, as_tilings
from cdta_gpu.search.guided.budget import Budget
from cdta_gpu.search.guided.halving import Contenders, SuccessiveHalving
from cdta_gpu.search.guided.subsets import BlockSampler, distinct
from cdta_gpu.search.guided.training import SurrogateTrainer
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.tiling.retile import Tiling, combined_moves

_TILES_PER_ROUND, _LEAST_ROUNDS, _MOST_ROUNDS = 5, 4, 16
"""The more tiles, the longer refinement takes, and the more rounds share the evaluations."""

_NEIGHBOUR_SHARE = 0.5
"""Of a round's evaluations, what goes to ranking the neighbours."""

_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 2000
_LEAST_DROPS = 16
_COMBINED, _SHUFFLES = 24, 4
_FINALISTS = 3
_SURROGATE_DROPS = 8
"""The prediction's weight in drops: less than in the first halving, which has already used it."""

_PATIENCE = 3
"""Stop after this many rounds in a row with no gain, if the surrogate is good and coverage easy."""


class NeighbourRefiner:
    def __init__(
        self,
        candidates: Candidates,
        trainer: SurrogateTrainer,
        halving: SuccessiveHalving,
        sampler: BlockSampler,
        log: EvaluationLog,
        rng: np.random.Generator,
    ) -> None:
        self._candidates, self._trainer, self._halving = candidates, trainer, halving
        self._sampler, self._log, self._rng = sampler, log, rng
        self._refined: set[Tiling] = set()

    def refine(self, budget: Budget) -> None:
        """Each round goes on from the best tiling whose neighbours have not been tried."""
        log, stalled = self._log, 0
        rounds = min(max(self._candidates.tiles // _TILES_PER_ROUND, _LEAST_ROUNDS), _MOST_ROUNDS)
        each = max(budget.left / rounds, 2 * _FINALISTS * self._log.drops)
        while budget.left >= self._log.drops and (parent := log.best(self._refined)):
            self._refined.add(parent)
            level = log.best()
            self._round(parent, min(each, budget.left))
            stalled = stalled + 1 if log.best() == level else 0
            is_easy = not (self._trainer.is_poor or log.coverage_binds)
            if stalled >= _PATIENCE * (1 if is_easy else 8):
                return

    def _round(self, parent: Tiling, evaluations: float) -> None:
        """Ranks neighbours on one block, then runs halving on the best and their combined moves."""
        halving, before = self._halving, self._log.evaluations
        share, cost = _NEIGHBOUR_SHARE * evaluations, self._sampler.cost(_LEAST_DROPS)
        count = min(max(int(share / cost), _LEAST_NEIGHBOURS), _MOST_NEIGHBOURS)
        contenders = self._contenders(self._trainer.neighbours(parent, count))
        if not len(contenders):
            return
        drops = _LEAST_DROPS * max(int(share / cost / len(contenders)), 1)
        halving.rung(contenders, share, _FINALISTS, 0, min(drops, self._sampler.drops))
        best = as_tilings(contenders.tilings[:_COMBINED])
        combined = combined_moves(parent, best)
        for _ in range(_SHUFFLES):
            order = np.argsort(np.arange(1, len(best) + 1) * self._rng.random(len(best)))
            combined += combined_moves(parent, [best[n] for n in order])
        allowed = [x for x in combined if self._candidates.tile_count.allows(len(x))]
        rows = as_rows(allowed, self._candidates.tiles)
        contenders = self._contenders(
            distinct(np.concatenate([contenders.tilings[:1], rows, contenders.tilings]))
        )
        halving.run(contenders, evaluations - (self._log.evaluations - before), _FINALISTS)

    def _contenders(self, tilings: np.ndarray) -> Contenders:
        return self._halving.contenders(tilings, _SURROGATE_DROPS * self._trainer.expected(tilings))
