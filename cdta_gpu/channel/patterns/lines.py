"""Numbers from the lines of a pattern file, with the line named when they cannot be read."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree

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


def content_lines(text: str, comments: Sequence[str] = ("//", "#")) -> list[Line]:
    """The lines that hold more than separators, without comments, which start with `comments`."""
    lines = text.replace("\u2212", "-").split("\n")
    for prefix in comments:
        if prefix in text:
            lines = [line.partition(prefix)[0] for line in lines]
    return [Line(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;"\xa0')]


def words(text: str) -> list[str]:
    """The cells of a line whose separators are spaces, commas or semicolons."""
    return text.replace(",", " ").replace(";", " ").replace('"', " ").split()


def number_rows(
    lines: Sequence[Line], width: int, what: str, columns: Sequence[int] | None = None
) -> np.ndarray:
    """Lines of `width` cells each, as (line, all columns or these). `what` is what a line holds."""
    rows = [words(line.text) for line in lines]
    for index, line in enumerate(lines):
        if len(rows[index]) != width:  # The commas may be decimal ones.
            rows[index] = re.findall(r'[^\s;"]+', line.text)
            if len(rows[index]) != width:
                raise PatternError(
                    f"has {line.shown()} where {what} should be. Check that it is complete and "
                    "in this format"
                )
    if columns is not None:
        rows = [[row[column] for column in columns] for row in rows]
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


class LineReader:
    """Reads a file's lines in order."""

    def __init__(self, lines: list[Line]) -> None:
        self._lines, self._taken = lines, 0

    def take(self, lines: int, what: str) -> list[Line]:
        if self._taken + lines > len(self._lines):
            raise PatternError(f"ends before the end of {what}. Copy or export it again in full")
        self._taken += lines
        return self._lines[self._taken - lines : self._taken]

    def row(self, width: int, what: str) -> np.ndarray:
        return number_rows(self.take(1, what), width, what)[0]

    def count(self, value: float) -> int:
        return count(value, self._lines[self._taken - 1])

    def keyword(self, word: str) -> float | None:
        """The number after `word`, if the next line begins with it."""
        ahead = self._lines[self._taken : self._taken + 1]
        match = ahead and re.match(rf'[\s"]*{word}\b[\s,;"]*(.*)', ahead[0].text, re.IGNORECASE)
        if not match:
            return None
        self._taken += 1
        return number_rows([Line(ahead[0].number, match[1])], 1, f"the {word}")[0, 0]

    def ahead(self) -> Line | None:
        """The next line, which stays to be taken."""
        return self._lines[self._taken] if self._taken < len(self._lines) else None

    def finish(self) -> None:
        if self.ahead():
            raise PatternError(
                f"goes on at {self._lines[self._taken].shown()}, after all that its header "
                "announces. Export it again, with one port per file"
            )


def headers(lines: Sequence[Line]) -> Iterator[tuple[int, str, list[str]]]:
    """Candidates for a table's header, as (line index, delimiter, cells). A title may come before
    the header."""
    for index, line in enumerate(lines[:50]):
        for delimiter in ",;\t| ":
            yield index, delimiter, _cells(line, delimiter)


def samples_below(lines: Sequence[Line]) -> Sequence[Line]:
    """The lines after the first, which is a header, and after any row of units or dashes."""
    body = lines[2:] if len(lines) > 1 and not re.search(r"\d", lines[1].text) else lines[1:]
    if not body:
        raise PatternError("has a header but no samples. Copy or export it again in full")
    return body


def table_below(lines: Sequence[Line], delimiter: str, columns: Sequence[int]) -> np.ndarray:
    """These columns of the table whose header is the first line, as (sample, column)."""
    width = max(at for at, name in enumerate(_cells(lines[0], delimiter)) if name.strip()) + 1
    body, rows, last = samples_below(lines), [], max(columns)
    for line in body:
        cells = _cells(line, delimiter)
        if len(cells) <= last or any(cell.strip() for cell in cells[width:]):
            raise PatternError(
                f"has {width} cells in its header but {len(cells)} on {line.shown()}. Complete "
                "the line, and use decimal points if commas separate the cells"
            )
        rows.append([cells[column] for column in columns])
    return numbers(body, rows, "a number")


def _cells(line: Line, delimiter: str) -> list[str]:
    if '"' not in line.text:
        return line.text.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line.text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise PatternError(f"cannot be split into cells on {line.shown()}. Check it") from None


def finite_db(text: str) -> str:
    """The text with −999 in place of −∞, the level in dB of a zero field."""
    return re.sub(r"-(?:inf(?:inity)?|1\.#inf\w*)\b", "-999", text, flags=re.IGNORECASE)


def xml_root(text: str) -> ElementTree.Element:
    """The root element, with namespaces removed from all tags. Entities are never expanded."""
    if "<!DOCTYPE" in text:
        raise PatternError("declares a document type, which its solver does not. Export it again")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise PatternError(f"is not whole XML ({error}). Copy or export it again in full") from None
    for node in root.iter():
        node.tag = node.tag.rpartition("}")[2]
    return root


def rows_at(frequencies_hz: np.ndarray, wanted_hz: float) -> tuple[float, np.ndarray]:
    """The frequency to use among those of the samples, and which samples have it."""
    available = list(np.unique(frequencies_hz))
    stated = available[nearest_frequency(available, wanted_hz)]
    return stated, frequencies_hz == stated


def count(value: float, line: Line) -> int:
    """`value` as a count of samples or frequencies, which must be a whole number from 1 up."""
    if value < 1 or value != int(value):
        raise PatternError(f"has {value:g} as a count on {line.shown()}. Export it again")
    return int(value)


def nearest_frequency(available_hz: Sequence[float], wanted_hz: float) -> int:
    """The index of the frequency to use, which must be within 1 % of the one wanted."""
    best = int(np.argmin(np.abs(np.subtract(available_hz, wanted_hz))))
    if abs(available_hz[best] - wanted_hz) > _FREQUENCY_TOLERANCE * wanted_hz:
        raise PatternError(
            f"has no pattern at {wanted_hz:g} Hz; the nearest is at {available_hz[best]:g} Hz. "
            "Set array.element.frequency_hz to use that one, or change the carrier"
        )
    return best
