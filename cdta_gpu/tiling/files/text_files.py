"""Layouts in CSV and plain text: a grid, a vector or a table of elements."""

import csv
import itertools
import re
from collections.abc import Sequence

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.files.feeds import (
    ELEMENT_FIELDS,
    TILT_FIELD,
    WEIGHT_FIELDS,
    StoredLayout,
    from_element_records,
)
from cdta_gpu.tiling.files.labels import Target, clean, parse_label, parse_number
from cdta_gpu.tiling.files.matrices import from_matrix, is_matrix

Line = tuple[int, list[str]]
"""A line's number in the file, and its cells."""

_DELIMITERS = "\t;|,"
_COMMENT = r'\s*(```|"?(#(?![A-Z/0]+[!?]?[,;\t])|%))'  # a spreadsheet's #N/A is a cell
_HEADINGS = {
    "col": "column",
    **dict.fromkeys(["tile", "label"], "subarray"),
    **dict.fromkeys(["amp", "ampl", "mag", "magnitude", "weight", "amplitudelinear"], "amplitude"),
    **dict.fromkeys(["ampdb", "magdb", "magnitudedb", "weightdb"], "amplitudedb"),
    **dict.fromkeys(["phasedegree", "phasedegrees"], "phasedeg"),
    **dict.fromkeys(["phaseradian", "phaseradians"], "phaserad"),
    **dict.fromkeys(["tiltdeg", "downtiltdeg"], TILT_FIELD),
}
WEIGHTS_PROBLEM = "It holds exported weights. Give the file of the same name without -weights."


def heading(text: str) -> str:
    """A column's or key's name without case, spaces and punctuation."""
    name = re.sub(r"[\W_]", "", clean(text).lower().replace("°", "deg"))
    return _HEADINGS.get(name, name)


def layout_from_table(text: str, target: Target) -> StoredLayout:
    numbered = [
        (number, line)
        for number, line in enumerate(clean(text).split("\n"), 1)
        if (line.strip() or "\t" in line) and not re.fullmatch(r'"?sep=."?\s*', line, re.IGNORECASE)
    ]
    for at, (number, line) in enumerate(numbered[:100]):
        delimiter = _delimiter([line])
        names = [heading(cell) for cell in _cells(number, line, delimiter)]
        if {"beam", "subarray", "real", "imag"} <= set(names):
            raise InputError(WEIGHTS_PROBLEM)
        if set(ELEMENT_FIELDS) <= set(names):
            return _from_element_table(names, _split(_data(numbered[at + 1 :]), delimiter), target)

    data = _without_title(_data(numbered))
    lines = _split(data, _delimiter([line for _, line in data]))
    if (matrix := _as_matrix(lines, target)) is not None:
        return from_matrix(matrix, target)
    lines = _without_margins(lines, target)
    if not lines:
        raise InputError("It holds no labels. Check that it is the right file.")
    single = all(len(cells) == 1 for _, cells in lines)
    widths = {len(cells[0]) for _, cells in lines}
    if single and len(lines) != target.places and len(widths) == 1:
        lines = [(number, list(cells[0])) for number, cells in lines]
    for number, cells in lines:
        if len(cells) != len(lines[0][1]):
            raise InputError(
                f"Line {number} has {len(cells)} cells, but line {lines[0][0]} has "
                f"{len(lines[0][1])}. Give every row {target.columns}, with a dot for no element."
            )
    grid = [[parse_label(cell, f"Line {number}") for cell in cells] for number, cells in lines]
    size = (len(grid[0]), len(grid))
    if 1 in size and size != (target.columns, target.rows):
        return StoredLayout(
            target.from_vector([label for row in grid for label in row]), order="rows"
        )
    return StoredLayout(target.from_grid(grid), order="grid")


def _as_matrix(lines: list[Line], target: Target) -> np.ndarray | None:
    """The numbers of a selection or feed matrix, if the cells that are filled have its shape."""
    lines = [(number, cells) for number, cells in lines if any(cells)]
    filled = sorted({at for _, cells in lines for at, cell in enumerate(cells) if cell})
    if not is_matrix((len(lines), len(filled)), target):
        return None
    if len(lines) <= target.rows and len(filled) <= target.columns:
        return None  # a grid with gaps
    rows = []
    for number, cells in lines:
        if len(cells) <= filled[-1]:
            raise InputError(
                f"Line {number} has {len(cells)} cells, but others of the matrix have "
                f"{filled[-1] + 1}. Give every line as many."
            )
        rows.append([_weight(cells[at], number) for at in filled])
    matrix = np.array(rows)
    return matrix if matrix.imag.any() else matrix.real


def _weight(cell: str, line: int) -> complex:
    """A real or complex number, as MATLAB, NumPy or a spreadsheet writes it."""
    text = re.sub(r"\s", "", cell.lower()).replace(",", ".").replace("i", "j").replace("+-", "-")
    if re.fullmatch(r"\([^j]*\)", text):  # a spreadsheet's way to show a negative number
        text = f"-{text[1:-1]}"
    try:
        return complex({"true": "1", "false": "0"}.get(text, text))
    except ValueError:
        raise InputError(
            f"Line {line} has {cell[:40]!r} in what is shaped like a matrix of sub-arrays × "
            "elements. Give only numbers, without headings, and 0 where there is no connection."
        ) from None


