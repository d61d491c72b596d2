"""The exact start of a flip group.

For the head tiling, with G = H Hᴴ and X the four vectors of each flip side by side, the Cholesky
factorisation of G is carried on through two borders:

    ⎡ G  ⎤     ⎡ L       ⎤
    ⎢ I  ⎥  →  ⎢ L⁻ᴴ     ⎥   = L above T.      T Tᴴ = ⎡ G⁻¹     G⁻¹ X    ⎤
    ⎣ Xᴴ ⎦     ⎣ Xᴴ L⁻ᴴ  ⎦                            ⎣ Xᴴ G⁻¹  Xᴴ G⁻¹ X ⎦

Of T Tᴴ only d = diag(G⁻¹) and the columns of X are formed. `size` is the number of streams,
rounded up to whole panels.
"""

import numpy as np

from cdta_gpu.backends.cpu.algebra import (
    PANEL,
    factor_corner,
    solve_row,
    store_row,
    strip_start,
)
from cdta_gpu.backends.cpu.registers import add_outer, load_block, store_block, zero_block
from cdta_gpu.backends.cpu.simd import (
    STRIP,
    Matrix,
    add_square,
    load,
    load_real,
    spread,
    store,
    store_real,
)
from cdta_gpu.support.jit import step


@step
def write_border(
    work: Matrix, table: Matrix, size: int, columns: np.ndarray, weights: np.ndarray
) -> None:
    """Writes Xᴴ. Each vector is a weighted difference of two columns of the table."""
    for v in range(len(columns)):
        first, second = columns[v, 0], columns[v, 1]
        of_a, of_b = spread(weights[v, 0]), spread(weights[v, 1])
        for k in range(size):
            a, b = load(table, k, first), load(table, k, second)
            store(work, 2 * size + v, k, (of_a * a[0] - of_b * b[0], of_b * b[1] - of_a * a[1]))


@step
def factorise(work: Matrix, size: int, vectors: int, d: int) -> None:
    """Turns G and its borders into L and T, a panel at a time, and writes d to address `d`."""
    zero, border = spread(0.0), 2 * size
    for column in range(0, size, PANEL):
        # L⁻ᴴ is upper triangular: its rows join as the panel reaches them, as rows of I.
        for i in range(PANEL):
            store_real(d, column + i, zero)
            for j in range(PANEL):
                store(work, size + column + i, column + j, (spread(1.0 * (i == j)), zero))
        if column:
            _subtract_earlier_panels(work, size, vectors, column, column)
            _subtract_earlier_panels(work, size, vectors, column, column + 2)
        factor = factor_corner(work, column, column, 1.0)
        for i in range(column + PANEL, size):
            store_row(work, i, column, solve_row(work, i, column, factor, 1.0))
        for i in range(border, border + vectors):
            store_row(work, i, column, solve_row(work, i, column, factor, 1.0))
        for i in range(column + PANEL):
            y = solve_row(work, size + i, column, factor, 1.0)
            store_row(work, size + i, column, y)
            total = add_square(add_square(load_real(d, i), 1.0, y[0]), 1.0, y[1])
            store_real(d, i, add_square(add_square(total, 1.0, y[2]), 1.0, y[3]))


@step
def _subtract_earlier_panels(work: Matrix, size: int, vectors: int, column: int, j: int) -> None:
    """work[i, j] −= Σ work[i, k] · conj(L[j, k]) over k < column, for columns j and j + 1."""
    for i in range(strip_start(j), 2 * size + vectors, STRIP):
        if size + column <= i < 2 * size:
            continue
        if size <= i < 2 * size:
            block, first = zero_block(), i - size
        else:
            block, first = load_block(work, i, j), 0
        for k in range(first, column):
            block = add_outer(block, -1.0, work, k, i, j)
        store_block(work, i, j, block)


@step
def open_flips(state: Matrix, work: Matrix, size: int, vectors: int) -> None:
    """state = G⁻¹ X above Σ + Xᴴ G⁻¹ X, with Σ = diag(1, 1, −1, −1) for each flip.

    A flip's columns stop after its own rows: what lies below follows by symmetry.
    """
    for j in range(0, vectors, 2):
        for i in range(0, size + (j | 3) + 1, STRIP):
            block = zero_block()
            for k in range(i if i < size else 0, size):
                block = add_outer(block, 1.0, work, k, size + i, 2 * size + j)
            store_block(state, i, j, block)
    for v in range(vectors):
        re, im = load(state, size + v, v)
        store(state, size + v, v, (re + spread(-1.0 if v & 2 else 1.0), im))
