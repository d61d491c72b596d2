"""The search methods behind one call, and the choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cdta_gpu.config.schema import Config, Search
from cdta_gpu.link.extent import Extent
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.search import pace
from cdta_gpu.search.exhaustive import search_all
from cdta_gpu.search.local import search_locally
from cdta_gpu.search.outcome import Outcome
from cdta_gpu.search.scorer import Job
from cdta_gpu.search.workers import ThisProcess, Workers
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.watcher import Watcher
from cdta_gpu.tiling.layout import Layout


@dataclass(frozen=True, eq=False)
class Assignment:
    """All that a method is given.

    Attributes:
        begin: to be called once the search is sure to go ahead, before it stores anything.
        cluster: a Dask client or address, or None.
        began: when the run began, by `time.monotonic`.
    """

    job: Job
    candidates: Candidates
    baseline: Layout | None
    settings: Search
    folder: RunFolder
    begin: Callable[[], None]
    cluster: Any
    watcher: Watcher
    began: float


def choose_method(config: Config, candidates: Candidates, extents: Sequence[Extent]) -> str:
    """What `auto` stands for here."""
    if candidates.count is None:
        return "guided"
    seconds = pace.expected_seconds(extents, candidates.tiles, candidates.count, config.compute)
    return "exhaustive" if seconds <= pace.SHORT_SECONDS else "guided"


def search(task: Assignment) -> Outcome:
    """By the method of the task's settings, which is no longer `auto`."""
    job, settings, space = task.job, task.settings, task.candidates.space
    if settings.method != "exhaustive" or space is None:
        return search_locally(
            job, task.candidates, task.baseline, settings, task.folder, task.begin, task.watcher
        )

    def open_workers() -> Workers:
        if task.cluster is None:
            return ThisProcess(job, space, settings.keep == "all")
        try:
            from cdta_gpu.search.cluster import Cluster
        except ImportError:
            raise InputError(
                'A cluster needs Dask. Run `pip install ".[dask]"` in the cdta-gpu checkout.'
            ) from None
        return Cluster(task.cluster, job, space, settings.keep == "all", task.watcher)

    return search_all(
        job, space.count, settings, open_workers, task.folder, task.begin, task.watcher
    )
