"""Fits the surrogate to sampled tilings, and tests it on tilings that took no part in the fit."""

import math
from functools import partial

import numpy as np

from cdta_gpu.search.evaluation_log import EvaluationLog, as_tilings
from cdta_gpu.search.guided.budget import Budget
from cdta_gpu.search.guided.proposals import Proposer
from cdta_gpu.search.guided.subsets import BlockSampler, digests_of, distinct
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.tiling.retile import Tiling

_POOR_FIT = 0.25
"""Of the held-out tilings' variance, a surrogate that explains less is not followed."""

_WIDE = (0.0, 0.5, 0.75, 1.0, 1.5), 1.0
_NARROW = (0.0, 1.0, 2.0, 3.0, 5.0), 0.5
"""Each round's inverse temperature for sampling, and the factor on the weight of older rounds.

The best few thousand of a huge space are so unusual that only samples near them help.
"""

_HUGE_SPACE = 10**10
_ROUND_SHARE = 0.065
"""Of the evaluations that are left."""

_BLOCK_DROPS, _MOST_BLOCK_DROPS = 8, 256

_LEAST_SAMPLES, _MOST_SAMPLES = 16, 3500
_BLOCK_SAMPLES, _MOST_BLOCKS = 100, 32
_KEPT_ROUNDS = 16

_CHECK_SHARE = 0.03
_LEAST_CHECKED, _MOST_CHECKED = 48, 200
_CHECK_DROPS = 256

_SHOWN = 4
"""So many of each round's most promising samples are scored on all drops."""


