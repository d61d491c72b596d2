"""How many evaluations a guided search has left, by its budget and by its time limit."""

import math

from cdta_gpu.search.evaluation_log import EvaluationLog

_TIMING_SHARE = 0.02
"""The pace is known once this share of the time, of the budget or of the usual budget is spent."""


class Budget:
    """Uses only the times in the evaluation log, which a resumed search restores unchanged."""

    def __init__(self, log: EvaluationLog, usual: int) -> None:
        """From here on the pace is measured. `usual` is the usual budget in evaluations."""
        self._log, self._first = log, (log.evaluations, log.seconds)
        self._usual, self._end = usual, math.inf

    @property
    def needs_timing(self) -> bool:
        """Whether there is a time limit, and too little is known of the pace to plan for it."""
        log, (made, taken) = self._log, self._spent
        most = _TIMING_SHARE * min(log.evaluations_left, self._usual)
        return made < most and taken < _TIMING_SHARE * log.seconds_left < math.inf

    @property
    def total(self) -> float:
        """The evaluations left for the whole search."""
        log, (made, taken) = self._log, self._spent
        if log.seconds_left <= 0:
            return 0.0
        return min(log.evaluations_left, log.seconds_left * made / taken if taken else math.inf)

    @property
    def left(self) -> float:
        """The evaluations left for the present cycle."""
        return max(0.0, min(self.total, self._end - self._log.evaluations))

    def open_cycle(self, evaluations: int) -> None:
        """Starts a cycle. It gets the whole budget if the rest is too little for a larger one."""
        most = 3 * evaluations
        self._end = self._log.evaluations + (most if self.total < most else evaluations)

    @property
    def _spent(self) -> tuple[int, float]:
        return self._log.evaluations - self._first[0], self._log.seconds - self._first[1]
