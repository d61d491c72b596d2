"""What a search is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cdta_gpu.config.schema import Search
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.search.scorer import Job
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.support.watcher import Watcher
from cdta_gpu.tiling.layout import Layout


@dataclass(frozen=True, eq=False)
class Assignment:
    """All that a method is given.

    Attributes:
        begin: to be called once the search is sure to go ahead, before it stores anything new.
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
