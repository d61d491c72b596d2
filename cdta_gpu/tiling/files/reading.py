"""Reads layouts from CSV, JSON, text and MATLAB files, as people and this package save them."""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_ELEMENTS
from cdta_gpu.support.matlab import check_intact
from cdta_gpu.support.text import read_text
from cdta_gpu.tiling.files.labels import Target, parse_label
from cdta_gpu.tiling.files.text_files import (
    ELEMENT_FIELDS,
    WEIGHTS_PROBLEM,
    heading,
    layout_from_table,
)
from cdta_gpu.tiling.layout import Layout

JSON_FORMAT = "cdta-layout"
EXPORT_VERSION = 2

_KEYS = {"aggregation", "grid", "layouts", "best", "elements", "columns", "rows", *ELEMENT_FIELDS}


def read_layouts(
    path: str | Path, columns: int, rows: int, aperture: np.ndarray | None = None
) -> list[Layout]:
    """Every layout in the file, at least one, checked against an array of this size.

    Args:
        aperture: bool (row from the bottom, column). A layout must cover exactly these places,
            and a 0 outside them means no element. Without it, a layout may leave any place empty.
    """
    path = Path(path)
    mask = None if aperture is None else np.asarray(aperture, bool)
    if mask is not None and mask.shape != (rows, columns):
        raise InputError(f"The aperture has shape {mask.shape}. Give it shape {(rows, columns)}.")
    target = Target(columns, rows, mask)
    text = None if is_matlab(path) else read_text(path, "layout file")
    try:
        if text is None:
            content = read_matlab(path)
            if "format_version" in content:
                content["format"] = JSON_FORMAT
            return _from_object(content, target, ours=False)
        if path.suffix.lower() == ".json" or text.lstrip().startswith(("{", "[")):
            return _from_json(json.loads(text, object_pairs_hook=_object), target, ours=False)
        return [layout_from_table(text, target)]
    except _RepeatedKeyError as error:
        key = error.args[0]
        problem = (
            f"The key {key!r} is given twice in one object{_lines_of(key, text or '')}. Keep one."
        )
    except InputError as error:
        problem = str(error)
    except json.JSONDecodeError as error:
        problem = f"Line {error.lineno} is not valid JSON ({error.msg}). Correct it."
    except (RecursionError, ValueError):
        problem = "It is nested too deeply or holds an endless number. Check that it is a layout."
    raise InputError(f"Layout file {path}: {problem}")


class _RepeatedKeyError(Exception):
    """A repeated key. JSON allows that and keeps the last value, which would hide a layout."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object with its keys in lower case."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key.strip().lower() in found and heading(key) in _KEYS:
            raise _RepeatedKeyError(key)
        found[key.strip().lower()] = value
    return found


def _lines_of(key: str, text: str) -> str:
    pattern = re.compile(rf'"{re.escape(key)}"\s*:', re.IGNORECASE)
    numbers = [str(at) for at, line in enumerate(text.split("\n"), 1) if pattern.search(line)]
    return f" (see line {', '.join(numbers[:5])})" if numbers else ""


def _from_json(value: Any, target: Target, ours: bool) -> list[Layout]:
    """The layouts in a JSON value. `ours` means this package's file, where 0 is always a gap."""
    if isinstance(value, dict):
        return _from_object(value, target, ours)
    if not isinstance(value, list) or not value:
        raise InputError("It holds no layout. Give a list of labels, or a list of rows.")
    if _is_flat(value):
        if len(value) != target.places and all(isinstance(row, str) for row in value):
            return [layout_from_table("\n".join(value), target)]
        return [_from_vector(value, target, ours)]
    if all(_is_flat(row) and _has_labels(row) and len(row) != target.places for row in value):
        return [_from_rows(value, target, ours)]
    if all(isinstance(item, dict) and "row" in item for item in value):
        return [_from_records(value, target)]
    return _from_several(value, target, ours)


def _from_several(values: list[Any], target: Target, ours: bool) -> list[Layout]:
    layouts = []
    for number, value in enumerate(values, 1):
        try:
            layouts += _from_json(value, target, ours)
        except InputError as error:
            raise InputError(f"Entry {number}: {error}") from None
    return layouts


