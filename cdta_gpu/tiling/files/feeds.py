"""The weights and the tilt that a layout file may give its elements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.files.labels import Target, clean, parse_label
from cdta_gpu.tiling.layout import Layout

ELEMENT_FIELDS = ("column", "row", "subarray")
TILT_FIELD = "electricaldowntiltdeg"
WEIGHT_FIELDS = ("amplitude", "amplitudedb", "phasedeg", "phaserad", "phase", "real", "imag")
"""Headings, as `text_files.heading` spells them."""

_LARGEST_DB = 300


@dataclass(frozen=True, eq=False)
class StoredLayout:
    """A layout as its file has it.

    Attributes:
        weights: one for each place of the aggregation vector, not normalised. They are complex
            if the file gives phases, which then include the tilt.
        tilt_deg: the electrical downtilt that the file states.
        order: how the file's entries were laid on the array: along the `rows` from the bottom,
            down the `columns`, or as a `grid` from the top. None if each states its place.
    """

    layout: Layout
    weights: np.ndarray | None = None
    tilt_deg: float | None = None
    order: Literal["rows", "columns", "grid"] | None = None

    def __post_init__(self) -> None:
        if self.tilt_deg is not None and not -90 <= self.tilt_deg <= 90:
            raise InputError(f"Its tilt is {self.tilt_deg:g}°. Give degrees from -90 to 90.")
        if self.weights is None:
            return
        is_fed = (self.layout.selection & (self.weights != 0)).any(axis=1)
        if not is_fed.all():
            row, column = np.argwhere(self.layout.grid == is_fed.argmin() + 1)[0]
            raise InputError(
                f"The sub-array at column {column}, row {row} (from 0, rows from the bottom) has "
                "no weight but 0, so it would not radiate. Give one of its elements an amplitude, "
                "or leave the elements out with array.mask."
            )

    @property
    def has_phases(self) -> bool:
        return self.weights is not None and np.iscomplexobj(self.weights)


def from_element_records(
    records: Sequence[tuple[str, Mapping[str, Any]]], target: Target
) -> StoredLayout:
    """From each element's place in the file, as in "Line 3", and its values by heading."""
    elements = []
    for where, values in records:
        column, row, label = (parse_label(values.get(name), where) for name in ELEMENT_FIELDS)
        elements.append((where, column, row, label))
    layout, places = target.from_elements(elements)
    present = {at: x for at, x in zip(places, records, strict=True) if layout.aggregation[at]}
    return with_feed(layout, present)


def with_feed(layout: Layout, records: Mapping[int, tuple[str, Mapping[str, Any]]]) -> StoredLayout:
    """`records` are the elements' by their places in the aggregation vector."""

    def is_given(value: Any) -> bool:
        return value is not None and bool(str(value).strip())

    def column(name: str) -> np.ndarray:
        values = np.zeros(len(layout.aggregation))
        for at, (where, record) in records.items():
            values[at] = parse_real(record.get(name), where, _spelled(name))
        return values

    names = [x for x in WEIGHT_FIELDS if any(is_given(r.get(x)) for _, r in records.values())]
    tilts = {
        parse_real(record[TILT_FIELD], where, "electrical_downtilt_deg")
        for where, record in records.values()
        if is_given(record.get(TILT_FIELD))
    }
    if len(tilts) > 1:
        raise InputError(
            f"It states tilts from {min(tilts):g}° to {max(tilts):g}°, but a panel has one. Give "
            "the same in every line, and put any differences into phase_deg."
        )
    weights = _weights({name: column(name) for name in names}) if names else None
    return StoredLayout(layout, weights, tilts.pop() if tilts else None)


def parse_real(value: Any, where: str, name: str) -> float:
    text = "" if value is None else clean(str(value)).strip()
    try:
        number = float(text.replace(",", ".").removesuffix("°"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        found = f"{text[:40]!r}" if text else "nothing"
        raise InputError(f"{where} has {found} for {name}. Give a number, without a unit.")
    return number


def _spelled(name: str) -> str:
    """A heading as the manual writes it."""
    for unit in ("db", "deg", "rad"):
        if name.endswith(unit):
            return f"{name.removesuffix(unit)}_{unit}"
    return name


def _weights(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    sizes = [name for name in columns if name in ("amplitude", "amplitudedb", "real")]
    phases = [name for name in columns if name in ("phasedeg", "phaserad", "phase", "imag")]
    is_half_of_a_pair = ("real" in columns) != ("imag" in columns)
    if len(sizes) > 1 or len(phases) > 1 or is_half_of_a_pair:
        raise InputError(
            f"It gives the weights as {', '.join(map(_spelled, columns))}. Give amplitude and "
            "phase_deg, or real and imag."
        )
    if "real" in columns:
        return columns["real"] + 1j * columns["imag"]
    if "phase" in columns and columns["phase"].any():
        raise InputError("Its phase has no unit. Name it phase_deg or phase_rad.")

    amplitude = columns.get("amplitude", np.ones_like(next(iter(columns.values()))))
    if amplitude.min() < 0:
        raise InputError(
            f"It has an amplitude of {amplitude.min():g}. Amplitudes are voltage ratios from 0 up. "
            "For decibels, name them amplitude_db. For a change of sign, add 180 to phase_deg."
        )
    if "amplitudedb" in columns:
        amplitude = 10 ** (np.clip(columns["amplitudedb"], -_LARGEST_DB, _LARGEST_DB) / 20)
    if not phases:
        return amplitude
    phase = columns[phases[0]]
    return amplitude * np.exp(1j * (np.radians(phase) if "phasedeg" in columns else phase))
