"""The JAX kernels for zero forcing of all streams: one H at a time, or one flip group.

They use only what JAX runs batched on CUDA: matrix products, Cholesky, square LU, QR and triangular
solves. Each is written for one drop and vmapped over a fixed number of them. They take columns that
are already gathered, so neither the table's size nor the batch's plays a part in a compilation.

The factorisations take Hᵀ, of shape (port, stream), because that is what the gather yields. They
are then indifferent to how the streams are scaled. In one kernel each must depend on the one
before: on the CPU, two that XLA may run side by side can deadlock.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from cdta_gpu.backends.conditioning import MIN_ROW_ENERGY, gram_limit, stable_limit
from cdta_gpu.backends.doubling import solve_cube
from cdta_gpu.backends.scaling import Gains, abs2, zf_figures

Result = TypeVar("Result")

Method = Literal["gram", "lu", "qr"]
"""`gram` is for float64 only, and `lu` for a square H with no stream switched off."""


class MatrixResults(NamedTuple):
    """`power_mw` and `rate` are (item, member, stream), and `doubtful` is (item, member)."""

    power_mw: Array
    rate: Array
    doubtful: Array


def over_items(function: Callable[..., Result], piece: int, count: Array, *items: Any) -> Result:
    """`vmap` over at least the first `count` items, `piece` at a time to fit a CPU's cache."""
    size, mapped = len(items[0]), jax.jit(jax.vmap(function))
    if piece >= size:
        return mapped(*items)

    def cut(start: Array | int) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, piece), items)

    def step(number: Array, results: Result) -> Result:
        write = partial(lax.dynamic_update_slice_in_dim, start_index=number * piece, axis=0)
        return jax.tree.map(write, results, mapped(*cut(number * piece)))

    shapes = mapped.eval_shape(*cut(0))
    blank = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), shapes)
    return lax.fori_loop(0, -(-count // piece), step, blank)


@partial(jax.jit, static_argnames=("method", "piece"))
def score_single(
    columns: Array, gains: Gains, cap: float, method: Method, piece: int, count: Array
) -> MatrixResults:
    """`columns` is (item, tile, polarisation, stream), and the gains are each item's drop's."""
    d, doubtful = over_items(partial(_solve_single, method), piece, count, columns, gains.off)
    return MatrixResults(*zf_figures(jnp, d[:, None].astype(float), gains, cap), doubtful[:, None])


@partial(jax.jit, static_argnames="piece")
def score_groups(
    columns: Array, weights: Array, gains: Gains, cap: float, piece: int, count: Array
) -> MatrixResults:
    """Scores every member of each item, where an item is one group of `Cubes` on one drop."""
    solve = partial(solve_cube, jnp, whiten)
    d, doubtful = over_items(solve, piece, count, columns, weights, gains.off)
    return MatrixResults(*zf_figures(jnp, d, gains, cap), doubtful)


def _solve_single(method: Method, columns: Array, off: Array) -> tuple[Array, Array]:
    transposed = columns.reshape(-1, columns.shape[-1])
    ports, streams = transposed.shape
    off = off.astype(transposed.real.dtype)
    energy, growth = abs2(transposed).sum(axis=0) + off, jnp.ones(())
    limit = stable_limit("float32" if columns.dtype == jnp.complex64 else "float64", ports)
    if method == "gram":
        gram = _gram(transposed, off)
        d = abs2(_solve_factor(gram, jnp.eye(streams, dtype=complex))).sum(axis=0)
        energy = jnp.diagonal(gram).real
        limit = gram_limit(streams, ports)
    elif method == "lu":  # P Hᵀ = L U, and P does not change the row norms of U⁻¹ L⁻¹
        factor = lax.linalg.lu(transposed)[0]
        inverse = _invert_upper(factor)
        inverse = lax.linalg.triangular_solve(factor, inverse, lower=True, unit_diagonal=True)
        d = abs2(inverse).sum(axis=1)
        growth = jnp.maximum(1.0, (abs2(jnp.diagonal(factor)) / energy).max())
    else:
        d = abs2(inverse_by_qr(transposed, off)).sum(axis=1)
    trusted = ((d * energy).sum() * growth < limit) & (energy.min() > MIN_ROW_ENERGY)
    return d, ~trusted


def whiten(transposed: Array, diagonal: Array, borders: Array) -> Array:
    """L⁻¹ times the borders, where L Lᴴ = conj(H Hᴴ) + diag(`diagonal`)."""
    return _solve_factor(_gram(transposed, diagonal), borders)


def _solve_factor(gram: Array, borders: Array) -> Array:
    factor = lax.linalg.cholesky(gram, symmetrize_input=False)
    return lax.linalg.triangular_solve(factor, borders, left_side=True, lower=True)


def _gram(transposed: Array, diagonal: Array) -> Array:
    """conj(H Hᴴ) + diag(`diagonal`).

    Re G is symmetric and Im G antisymmetric, so their sum holds both. With Hᵀ = X + iY that sum is
    Xᵀ(X + Y) + Yᵀ(Y − X): one real product, of half the work of the complex one.
    """
    x, y = transposed.real, transposed.imag
    both = jnp.vstack([x, y]).T @ jnp.vstack([x + y, y - x])
    return lax.complex((both + both.T) / 2 + jnp.diag(diagonal), (both - both.T) / 2)


def inverse_by_qr(transposed: Array, off: Array) -> Array:
    """R⁻¹, where Hᵀ = Q R. That does not square the condition number. Off streams come last."""
    # The other modes also ask for Q, which CUDA builds matrix by matrix.
    factor = jnp.linalg.qr(transposed, mode="raw")[0].T[: len(off)]
    return _invert_upper(factor + jnp.diag(off))


def _invert_upper(factor: Array) -> Array:
    return lax.linalg.triangular_solve(factor, jnp.eye(len(factor), dtype=factor.dtype))
