"""Shows notes and progress to the user."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from cdta_gpu.support.text import printable

_LOG_SECONDS = 10
_REDRAW_SECONDS = 0.2
_UNSHOWN_SECONDS = 0.4
"""What is over sooner than this is never drawn."""

_BAR_WIDTH = 24


class Monitor:
    """Shows nothing."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    @contextmanager
    def phase(self, label: str) -> Iterator[None]:
        """Work that cannot be counted. Phases and stages may lie within each other."""
        yield

    @contextmanager
    def stage(
        self, label: str, unit: str, total: int | None, done: int = 0, quiet: bool = False
    ) -> Iterator[Callable[[int], None]]:
        """Yields a function to call, from any thread, with each amount of work done.

        A quiet stage leaves no line behind.
        """
        yield lambda _count: None


class TerminalMonitor(Monitor):
    """Writes to standard error: one live line on a terminal, and a line now and then in a log.

    A thread of its own draws the innermost phase or stage, so the line moves whatever the work.
    """

    def __init__(self) -> None:
        self._open: list[_Meter] = []
        self._turn = threading.RLock()
        self._drawn = 0

    def note(self, text: str) -> None:
        with self._turn:
            self._draw("")
            print(printable(text, keep_lines=True), file=sys.stderr, flush=True)

    @contextmanager
    def phase(self, label: str) -> Iterator[None]:
        with self._showing(_Meter(label)):
            yield

    @contextmanager
    def stage(
        self, label: str, unit: str, total: int | None, done: int = 0, quiet: bool = False
    ) -> Iterator[Callable[[int], None]]:
        meter = _Meter(label, unit, total, done)

        def advance(count: int) -> None:
            with self._turn:
                meter.done += count

        with self._showing(meter):
            yield advance
        if not quiet:
            self.note(meter.line())

    @contextmanager
    def _showing(self, meter: "_Meter") -> Iterator[None]:
        ended = threading.Event()
        with self._turn:
            self._open.append(meter)
            if len(self._open) == 1:
                threading.Thread(target=self._keep_drawing, args=[ended], daemon=True).start()
        try:
            yield
        finally:
            with self._turn:
                ended.set()
                self._open.remove(meter)
                if not self._open:
                    self._draw("")

    def _keep_drawing(self, ended: threading.Event) -> None:
        live = sys.stderr.isatty()
        pause = _UNSHOWN_SECONDS if live else _LOG_SECONDS
        while not ended.wait(pause):
            with self._turn:
                if ended.is_set():
                    return
                if live:
                    self._draw(self._open[-1].line(live))
                    pause = _REDRAW_SECONDS
                else:
                    self.note(self._open[-1].line())

    def _draw(self, line: str) -> None:
        """Replaces the live line. It uses only a carriage return, which every terminal knows."""
        line = line[: shutil.get_terminal_size().columns - 1]
        if line or self._drawn:
            sys.stderr.write(f"\r{line.ljust(self._drawn)}" + ("" if line else "\r"))
            sys.stderr.flush()
        self._drawn = len(line)


@cache
def terminal_monitor() -> Monitor:
    """One for the process, since there is one live line."""
    return TerminalMonitor()


class _Meter:
    def __init__(self, label: str, unit: str = "", total: int | None = None, done: int = 0) -> None:
        self.label, self.unit, self.total, self.done = label, unit, total, done
        self._began, self._done_before = time.monotonic(), done

    def line(self, live: bool = False) -> str:
        elapsed = max(time.monotonic() - self._began, 1e-6)
        if not self.unit:
            return f"{self.label} ({elapsed:.0f} s)"
        text = f"{self.done:,}{f' of {self.total:,}' if self.total else ''} {self.unit}"
        if rate := (self.done - self._done_before) / elapsed:
            text += f", {rate:,.0f}/s" if rate >= 1 else ""
            if self.total and self.done < self.total:
                text += f", {duration((self.total - self.done) / rate)} left"
            elif not live:
                text += f", in {duration(elapsed)}"
        if not live:
            return f"{self.label}: {text}"
        filled = min(_BAR_WIDTH * self.done // self.total, _BAR_WIDTH) if self.total else 0
        bar = f" [{'#' * filled:-<{_BAR_WIDTH}}]" if self.total else ""
        return f"{self.label} ({elapsed:.0f} s): {text}{bar}"


def duration(seconds: float) -> str:
    """A length of time in the largest unit that suits it."""
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3_600), ("min", 60)):
        if (count := seconds / length) >= 2:
            return f"{count:,.0f} {unit}" if count < 1e9 else f"{count:.1e} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
