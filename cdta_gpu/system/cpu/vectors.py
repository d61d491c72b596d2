"""Arrays of complex vectors, and the arithmetic on them that the slots need.

Such an array has the axes (i, j, real | imaginary, lane). One of i and j counts blocks of `LANES`
users, layers or ports, which are then worked on at once. Unused lanes hold zeros.
"""

import math
from typing import Any

import numpy as np

from cdta_gpu.backends.cpu.lanes import lanes_below, where
from cdta_gpu.backends.cpu.memory import aligned
from cdta_gpu.backends.cpu.simd import (
    LANES,
    REAL,
    Complex,
    Real,
    add_product,
    call,
    instruction,
    load,
    load_real,
    split_exponent,
    spread,
    store,
    store_real,
)
from cdta_gpu.support.jit import inline

_SERIES_TERMS = 11
"""Of the series for atanh z. With |z| ≤ 0.18, the next term is below float64's rounding."""


def blocks_of(count: int) -> int:
    return -(-count // LANES)


def vectors(first: int, second: int, zeroed: bool = True) -> np.ndarray:
    return aligned(first, second, 2, LANES, zeroed=zeroed)


@inline
def get(array: np.ndarray, i: int, j: int) -> Complex:
    return load((np.int64(array.ctypes.data), array.strides[0]), np.int64(j), np.int64(i))


@inline
def put(array: np.ndarray, i: int, j: int, value: Any) -> None:
    """`value` may also be several entries in one tuple, which go to j, j + 1 and so on."""
    store((np.int64(array.ctypes.data), array.strides[0]), np.int64(j), np.int64(i), value)


@inline
def get_real(array: np.ndarray, block: int) -> Real:
    """From a flat array of real numbers."""
    return load_real(np.int64(array.ctypes.data), np.int64(block))


@inline
def put_real(array: np.ndarray, block: int, value: Real) -> None:
    store_real(np.int64(array.ctypes.data), np.int64(block), value)


@inline
def get_lane(array: np.ndarray, i: int, j: int, lane: int) -> complex:
    i, j, lane = np.uint64(i), np.uint64(j), np.uint64(lane)  # type: ignore[assignment]
    return complex(array[i, j, 0, lane], array[i, j, 1, lane])


@inline
def put_lane(array: np.ndarray, i: int, j: int, lane: int, value: complex) -> None:
    i, j, lane = np.uint64(i), np.uint64(j), np.uint64(lane)  # type: ignore[assignment]
    array[i, j, 0, lane], array[i, j, 1, lane] = value.real, value.imag


@inline
def zero() -> Complex:
    return spread(0.0), spread(0.0)


@inline
def everywhere(value: complex) -> Complex:
    return spread(value.real), spread(value.imag)


@inline
def conjugate(value: Complex) -> Complex:
    return value[0], spread(0.0) - value[1]


@inline
def minus_multiple(total: Complex, value: Complex, factor: complex) -> Complex:
    """total − value · factor."""
    return add_product(total, -1.0, value, everywhere(factor.conjugate()))


@inline
def abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@instruction(REAL)
def fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return call(builder, "fmuladd", a, b, c)


@inline
def log1p(x: Real) -> Real:
    """ln(1 + x) for finite x ≥ 0. With 1 + x = f·2ᵉ and f near 1, ln f = 2 atanh((f−1) / (f+1))."""
    one, root = spread(1.0), spread(math.sqrt(2))
    mantissa, exponent = split_exponent((one + x) * root)  # f = mantissa / √2
    is_small = lanes_below(x, spread(0.4))  # there e = 0, and f − 1 is x without any rounding
    z = where(is_small, x, mantissa - root) / where(is_small, x + spread(2.0), mantissa + root)
    square, series = z * z, spread(0.0)
    for term in range(_SERIES_TERMS - 1, -1, -1):
        series = fused(series, square, spread(2 / (2 * term + 1)))
    return fused(exponent, spread(math.log(2)), z * series)
