"""Arrays whose axes have names."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from cdta_gpu.support.errors import InputError


def fit_axes(shape: tuple[int, ...], axes: Sequence[str], from_matlab: bool) -> tuple[int, ...]:
    """The shape with one length for each name. Axes of length 1 need no name."""
    check_distinct(axes)
    if len(shape) == len(axes) or (from_matlab and len(shape) < len(axes)):
        return shape + (1,) * (len(axes) - len(shape))
    if len(squeezed(shape)) == len(axes):
        return squeezed(shape)
    raise InputError(
        f"The array of shape {shape} has {len(shape)} axes, but [{', '.join(axes)}] names "
        f"{len(axes)}. Give channel.axes one name for each."
    )


def check_distinct(axes: Sequence[str]) -> None:
    repeated = [axis for axis in axes if axes.count(axis) > 1]
    if repeated:
        raise InputError(f"channel.axes names {repeated[0]} twice. Name each axis once.")


def squeezed(shape: Iterable[int]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def in_order(array: np.ndarray, axes: Sequence[str], order: Sequence[str]) -> np.ndarray:
    """A view with the axes in `order`, which names them all; any further one has length 1."""
    names = [*axes, *(axis for axis in order if axis not in axes)]
    padded = array[(..., *[None] * (len(names) - len(axes)))]
    return padded.transpose([names.index(axis) for axis in order])


def spread_over(
    array: np.ndarray, sizes: Mapping[str, int], forms: Iterable[Collection[str]]
) -> np.ndarray | None:
    """A view of `array`, which has only some axes of `sizes` (in order), broadcast to them all.

    The array's axes are the first of `forms` that fits its shape. Returns None if no form fits.
    """
    for form in forms:
        shape = [size if axis in form else 1 for axis, size in sizes.items()]
        if squeezed(shape) == squeezed(array.shape):
            return np.broadcast_to(array.reshape(shape), tuple(sizes.values()))
    return None


def described(sizes: Mapping[str, int]) -> str:
    return ", ".join(f"{axis} {size}" for axis, size in sizes.items())
