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

from cdta_gpu.backends.gpu.conditioning import MIN_ROW_ENERGY, gram_limit, stable_limit
from cdta_gpu.backends.gpu.reduction import Solved, Statistics, rate_of, summarise

# The share of a batch that a second, float64 pass on the device can take. The rest go to the host.
_REDONE_AFTER_FLOAT32, _REDONE_AFTER_GRAM = 1 / 32, 1 / 128

_MIN_REDONE = 4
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


@partial(jax.jit, static_argnames=("statistics", "chunk"))
def score_batch(
    tables: Tables, indices: Array, count: Array, statistics: Statistics, chunk: int | None
) -> tuple[Array, Solved]:
    """Scores `indices` (tiling, tile) on every drop, all at once or `chunk` matrices at a time.

    The rows after the first `count` are padding.
    """
    drops, _, polarisations, streams = tables.working_columns.shape
    ports = indices.shape[1] * polarisations
    pairs = jnp.arange(drops * len(indices))

    def solve(method: Method, limit: float, columns: Array, chosen: Array) -> tuple[Array, Array]:
        one = partial(_solve_pair, method, limit, columns, tables.log_snr, indices)
        return _map_in_chunks(one, chosen, chunk or len(chosen))

    if tables.working_columns.dtype == jnp.complex64:
        method, limit, share = _stable, stable_limit("float32", ports), _REDONE_AFTER_FLOAT32
    else:
        method, limit, share = _gram, gram_limit(streams, ports), _REDONE_AFTER_GRAM
    levels, doubtful = solve(method, limit, tables.working_columns, pairs)
    doubtful &= pairs % len(indices) < count  # padding must not crowd the second pass

    # The second pass has a fixed size, so the device never waits for the host to read a count.
    # Its spare places hold an index past the end, which the scatter drops.
    capacity = max(_MIN_REDONE, int(len(pairs) * share))
    (again,) = jnp.nonzero(doubtful, size=capacity, fill_value=len(pairs))
    better, still_doubtful = solve(
        _stable, stable_limit("float64", ports), tables.precise_columns, again % len(pairs)
    )
    levels = levels.at[again].set(better.astype(levels.dtype), mode="drop")
    doubtful = doubtful.at[again].set(still_doubtful, mode="drop")

    levels = levels.reshape(drops, len(indices), -1).swapaxes(0, 1)
    doubtful = doubtful.reshape(drops, len(indices)).T
    solved = Solved(
        sum_rate=jnp.where(doubtful, 0.0, rate_of(jnp, levels).sum(axis=2)),
        lowest_level=jnp.where(doubtful, jnp.inf, levels.min(axis=2)),
        doubtful=doubtful,
        levels=levels if statistics.need_streams else None,
    )
    return summarise(jnp, statistics, solved), solved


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
    drop, tiling = jnp.divmod(pair, len(indices))  # neighbours share a drop's columns in the cache
    transposed = columns[drop, indices[tiling]].reshape(-1, columns.shape[-1])
    d, energy, growth = method(transposed)
    amplification = (d * energy).sum() * growth
    trusted = (amplification < limit) & (energy.min() > MIN_ROW_ENERGY)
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
    if ports == streams:
        factor = lax.linalg.lu(transposed)[0]
    else:  # the other modes also ask for Q, which CUDA builds matrix by matrix
        factor = jnp.linalg.qr(transposed, mode="raw")[0].T[:streams]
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
