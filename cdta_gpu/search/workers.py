"""Lists and scores index ranges of the tiling order in this process."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from cdta_gpu.backends.base import Progress
from cdta_gpu.backends.engine import Engine
from cdta_gpu.backends.trial import in_whole_groups, time_per_tiling
from cdta_gpu.search.running_summary import RunningSummary
from cdta_gpu.search.scorer import BackendInfo, Scorer, ScoringJob
from cdta_gpu.tiling.space import TilingSpace

Span = tuple[int, int]

_TRIAL_TILINGS = 2**16
_TRIAL_SECONDS = 0.25


@dataclass(frozen=True, eq=False)
class ScoredRange:
    """A finished range. `ratings` is empty where only the summary is kept."""

    span: Span
    backend: str
    totals: RunningSummary
    ratings: np.ndarray


class Workers(Protocol):
    """Whatever scores ranges: this process, or a cluster."""

    backend_info: BackendInfo
    count: int

    def seconds_per_tiling(self) -> float:
        """The measured time, with all workers taken together."""

    def score(self, spans: Iterable[Span], progress: Progress) -> Iterator[ScoredRange]:
        """Yields each range once, in any order."""

    def close(self) -> None: ...


class InProcessWorker:
    count = 1

    def __init__(
        self, job: ScoringJob, space: TilingSpace, keep_all: bool, engine: Engine | None = None
    ) -> None:
        self._job, self._space, self._keep_all = job, space, keep_all
        middle = max(0, (space.count - _TRIAL_TILINGS) // 2)
        self._sample = space.range(middle, middle + _TRIAL_TILINGS)
        self._scorer = Scorer(job, self._sample, min(space.count, sys.maxsize), engine)
        self.backend_info = self._scorer.backend_info

    def close(self) -> None:
        self._scorer.close()

    def seconds_per_tiling(self) -> float:
        sample = in_whole_groups(self._space.placements, self._sample)
        fewest = self._scorer.fewest_to_time(sample)
        return time_per_tiling(self._scorer.rate, sample, _TRIAL_SECONDS, fewest)[1]

    def score(self, spans: Iterable[Span], progress: Progress) -> Iterator[ScoredRange]:
        for span, tilings in produce(lambda span: self._space.range(*span), spans):
            ratings = self._scorer.rate(tilings, progress)
            ratings["index"] += span[0]
            check, threads = self._job.side_lobes, self._job.compute.threads
            limited = check.apply(ratings, tilings, threads) if check else ratings
            totals = RunningSummary.of(self._job, limited, tilings, self._space.count)
            yield ScoredRange(
                span, self.backend_info.backend, totals, ratings if self._keep_all else ratings[:0]
            )


Key = TypeVar("Key")
Batch = TypeVar("Batch")


def produce(
    make: Callable[[Key], Batch], keys: Iterable[Key], ahead: int = 2
) -> Iterator[tuple[Key, Batch]]:
    """Yields each key with `make(key)`, in order, while at most `ahead` more are being made."""
    queue: deque[tuple[Key, Future[Batch]]] = deque()
    producer = ThreadPoolExecutor(1, "cdta-producer")
    try:
        for key in keys:
            queue.append((key, producer.submit(make, key)))
            if len(queue) > ahead:
                first, batch = queue.popleft()
                yield first, batch.result()
        while queue:
            first, batch = queue.popleft()
            yield first, batch.result()
    finally:
        producer.shutdown(wait=False, cancel_futures=True)