class SurrogateTrainer:
    """Holds the surrogate, and the samples that it was fitted to.

    Attributes:
        values: the surrogate's, for the objective.
        fit: the share of the variance among held-out tilings that they explain, once it is known.
        checked: those tilings, and `check` their scores.
    """

    def __init__(
        self,
        job: ScoringJob,
        tilings: int | None,
        proposer: Proposer,
        sampler: BlockSampler,
        log: EvaluationLog,
    ) -> None:
        self._job, self._proposer, self._sampler = job, proposer, sampler
        self._log = log
        self._surrogate = proposer.surrogate
        self._samples = [rows for rows in log.trials if "tiling" in (rows.dtype.names or ())]
        self._uniform = proposer.draw(self._surrogate.zeros, _MOST_CHECKED)
        self._weights = np.ones(len(job.problems))
        self._coverage_weight = 0.0
        self._inverse_temperatures, self._fading = (
            _WIDE if tilings and tilings < _HUGE_SPACE else _NARROW
        )
        self._least_drops = job.ranking.objective.least_drops
        self.values = self._target = self._surrogate.zeros
        self.fit: float | None = None
        self.checked = self._uniform[:0]
        self.check: np.ndarray = np.empty(0)

    @property
    def is_poor(self) -> bool:
        return (self.fit or 0.0) < _POOR_FIT

    @property
    def predicted(self) -> np.ndarray:
        """The surrogate's prediction for the held-out tilings."""
        return self._surrogate.predict(self.values, self.checked)

    @property
    def measured(self) -> np.ndarray:
        """The held-out tilings' objectives."""
        return self._job.ranking.combined(self.check["figures"])

    def time(self, budget: Budget) -> None:
        """Takes ever more samples until the speed of scoring is known."""
        evaluations = _LEAST_SAMPLES * self._sampler.cost(self._least_drops)
        while budget.needs_timing and evaluations < budget.total / 4:
            self._sample(0.0, evaluations)
            evaluations *= 3

    def learn(self, budget: Budget) -> None:
        """Samples and fits in rounds, for as long as the surrogate fits well enough."""
        for inverse_temperature in self._inverse_temperatures:
            if inverse_temperature and self.is_poor:
                return
            if not self._sample(inverse_temperature, _ROUND_SHARE * budget.left):
                return
            if not len(self.check):
                self._hold_out(_CHECK_SHARE * budget.left)
            self._refit()
            tilings = distinct(self._samples[-1]["tiling"])
            order = np.argsort(-self._surrogate.predict(self._target, tilings), kind="stable")
            shown = min(_SHOWN, int(_ROUND_SHARE * budget.left / self._log.drops))
            self._adapt(self._log.rate(as_tilings(tilings[order[:shown]])))

    def promising(self, count: int) -> np.ndarray:
        """The surrogate's best tilings. If it fits poorly, also the best samples and fresh ones."""
        if not self.is_poor and not self._log.coverage_binds:
            return self._proposer.best(self._target, count)
        found = [self._proposer.best(self._target, -(-count // 3))]
        if self.is_poor and self._samples:
            rows = self._samples[-1]
            figures, block = self._figures(rows), rows["block"]
            figures -= (np.bincount(block, figures) / np.bincount(block))[block]
            found.append(rows["tiling"][np.argsort(-figures, kind="stable")[: count // 3]])
        inverse_temperature = 0.0 if self.is_poor else 1.0
        found.append(self._proposer.draw(inverse_temperature * self._target, count))
        return distinct(np.concatenate(found))[:count]

    def neighbours(self, tiling: Tiling, count: int) -> np.ndarray:
        """The most promising first."""
        target = self._target * (not self.is_poor)
        found = self._proposer.neighbours(tiling, target, count)
        return found[np.argsort(-self._surrogate.predict(target, found), kind="stable")[:count]]

    def expected(self, tilings: np.ndarray) -> np.ndarray:
        """The prediction for these tilings, scaled by how well the surrogate fits."""
        return self._surrogate.predict(self.values, tilings) * (
            0.0 if self.is_poor else self.fit or 0.0
        )

    def _sample(self, inverse_temperature: float, evaluations: float) -> bool:
        least = self._least_drops
        count = min(int(evaluations / self._sampler.cost(least)), _MOST_SAMPLES)
        if count < _LEAST_SAMPLES:
            return False
        drops = min(least * int(evaluations / count / self._sampler.cost(least)), _MOST_BLOCK_DROPS)
        blocks = min(
            max(1, count // _BLOCK_SAMPLES), _MOST_BLOCKS, -(-self._sampler.drops // drops)
        )
        tilings = self._proposer.draw(inverse_temperature * self._target, count)
        drawn = [self._sampler.next_block(drops) for _ in range(blocks)]
        self._samples.append(self._sampler.score(tilings, drawn, keep=True))
        return True

    def _hold_out(self, evaluations: float) -> None:
        sampler = self._sampler
        drops = int(evaluations / _LEAST_CHECKED / sampler.cost(1))
        drops = min(max(drops, _BLOCK_DROPS), _CHECK_DROPS)
        count = int(evaluations / sampler.cost(drops))
        if count >= 4:
            self.checked = distinct(self._uniform)[:count]
            self.check = sampler.score(self.checked, [sampler.next_block(drops)])

    def _refit(self) -> None:
        held_out = digests_of(self.checked)
        samples = [rows[~np.isin(rows["mark"], held_out)] for rows in self._samples[-_KEPT_ROUNDS:]]
        if not (samples := [rows for rows in samples if len(rows)]):
            return
        fit = partial(self._surrogate.fit, samples, fading=self._fading)
        self.values = fit([self._figures(rows) for rows in samples])
        self._target = self._in_units(self.values)
        if self._coverage_weight:
            margins = fit([rows["margin_db"] for rows in samples])
            self._target = self._in_units(
                self._target + self._coverage_weight * self._in_units(margins)
            )
        if len(self.check):
            self.fit = _explained(self.predicted, self.measured)

    def _figures(self, rows: np.ndarray) -> np.ndarray:
        return rows["figures"] @ (self._weights / self._weights.sum())

    def _in_units(self, values: np.ndarray) -> np.ndarray:
        tiles = self._uniform.shape[1]
        spread = self._surrogate.predict(values, self._uniform).std() / math.sqrt(tiles)
        return values / spread if spread > 1e-9 * np.abs(values).max() else np.zeros(len(values))

    def _adapt(self, rated: list[Tiling]) -> None:
        """Weights coverage more while the best tilings miss it, and the worst scenario too."""
        if not rated:
            return
        missing = np.mean([tiling in self._log.uncovered for tiling in rated])
        if missing > 0.5:
            self._coverage_weight = max(0.5, min(2 * self._coverage_weight, 4.0))
        if self._job.ranking.combine == "worst":
            worst = self._job.ranking.figures(self._log.highest(_SHOWN)).argmin(axis=1)
            self._weights += len(self._weights) * np.bincount(worst, None, len(self._weights))


def _explained(predicted: np.ndarray, measured: np.ndarray) -> float:
    """The squared correlation, or zero if it is not positive."""
    first, second = predicted - predicted.mean(), measured - measured.mean()
    product = float(first @ second)
    return product**2 / float((first @ first) * (second @ second)) if product > 0 else 0.0
