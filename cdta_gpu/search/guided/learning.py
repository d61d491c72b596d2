"""Learns the placements' values from samples, and checks them on tilings that took no part."""

import math
from functools import partial

import numpy as np

from cdta_gpu.search.guided.proposals import Proposer
from cdta_gpu.search.guided.purse import Purse
from cdta_gpu.search.guided.standings import Standings
from cdta_gpu.search.guided.trials import Trials, distinct, marks_of
from cdta_gpu.search.ledger import Ledger, as_tilings
from cdta_gpu.search.scorer import Job
from cdta_gpu.tiling.retile import Tiling

_POOR_FIT = 0.25
"""Of the held-out tilings' variance, a model that explains less is not followed."""

_WIDE = (0.0, 0.5, 0.75, 1.0, 1.5), 1.0
_NARROW = (0.0, 1.0, 2.0, 3.0, 5.0), 0.5
"""How strongly each round's samples lean to high worth, and what older rounds' weight fades by.

The best few thousand of a vast space lie so far out that only samples from near them count.
"""

_VAST = 10**10
_ROUND_SHARE = 0.065
"""Of the evaluations that are left."""

_BLOCK_DROPS, _EDGE_BLOCK_DROPS, _MOST_BLOCK_DROPS = 8, 32, 256
"""A percentile needs more drops than a mean before it says anything."""

_LEAST_SAMPLES, _MOST_SAMPLES = 16, 3500
_BLOCK_SAMPLES, _MOST_BLOCKS = 100, 32
_KEPT_ROUNDS = 16

_CHECK_SHARE = 0.03
_LEAST_CHECKED, _MOST_CHECKED = 48, 200
_CHECK_DROPS = 256

_SHOWN = 4
"""So many of each round's most promising samples are scored on all drops."""


