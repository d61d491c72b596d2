"""Readers of HFSS `.ffd`, CST `.ffs` and CSV far fields."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cdta_gpu.channel.patterns.far_field import FarField, PatternError, onto_grid
from cdta_gpu.channel.patterns.lines import (
    Line,
    content_lines,
    count,
    nearest_frequency,
    number_rows,
    numbers,
    words,
)
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_PATTERN_BYTES
from cdta_gpu.support.text import read_text

_VOLTS_SQUARED_PER_WATT = 376.730313 / (2 * np.pi)
"""|rE|², in peak volts, of an isotropic radiator of 1 W: η₀ / 2π, close to 60."""

CSV_COLUMNS = ("theta_deg", "phi_deg", "re_e_theta", "im_e_theta", "re_e_phi", "im_e_phi")


def read_pattern(path: Path, frequency_hz: float, file_format: str | None = None) -> FarField:
    """The pattern at a frequency, from a file whose format is by default its extension."""
    text = read_text(path, "element pattern", MAX_PATTERN_BYTES)
    file_format = file_format or path.suffix.lower().lstrip(".")
    if file_format not in _PARSERS:
        raise InputError(
            f"The element pattern {path} is not named .ffd, .ffs or .csv. "
            "Set element.format if it is in one of these formats."
        )
    try:
        return parse_pattern(text, frequency_hz, file_format)
    except PatternError as error:
        raise InputError(f"The element pattern {path}, read as {file_format}, {error}.") from None


def parse_pattern(text: str, frequency_hz: float, file_format: str) -> FarField:
    """The pattern in a file's text. Raises `PatternError`."""
    pattern = _PARSERS[file_format](content_lines(text), frequency_hz)
    if not pattern.gain().max() > 1e-60:
        raise PatternError("is zero everywhere. Excite the port and export it again")
    return pattern


class _Reader:
    """Hands out lines in order."""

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

    def finish(self) -> None:
        if self._taken < len(self._lines):
            raise PatternError(
                f"goes on at {self._lines[self._taken].shown()}, after all that its header "
                "announces. Export it again, with one port per file"
            )


def _parse_ffd(lines: list[Line], frequency_hz: float) -> FarField:
    """rE in peak volts for 1 W incident on the port, with θ as the outer loop."""
    reader = _Reader(lines)
    sweeps = []
    for angle in ("θ", "φ"):
        start, stop, samples = reader.row(3, f"the start, stop and count of {angle}")
        sweeps.append((start, stop, reader.count(samples)))
    size = sweeps[0][2] * sweeps[1][2]
    announced = reader.keyword("frequencies")
    frequencies, blocks = [], []
    for _ in range(1 if announced is None else reader.count(announced)):
        frequencies.append(reader.keyword("frequency"))
        blocks.append(reader.take(size, f"its {size:,} samples"))
    reader.finish()

    stated = [frequency for frequency in frequencies if frequency is not None]
    if len(blocks) > 1 and len(stated) < len(blocks):
        raise PatternError("has patterns with no frequency. Put a Frequency line before each")
    chosen = nearest_frequency(stated, frequency_hz) if stated else 0
    parts = number_rows(blocks[chosen], 4, "Re Eθ, Im Eθ, Re Eφ and Im Eφ")
    theta, phi = np.meshgrid(*(np.linspace(*sweep) for sweep in sweeps), indexing="ij")
    grid = onto_grid(theta.ravel(), phi.ravel(), parts / np.sqrt(_VOLTS_SQUARED_PER_WATT))
    return FarField(*grid, frequencies[chosen])


