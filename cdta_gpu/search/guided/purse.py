"""How many evaluations a guided search has left, by its budget and by its time limit."""

import math

from cdta_gpu.search.ledger import Ledger

_CAUTION = 4
"""Until the pace is measured, it is taken to be so many times slower than the nominal one."""


class Purse:
    """It goes by the ledger's times alone, which a resumed search finds as they were."""

    def __init__(self, ledger: Ledger, nominal_seconds: float) -> None:
        """From here on the pace is measured. `nominal_seconds` are for one evaluation."""
        self._ledger, self._guess = ledger, _CAUTION * nominal_seconds
        self._first = ledger.evaluations, ledger.seconds
        self._end = math.inf

    @property
    def total(self) -> float:
        """For the whole search."""
        ledger = self._ledger
        made, taken = ledger.evaluations - self._first[0], ledger.seconds - self._first[1]
        seconds_each = taken / made if made and taken else self._guess
        return max(0.0, min(ledger.evaluations_left, ledger.seconds_left / seconds_each))

    @property
    def left(self) -> float:
        """For the present cycle."""
        return max(0.0, min(self.total, self._end - self._ledger.evaluations))

    def open_cycle(self, evaluations: int) -> None:
        """It takes all that there is, if the rest would be too little for a larger cycle."""
        most = 3 * evaluations
        self._end = self._ledger.evaluations + (most if self.total < most else evaluations)
