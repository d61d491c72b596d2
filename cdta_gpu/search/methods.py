"""The search methods behind one call, and the choice among them."""

from collections.abc import Sequence

from cdta_gpu.config.schema import Config
from cdta_gpu.link.problem_size import ProblemSize
from cdta_gpu.search import time_estimates
from cdta_gpu.search.context import Assignment
from cdta_gpu.search.exhaustive import search_all
from cdta_gpu.search.local import search_locally
from cdta_gpu.search.outcome import SearchOutcome
from cdta_gpu.search.workers import InProcessWorker, Workers
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.errors import InputError


def choose_method(
    config: Config, candidates: Candidates, problem_sizes: Sequence[ProblemSize]
) -> str:
    """What `auto` stands for here."""
    if candidates.count is None:
        return "guided"
    seconds = time_estimates.expected_seconds(
        problem_sizes, candidates.tiles, candidates.count, config.compute
    )
    return "exhaustive" if seconds <= time_estimates.SHORT_SECONDS else "guided"


def search(task: Assignment) -> SearchOutcome:
    """By the method of the task's settings, which is no longer `auto`."""
    job, settings, space = task.job, task.settings, task.candidates.space
    if settings.method == "guided":
        from cdta_gpu.search.guided.search import search_guided

        return search_guided(task)
    if settings.method == "local" or space is None:
        return search_locally(task)

    def open_workers() -> Workers:
        if task.cluster is None:
            return InProcessWorker(job, space, settings.keep == "all")
        try:
            from cdta_gpu.search.cluster import Cluster
        except ImportError:
            raise InputError(
                'A cluster needs Dask. Run `pip install ".[dask]"` in the cdta-gpu checkout.'
            ) from None
        return Cluster(task.cluster, job, space, settings.keep == "all", task.monitor)

    return search_all(
        job, space.count, settings, open_workers, task.folder, task.begin, task.monitor
    )
