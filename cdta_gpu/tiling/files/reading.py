"""Reads layouts from CSV, JSON, text and MATLAB files, as people and this package save them."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.text import read_text
from cdta_gpu.tiling.files.feeds import (
    ELEMENT_FIELDS,
    TILT_FIELD,
    WEIGHT_FIELDS,
    StoredLayout,
    from_element_records,
    parse_real,
    with_feed,
)
from cdta_gpu.tiling.files.labels import Target, parse_label
from cdta_gpu.tiling.files.matlab_files import from_variables, is_matlab, load_variables
from cdta_gpu.tiling.files.text_files import (
    WEIGHTS_PROBLEM,
    heading,
    layout_from_table,
)
from cdta_gpu.tiling.layout import relabelled

JSON_FORMAT = "cdta-layout"
EXPORT_VERSION = 3

_KEYS = {"aggregation", "grid", "layouts", "best", "elements", "columns", "rows"}
_KEYS |= {*ELEMENT_FIELDS, *WEIGHT_FIELDS, TILT_FIELD}


def read_layouts(
    path: str | Path, columns: int, rows: int, aperture: np.ndarray | None = None
) -> list[StoredLayout]:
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
            variables = load_variables(path, target)
            _check_version(variables.get("format_version", 1))
            return [from_variables(variables, target)]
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


def _from_json(value: Any, target: Target, ours: bool) -> list[StoredLayout]:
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
    if _are_records(value):
        return [_from_records(value, target)]
    return _from_several(value, target, ours)


def _from_several(values: list[Any], target: Target, ours: bool) -> list[StoredLayout]:
    layouts = []
    for number, value in enumerate(values, 1):
        try:
            layouts += _from_json(value, target, ours)
        except InputError as error:
            raise InputError(f"Entry {number}: {error}") from None
    return layouts


def _from_object(value: dict[str, Any], target: Target, ours: bool) -> list[StoredLayout]:
    version = value.get("format_version")
    if value.get("format") == "cdta-weights":
        raise InputError(WEIGHTS_PROBLEM)
    is_export = value.get("format") == JSON_FORMAT
    if is_export:
        _check_version(version)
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
    found = [_with_weight_lists(x, value) for x in _layouts_in(value, target, ours)]
    if (tilt := value.get("electrical_downtilt_deg")) is None:
        return found
    tilt_deg = parse_real(tilt, "It", "electrical_downtilt_deg")
    # A plain layout in a stored result has the tilt that suited that run, and is tilted anew.
    is_result = ours and not is_export
    return [x if is_result and x.weights is None else replace(x, tilt_deg=tilt_deg) for x in found]


def _check_version(version: Any) -> None:
    if parse_label(version, "format_version") not in range(1, EXPORT_VERSION + 1):
        raise InputError(
            f"It has format version {version!r}, but this release reads up to "
            f"{EXPORT_VERSION}. Upgrade cdta-gpu."
        )


def _layouts_in(value: dict[str, Any], target: Target, ours: bool) -> list[StoredLayout]:
    grid = value.get("grid")
    if "aggregation" in value:
        if not _is_flat(value["aggregation"]):
            raise InputError(
                '"aggregation" is not a flat list of labels. Put rows, the top one first, '
                'under "grid".'
            )
        found = _from_vector(value["aggregation"], target, ours)
    elif isinstance(grid, list) and grid and all(isinstance(row, str) for row in grid):
        found = layout_from_table("\n".join(grid), target)
    elif isinstance(grid, list) and grid and all(_is_flat(row) for row in grid):
        found = _from_rows(grid, target, ours)
    elif "elements" in value:
        return _from_json(value["elements"], target, ours)
    else:
        raise InputError(
            'It holds no layout. Give a list under "aggregation", "grid", "elements" or "layouts".'
        )
    elements = value.get("elements")
    if not (isinstance(elements, list) and elements and _are_records(elements)):
        return [found]
    listed = _from_records(elements, target)
    if relabelled(listed.layout) != relabelled(found.layout):
        raise InputError(
            'Its "elements" give another layout than its labels. Make them agree, or keep one.'
        )
    return [replace(listed, layout=found.layout)]


def _with_weight_lists(stored: StoredLayout, value: dict[str, Any]) -> StoredLayout:
    """With any weights that stand beside the labels: flat as a vector, or in rows as a grid."""
    layout, lists = stored.layout, {}
    for key, values in value.items():
        if heading(key) not in WEIGHT_FIELDS or values is None:
            continue
        if isinstance(values, list) and all(_is_flat(row) for row in values):
            is_grid = all(len(row) == layout.columns for row in values)
            values = [x for row in reversed(values) for x in row] if is_grid else None
        if not _is_flat(values) or len(values) != len(layout.aggregation):
            raise InputError(
                f'"{key}" does not have one number for each of the {len(layout.aggregation)} '
                "places. Give them in the order of the aggregation vector, or as rows of a grid."
            )
        lists[heading(key)] = values
    if not lists:
        return stored
    if stored.weights is not None:
        raise InputError('It gives weights both in "elements" and beside them. Keep one set.')
    records = {
        at: (f"Place {at + 1}", {name: values[at] for name, values in lists.items()})
        for at in np.flatnonzero(layout.aggregation).tolist()
    }
    return replace(with_feed(layout, records), order=stored.order)


def _are_records(values: list[Any]) -> bool:
    return all(isinstance(item, dict) and "row" in item for item in values)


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


def _from_vector(values: list[Any], target: Target, ours: bool) -> StoredLayout:
    labels = [parse_label(value, f"Place {at}") for at, value in enumerate(values, 1)]
    return StoredLayout(
        target.from_vector(labels, zero_is_gap=ours), order=None if ours else "rows"
    )


def _from_rows(rows: list[list[Any]], target: Target, ours: bool) -> StoredLayout:
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"Row {number} has {len(row)} labels, but row 1 has {len(rows[0])}. "
                f"Give every row {target.columns}, with null for no element."
            )
    grid = [[parse_label(value, f"Row {at}") for value in row] for at, row in enumerate(rows, 1)]
    return StoredLayout(target.from_grid(grid, zero_is_gap=ours), order="grid")


def _from_records(records: list[dict[str, Any]], target: Target) -> StoredLayout:
    named = [{heading(key): value for key, value in record.items()} for record in records]
    return from_element_records([(f"Element {n}", x) for n, x in enumerate(named, 1)], target)
