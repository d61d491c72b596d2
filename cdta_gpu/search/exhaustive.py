"""Scores every tiling once, range by range, and goes on from whatever the folder holds."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import fields
from functools import partial

from cdta_gpu.config.schema import Search
from cdta_gpu.results.folder import Arrays, RunFolder
from cdta_gpu.search import pace
from cdta_gpu.search.outcome import Outcome, Stopped
from cdta_gpu.search.scorer import Job
from cdta_gpu.search.tally import Tally
from cdta_gpu.search.verify import rescore
from cdta_gpu.search.workers import Span, Workers
from cdta_gpu.support.errors import AccuracyError
from cdta_gpu.support.watcher import Watcher

_SHORTEST_SHARE = 16


def search_all(
    job: Job,
    total: int,
    settings: Search,
    open_workers: Callable[[], Workers],
    folder: RunFolder,
    begin: Callable[[], None],
    watcher: Watcher,
) -> Outcome:
    """`begin` is called once the search is sure to go ahead."""
    tally, stored = Tally.empty(job), []
    for arrays in folder.read_parts(watcher.note, partial(_is_sound, job, total)):
        tally = tally.merge(job, _tally_of(arrays))
        stored.append(tuple(arrays["span"].tolist()))
    remaining = total - tally.evaluated
    if stored:
        watcher.note(f"Resuming: {tally.evaluated:,} of {total:,} tilings are already scored.")

    try:
        with closing(open_workers()) as workers:
            engine = workers.engine
            watcher.note(str(engine))
            if not (settings.force or stored):
                pace.refuse_too_long(job, total, settings.max_hours, workers.seconds_per_tiling)
            begin()
            size = settings.range_size or pace.range_size(job, engine)
            spans = _gaps(stored, total, size, 1 if settings.range_size else workers.count)

            # A long search meets the reference before it stores anything, not only at its end.
            unchecked = {engine.backend} if remaining > size else set()
            with watcher.stage("Scoring", "tilings", total, tally.evaluated) as advance:
                for part in workers.score(spans, advance):
                    if part.backend in unchecked:
                        unchecked.remove(part.backend)
                        rescore(job, part.tally.foremost, part.backend)
                    arrays = {"ratings": part.ratings, **vars(part.tally)}
                    folder.write_part(*part.span, part.backend, arrays)
                    tally = tally.merge(job, part.tally)
    except KeyboardInterrupt:
        raise Stopped(tally) from None
    return Outcome(tally, engine, lambda: (part["ratings"] for part in folder.own_parts()))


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


def _tally_of(part: Arrays) -> Tally:
    return Tally(*(part[field.name] for field in fields(Tally)))


def _is_sound(job: Job, total: int, part: Arrays) -> bool:
    """Whether the part lies in this space, and its best tiling has the scores that it claims."""
    try:
        tally, (start, stop) = _tally_of(part), part["span"]
        rescore(job, tally.foremost, "stored")
        return stop <= total and tally.evaluated == stop - start
    except (AccuracyError, IndexError, KeyError, ValueError):
        return False
