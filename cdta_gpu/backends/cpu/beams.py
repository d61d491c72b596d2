"""What the streams receive of the beams W = Hᴴ B, where B = (G + Λ)⁻¹ and Λ is the ridge.

The fields are H W = I − Λ B. Beam k sends its own stream t_k = Σ_j G_kj B_jk, which unlike
1 − Λ_k B_kk does not cancel for a weak stream. Its squared norm is

    n_k = B_kk t_k − Σ_{j ≠ k} Λ_j |B_jk|²

If H is an estimate of H′, the fields are H′ Hᴴ B instead. Arguments of type int are the addresses
of one vector for each stream, or else a number of streams.
"""

import numpy as np

from cdta_gpu.backends.cpu.algebra import strip_start
from cdta_gpu.backends.cpu.registers import add_outer, store_block, zero_block
from cdta_gpu.backends.cpu.simd import (
    STRIP,
    Matrix,
    Real,
    add_product,
    add_square,
    larger,
    load,
    load_real,
    spread,
    store_real,
)
from cdta_gpu.support.jit import inline, step


@step
def times_inverse(result: Matrix, work: Matrix, size: int, bordered: bool) -> None:
    """B on and below the diagonal, from the T of `factorise`; or B X, if it was bordered by Xᴴ."""
    other = 2 * size if bordered else size
    for j in range(0, size, 2):
        for i in range(0 if bordered else strip_start(j), size, STRIP):
            block = zero_block()
            for k in range(i, size):
                block = add_outer(block, 1.0, work, k, size + i, other + j)
            store_block(result, i, j, block)


@step
def true_times_known(
    result: Matrix, table: Matrix, size: int, head: np.ndarray, ports: int
) -> None:
    """Writes H′ Hᴴ, the true channels times the estimated ones, to `result`."""
    for j in range(0, size, 2):
        for i in range(0, size, STRIP):
            block = zero_block()
            for k in range(ports):
                block = add_outer(block, 1.0, table, head[k], size + i, j)
            store_block(result, i, j, block)


@inline
def regularised_beams(
    own: int, norms: int, lengths: int, inverse: Matrix, gram: Matrix, ridge: int, size: int
) -> Real:
    """Writes t and n. Returns the factor by which an error in G can grow in any n.

    That is the largest Σ_j |B_jk|² / n_k, with `lengths` as working memory for those sums.
    """
    zero = spread(0.0)
    for k in range(size):
        d = load(inverse, k, k)[0]
        store_real(own, k, load(gram, k, k)[0] * d)
        store_real(norms, k, zero)
        store_real(lengths, k, d * d)
    growth, total = zero, zero
    for k in range(size):
        field, lost, length = load_real(own, k), load_real(norms, k), load_real(lengths, k)
        for j in range(k + 1, size):
            entry = load(inverse, j, k)
            square = add_square(zero, 1.0, entry)
            term = add_product((zero, zero), 1.0, entry, load(gram, j, k))[0]
            field, lost, length = field + term, lost + load_real(ridge, j) * square, length + square
            store_real(own, j, load_real(own, j) + term)
            store_real(norms, j, load_real(norms, j) + load_real(ridge, k) * square)
            store_real(lengths, j, load_real(lengths, j) + square)
        norm = larger(zero, load(inverse, k, k)[0] * field - lost)
        store_real(own, k, field)
        store_real(norms, k, norm)
        growth, total = larger(growth, length / norm), total + length / norm
    return larger(growth, total / spread(float(size)))  # never the second, unless it is NaN


@inline
def regularised_leaks(leaks: int, inverse: Matrix, ridge: int, weights: int, size: int) -> None:
    """Adds Λ_j² Σ_{k ≠ j} weight_k |B_jk|² to zeros."""
    for k in range(size):
        leak, weight = load_real(leaks, k), load_real(weights, k)
        for j in range(k + 1, size):
            square = add_square(spread(0.0), 1.0, load(inverse, j, k))
            leak = leak + load_real(weights, j) * square
            store_real(leaks, j, load_real(leaks, j) + weight * square)
        store_real(leaks, k, leak * load_real(ridge, k) * load_real(ridge, k))


@inline
def true_gains(gains: int, leaks: int, fields: Matrix, weights: int, size: int) -> None:
    """Writes `gains` and `leaks` from `fields` (beam, stream). A weight is beam power / norm²."""
    zero = spread(0.0)
    for j in range(size):
        leak = zero
        for k in range(size):
            gain = load_real(weights, k) * add_square(zero, 1.0, load(fields, k, j))
            if k == j:
                store_real(gains, j, gain)
            else:
                leak = leak + gain
        store_real(leaks, j, leak)
