"""Successive halving: each rung scores fewer tilings on more drops, and the final on all drops."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cdta_gpu.search.evaluation_log import EvaluationLog, as_tilings
from cdta_gpu.search.guided.budget import Budget
from cdta_gpu.search.guided.steering import allowed
from cdta_gpu.search.guided.subsets import Block, BlockSampler, digests_of
from cdta_gpu.search.scorer import ScoringJob

_FIRST_DROPS = 24
_GROWTH = 3
_MOST_CONTENDERS = 30_000
_FINAL_SHARES = 1.5
"""The final gets this many times the evaluations of a rung."""

_FINAL_BATCH = 4096
_LATE_FINALISTS = 4
"""This many are scored on all drops even when the time is up, so that the rungs are not wasted."""

_ANCHORS = 8
_PENALTY = 3.0
"""Merit lost per coverage shortfall, both in standard deviations over the contenders."""


@dataclass(eq=False)
class Contenders:
    """The tilings that successive halving has not yet discarded, the most promising first.

    Attributes:
        expected: the surrogate's prediction for each, times its weight as a number of drops.
        figures: (tiling, scenario), the means over the drops so far.
        margin_db: the estimated coverage margin; without outage, an upper bound.
    """

    tilings: np.ndarray
    expected: np.ndarray
    figures: np.ndarray
    margin_db: np.ndarray

    def __len__(self) -> int:
        return len(self.tilings)

    def keep(self, rows: slice | np.ndarray) -> None:
        vars(self).update({name: values[rows] for name, values in vars(self).items()})

    def sort(self, merit: np.ndarray) -> None:
        self.keep(np.argsort(-merit, kind="stable"))

    def bound(self, margin_db: np.ndarray) -> None:
        """Lowers the margins to those on some drops, and moves tilings that miss coverage last."""
        self.margin_db = np.minimum(self.margin_db, margin_db)
        self.sort(np.minimum(self.margin_db, 0))


class SuccessiveHalving:
    def __init__(
        self, job: ScoringJob, sampler: BlockSampler, log: EvaluationLog, budget: Budget
    ) -> None:
        self._job, self._sampler, self._log = job, sampler, log
        self._budget = budget
        ends = [_FIRST_DROPS * _GROWTH**stage for stage in range(16)]
        self._rungs = list(pairwise([0, *(end for end in ends if 2.5 * end <= sampler.drops)]))
        self._is_strict = not any(problem.outage_rank for problem in job.problems)
        self._hard: Block | None = None

    def capacity(self, evaluations: float) -> int:
        """How many tilings can enter a run that may use this many evaluations."""
        each = self._log.drops
        if self._rungs:
            each = int(self._sampler.cost(_FIRST_DROPS) * (len(self._rungs) + _FINAL_SHARES))
        return min(int(evaluations / each), _MOST_CONTENDERS)

    def contenders(self, tilings: np.ndarray, expected: np.ndarray) -> Contenders:
        """The tilings as contenders, except those scored on all drops or with high side lobes."""
        figures = np.zeros((len(tilings), len(self._job.problems)))
        contenders = Contenders(tilings, expected, figures, np.full(len(tilings), np.inf))
        scored = np.concatenate([digests_of(rows["tiling"]) for rows in self._log.ratings()])
        contenders.keep(~np.isin(digests_of(tilings), scored))
        if check := self._job.side_lobes:
            contenders.keep(allowed(check, contenders.tilings, self._job.compute.threads))
        return contenders

    def run(self, contenders: Contenders, evaluations: float, finalists: int) -> None:
        """Runs the rungs, then the final with at least `finalists` tilings if the budget allows."""
        log, budget = self._log, self._budget
        kept = max(budget.left - evaluations, 0)
        for number, (start, stop) in enumerate(self._rungs):
            left = budget.left - kept
            share = left / (len(self._rungs) - number + _FINAL_SHARES)
            is_small = len(contenders) * log.drops <= left
            if is_small or not self.rung(contenders, share, finalists, start, stop):
                break
        if log.seconds_left <= 0:
            log.rate(as_tilings(contenders.tilings[:_LATE_FINALISTS]), overtime=True)
        self.final(contenders.tilings[: max(int((budget.left - kept) / log.drops), finalists)])

    def final(self, tilings: np.ndarray) -> None:
        for first in range(0, len(tilings), _FINAL_BATCH):
            self._log.rate(as_tilings(tilings[first : first + _FINAL_BATCH]))

    def rung(
        self, contenders: Contenders, evaluations: float, least: int, start: int, stop: int
    ) -> bool:
        """Scores as many as fit from `start` drops to `stop`. False if that is `least` or fewer."""
        sampler, binds = self._sampler, self._log.coverage_binds
        needs_anchors = (binds and not self._is_strict) or self._job.ranking.combine == "worst"
        anchors = self._log.highest(_ANCHORS * needs_anchors)
        hard = self._hard_drops() if binds and self._is_strict else None
        size = int(min(evaluations, self._budget.left / 2) / sampler.cost(stop - start)) - len(
            anchors
        )
        if min(size, len(contenders)) <= least:
            return False
        contenders.keep(slice(size))
        if hard:
            block = tuple(drops[min(start, len(drops) - 1) : stop] for drops in hard)
            contenders.bound(sampler.score(contenders.tilings, [block])["margin_db"])
            contenders.keep(slice(max(int((contenders.margin_db >= 0).sum()), least + 1)))
        tilings = np.concatenate([anchors["tiling"], contenders.tilings])
        self._enter(
            contenders,
            sampler.score(tilings, [sampler.next_block(stop - start)]),
            anchors,
            start,
            stop,
        )
        merit = self._job.ranking.combined(contenders.figures) * stop + contenders.expected
        contenders.sort(self._with_coverage(merit, contenders.margin_db, binds))
        return True

    def _hard_drops(self) -> Block | None:
        count = min(2 * _ANCHORS, int(self._budget.left / self._log.drops / 10))
        if self._hard is None and count:
            self._hard = self._sampler.hardest_first(self._log.highest(count)["tiling"])
        return self._hard

    def _enter(
        self, contenders: Contenders, rows: np.ndarray, anchors: np.ndarray, start: int, stop: int
    ) -> None:
        """Adds a block's scores, corrected for its difficulty by anchors scored on all drops."""
        own, rows = rows[: len(anchors)], rows[len(anchors) :]
        figures, margin_db = rows["figures"], rows["margin_db"]
        if len(anchors):
            figures = figures + (self._job.ranking.figures(anchors) - own["figures"]).mean(axis=0)
        contenders.figures = (contenders.figures * start + figures * (stop - start)) / stop
        if self._is_strict:
            contenders.bound(margin_db)
        elif len(anchors):
            margin_db = margin_db + (anchors["margin_db"] - own["margin_db"]).mean()
            before = contenders.margin_db * start if start else 0.0
            contenders.margin_db = (before + margin_db * (stop - start)) / stop

    def _with_coverage(self, merit: np.ndarray, margin_db: np.ndarray, binds: bool) -> np.ndarray:
        shortfall = np.maximum(-margin_db, 0)
        if self._is_strict:  # a tiling that misses coverage on some drops misses it on all
            return np.where(shortfall > 0, merit.min() - shortfall, merit)
        if binds and margin_db.std():
            return merit - _PENALTY * shortfall * (merit.std() or 1.0) / margin_db.std()
        return merit
