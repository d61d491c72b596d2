"""What a local or guided search keeps in its folder, so that it can be resumed and extended.

A search is a function of its seed, its limits and the scores that it has seen. To resume, it
starts again and finds the scores, and the time at which each was obtained, in the stored parts.
With a larger budget or time limit it would take another course. So the work under each pair of
limits is a segment: a closing part ends it, and the next segment starts from all earlier scores.
"""

from collections.abc import Callable
from time import monotonic

import numpy as np

from cdta_gpu.link.ranking import FIGURES
from cdta_gpu.link.scores import Scores
from cdta_gpu.results.folder import SCORES, Arrays
from cdta_gpu.results.run_result import RunResult, load_run
from cdta_gpu.search.context import RunContext
from cdta_gpu.search.identity import LIMIT_SETTINGS
from cdta_gpu.search.running_summary import RunningSummary, with_tilings

_SAVE_SECONDS = 3
_TRIAL = "trial_"
_CLOSES = "closes_leg"


class Checkpoint:
    """Ratings are on all drops and carry their tilings. A trial is any other array, under a key.

    Attributes:
        earlier_ratings: those of closed segments, as are `earlier_trials` and `earlier_seconds`.
        ratings: this segment's stored rows by their tiling's bytes, each with its time.
        trials: this segment's stored trials, each with its time.
    """

    def __init__(
        self, context: RunContext, backend: str, rate: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        """`rate` is for the leaders of a finished run that kept no other scores."""
        self._context, self._backend, self._count = context, backend, 0
        earlier: list[Arrays] = []
        current: list[Arrays] = []
        for part in context.folder.read_parts(context.monitor.note):
            self._count = int(part["span"][1])
            current.append(part)
            if _CLOSES in part:
                earlier, current = earlier + current, []
        stored = (context.folder.manifest() or {}).get("settings", {}).get("search")
        if stored and any(
            stored.get(key) != getattr(context.config.search, key) for key in LIMIT_SETTINGS
        ):
            earlier, current = earlier + current, []
            earlier.append(self._close_segment(earlier, rate))

        self.earlier_ratings = [part["ratings"] for part in earlier]
        self.earlier_trials = [rows for part in earlier for _, rows, _ in _trials_of(part)]
        self.earlier_seconds = max(map(_seconds_of, earlier), default=0.0)
        self.ratings = {
            row["tiling"].tobytes(): (row, seconds)
            for part in current
            for row, seconds in zip(part["ratings"], part["seconds"].tolist(), strict=True)
        }
        self.trials = {key: (rows, s) for part in current for key, rows, s in _trials_of(part)}
        if scored := len(self.ratings) + sum(map(len, self.earlier_ratings)):
            context.monitor.note(f"Resuming: {scored:,} tilings are already scored.")
        self._new_ratings: list[tuple[np.ndarray, np.ndarray]] = []
        self._new_trials: dict[str, tuple[np.ndarray, float]] = {}
        self._saved_at = monotonic()

    def add_ratings(self, ratings: np.ndarray, seconds: float) -> None:
        self._new_ratings.append((ratings, np.full(len(ratings), seconds)))

    def add_trial(self, key: str, rows: np.ndarray, seconds: float) -> None:
        self._new_trials[key] = rows, seconds

    def save_if_due(self) -> None:
        if monotonic() - self._saved_at > _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        if self._new_ratings or self._new_trials:
            nothing = RunningSummary.empty(self._context.job).sample, np.empty(0)
            ratings, seconds = map(np.concatenate, zip(nothing, *self._new_ratings, strict=True))
            part = {"ratings": ratings, "seconds": seconds}
            for key, (rows, at) in self._new_trials.items():
                part |= {_TRIAL + key: rows, f"seconds_{key}": np.array([at])}
            self._write(part)
            self._new_ratings, self._new_trials = [], {}
        self._saved_at = monotonic()

    def _write(self, part: Arrays) -> None:
        stop = self._count + max(len(part["ratings"]), 1)
        self._context.folder.write_part(self._count, stop, self._backend, part)
        self._count = stop

    def _close_segment(
        self, parts: list[Arrays], rate: Callable[[np.ndarray], np.ndarray]
    ) -> Arrays:
        """If the parts are gone, as after a run of format version 1, the results are read."""
        ratings, seconds = RunningSummary.empty(self._context.job).sample, 0.0
        if self._context.folder.finished:
            result = load_run(self._context.folder.path)
            if result.evaluated > sum(len(part["ratings"]) for part in parts):
                ratings = self._ratings_of(result, rate)
                seconds = min(
                    result.summary["seconds"], result.config.search.time_limit_s or np.inf
                )
        part = {"ratings": ratings, "seconds": np.full(len(ratings), seconds), _CLOSES: np.ones(1)}
        self._write(part)
        return part

    def _ratings_of(
        self, result: RunResult, rate: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        job, tilings_of = self._context.job, self._context.candidates.tilings_of
        if not (result.folder / SCORES).exists():
            kept = result.summary["leaders"] or [result.summary["nearest_miss"]]
            tilings = tilings_of(np.array([scored["aggregation"] for scored in kept]))
            return with_tilings(rate(tilings), tilings)
        columns, count = result.scores(), len(job.problems)
        scores = []
        for suffix in [f"_{n + 1}" for n in range(count)] if count > 1 else [""]:
            rate_of, lowest, covered, edge = (name + suffix for name in FIGURES)
            power, uncomputed = columns[lowest], np.full(result.evaluated, np.nan)
            figures = columns.get(covered, power), columns.get(edge, uncomputed)
            scores.append(Scores(columns[rate_of], power, *figures))
        return with_tilings(job.ranking.rate(scores), tilings_of(columns["aggregation"]))


def _trials_of(part: Arrays) -> list[tuple[str, np.ndarray, float]]:
    keys = [name.removeprefix(_TRIAL) for name in part if name.startswith(_TRIAL)]
    return [(key, part[_TRIAL + key], float(part[f"seconds_{key}"][0])) for key in keys]


def _seconds_of(part: Arrays) -> float:
    return max(float(x.max(initial=0)) for name, x in part.items() if name.startswith("seconds"))
