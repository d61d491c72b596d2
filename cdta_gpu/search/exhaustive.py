"""Scores every tiling once, range by range, and goes on from whatever the folder holds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import fields
from functools import partial

from cdta_gpu.config.schema import Search
from cdta_gpu.results.folder import Arrays, RunFolder
from cdta_gpu.search import time_estimates
from cdta_gpu.search.outcome import SearchOutcome, SearchStopped
from cdta_gpu.search.running_summary import RunningSummary
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.search.verify import rescore
from cdta_gpu.search.workers import Span, Workers
from cdta_gpu.support.errors import AccuracyError
from cdta_gpu.support.monitor import Monitor

_SHORTEST_SHARE = 16


def search_all(
    job: ScoringJob,
    total: int,
    settings: Search,
    open_workers: Callable[[], Workers],
    folder: RunFolder,
    begin: Callable[[], None],
    monitor: Monitor,
) -> SearchOutcome:
    """`begin` is called once the search is sure to go ahead."""
    totals, stored = RunningSummary.empty(job), []
    for arrays in folder.read_parts(monitor.note, partial(_is_sound, job, total)):
        totals = totals.merge(job, _totals_of(arrays))
        stored.append(tuple(arrays["span"].tolist()))
    remaining = total - totals.evaluated
    if stored:
        monitor.note(f"Resuming: {totals.evaluated:,} of {total:,} tilings are already scored.")

    try:
        with closing(open_workers()) as workers:
            backend_info = workers.backend_info
            monitor.note(str(backend_info))
            if not (settings.force or stored):
                time_estimates.refuse_too_long(
                    job, total, settings.max_hours, workers.seconds_per_tiling
                )
            begin()
            size = settings.range_size or time_estimates.range_size(job, backend_info)
            spans = _gaps(stored, total, size, 1 if settings.range_size else workers.count)

            # A long search meets the reference before it stores anything, not only at its end.
            unchecked = {backend_info.backend} if remaining > size else set()
            with monitor.stage("Scoring", "tilings", total, totals.evaluated) as advance:
                for part in workers.score(spans, advance):
                    if part.backend in unchecked:
                        unchecked.remove(part.backend)
                        rescore(job, part.totals.highest, part.backend)
                    arrays = {"ratings": part.ratings, **vars(part.totals)}
                    folder.write_part(*part.span, part.backend, arrays)
                    totals = totals.merge(job, part.totals)
    except KeyboardInterrupt:
        raise SearchStopped(totals) from None
    return SearchOutcome(
        totals, backend_info, lambda: (part["ratings"] for part in folder.own_parts())
    )


def _gaps(stored: Sequence[Span], total: int, size: int, workers: int) -> Iterator[Span]:
    """What the stored ranges leave out, in ranges of at most `size`.

    For several workers they shrink towards the end, so that all finish together.
    """
    shortest = size if workers == 1 else -(-min(size, total // workers + 1) // _SHORTEST_SHARE)
    start = 0
    for stop, resume in [*sorted(stored), (total, total)]:
        while start < stop:
            length = min(size, max(shortest, (total - start) // (3 * workers)), stop - start)
            yield start, start + length
            start += length
        start = resume


def _totals_of(part: Arrays) -> RunningSummary:
    return RunningSummary(*(part[field.name] for field in fields(RunningSummary)))


def _is_sound(job: ScoringJob, total: int, part: Arrays) -> bool:
    """Whether the part lies in this space, and its best tiling has the scores that it claims."""
    try:
        totals, (start, stop) = _totals_of(part), part["span"]
        rescore(job, totals.highest, "stored")
        return stop <= total and totals.evaluated == stop - start
    except (AccuracyError, IndexError, KeyError, ValueError):
        return False
