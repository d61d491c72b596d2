"""Races tilings: the field shrinks while the drops grow, and the last are scored on all drops."""

from itertools import pairwise

import numpy as np

from cdta_gpu.search.guided.purse import Purse
from cdta_gpu.search.guided.standings import Standings
from cdta_gpu.search.guided.trials import Block, Trials
from cdta_gpu.search.ledger import Ledger, as_tilings
from cdta_gpu.search.scorer import Job
from cdta_gpu.tiling.retile import Tiling

_FIRST_DROPS = 16
_GROWTH = 3
_MOST_ENTRANTS = 30_000
_FINAL_SHARES = 1.5
"""The final gets so many times the evaluations of a stage."""

_FINAL_BATCH = 4096

_MODEL_DROPS = 32
"""A good model's word counts as much as so many drops."""

_ANCHORS = 8
_PENALTY = 3.0
"""Falling short of coverage by the field's spread costs so many of its spreads in the objective."""


class Racer:
    def __init__(
        self, job: Job, trials: Trials, ledger: Ledger, standings: Standings, purse: Purse
    ) -> None:
        self._job, self._trials, self._ledger = job, trials, ledger
        self._standings, self._purse = standings, purse
        ends = [_FIRST_DROPS * _GROWTH**stage for stage in range(16)]
        ends = [end for end in ends if end * 2.5 <= trials.drops]
        self._stages = list(pairwise([0, *ends]))
        self._is_strict = not any(problem.outage_rank for problem in job.problems)
        self._hard: Block | None = None

    def field_size(self, share: float) -> int:
        """How many can enter a race that may spend this share of what is left."""
        drops = self._stages[0][1] if self._stages else self._trials.drops
        evaluations = (
            share * self._purse.left / (len(self._stages) + _FINAL_SHARES * bool(self._stages) or 1)
        )
        return min(int(evaluations / self._trials.cost(drops)), _MOST_ENTRANTS)

    def race(
        self, entrants: np.ndarray, expected: np.ndarray, trust: float, share: float
    ) -> list[Tiling]:
        """Returns those that reached the final.

        `expected` is the model's word on each, and `trust` how far to take it, from 0 to 1.
        """
        job, trials, purse = self._job, self._trials, self._purse
        field = _Field(entrants, expected, len(job.problems))
        binds = self._standings.coverage_binds
        anchors = self._standings.foremost(_ANCHORS)
        if not ((binds and not self._is_strict) or job.objective.combine == "worst"):
            anchors = anchors[:0]
        screens = binds and self._is_strict
        finalists = min(job.top_k, len(entrants))
        kept = (1 - share) * purse.left

        for number, (start, stop) in enumerate(self._stages):
            evaluations = (purse.left - kept) / (len(self._stages) - number + _FINAL_SHARES)
            size = int(evaluations / trials.cost(stop - start)) - len(anchors)
            if min(size, len(field)) <= finalists or len(field) * self._ledger.drops < evaluations:
                break
            field.keep(size)
            if screens:
                hard = tuple(
                    drops[min(start, len(drops) - 1) : stop] for drops in self._hard_drops()
                )
                field.bound(trials.score(field.tilings, [hard])["margin_db"])
                field.keep(max(int((field.margin_db >= 0).sum()), finalists))
            rows = trials.score(
                np.concatenate([anchors["tiling"], field.tilings]), [trials.deal(stop - start)]
            )
            self._enter(field, rows, anchors, start, stop)
            merit = (
                job.objective.combined(field.figures) * stop + field.expected * trust * _MODEL_DROPS
            )
            field.sort(self._with_coverage(merit, field.margin_db, binds))

        size = max(int((purse.left - kept) / self._ledger.drops), finalists)
        tilings = as_tilings(field.tilings[:size])
        final = self._ledger.rate(tilings[:_FINAL_BATCH], overtime=size == finalists)
        for first in range(_FINAL_BATCH, len(tilings), _FINAL_BATCH):
            final += self._ledger.rate(tilings[first : first + _FINAL_BATCH])
        return final

    def _hard_drops(self) -> Block:
        if self._hard is None:
            self._hard = self._trials.hardest_first(
                self._standings.foremost(2 * _ANCHORS)["tiling"]
            )
        return self._hard

    def _enter(
        self, field: "_Field", rows: np.ndarray, anchors: np.ndarray, start: int, stop: int
    ) -> None:
        """Anchors were scored on all drops, so they show how much easier or harder a block is."""
        own, figures, margin_db = rows[: len(anchors)], rows["figures"], rows["margin_db"]
        figures, margin_db = figures[len(anchors) :], margin_db[len(anchors) :]
        if len(anchors):
            figures = figures + (self._standings.figures(anchors) - own["figures"]).mean(axis=0)
        field.figures = (field.figures * start + figures * (stop - start)) / stop
        if self._is_strict:
            field.bound(margin_db)
        elif len(anchors):
            margin_db = margin_db + (anchors["margin_db"] - own["margin_db"]).mean()
            before = field.margin_db * start if start else 0.0
            field.margin_db = (before + margin_db * (stop - start)) / stop

    def _with_coverage(self, merit: np.ndarray, margin_db: np.ndarray, binds: bool) -> np.ndarray:
        shortfall = np.maximum(-margin_db, 0)
        if self._is_strict:  # whatever misses coverage on some drops misses it on all
            return np.where(shortfall > 0, merit.min() - shortfall, merit)
        if binds and margin_db.std():
            return merit - _PENALTY * shortfall * (merit.std() or 1.0) / margin_db.std()
        return merit


class _Field:
    """The tilings that are still in a race, the most promising first."""

    def __init__(self, tilings: np.ndarray, expected: np.ndarray, scenarios: int) -> None:
        self.tilings, self.expected = tilings, expected
        self.figures = np.zeros((len(tilings), scenarios))
        self.margin_db = np.full(len(tilings), np.inf)

    def __len__(self) -> int:
        return len(self.tilings)

    def keep(self, count: int) -> None:
        self._take(slice(count))

    def sort(self, merit: np.ndarray) -> None:
        self._take(np.argsort(-merit, kind="stable"))

    def bound(self, margin_db: np.ndarray) -> None:
        """Takes in the margins on some drops, and moves those that miss coverage to the end."""
        self.margin_db = np.minimum(self.margin_db, margin_db)
        self.sort(np.minimum(self.margin_db, 0))

    def _take(self, rows: slice | np.ndarray) -> None:
        vars(self).update({name: values[rows] for name, values in vars(self).items()})
