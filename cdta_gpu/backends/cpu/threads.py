"""Threads and working memory that all backends share, so that opening one costs next to nothing."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_MOST_THREADS = 4096
"""The pool starts a thread only when none is idle."""

_local = threading.local()


class _Shared:
    """The state that a forked process cannot inherit and must create again."""

    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(_MOST_THREADS, "cdta-numba")
        self.lock = threading.Lock()
        self.blas_limit = ExitStack()
        self.blas_users = 0


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Shared.__init__(_shared))


def run_tasks(
    tasks: Sequence[Callable[[], Result]],
    threads: int,
    on_done: Callable[[Result], None] | None = None,
    stopped: threading.Event | None = None,
) -> list[Result]:
    """Runs short tasks on the calling thread and `threads` − 1 others.

    `on_done` is called on the calling thread. After a failure or Ctrl-C no further task starts, and
    `stopped` is set for those that are running.
    """
    waiting, unreported = iter(list(enumerate(tasks))), deque[Result]()
    stopped = stopped or threading.Event()
    results: dict[int, Result] = {}

    def report() -> None:
        while on_done and unreported:
            on_done(unreported.popleft())

    def work(between: Callable[[], None]) -> None:
        try:
            for index, task in waiting:
                if stopped.is_set():
                    return
                results[index] = task()
                unreported.append(results[index])
                between()
        except BaseException:
            stopped.set()
            raise

    try:
        count = min(threads, len(tasks)) - 1
        helpers = [_shared.pool.submit(work, lambda: None) for _ in range(count)]
        work(report)
        running = {helper for helper in helpers if not helper.cancel()}
        while running:
            done, running = wait(running, 0.25)  # a wait without end ignores Ctrl-C on Windows
            for helper in done:
                helper.result()
        report()
    except BaseException:
        stopped.set()
        raise
    return [results[index] for index in range(len(tasks))]


def scratch(build: Callable[..., Result], *shape: int) -> Result:
    """This thread's `build(*shape)`, which is kept until it asks for another shape."""
    kept: dict[Any, Any] = vars(_local)
    if kept.get(build.__name__, [None])[0] != shape:
        kept[build.__name__] = shape, build(*shape)
    return kept[build.__name__][1]


@cache
def _blas() -> ThreadpoolController:
    """The controller of the BLAS libraries, cached since finding them takes milliseconds."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limits BLAS to one thread, process-wide: the first caller sets this, the last lifts it."""
    with _shared.lock:
        if not _shared.blas_users:
            _shared.blas_limit.enter_context(_blas().limit(limits=1))
        _shared.blas_users += 1
    try:
        yield
    finally:
        with _shared.lock:
            _shared.blas_users -= 1
            if not _shared.blas_users:
                _shared.blas_limit.close()
