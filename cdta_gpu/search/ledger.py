"""The local search's record of every tiling scored, which is also what lets it resume.

The search is a function of its seed and of the ratings it has seen. To resume, it starts again and
finds the ratings, and the time at which each was obtained, in the stored parts.
"""

from collections.abc import Callable, Sequence
from time import monotonic

import numpy as np

from cdta_gpu.backends.base import Progress
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.search.scorer import Job, Scorer
from cdta_gpu.search.tally import Tally, with_tilings
from cdta_gpu.tiling.retile import Tiling

_SAVE_SECONDS = 3


def as_rows(tilings: Sequence[Tiling], width: int) -> np.ndarray:
    rows = np.full((len(tilings), width), -1, np.int32)
    for row, tiling in zip(rows, tilings, strict=True):
        row[: len(tiling)] = tiling
    return rows


class Ledger:
    """Rates tilings against a budget and a time limit.

    Attributes:
        seen: each tiling's objective and coverage margin.
        batches: ratings with tilings, indexed in the order of scoring.
        curve: (tilings scored, best objective that meets coverage) at each improvement.
    """

    def __init__(
        self,
        job: Job,
        scorer: Scorer,
        folder: RunFolder,
        budget: int,
        time_limit_s: float | None,
        note: Callable[[str], None],
    ) -> None:
        self._job, self._scorer, self._folder = job, scorer, folder
        self._budget, self._time_limit_s = budget, time_limit_s
        self.progress: Progress = lambda _count: None
        self.seen: dict[Tiling, tuple[float, float]] = {}
        self.batches: list[np.ndarray] = []
        self.curve: list[tuple[int, float]] = []
        self.tally = Tally.empty(job)

        self._stored: dict[bytes, tuple[np.void, float]] = {}
        self._saved_count = 0
        for part in folder.read_parts(note):
            self._saved_count = max(self._saved_count, int(part["span"][1]))
            for row, seconds in zip(part["ratings"], part["seconds"].tolist(), strict=True):
                self._stored[row["tiling"].tobytes()] = row, seconds
        if self._stored:
            note(f"Resuming: {len(self._stored):,} tilings are already scored.")
        self._unsaved: list[tuple[np.ndarray, np.ndarray]] = []
        self._seconds = 0.0
        self._ticked = self._saved_at = monotonic()

    @property
    def spent(self) -> float:
        """The share of the budget or of the time limit that is used, whichever is larger."""
        return max(len(self.seen) / self._budget, self._seconds / (self._time_limit_s or np.inf))

    def rate(self, tilings: Sequence[Tiling]) -> list[Tiling]:
        """Rates those not yet seen, as far as the budget goes, and returns them."""
        new = [tiling for tiling in dict.fromkeys(tilings) if tiling not in self.seen]
        new = sorted(new[: self._budget - len(self.seen)])  # neighbours in order share work
        if not new or self.spent >= 1:
            return []
        batch = self._look_up_or_score(as_rows(new, self._job.problems[0].tiles))
        batch["index"] = len(self.seen) + np.arange(len(new))
        figures = zip(batch["objective"].tolist(), batch["margin_db"].tolist(), strict=True)
        self.seen.update(zip(new, figures, strict=True))
        self.batches.append(batch)
        self.tally = self.tally.merge(self._job, Tally.of(self._job, batch, batch["tiling"], 1))
        for best in self.tally.leader["objective"].tolist():
            if not self.curve or best > self.curve[-1][1]:
                self.curve.append((len(self.seen), best))
        if monotonic() - self._saved_at > _SAVE_SECONDS:
            self.save()
        return new

    def _look_up_or_score(self, rows: np.ndarray) -> np.ndarray:
        batch = np.empty(len(rows), self.tally.sample.dtype)
        missing = np.ones(len(rows), bool)
        for place, row in enumerate(rows):
            if found := self._stored.pop(row.tobytes(), None):
                batch[place], missing[place] = found[0], False
                self._seconds = max(self._seconds, found[1])
        self.progress(len(rows) - int(missing.sum()))
        if missing.any():
            ratings = self._scorer.rate(rows[missing], self.progress)
            batch[missing] = with_tilings(ratings, rows[missing])
            self._seconds += monotonic() - self._ticked
            self._unsaved.append((batch[missing], np.full(len(ratings), self._seconds)))
        self._ticked = monotonic()
        return batch

    def save(self) -> None:
        if self._unsaved:
            ratings, seconds = map(np.concatenate, zip(*self._unsaved, strict=True))
            span = self._saved_count, self._saved_count + len(ratings)
            arrays = {"ratings": ratings, "seconds": seconds}
            self._folder.write_part(*span, self._scorer.engine.backend, arrays)
            self._saved_count, self._unsaved = span[1], []
        self._saved_at = monotonic()
