"""Numbers from the lines of a pattern file, with the line named when they cannot be read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.patterns.far_field import PatternError

_LARGEST = 1e30
_FREQUENCY_TOLERANCE = 0.01


class Line(NamedTuple):
    """A line's text, and its number from 1."""

    number: int
    text: str

    def shown(self) -> str:
        """The line's number and beginning, for a message."""
        return f"line {self.number} ({self.text[:40]!r})"


def content_lines(text: str) -> list[Line]:
    """The lines that hold more than separators and a comment, which starts with `//` or `#`."""
    lines = text.replace("\u2212", "-").split("\n")
    if "#" in text or "//" in text:
        lines = [line.partition("//")[0].partition("#")[0] for line in lines]
    return [Line(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;"\xa0')]


def words(text: str) -> list[str]:
    """The cells of a line whose separators are spaces, commas or semicolons."""
    return text.replace(",", " ").replace(";", " ").replace('"', " ").split()


def number_rows(lines: Sequence[Line], width: int, what: str) -> np.ndarray:
    """Lines of `width` numbers each, as (line, width). `what` says what such a line holds."""
    rows = [words(line.text) for line in lines]
    for index, line in enumerate(lines):
        if len(rows[index]) != width:  # The commas may be decimal ones.
            rows[index] = re.findall(r'[^\s;"]+', line.text)
            if len(rows[index]) != width:
                raise PatternError(
                    f"has {line.shown()} where {what} should be. Check that it is complete and "
                    "in this format"
                )
    return numbers(lines, rows, what)


def numbers(lines: Sequence[Line], rows: Sequence[Sequence[str]], what: str) -> np.ndarray:
    """The cells of each line as finite numbers. A comma left within a cell is a decimal one."""
    with suppress(ValueError):
        values = np.array(rows, dtype=float)
        if (np.abs(values) < _LARGEST).all():
            return values
    return np.array(
        [[_number(cell, line, what) for cell in row] for line, row in zip(lines, rows, strict=True)]
    )


def _number(cell: str, line: Line, what: str) -> float:
    with suppress(ValueError):
        value = float(cell.replace(",", "."))
        if abs(value) < _LARGEST:
            return value
    raise PatternError(
        f"has {cell[:30]!r} on line {line.number}, where {what} should be. "
        "Put a finite number there, or export the file again"
    )


def count(value: float, line: Line) -> int:
    """A number of samples or frequencies."""
    if value < 1 or value != int(value):
        raise PatternError(f"has {value:g} as a count on {line.shown()}. Export it again")
    return int(value)


def nearest_frequency(available_hz: Sequence[float], wanted_hz: float) -> int:
    """The index of the frequency to use, which must be within 1 % of the one wanted."""
    best = int(np.argmin(np.abs(np.subtract(available_hz, wanted_hz))))
    if abs(available_hz[best] - wanted_hz) > _FREQUENCY_TOLERANCE * wanted_hz:
        raise PatternError(
            f"has no pattern at {wanted_hz:g} Hz; the nearest is at {available_hz[best]:g} Hz. "
            "Set element.frequency_hz to use that one, or change the carrier"
        )
    return best