class Learner:
    """Holds the model, and the samples that it was fitted to.

    Attributes:
        values: the model's, for the objective.
        fit: the share of the variance among held-out tilings that they explain, once it is known.
        checked: those tilings, and `check` their trial.
    """

    def __init__(
        self,
        job: Job,
        tilings: int | None,
        proposer: Proposer,
        trials: Trials,
        ledger: Ledger,
        standings: Standings,
    ) -> None:
        self._job, self._proposer, self._trials = job, proposer, trials
        self._ledger, self._standings = ledger, standings
        self._model = proposer.model
        self._samples = [rows for rows in ledger.trials if "tiling" in (rows.dtype.names or ())]
        self._ordinary = proposer.draw(self._model.blank, _MOST_CHECKED)
        self._weights = np.ones(len(job.problems))
        self._caution = 0.0
        self._leans, self._fading = _WIDE if tilings and tilings < _VAST else _NARROW
        self._least_drops = _EDGE_BLOCK_DROPS if job.problems[0].edge_rate else _BLOCK_DROPS
        self.values = self._aim = self._model.blank
        self.fit: float | None = None
        self.checked = self._ordinary[:0]
        self.check: np.ndarray = np.empty(0)

    @property
    def is_poor(self) -> bool:
        return (self.fit or 0.0) < _POOR_FIT

    @property
    def predicted(self) -> np.ndarray:
        """The held-out tilings' worth."""
        return self._model.worth(self.values, self.checked)

    @property
    def measured(self) -> np.ndarray:
        """The held-out tilings' objectives."""
        return self._job.objective.combined(self.check["figures"])

    def time(self, purse: Purse) -> None:
        """Takes ever more samples until the pace is known."""
        evaluations = _LEAST_SAMPLES * self._trials.cost(self._least_drops)
        while purse.needs_timing and evaluations < purse.total / 4:
            self._sample(0.0, evaluations)
            evaluations *= 3

    def learn(self, purse: Purse) -> None:
        """Samples and fits in rounds, for as long as the model is worth following."""
        for lean in self._leans:
            if lean and self.is_poor:
                return
            if not self._sample(lean, _ROUND_SHARE * purse.left):
                return
            if not len(self.check):
                self._hold_out(_CHECK_SHARE * purse.left)
            self._refit()
            tilings = distinct(self._samples[-1]["tiling"])
            order = np.argsort(-self._model.worth(self._aim, tilings), kind="stable")
            shown = min(_SHOWN, int(_ROUND_SHARE * purse.left / self._ledger.drops))
            self._adapt(self._ledger.rate(as_tilings(tilings[order[:shown]])))

    def promising(self, count: int) -> np.ndarray:
        """The model's best. If it is poor, also the samples that did best, and fresh ones."""
        if not self.is_poor and not self._standings.coverage_binds:
            return self._proposer.best(self._aim, count)
        found = [self._proposer.best(self._aim, -(-count // 3))]
        if self.is_poor and self._samples:
            rows = self._samples[-1]
            figures, block = self._figures(rows), rows["block"]
            figures -= (np.bincount(block, figures) / np.bincount(block))[block]
            found.append(rows["tiling"][np.argsort(-figures, kind="stable")[: count // 3]])
        lean = 0.0 if self.is_poor else 1.0
        found.append(self._proposer.draw(lean * self._aim, count))
        return distinct(np.concatenate(found))[:count]

    def neighbours(self, tiling: Tiling, count: int) -> np.ndarray:
        """The most promising first."""
        aim = self._aim * (not self.is_poor)
        found = self._proposer.neighbours(tiling, aim, count)
        return found[np.argsort(-self._model.worth(aim, found), kind="stable")[:count]]

    def expected(self, tilings: np.ndarray) -> np.ndarray:
        """Their worth, as far as the model can be trusted."""
        return self._model.worth(self.values, tilings) * (0.0 if self.is_poor else self.fit or 0.0)

    def _sample(self, lean: float, evaluations: float) -> bool:
        least = self._least_drops
        count = min(int(evaluations / self._trials.cost(least)), _MOST_SAMPLES)
        if count < _LEAST_SAMPLES:
            return False
        drops = min(least * int(evaluations / count / self._trials.cost(least)), _MOST_BLOCK_DROPS)
        blocks = min(max(1, count // _BLOCK_SAMPLES), _MOST_BLOCKS, -(-self._trials.drops // drops))
        tilings = self._proposer.draw(lean * self._aim, count)
        dealt = [self._trials.deal(drops) for _ in range(blocks)]
        self._samples.append(self._trials.score(tilings, dealt, keep=True))
        return True

    def _hold_out(self, evaluations: float) -> None:
        trials = self._trials
        drops = int(evaluations / _LEAST_CHECKED / trials.cost(1))
        drops = min(max(drops, _BLOCK_DROPS), _CHECK_DROPS)
        count = int(evaluations / trials.cost(drops))
        if count >= 4:
            self.checked = distinct(self._ordinary)[:count]
            self.check = trials.score(self.checked, [trials.deal(drops)])

    def _refit(self) -> None:
        held_out = marks_of(self.checked)
        samples = [rows[~np.isin(rows["mark"], held_out)] for rows in self._samples[-_KEPT_ROUNDS:]]
        if not (samples := [rows for rows in samples if len(rows)]):
            return
        fit = partial(self._model.fit, samples, fading=self._fading)
        self.values = fit([self._figures(rows) for rows in samples])
        self._aim = self._in_units(self.values)
        if self._caution:
            margins = fit([rows["margin_db"] for rows in samples])
            self._aim = self._in_units(self._aim + self._caution * self._in_units(margins))
        if len(self.check):
            self.fit = _explained(self.predicted, self.measured)

    def _figures(self, rows: np.ndarray) -> np.ndarray:
        return rows["figures"] @ (self._weights / self._weights.sum())

    def _in_units(self, values: np.ndarray) -> np.ndarray:
        tiles = self._ordinary.shape[1]
        spread = self._model.worth(values, self._ordinary).std() / math.sqrt(tiles)
        return values / spread if spread > 1e-9 * np.abs(values).max() else np.zeros(len(values))

    def _adapt(self, rated: list[Tiling]) -> None:
        """Leans towards coverage while the favourites miss it, and towards the worst scenario."""
        if not rated:
            return
        missing = np.mean([self._ledger.seen[tiling][1] < 0 for tiling in rated])
        if missing > 0.5:
            self._caution = max(0.5, min(2 * self._caution, 4.0))
        if self._job.objective.combine == "worst":
            worst = self._standings.figures(self._standings.foremost(_SHOWN)).argmin(axis=1)
            self._weights += len(self._weights) * np.bincount(worst, None, len(self._weights))


def _explained(predicted: np.ndarray, measured: np.ndarray) -> float:
    """The squared correlation, or zero if it is not positive."""
    first, second = predicted - predicted.mean(), measured - measured.mean()
    product = float(first @ second)
    return product**2 / float((first @ first) * (second @ second)) if product > 0 else 0.0
