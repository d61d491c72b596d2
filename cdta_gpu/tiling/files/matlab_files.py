"""Layouts in MATLAB files: a grid of labels, or a selection or feed matrix.

A matrix numbers the elements as phased.URA does: down each column from the top, the columns by
rising y.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_ELEMENTS
from cdta_gpu.support.matlab import check_intact
from cdta_gpu.tiling.files.feeds import StoredLayout, parse_real, with_feed
from cdta_gpu.tiling.files.labels import Target, overlapped, parse_label
from cdta_gpu.tiling.layout import Layout

_LAYOUT_NAMES = ("labels", "selection", "feed")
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
    roles = {name: name for name in _LAYOUT_NAMES if name in shapes}
    others = [x for x in shapes if math.prod(shapes[x]) > 1 and x not in _WEIGHT_VECTORS]
    if not roles and len(others) == 1:
        shape = shapes[others[0]]
        is_grid = sorted(shape) == sorted((target.rows, target.columns))
        is_matrix = not is_grid and min(shape) > 1 and _ura_order(target, shape) is not None
        roles[others[0]] = "feed" if is_matrix else "labels"
    if not roles or any(not 0 < max(shapes[name]) <= MAX_ELEMENTS for name in roles):
        raise InputError(
            "It has no matrix of labels. Save one named labels, with the top row first, or a "
            "matrix of sub-arrays × elements named selection or feed."
        )
    roles |= {x: x for x in _WEIGHT_VECTORS if 0 < math.prod(shapes.get(x, [0])) <= MAX_ELEMENTS}
    return roles | {name: name for name in _SCALARS if shapes.get(name) == (1, 1)}


def from_variables(variables: dict[str, Any], target: Target) -> StoredLayout:
    """`labels` or `selection` gives the layout, and `feed` the weights. `feed` can give both."""
    feed = _by_place(variables["feed"], "feed", target) if "feed" in variables else None
    if "labels" in variables:
        rows = enumerate(variables["labels"].tolist(), 1)
        grid = [[parse_label(value, f"Row {at}") for value in row] for at, row in rows]
        layout = target.from_grid(grid, zero_is_gap="format_version" in variables)
    elif "selection" in variables:
        selection = _by_place(variables["selection"], "selection", target)
        layout = _layout_of(selection, target)
        feed = selection if feed is None else feed
    else:
        assert feed is not None
        layout = _layout_of(feed, target)

    tilt_deg = variables.get("electrical_downtilt_deg")
    if tilt_deg is not None:
        tilt_deg = parse_real(tilt_deg, "It", "electrical_downtilt_deg")
    if feed is None or ("feed" not in variables and np.isin(feed, (0, 1)).all()):
        return StoredLayout(layout, _weight_vectors(variables, layout, target), tilt_deg)
    _check_same_subarrays(feed, layout)
    weights = feed.sum(axis=0)
    has_signs = not np.iscomplexobj(weights) and weights.min() < 0
    return StoredLayout(layout, weights.astype(complex) if has_signs else weights, tilt_deg)


def _ura_order(target: Target, shape: tuple[int, ...]) -> np.ndarray | None:
    """The aggregation vector's places in a matrix's order, if an axis runs over the elements."""
    order = np.arange(target.places).reshape(target.rows, target.columns)[::-1].T.ravel()
    present = order if target.aperture is None else order[target.aperture.ravel()[order]]
    return next((x for x in (order, present) if len(x) in shape), None)


def _by_place(matrix: np.ndarray, name: str, target: Target) -> np.ndarray:
    """(sub-array, place of the aggregation vector), from a matrix in either orientation."""
    if (order := _ura_order(target, matrix.shape)) is None:
        raise InputError(
            f"Its {name} is {matrix.shape[0]} × {matrix.shape[1]}, but the array of {target} has "
            f"{target.places} elements. Give sub-arrays × elements."
        )
    if not np.isfinite(matrix).all():
        raise InputError(f"Its {name} is not all finite numbers. Check how it was made.")
    matrix = matrix if matrix.shape[1] == len(order) else matrix.T
    placed = np.zeros((len(matrix), target.places), np.result_type(matrix, float))
    placed[:, order] = matrix
    if (shared := np.count_nonzero(placed, axis=0) > 1).any():
        row, column = divmod(int(shared.argmax()), target.columns)
        raise overlapped(f"The element at column {column}, row {row} (from 0, from the bottom)")
    if not placed.any(axis=1).all():
        raise InputError(
            f"Sub-array {placed.any(axis=1).argmin() + 1} of its {name} has no weight but 0, so it "
            "would not radiate. Give it an element, or remove it."
        )
    return placed


def _layout_of(matrix: np.ndarray, target: Target) -> Layout:
    """In a matrix of weights, an element without one is switched off. It joins a neighbour."""
    labels = np.where(matrix.any(axis=0), np.abs(matrix).argmax(axis=0) + 1, 0)
    if target.aperture is not None and not np.isin(matrix, (0, 1)).all():
        from scipy import ndimage

        grid = labels.reshape(target.rows, target.columns)
        prefer_column = (1, target.rows)
        nearest = ndimage.distance_transform_edt(grid == 0, prefer_column, False, True)
        labels = np.where(target.aperture, grid[tuple(nearest)], grid).ravel()
    return target.from_vector(labels.tolist(), zero_is_gap=True)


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
        if not is_shaped or (order := _ura_order(target, (values.size,))) is None:
            raise InputError(f"Its {name} does not have one value for each element. Correct that.")
        for at, value in zip(order.tolist(), values.T.ravel().tolist(), strict=True):
            records.get(at, {})[_WEIGHT_VECTORS[name]] = value
    return with_feed(layout, {at: ("It", x) for at, x in records.items()}).weights
