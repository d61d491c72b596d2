"""What a stopped run tells its caller."""

from cdta_gpu.results.records import ScoredLayout


class SearchInterrupted(KeyboardInterrupt):
    """Ctrl-C during a search. The same call on the same folder goes on from what is stored.

    Attributes:
        evaluated: how many tilings are scored and stored.
        best: the best of them that meets coverage, by the backend's own figures.
    """

    def __init__(self, evaluated: int, best: ScoredLayout | None) -> None:
        super().__init__(f"stopped after {evaluated:,} tilings")
        self.evaluated, self.best = evaluated, best
