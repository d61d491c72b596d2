"""Layouts in MATLAB files: a grid or a vector of labels, or a selection or feed matrix."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_ELEMENTS
from cdta_gpu.support.matlab import check_intact
from cdta_gpu.tiling.files.feeds import StoredLayout, parse_real, with_feed
from cdta_gpu.tiling.files.labels import Target, parse_label
from cdta_gpu.tiling.files.matrices import by_place, from_matrix, is_matrix, ura_order, weights_of
from cdta_gpu.tiling.layout import Layout

_LAYOUT_ROLES = {name: name for name in ("labels", "selection", "feed")}
_LAYOUT_ROLES["subarrayselection"] = "selection"
_SIZE = "array_size"
_WEIGHT_VECTORS = {"amplitude": "amplitude", "phase_deg": "phasedeg"}
_SCALARS = ("format_version", "electrical_downtilt_deg")


def is_matlab(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            head = file.read(128)
    except (OSError, ValueError):
        return False
    return head.startswith(b"MATLAB") and b"\0" in head


def load_variables(path: Path, target: Target) -> dict[str, Any]:
    """The variables that describe a layout. The file's only matrix is named by its shape."""
    import scipy.io
    import scipy.sparse

    try:
        shapes = {
            name: shape
            for name, shape, kind in scipy.io.whosmat(path, appendmat=False)
            if len(shape) == 2
            and (kind in ("double", "single", "logical", "sparse") or "int" in kind)
        }
        roles = _roles(shapes, target)
        check_intact(path)
        stored = scipy.io.loadmat(path, appendmat=False, variable_names=list(roles))
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("It is a MATLAB v7.3 file. Save it again with save -v7.") from None
    except Exception:  # SciPy documents no set of exceptions
        raise InputError("This MATLAB file is damaged or cut short. Export it again.") from None
    found = {role: stored[name] for name, role in roles.items()}
    found = {role: x.toarray() if scipy.sparse.issparse(x) else x for role, x in found.items()}
    return {role: x.item() if role in _SCALARS else x for role, x in found.items()}


def _roles(shapes: dict[str, tuple[int, ...]], target: Target) -> dict[str, str]:
    """What each variable that is to be loaded stands for."""
    roles = {name: _LAYOUT_ROLES[name.lower()] for name in shapes if name.lower() in _LAYOUT_ROLES}
    others = [x for x in shapes if math.prod(shapes[x]) > 1 and x not in (*_WEIGHT_VECTORS, _SIZE)]
    if len(others) > 1:
        others = [x for x in others if _could_be_layout(x, shapes[x], target)]
    if not roles and len(others) == 1:
        roles[others[0]] = "selection" if is_matrix(shapes[others[0]], target) else "labels"
    if not roles or any(not 0 < max(shapes[name]) <= MAX_ELEMENTS for name in roles):
        raise InputError(
            "It has no matrix of labels. Save one named labels, with the top row first, or a "
            "matrix of sub-arrays × elements named selection or feed."
        )
    roles |= {x: x for x in _WEIGHT_VECTORS if 0 < math.prod(shapes.get(x, [0])) <= MAX_ELEMENTS}
    roles |= {_SIZE: _SIZE} if shapes.get(_SIZE) in ((1, 2), (2, 1)) else {}
    return roles | {name: name for name in _SCALARS if shapes.get(name) == (1, 1)}


def _could_be_layout(name: str, shape: tuple[int, ...], target: Target) -> bool:
    fits = shape == (target.rows, target.columns) or ura_order(target, shape) is not None
    return fits and "pos" not in name.lower()  # the elements' positions fit too


def from_variables(variables: dict[str, Any], target: Target) -> StoredLayout:
    """`labels` or `selection` gives the layout, and `feed` the weights. `feed` can give both."""
    if _SIZE in variables:
        _check_size(variables[_SIZE], target)
    feed = by_place(variables["feed"], "feed", target) if "feed" in variables else None
    if "labels" in variables:
        found = _from_labels(variables["labels"], target, "format_version" in variables)
    else:
        found = from_matrix(variables["selection" if "selection" in variables else "feed"], target)

    tilt_deg = variables.get("electrical_downtilt_deg")
    if tilt_deg is not None:
        tilt_deg = parse_real(tilt_deg, "It", "electrical_downtilt_deg")
    weights = found.weights
    if feed is not None:
        _check_same_subarrays(feed, found.layout)
        weights = weights_of(feed)
    elif weights is None:
        weights = _weight_vectors(variables, found.layout, target)
    return replace(found, weights=weights, tilt_deg=tilt_deg)


def _from_labels(labels: np.ndarray, target: Target, zero_is_gap: bool) -> StoredLayout:
    """A grid has its top row first, and a vector the order of a matrix's elements."""
    order = ura_order(target, (labels.size,))
    if 1 in labels.shape and labels.shape != (target.rows, target.columns):
        values = [parse_label(x, f"Place {n}") for n, x in enumerate(labels.ravel().tolist(), 1)]
        if order is not None:
            placed = dict(zip(order.tolist(), values, strict=True))
            values = [placed.get(at) for at in range(target.places)]
        return StoredLayout(target.from_vector(values, zero_is_gap), order="columns")
    rows = enumerate(labels.tolist(), 1)
    grid = [[parse_label(value, f"Row {at}") for value in row] for at, row in rows]
    return StoredLayout(target.from_grid(grid, zero_is_gap), order="grid")


def _check_size(stated: np.ndarray, target: Target) -> None:
    """The length of a matrix does not show swapped columns and rows."""
    rows, columns = stated.ravel().tolist()
    if (rows, columns) != (target.rows, target.columns):
        raise InputError(
            f"Its array_size is {rows:g} rows × {columns:g} columns, but the array has {target}. "
            "Check array.columns and array.rows."
        )


def _check_same_subarrays(feed: np.ndarray, layout: Layout) -> None:
    shared = (feed != 0).astype(int) @ layout.selection.T > 0  # (row of the feed, sub-array)
    is_outside = feed.any(axis=0) & (np.array(layout.aggregation) == 0)
    if shared.sum(axis=0).max() > 1 or shared.sum(axis=1).max() > 1 or is_outside.any():
        raise InputError(
            "Its feed groups the elements otherwise than its labels or selection. Make them "
            "agree, or save the feed alone. Elements count down each column from the top."
        )


def _weight_vectors(variables: dict[str, Any], layout: Layout, target: Target) -> np.ndarray | None:
    """The weights from `amplitude` and `phase_deg`, each a vector or shaped as `labels`."""
    records: dict[int, dict[str, Any]] = {at: {} for at, x in enumerate(layout.aggregation) if x}
    for name in _WEIGHT_VECTORS.keys() & variables.keys():
        values = variables[name]
        is_shaped = 1 in values.shape or values.shape == (target.rows, target.columns)
        if not is_shaped or (order := ura_order(target, (values.size,))) is None:
            raise InputError(f"Its {name} does not have one value for each element. Correct that.")
        for at, value in zip(order.tolist(), values.T.ravel().tolist(), strict=True):
            records.get(at, {})[_WEIGHT_VECTORS[name]] = value
    return with_feed(layout, {at: ("It", x) for at, x in records.items()}).weights
