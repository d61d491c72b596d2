"""The JAX kernel: gather H, find the norms of its zero-forcing beams, and reduce.

It uses only what JAX runs batched on CUDA: matrix products, Cholesky, square LU, QR and triangular
solves. `pinv` and SVD would loop over the matrices one by one.

Every function here takes Hᵀ, of shape (port, stream), because that is what the gather yields. Its
factorisations are then indifferent to how the streams are scaled.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cdta_gpu.backends import conditioning
from cdta_gpu.backends.base import Problem
from cdta_gpu.backends.reduction import Solved, rate_of, summarise

_SECOND_PASS_SHARE = 32
"""One matrix in this many can be solved again on the device. Any more go to the host."""

_MIN_SECOND_PASS = 4
"""CUDA factors matrices as a batch only if there are at least two, and one per 128 rows."""


class Beams(NamedTuple):
    """What a factorisation tells about one H.

    Attributes:
        d: diag((H Hᴴ)⁻¹), the squared norm of each zero-forcing beam.
        energy: the squared norm of each row of H.
        growth: the largest squared pivot of H with unit rows, or 1 if that is more.
    """

    d: Array
    energy: Array
    growth: Array | float


Method = Callable[[Array], Beams]


class Tables(NamedTuple):
    """`ScaledTable` on the device. In float64 both sets of columns are the same array."""

    working_columns: Array
    precise_columns: Array
    log_snr: Array


def score_batch(
    problem: Problem, chunk: int, tables: Tables, indices: Array
) -> tuple[Array, Solved]:
    """Scores `indices` (tiling, tile) on every drop, `chunk` matrices at a time."""
    shape = (len(indices), problem.drops)
    pairs = jnp.arange(shape[0] * shape[1])

    def solve(method: Method, limit: float, columns: Array, chosen: Array) -> tuple[Array, Array]:
        one = partial(_solve_pair, method, limit, columns, tables.log_snr, indices)
        return _map_in_chunks(one, chosen, chunk)

    if tables.working_columns.dtype == jnp.complex64:
        levels, doubtful = solve(_stable, conditioning.FLOAT32_LIMIT, tables.working_columns, pairs)
    else:
        levels, doubtful = solve(
            _gram, conditioning.gram_limit(problem), tables.working_columns, pairs
        )

    # The second pass has a fixed size, so the device never waits for the host to read a count.
    # Its spare places hold an index past the end, which the scatter drops.
    capacity = max(_MIN_SECOND_PASS, len(pairs) // _SECOND_PASS_SHARE)
    (again,) = jnp.nonzero(doubtful, size=capacity, fill_value=len(pairs))
    better, still_doubtful = solve(
        _stable, conditioning.FLOAT64_LIMIT, tables.precise_columns, again % len(pairs)
    )
    levels = levels.at[again].set(better.astype(levels.dtype), mode="drop").reshape(*shape, -1)
    doubtful = doubtful.at[again].set(still_doubtful, mode="drop").reshape(shape)

    solved = Solved(
        sum_rate=jnp.where(doubtful, 0.0, rate_of(jnp, levels).sum(axis=2)),
        lowest_level=jnp.where(doubtful, jnp.inf, levels.min(axis=2)),
        doubtful=doubtful,
        levels=levels if problem.needs_streams else None,
    )
    return summarise(jnp, problem, solved), solved


def _map_in_chunks(
    function: Callable[[Array], tuple[Array, Array]], pairs: Array, chunk: int
) -> tuple[Array, Array]:
    """`vmap`, in equal pieces of at most `chunk` so that the matrices stay in a CPU's cache."""
    pieces = -(-len(pairs) // chunk)
    if pieces == 1:
        return jax.vmap(function)(pairs)
    padded = jnp.pad(pairs, (0, -len(pairs) % pieces), mode="edge").reshape(pieces, -1)
    results = lax.map(jax.vmap(function), padded)
    return jax.tree.map(lambda x: x.reshape(padded.size, *x.shape[2:])[: len(pairs)], results)


def _solve_pair(
    method: Method, limit: float, columns: Array, log_snr: Array, indices: Array, pair: Array
) -> tuple[Array, Array]:
    """The level of each stream for one tiling on one drop, and whether they are doubtful."""
    tiling, drop = jnp.divmod(pair, len(columns))
    transposed = columns[drop, indices[tiling]].reshape(-1, columns.shape[-1])
    d, energy, growth = method(transposed)
    amplification = (d * energy).sum() * growth
    trusted = (amplification < limit) & (energy.min() > conditioning.MIN_ROW_ENERGY)
    return jnp.where(trusted, log_snr[drop].astype(d.dtype) - jnp.log(d), 0.0), ~trusted


def _gram(transposed: Array) -> Beams:
    """G = conj(H Hᴴ) = L Lᴴ, so d holds the squared column norms of L⁻¹. For float64 only.

    Re G is symmetric and Im G antisymmetric, so their sum holds both. With Hᵀ = X + iY that sum is
    Xᵀ(X + Y) + Yᵀ(Y − X): one real product, of half the work of the complex one.
    """
    x, y = transposed.real, transposed.imag
    both = jnp.matmul(jnp.vstack([x, y]).T, jnp.vstack([x + y, y - x]), precision="highest")
    gram = lax.complex((both + both.T) / 2, (both - both.T) / 2)
    factor = lax.linalg.cholesky(gram, symmetrize_input=False)
    inverse = lax.linalg.triangular_solve(factor, _identity(factor), left_side=True, lower=True)
    return Beams(_abs2(inverse).sum(axis=0), jnp.diagonal(both), growth=1.0)


def _stable(transposed: Array) -> Beams:
    """Factors H itself, which does not square its condition number.

    Square: P Hᵀ = L U, and d holds the squared row norms of U⁻¹ L⁻¹, which P does not change.
    Wide: Hᵀ = Q R, and d holds the squared row norms of R⁻¹.
    """
    ports, streams = transposed.shape
    factor = lax.linalg.lu(transposed)[0] if ports == streams else jnp.linalg.qr(transposed, "r")
    inverse = lax.linalg.triangular_solve(factor, _identity(factor), lower=False)
    if ports == streams:
        inverse = lax.linalg.triangular_solve(factor, inverse, lower=True, unit_diagonal=True)
    energy = _abs2(transposed).sum(axis=0)
    growth = jnp.maximum(1.0, (_abs2(jnp.diagonal(factor)) / energy).max())
    return Beams(_abs2(inverse).sum(axis=1), energy, growth)


def _identity(like: Array) -> Array:
    return jnp.eye(len(like), dtype=like.dtype)


def _abs2(values: Array) -> Array:
    return values.real**2 + values.imag**2
