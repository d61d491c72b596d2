"""Selection and feed matrices, sub-arrays × elements or the transpose, from any kind of file.

A matrix numbers the elements as phased.URA does: down each column from the top, the columns by
rising y.
"""

import numpy as np

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.files.feeds import StoredLayout
from cdta_gpu.tiling.files.labels import Target, overlapped
from cdta_gpu.tiling.layout import Layout, in_ura_order


def is_matrix(shape: tuple[int, ...], target: Target) -> bool:
    """Whether it has an axis for the elements, and is neither a grid nor a vector of labels."""
    is_grid = sorted(shape) == sorted((target.rows, target.columns))
    return not is_grid and min(shape) > 1 and ura_order(target, shape) is not None


def from_matrix(matrix: np.ndarray, target: Target) -> StoredLayout:
    feed = by_place(matrix, "matrix", target)
    weights = None if np.isin(feed, (0, 1)).all() else weights_of(feed)
    return StoredLayout(layout_of(feed, target), weights, order="columns")


def weights_of(feed: np.ndarray) -> np.ndarray:
    """A negative weight is a phase, so the weights then include the tilt."""
    weights = feed.sum(axis=0)
    return weights.astype(complex) if np.isrealobj(weights) and weights.min() < 0 else weights


def ura_order(target: Target, shape: tuple[int, ...]) -> np.ndarray | None:
    """The aggregation vector's places in a matrix's order, if an axis runs over the elements."""
    order = in_ura_order(np.arange(target.places).reshape(target.rows, target.columns))
    present = order if target.aperture is None else order[target.aperture.ravel()[order]]
    return next((x for x in (order, present) if len(x) in shape), None)


def by_place(matrix: np.ndarray, name: str, target: Target) -> np.ndarray:
    """(sub-array, place of the aggregation vector), from a matrix in either orientation."""
    if (order := ura_order(target, matrix.shape)) is None:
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


def layout_of(matrix: np.ndarray, target: Target) -> Layout:
    """In a matrix of weights, an element without one is switched off. It joins a neighbour."""
    labels = np.where(matrix.any(axis=0), np.abs(matrix).argmax(axis=0) + 1, 0)
    if target.aperture is not None and not np.isin(matrix, (0, 1)).all():
        from scipy import ndimage

        grid = labels.reshape(target.rows, target.columns)
        prefer_column = (1, target.rows)
        nearest = ndimage.distance_transform_edt(grid == 0, prefer_column, False, True)
        labels = np.where(target.aperture, grid[tuple(nearest)], grid).ravel()
    return target.from_vector(labels.tolist(), zero_is_gap=True)
