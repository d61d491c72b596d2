"""Records what a local or guided search has scored, and how much budget and time are left."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from time import monotonic

import numpy as np

from cdta_gpu.backends.base import Progress
from cdta_gpu.link.ranking import best_first
from cdta_gpu.search.checkpoint import Checkpoint
from cdta_gpu.search.context import RunContext, SearchStopped
from cdta_gpu.search.running_summary import RunningSummary, with_tilings
from cdta_gpu.support.limits import MAX_BUDGET
from cdta_gpu.tiling.retile import Tiling

_BATCHES_PER_WRITE = 64

_WATCHED = 16
"""Coverage is a binding constraint if half of so many best tilings miss it."""

_MOST_HIGHEST = 256
"""The most ratings that `highest` can be asked for."""

Rater = Callable[[np.ndarray, Progress | None], np.ndarray]


def as_rows(tilings: Sequence[Tiling], width: int) -> np.ndarray:
    rows = np.full((len(tilings), width), -1, np.int32)
    for row, tiling in zip(rows, tilings, strict=True):
        row[: len(tiling)] = tiling
    return rows


def as_tilings(rows: np.ndarray) -> list[Tiling]:
    lengths = (rows >= 0).sum(axis=1).tolist()
    return [tuple(row[:length]) for row, length in zip(rows.tolist(), lengths, strict=True)]


class EvaluationLog:
    """Rates tilings against a budget and a time limit. The time runs from the start of the run.

    Attributes:
        seen: the objective and the margin, side lobes included, of each tiling that was scored on
            all drops.
        uncovered: those of them that miss coverage.
        curve: (tilings scored, best objective with no negative margin) at each improvement.
        trials: what was scored on some of the drops. Each row has its `evaluations`.
        drops: those of all scenarios. The budget allows so many evaluations for each tiling.
        inherited: the evaluations that were made under a smaller budget or time limit.
    """

    def __init__(self, context: RunContext, rater: Rater, backend: str) -> None:
        self._context, self._job, self._rater, self._budget = (
            context,
            context.job,
            rater,
            context.budget,
        )
        self._checkpoint = checkpoint = Checkpoint(context, backend, lambda rows: rater(rows, None))
        self._progress: Progress = lambda _count: None
        self._batches: list[np.ndarray] = []
        self.seen: dict[Tiling, tuple[float, float]] = {}
        self.uncovered: set[Tiling] = set()
        self.curve: list[tuple[int, float]] = []
        self.totals = RunningSummary.empty(context.job)
        self._highest = self.totals.sample
        self.trials = list(checkpoint.earlier_trials)
        self.drops = sum(problem.drops for problem in context.job.problems)
        self.evaluations = sum(int(rows["evaluations"].sum()) for rows in self.trials)
        for ratings in checkpoint.earlier_ratings:
            places = {tiling: n for n, tiling in enumerate(as_tilings(ratings["tiling"]))}
            if new := [tiling for tiling in places if tiling not in self.seen]:
                self._enter(new, ratings[[places[tiling] for tiling in new]])
        self.inherited, self.seconds = self.evaluations, checkpoint.earlier_seconds
        self._ticked = context.began

    @contextmanager
    def searching(self, unit: str) -> Iterator[Progress]:
        """Shows progress in tilings or in evaluations, and stores all that is scored in the end."""
        each = 1 if unit == "tilings" else self.drops
        total = None if self._budget == MAX_BUDGET else self._budget * each
        self._context.begin()
        try:
            with self._context.monitor.stage(
                "Searching", unit, total, self.inherited * each // self.drops
            ) as advance:
                self._progress = lambda count: advance(count * each)
                yield advance
        except KeyboardInterrupt:
            self._checkpoint.save()
            raise SearchStopped(self.totals) from None
        self._checkpoint.save()

    @property
    def evaluations_left(self) -> int:
        return self._budget * self.drops - self.evaluations

    @property
    def seconds_left(self) -> float:
        return (self._context.config.search.time_limit_s or math.inf) - self.seconds

    @property
    def spent(self) -> float:
        """The share of this segment's budget or of its time that is used, whichever is larger."""
        if self.evaluations_left <= 0 or self.seconds_left <= 0:
            return 1.0
        made, taken = (
            self.evaluations - self.inherited,
            self.seconds - self._checkpoint.earlier_seconds,
        )
        return max(made / (made + self.evaluations_left), taken / (taken + self.seconds_left))

    @property
    def coverage_binds(self) -> bool:
        return bool(np.mean(self.highest(_WATCHED)["margin_db"] < 0) >= 0.5)

    def highest(self, count: int) -> np.ndarray:
        """The ratings with the highest objective, whatever their coverage."""
        assert count <= _MOST_HIGHEST
        return self._highest[:count]

    def best(self, but: Container[Tiling] = ()) -> Tiling | None:
        """The best tiling outside `but`: by the shortfall in its margin, then by the objective."""
        seen = self.seen
        others = (tiling for tiling in seen if tiling not in but)
        return max(others, key=lambda x: (min(seen[x][1], 0.0), seen[x][0]), default=None)

    def ratings(self) -> Iterator[np.ndarray]:
        """With their tilings, indexed in the order of scoring."""
        for start in range(0, len(self._batches), _BATCHES_PER_WRITE):
            yield np.concatenate(self._batches[start : start + _BATCHES_PER_WRITE])

    def rate(self, tilings: Sequence[Tiling], overtime: bool = False) -> list[Tiling]:
        """Rates the tilings not yet seen, as far as the budget goes, and returns them."""
        new = [tiling for tiling in dict.fromkeys(tilings) if tiling not in self.seen]
        new = sorted(new[: max(0, self.evaluations_left // self.drops)])  # in order they share work
        if not new or (self.seconds_left <= 0 and not overtime):
            return []
        self._enter(new, self._look_up_or_score(as_rows(new, self._job.problems[0].tiles)))
        self._checkpoint.save_if_due()
        return new

    def trial(self, key: str, score: Callable[[], np.ndarray]) -> np.ndarray:
        """The rows that are stored under this key, or else those that `score` gives."""
        if found := self._checkpoint.trials.pop(key, None):
            rows, self.seconds = found[0], max(self.seconds, found[1])
            self._progress(int(rows["evaluations"].sum()) // self.drops)
        else:
            rows = score()
            self.seconds += monotonic() - self._ticked
            self._checkpoint.add_trial(key, rows, self.seconds)
        self._ticked = monotonic()
        self.trials.append(rows)
        self.evaluations += int(rows["evaluations"].sum())
        self._checkpoint.save_if_due()
        return rows

    def _enter(self, tilings: list[Tiling], batch: np.ndarray) -> None:
        batch["index"] = len(self.seen) + np.arange(len(batch))
        self.uncovered.update(compress(tilings, batch["margin_db"] < 0))
        limited, totals = batch, self.totals
        if check := self._job.side_lobes:
            known = totals.contenders if len(totals.leader) else totals.widest
            limited = check.apply(batch, batch["tiling"], self._job.compute.threads, known=known)
        figures = zip(batch["objective"].tolist(), limited["margin_db"].tolist(), strict=True)
        self.seen.update(zip(tilings, figures, strict=True))
        self.evaluations += len(batch) * self.drops
        self._batches.append(batch)
        rows = np.concatenate([self._highest, batch])
        self._highest = rows[best_first(rows)[:_MOST_HIGHEST]]
        self.totals = self.totals.merge(
            self._job, RunningSummary.of(self._job, limited, batch["tiling"], 1)
        )
        for best in self.totals.leader["objective"].tolist():
            if not self.curve or best > self.curve[-1][1]:
                self.curve.append((len(self.seen), best))

    def _look_up_or_score(self, rows: np.ndarray) -> np.ndarray:
        batch = np.empty(len(rows), self.totals.sample.dtype)
        missing = np.ones(len(rows), bool)
        for place, row in enumerate(rows):
            if found := self._checkpoint.ratings.pop(row.tobytes(), None):
                batch[place], missing[place] = found[0], False
                self.seconds = max(self.seconds, found[1])
        self._progress(len(rows) - int(missing.sum()))
        if missing.any():
            batch[missing] = with_tilings(self._rater(rows[missing], self._progress), rows[missing])
            self.seconds += monotonic() - self._ticked
            self._checkpoint.add_ratings(batch[missing], self.seconds)
        self._ticked = monotonic()
        return batch