def _from_object(value: dict[str, Any], target: Target, ours: bool) -> list[Layout]:
    version = value.get("format_version")
    if value.get("format") == "cdta-weights":
        raise InputError(WEIGHTS_PROBLEM)
    known = range(1, EXPORT_VERSION + 1)
    if value.get("format") == JSON_FORMAT and parse_label(version, "format_version") not in known:
        raise InputError(
            f"It has format version {version!r}, but this release reads up to "
            f"{EXPORT_VERSION}. Upgrade cdta-gpu."
        )
    ours = ours or version is not None or "best" in value
    config = value.get("config")
    for sizes in (value, config.get("array") if isinstance(config, dict) else None):
        _check_size(sizes, target)

    if "best" in value:
        if value["best"] is None:
            raise InputError("This run found no tiling that meets coverage. Use another run's.")
        return _from_json(value["best"], target, ours)
    if isinstance(value.get("layouts"), list) and value["layouts"]:
        return _from_several(value["layouts"], target, ours)
    if "aggregation" in value:
        if not _is_flat(value["aggregation"]):
            raise InputError(
                '"aggregation" is not a flat list of labels. Put rows, the top one first, '
                'under "grid".'
            )
        return [_from_vector(value["aggregation"], target, ours)]
    grid = value.get("grid")
    if isinstance(grid, list) and grid and all(isinstance(row, str) for row in grid):
        return [layout_from_table("\n".join(grid), target)]
    if isinstance(grid, list) and grid and all(_is_flat(row) for row in grid):
        return [_from_rows(grid, target, ours)]
    if "elements" in value:
        return _from_json(value["elements"], target, ours)
    raise InputError(
        'It holds no layout. Give a list under "aggregation", "grid", "elements" or "layouts".'
    )


def _check_size(sizes: Any, target: Target) -> None:
    """Refuses another stated size: a vector's length does not show swapped columns and rows."""
    if isinstance(sizes, dict) and "columns" in sizes and "rows" in sizes:
        columns, rows = (parse_label(sizes[key], f'"{key}"') for key in ("columns", "rows"))
        if (columns, rows) != (target.columns, target.rows):
            raise InputError(
                f"It is for {columns} columns × {rows} rows, but the array has {target}. "
                "Check array.columns and array.rows."
            )


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, list | dict) for item in value)


def _has_labels(row: list[Any]) -> bool:
    """Whether the items are single labels, and not whole grid rows such as ["A A", "B B"]."""
    return not any(isinstance(item, str) and " " in item.strip() for item in row)


def _from_vector(values: list[Any], target: Target, ours: bool) -> Layout:
    labels = [parse_label(value, f"Place {at}") for at, value in enumerate(values, 1)]
    return target.from_vector(labels, zero_is_gap=ours)


def _from_rows(rows: list[list[Any]], target: Target, ours: bool) -> Layout:
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"Row {number} has {len(row)} labels, but row 1 has {len(rows[0])}. "
                f"Give every row {target.columns}, with null for no element."
            )
    grid = [[parse_label(value, f"Row {at}") for value in row] for at, row in enumerate(rows, 1)]
    return target.from_grid(grid, zero_is_gap=ours)


def _from_records(records: list[dict[str, Any]], target: Target) -> Layout:
    elements = []
    for number, record in enumerate(records, 1):
        where = f"Element {number}"
        fields = {heading(key): value for key, value in record.items()}
        column, row, label = (parse_label(fields.get(name), where) for name in ELEMENT_FIELDS)
        elements.append((where, column, row, label))
    return target.from_elements(elements)


def is_matlab(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            head = file.read(128)
    except (OSError, ValueError):
        return False
    return head.startswith(b"MATLAB") and b"\0" in head


def read_matlab(path: Path) -> dict[str, Any]:
    """The `grid` and any `format_version`, as JSON would hold them. No weights are loaded."""
    import scipy.io

    try:
        sizes = {
            name: math.prod(shape)
            for name, shape, kind in scipy.io.whosmat(path, appendmat=False)
            if len(shape) == 2 and (kind in ("double", "single") or "int" in kind)
        }
        matrices = ["labels"] if "labels" in sizes else [x for x in sizes if sizes[x] > 1]
        if len(matrices) != 1 or not 0 < sizes[matrices[0]] <= MAX_ELEMENTS:
            raise InputError(
                "It has no matrix of labels. Save one named labels, with the top row first."
            )
        check_intact(path)
        names = [*matrices, *(["format_version"] if sizes.get("format_version") == 1 else [])]
        stored = scipy.io.loadmat(path, appendmat=False, variable_names=names)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("It is a MATLAB v7.3 file. Save it again with save -v7.") from None
    except Exception:  # SciPy documents no set of exceptions
        raise InputError("This MATLAB file is damaged or cut short. Export it again.") from None
    content = {"grid": stored[matrices[0]].tolist()}
    return content | {name: stored[name].item() for name in names[1:]}
