"""Turns the labels that people give their sub-arrays into a `Layout`."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.layout import Layout

Label = int | str | None
"""None is a place with no element."""

_NO_ELEMENT = {"", ".", "-", "nan"}
_NUMBER = re.compile(r"[+-]?[0-9]{1,18}([.,][0-9]*)?(e[+-]?[0-9]{1,2})?", re.IGNORECASE)
_NAME = re.compile(r"\w[\w-]{0,39}")


def clean(text: str) -> str:
    """The text with plain digits, spaces and minus signs in place of editors' look-alikes."""
    return re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")


def parse_number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def parse_label(value: object, where: str) -> Label:
    """A label from a cell's text or a JSON value. `where` names its place in errors."""
    text = "" if value is None else clean(str(value)).strip()
    number = parse_number(text)
    if text.lower() in _NO_ELEMENT or number == -1:
        return None
    if number is None and isinstance(value, str) and _NAME.fullmatch(text):
        return text
    if number is not None and number >= 0 and number.is_integer():
        return int(number)
    raise InputError(
        f"{where} has {text[:40]!r}, which is not a label. Use whole numbers or letters, "
        "and a dot where there is no element."
    )


def overlapped(element: str) -> InputError:
    return InputError(
        f"{element} is in more than one sub-array. Overlapped sub-arrays are not supported: power "
        "is normalised at the ports, so they would create energy. Give each element one sub-array."
    )


@dataclass(frozen=True, eq=False)
class Target:
    """The array that a layout must fit.

    Attributes:
        aperture: bool (row from the bottom, column), or None to take the file's own gaps.
    """

    columns: int
    rows: int
    aperture: np.ndarray | None

    @property
    def places(self) -> int:
        return self.columns * self.rows

    def __str__(self) -> str:
        return f"{self.columns} columns × {self.rows} rows"

    def from_grid(self, grid: Sequence[Sequence[Label]], zero_is_gap: bool = False) -> Layout:
        """A layout from rows of equal length, the top one first."""
        size = (len(grid[0]), len(grid))
        if size != (self.columns, self.rows):
            remedy = (
                "It looks transposed: write one line for each row, the top row first."
                if size == (self.rows, self.columns)
                else "Give one label for each element, without row or column headings."
            )
            raise InputError(
                f"The grid has {size[0]} columns × {size[1]} rows, but the array has {self}. "
                f"{remedy}"
            )
        return self.from_vector([label for row in reversed(grid) for label in row], zero_is_gap)

    def from_vector(self, labels: Sequence[Label], zero_is_gap: bool = False) -> Layout:
        """A layout from labels in the order of the aggregation vector."""
        if len(labels) != self.places:
            raise InputError(
                f"There are {len(labels):,} labels, but the array of {self} needs "
                f"{self.places:,}. Check array.columns and array.rows."
            )
        if 0 in labels and (zero_is_gap or self._zero_means_gap(labels)):
            labels = [None if label == 0 else label for label in labels]
        self._check_aperture(labels)
        names = sorted({label for label in labels if label is not None}, key=_natural_order)
        if not names:
            raise InputError("The layout has no element. Give each element its sub-array's label.")
        if isinstance(names[0], int) and isinstance(names[-1], str) and len(names[-1]) > 1:
            raise InputError(
                f"{names[-1]!r} stands among numbers, so it is hardly a label. Write a number "
                "there, or a dot where there is no element."
            )
        numbers: dict[Label, int] = {name: number for number, name in enumerate(names, 1)}
        return Layout(self.columns, self.rows, tuple(numbers.get(label, 0) for label in labels))

    def from_elements(
        self, elements: Sequence[tuple[str, Label, Label, Label]]
    ) -> tuple[Layout, list[int]]:
        """A layout from (where, column, row from the bottom, label). Unlisted places are gaps.

        Also returns each element's place in the aggregation vector.
        """
        if not elements:
            raise InputError("The table lists no element. Add a line for each.")
        found = []
        for where, column, row, label in elements:
            if not isinstance(column, int) or not isinstance(row, int):
                raise InputError(f"{where} has no whole numbers for column and row. Give both.")
            found.append((where, column, row, label))
        reaches_end = any(c == self.columns or r == self.rows for _, c, r, _ in found)
        first = int(reaches_end and all(c > 0 and r > 0 for _, c, r, _ in found))
        labels: dict[int, Label] = {}
        for where, column, row, label in found:
            if column - first >= self.columns or row - first >= self.rows:
                raise InputError(
                    f"{where} has column {column}, row {row}, outside the array of {self} "
                    f"(counted from {first}). Check that columns and rows are not swapped."
                )
            index = column - first + (row - first) * self.columns
            if index in labels and None not in (label, labels[index]) and label != labels[index]:
                raise overlapped(f"{where}: column {column}, row {row}")
            if index in labels:
                raise InputError(f"{where} repeats column {column}, row {row}. List it once.")
            labels[index] = label
        return self.from_vector([labels.get(index) for index in range(self.places)]), list(labels)

    def _zero_means_gap(self, labels: Sequence[Label]) -> bool:
        """Whether a 0 lies outside the aperture. If not, 0 is a label and must form one piece."""
        zeros = np.array([label == 0 for label in labels]).reshape(self.rows, self.columns)
        if self.aperture is not None and (zeros & ~self.aperture).any():
            return True
        from scipy import ndimage

        if None not in labels and ndimage.label(zeros)[1] > 1:
            raise InputError(
                "0 stands in separate places, so it could be a sub-array or mean no element. "
                "Number the sub-arrays from 1, and write a dot where there is no element."
            )
        return False

    def _check_aperture(self, labels: Sequence[Label]) -> None:
        if self.aperture is None:
            return
        for index, (label, inside) in enumerate(zip(labels, self.aperture.flat, strict=True)):
            if (label is not None) != inside:
                row, column = divmod(index, self.columns)
                place = f"column {column}, row {row} (from 0, rows from the bottom)"
                raise InputError(
                    f"The element at {place} is in no sub-array. Give it a label from 1 up, or "
                    "use the aperture that the layout was made for."
                    if inside
                    else f"The aperture has no element at {place}, but the layout has {label!r} "
                    "there. Write a dot, or use the aperture that the layout was made for."
                )


def _natural_order(label: int | str) -> tuple[bool, int, str]:
    return isinstance(label, str), len(str(label)), str(label)