def _parse_ffs(lines: list[Line], frequency_hz: float) -> FarField:
    """rE in peak volts, with the powers that produced it and the axes of its θ and φ."""
    reader = _Reader(lines)
    version = reader.row(1, "the version")[0]
    kind = reader.take(1, "its header")[0]
    if version not in (2.1, 3.0) or [word.lower() for word in words(kind.text)] != ["farfield"]:
        raise PatternError(
            "does not begin with version 2.1 or 3.0 and the word Farfield. "
            "Export it from CST as a farfield source"
        )
    patterns = reader.count(reader.row(1, "the number of frequencies")[0]) if version == 3 else 1
    reader.row(3, "the position")
    axes = _frame(reader.row(3, "the z axis"), reader.row(3, "the x axis"))
    what = "the powers and frequencies"
    groups = number_rows(reader.take(4 * patterns, what), 1, what).reshape(patterns, 4)
    blocks = []
    for _ in range(patterns):
        phis, thetas = map(reader.count, reader.row(2, "the counts of φ and θ"))
        blocks.append(reader.take(phis * thetas, f"its {phis * thetas:,} samples"))
    reader.finish()

    chosen = nearest_frequency(list(groups[:, 3]), frequency_hz)
    rows = number_rows(blocks[chosen], 6, "φ, θ, Re Eθ, Im Eθ, Re Eφ and Im Eφ")
    # The last known of the radiated, accepted and stimulated power; CST writes −1 for unknown.
    known_w = [power_w for power_w in groups[chosen, :3] if power_w > 1e-30]
    volts = np.sqrt(_VOLTS_SQUARED_PER_WATT * (known_w[-1] if known_w else 1))
    grid = onto_grid(rows[:, 1], rows[:, 0], rows[:, 2:] / volts)
    return FarField(*grid, groups[chosen, 3], axes, scaled=bool(known_w))


def _frame(z_axis: np.ndarray, x_axis: np.ndarray) -> np.ndarray:
    y_axis = np.cross(z_axis, x_axis)
    if not np.linalg.norm(y_axis) > max(1e-12, 100 * abs(z_axis @ x_axis)):
        raise PatternError("has z and x axes that are not at right angles. Export it again")
    axes = np.column_stack([np.cross(y_axis, z_axis), y_axis, z_axis])
    return axes / np.linalg.norm(axes, axis=0)


def _parse_csv(lines: list[Line], frequency_hz: float) -> FarField:
    """Named columns in any order, with fields whose squared norm is the realised gain."""
    header, delimiter, names = _csv_header(lines)
    wanted = [name for name in (*CSV_COLUMNS, "frequency_hz") if _key(name) in names]
    for name in wanted:
        if names.count(_key(name)) > 1:
            raise PatternError(f"has the column {name} twice. Keep one")
    columns = [names.index(_key(name)) for name in wanted]
    width = max(index for index, name in enumerate(names) if name) + 1
    body = lines[header + 1 :]
    if body and not re.search(r"\d", body[0].text):  # a row of units
        body = body[1:]
    if not body:
        raise PatternError("has a header but no samples. Copy or export it again in full")
    rows = []
    for line in body:
        cells = _cells(line, delimiter)
        if len(cells) <= max(columns) or any(cell.strip() for cell in cells[width:]):
            raise PatternError(
                f"has {width} cells in its header but {len(cells)} on {line.shown()}. Complete "
                "the line, and use decimal points if commas separate the cells"
            )
        rows.append([cells[column] for column in columns])
    table = numbers(body, rows, "a number")

    stated = None
    if "frequency_hz" in wanted:
        available = list(np.unique(table[:, 6]))
        stated = available[nearest_frequency(available, frequency_hz)]
        table = table[table[:, 6] == stated]
    return FarField(*onto_grid(table[:, 0], table[:, 1], table[:, 2:6]), stated)


def _csv_header(lines: list[Line]) -> tuple[int, str, list[str]]:
    """The header's index, its delimiter and its names. A title may stand above it."""
    missing = list(CSV_COLUMNS)
    for index, line in enumerate(lines[:50]):
        for delimiter in ",;\t| ":
            names = [_key(cell) for cell in _cells(line, delimiter)]
            absent = [name for name in CSV_COLUMNS if _key(name) not in names]
            if not absent:
                return index, delimiter, names
            missing = min(missing, absent, key=len)
    raise PatternError(f"has no column {missing[0]}. Its header must name {', '.join(CSV_COLUMNS)}")


def _cells(line: Line, delimiter: str) -> list[str]:
    if '"' not in line.text:
        return line.text.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line.text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise PatternError(f"cannot be split into cells on {line.shown()}. Check it") from None


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


_PARSERS: dict[str, Callable[[list[Line], float], FarField]] = {
    "ffd": _parse_ffd,
    "ffs": _parse_ffs,
    "csv": _parse_csv,
}
