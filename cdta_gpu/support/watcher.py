"""Tells the user how a run is going."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 10


class Watcher:
    """Shows nothing."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    @contextmanager
    def stage(
        self, label: str, unit: str, total: int | None, done: int = 0
    ) -> Iterator[Callable[[int], None]]:
        """Yields a function to call with each amount of work done."""
        yield lambda _count: None


class TerminalWatcher(Watcher):
    """Writes to standard error: a live bar on a terminal, and a line now and then in a log."""

    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    @contextmanager
    def stage(
        self, label: str, unit: str, total: int | None, done: int = 0
    ) -> Iterator[Callable[[int], None]]:
        meter = _Meter(unit, total, done)
        if not sys.stderr.isatty():
            logged = time.monotonic()

            def log(count: int) -> None:
                nonlocal logged
                meter.done += count
                if time.monotonic() - logged > _LOG_SECONDS:
                    logged = time.monotonic()
                    self.note(f"{label}: {meter}")

            yield log
            self.note(f"{label}: {meter}")
            return

        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = TextColumn(label), BarColumn(bar_width=None), TextColumn("{task.fields[meter]}")
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total, completed=done, meter=str(meter))

            def draw(count: int) -> None:
                meter.done += count
                bar.update(task, completed=meter.done, meter=str(meter))

            yield draw


class _Meter:
    def __init__(self, unit: str, total: int | None, done: int) -> None:
        self.unit, self.total, self.done = unit, total, done
        self._began, self._done_before = time.monotonic(), done

    def __str__(self) -> str:
        elapsed = max(time.monotonic() - self._began, 1e-6)
        rate = (self.done - self._done_before) / elapsed
        text = f"{self.done:,}{f' of {self.total:,}' if self.total else ''} {self.unit}"
        if not rate:
            return text
        if self.total and self.done < self.total:
            return f"{text}, {rate:,.0f}/s, {duration((self.total - self.done) / rate)} left"
        return f"{text}, {rate:,.0f}/s, in {duration(elapsed)}"


def duration(seconds: float) -> str:
    """A length of time in the largest unit that suits it."""
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3_600), ("min", 60)):
        if (count := seconds / length) >= 2:
            return f"{count:,.0f} {unit}" if count < 1e9 else f"{count:.1e} {unit}"
    return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