def _data(numbered: Sequence[tuple[int, str]]) -> list[tuple[int, str]]:
    return [(number, line) for number, line in numbered if not re.match(_COMMENT, line)]


def _without_title(numbered: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines without any title of words above a grid of numbers. Letter grids stay whole."""

    def is_title(line: str) -> bool:
        words = re.findall(r"[^\W\d_]{3,}", line.lower())
        if any(parse_number(cell.strip()) is not None for cell in re.split("[\t;|,]", line)):
            return False
        return any(len(set(word)) > 2 and re.search("[aeiou]", word) for word in words)

    titles = len(list(itertools.takewhile(lambda item: is_title(item[1]), numbered)))
    rest = numbered[titles:]
    # A grid of single characters may have letters in its top rows alone.
    compact = len({len(line.strip()) for _, line in numbered}) == 1
    numeric = all(re.fullmatch(r"(?i)([\W\d]|e[+-]|nan|(?<=\d)[ij])*", line) for _, line in rest)
    return rest if rest and numeric and not compact else numbered


def _delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter that the lines use, or None for any run of white space."""
    for delimiter in _DELIMITERS:
        if any(delimiter in line.strip() for line in lines):
            return delimiter
    return None


def _split(numbered: Sequence[tuple[int, str]], delimiter: str | None) -> list[Line]:
    return [(number, _cells(number, line, delimiter)) for number, line in numbered]


def _cells(number: int, line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"Line {number} is not CSV ({error}). Check the file.") from None
    return [cell.strip() for cell in cells]


def _without_margins(lines: list[Line], target: Target) -> list[Line]:
    """Drops the empty rows and columns that a spreadsheet saves beyond the array's size.

    Outer ones go first. An empty one among the labels is dropped if the array is too small for it.
    """
    if len(lines) not in (target.rows, target.places) or not any(any(c) for _, c in lines):
        lines = [(number, cells) for number, cells in lines if any(cells)]
    if not lines:
        return lines
    if len(lines) == 1:
        wanted = target.places
    else:
        wanted = 1 if len(lines) == target.places else target.columns
    filled = [at for _, cells in lines for at, cell in enumerate(cells) if cell]
    stop = max(wanted, max(filled) + 1)
    start = min(min(filled), stop - wanted)
    if stop - start > wanted == len(kept := sorted(set(filled))):
        return [(number, [cells[at] for at in kept if at < len(cells)]) for number, cells in lines]
    return [(number, cells[start:stop]) for number, cells in lines]


def _from_element_table(names: list[str], lines: list[Line], target: Target) -> StoredLayout:
    for name in (*ELEMENT_FIELDS, *WEIGHT_FIELDS):
        if names.count(name) > 1:
            raise InputError(f"The table has two columns for {name}. Keep one.")
    places, fields = [names.index(name) for name in ELEMENT_FIELDS], names
    lines = [(number, cells) for number, cells in lines if any(cells)]
    if lines and _is_row_of_units(lines[0][1], places[:2]):
        fields, lines = _with_units(names, lines[0][1]), lines[1:]
    records = []
    for number, cells in lines:
        if [heading(cell) for cell in cells] == names:
            continue
        if len(cells) <= max(places) or any(cells[len(names) :]):
            raise InputError(
                f"Line {number} has {len(cells)} cells, but there are {len(names)} headings. "
                "Give one for each, and put numbers with a decimal comma in quotes."
            )
        records.append((f"Line {number}", dict(zip(fields, cells, strict=False))))
    stored = from_element_records(records, target)
    numbers = [{name: parse_number(cell) for name, cell in x.items()} for _, x in records]
    for index, coordinate in (("row", "z"), ("column", "y")):
        _check_direction(numbers, index, coordinate)
    return stored


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """The headings, with the unit added to those of an amplitude or a phase that lack one."""
    pairs = itertools.zip_longest(names, units[: len(names)], fillvalue="")
    return [x if (x := heading(name + unit)) in WEIGHT_FIELDS else name for name, unit in pairs]


def _is_row_of_units(cells: list[str], indices: list[int]) -> bool:
    """Whether a row holds units: no number, and no digit in the cells for column and row."""
    has_index = any(re.search(r"\d", cells[at]) for at in indices if at < len(cells))
    return not has_index and all(parse_number(cell) is None for cell in cells)


def _check_direction(records: list[dict[str, float | None]], index: str, coordinate: str) -> None:
    """Refuses a table whose coordinates show that it counts rows or columns in reverse."""
    pairs = [(r.get(index), r.get(f"{coordinate}m", r.get(coordinate))) for r in records]
    known = sorted((at, value) for at, value in pairs if at is not None and value is not None)
    if known and known[-1][1] < known[0][1]:
        raise InputError(
            f"In this table {coordinate} falls as {index} rises. "
            f"Count {index}s by rising {coordinate}."
        )
