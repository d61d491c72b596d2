"""The two pieces of a Cholesky factorisation in panels of four columns, lane by lane.

Both take a sign for the panel's last two columns: +1 for a positive definite matrix, and −1 for a
flip, which adds two vectors and removes two. With Σ = diag(1, 1, sign, sign) the factors are
L Σ Lᴴ. A pivot of the wrong sign gives NaN in its own lane and leaves the others alone.
"""

from cdta_gpu.backends.cpu.simd import (
    STRIP,
    Complex,
    Matrix,
    Real,
    add_product,
    add_square,
    load,
    scale,
    spread,
    sqrt,
    store,
)
from cdta_gpu.support.jit import inline

PANEL = 4

Factor = tuple[tuple[Real, ...], tuple[Complex, ...]]


@inline
def factor_corner(matrix: Matrix, row: int, column: int, sign: float) -> Factor:
    """Factors the 4 × 4 block at (row, column). Returns Σ / diag(L), and the rest of L by rows."""
    r0 = spread(1.0) / sqrt(load(matrix, row, column)[0])
    l10 = scale(load(matrix, row + 1, column), r0)
    l20 = scale(load(matrix, row + 2, column), r0)
    l30 = scale(load(matrix, row + 3, column), r0)

    r1 = spread(1.0) / sqrt(add_square(load(matrix, row + 1, column + 1)[0], -1.0, l10))
    l21 = scale(add_product(load(matrix, row + 2, column + 1), -1.0, l20, l10), r1)
    l31 = scale(add_product(load(matrix, row + 3, column + 1), -1.0, l30, l10), r1)

    pivot = add_square(add_square(load(matrix, row + 2, column + 2)[0], -1.0, l20), -1.0, l21)
    r2 = spread(sign) / sqrt(spread(sign) * pivot)
    l32 = add_product(load(matrix, row + 3, column + 2), -1.0, l30, l20)
    l32 = scale(add_product(l32, -1.0, l31, l21), r2)

    pivot = add_square(add_square(load(matrix, row + 3, column + 3)[0], -1.0, l30), -1.0, l31)
    r3 = spread(sign) / sqrt(spread(sign) * add_square(pivot, -sign, l32))
    return (r0, r1, r2, r3), (l10, l20, l21, l30, l31, l32)


@inline
def solve_row(
    matrix: Matrix, row: int, column: int, factor: Factor, sign: float
) -> tuple[Complex, Complex, Complex, Complex]:
    """The y with y Σ Lᴴ = z, where z is that row of the panel."""
    (r0, r1, r2, r3), (l10, l20, l21, l30, l31, l32) = factor
    y0 = scale(load(matrix, row, column), r0)
    y1 = scale(add_product(load(matrix, row, column + 1), -1.0, y0, l10), r1)
    y2 = add_product(load(matrix, row, column + 2), -1.0, y0, l20)
    y2 = scale(add_product(y2, -1.0, y1, l21), r2)
    y3 = add_product(add_product(load(matrix, row, column + 3), -1.0, y0, l30), -1.0, y1, l31)
    y3 = scale(add_product(y3, -sign, y2, l32), r3)
    return y0, y1, y2, y3


@inline
def store_row(matrix: Matrix, row: int, column: int, y: tuple[Complex, ...]) -> None:
    store(matrix, row, column, y[0])
    store(matrix, row, column + 1, y[1])
    store(matrix, row, column + 2, y[2])
    store(matrix, row, column + 3, y[3])


@inline
def strip_start(row: int) -> int:
    """The first row of the strip that holds `row`."""
    return row & -STRIP
