"""Scores every tiling once, range by range, and goes on from whatever the folder holds."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import fields
from functools import partial

from cdta_gpu.results.folder import Arrays
from cdta_gpu.search import time_estimates
from cdta_gpu.search.context import RunContext, SearchOutcome, SearchStopped
from cdta_gpu.search.running_summary import RunningSummary
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.search.verify import WrongScoresError, rescore
from cdta_gpu.search.workers import InProcessWorker, Span, Workers
from cdta_gpu.tiling.space import TilingSpace

_SHORTEST_SHARE = 16


def search_all(context: RunContext, space: TilingSpace) -> SearchOutcome:
    job, settings, total = context.job, context.config.search, space.count
    folder, monitor = context.folder, context.monitor
    totals, stored = RunningSummary.empty(job), []
    for arrays in folder.read_parts(monitor.note, partial(_is_sound, job, total)):
        totals = totals.merge(job, _totals_of(arrays))
        stored.append(tuple(arrays["span"].tolist()))
    remaining = total - totals.evaluated
    if stored:
        monitor.note(f"Resuming: {totals.evaluated:,} of {total:,} tilings are already scored.")

    try:
        with closing(_open_workers(context, space)) as workers:
            backend_info = workers.backend_info
            monitor.note(str(backend_info))
            if not (settings.force or stored):
                time_estimates.refuse_too_long(
                    job, total, settings.max_hours, workers.seconds_per_tiling
                )
            context.begin()
            size = settings.range_size or time_estimates.range_size(job, backend_info)
            spans = _gaps(stored, total, size, 1 if settings.range_size else workers.count)

            # A long search is checked against the reference before it stores anything.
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


def _open_workers(context: RunContext, space: TilingSpace) -> Workers:
    keep_all = context.config.search.keep == "all"
    if context.cluster is None:
        return InProcessWorker(context.job, space, keep_all, context.engine)
    from cdta_gpu.search.cluster import Cluster

    return Cluster(context.cluster, context.job, space, keep_all, context.monitor)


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
    except (WrongScoresError, IndexError, KeyError, ValueError):
        return False
