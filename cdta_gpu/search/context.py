"""What a search is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cdta_gpu.config.schema import Search
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.search import time_estimates
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.limits import MAX_BUDGET
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.tiling.layout import Layout


@dataclass(frozen=True, eq=False)
class Assignment:
    """All that a method is given.

    Attributes:
        begin: to be called once the search is sure to go ahead, before it stores anything new.
        cluster: a Dask client or address, or None.
        began: when the run began, by `time.monotonic`.
    """

    job: ScoringJob
    candidates: Candidates
    baseline: Layout | None
    settings: Search
    folder: RunFolder
    begin: Callable[[], None]
    cluster: Any
    monitor: Monitor
    began: float

    @property
    def usual_budget(self) -> int:
        problem_sizes = [problem.size for problem in self.job.problems]
        return time_estimates.usual_budget(self.settings, problem_sizes, self.candidates.tiles)

    @property
    def budget(self) -> int:
        """The work that a local or guided search may do, as tilings on all drops."""
        settings = self.settings
        budget = settings.budget or (MAX_BUDGET if settings.time_limit_s else self.usual_budget)
        return (
            min(budget, self.candidates.count or budget) if settings.method == "local" else budget
        )
