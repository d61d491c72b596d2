"""Moves numbers between the JAX kernels and arrays whose size depends on the problem or the batch.

Only these small programs are compiled for such sizes, which are rounded up so that few occur.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cdta_gpu.backends.gpu import reduction
from cdta_gpu.backends.gpu.jax_kernel import MatrixResults
from cdta_gpu.backends.gpu.reduction import Solved
from cdta_gpu.backends.scaling import Rows

_SMALL_BYTES, _LARGE_BYTES = 2**20, 2**27


def round_up(count: int, base: int = 2, least: int = 8) -> int:
    """Rounds up to `least` times a power of `base`."""
    while least < count:
        least *= base
    return least


def round_down(count: int) -> int:
    """Rounds down to a power of two."""
    return 1 << max(0, count.bit_length() - 1)


def padded_length(rows: int, row_bytes: int) -> int:
    """Up to a megabyte or a power of two of rows; for a large table, at most an eighth more."""
    length = round_up(rows, least=round_down(_SMALL_BYTES // row_bytes))
    if rows * row_bytes > _LARGE_BYTES:
        length -= (length - rows) // (step := max(1, length // 16)) * step
    return length


def padded(values: np.ndarray, length: int | None = None) -> np.ndarray:
    """With rows of zeros: by default up to 256 times a power of four."""
    spare = (length or round_up(len(values), 4, 256)) - len(values)
    return np.pad(values, [(0, spare)] + [(0, 0)] * (values.ndim - 1))


@partial(jax.jit, static_argnums=(0, 1))
def sum_tiles(
    length: int, kind: Any, channels: Array, drops: Array, rows: Rows, feeds: Any, placements: int
) -> Array:
    """The columns of `scaling`, with drop and placement as one axis of `length`.

    The arguments are those of `kernels/tile_sums.cu`. The padding holds arbitrary finite numbers.
    """
    first, elements, weights = feeds
    drop, placement = jnp.divmod(jnp.arange(length), placements)
    start, stop = first[placement], first[placement + 1]
    places = (
        drops[drop, None, None],
        rows.stream[drop, None],
        jnp.arange(channels.shape[2])[:, None],
    )

    def add(step: Array, total: Array) -> Array:
        weight = jnp.where(start + step < stop, weights[start + step], 0)[:, None, None]
        return total + weight * channels[*places, elements[start + step, None, None]]

    zeros = jnp.zeros((length, channels.shape[2], channels.shape[1]), complex)
    total = jax.lax.fori_loop(0, (stop - start).max(), add, zeros)
    return (total * rows.scale[drop, None]).astype(kind)


@jax.jit
def take(tables: Any, rows: Array) -> Any:
    """The given rows of an array, or of each array in a tuple."""
    return jax.tree.map(lambda table: table.at[rows].get(mode="promise_in_bounds"), tables)


@partial(jax.jit, static_argnums=(0, 1))
def blank(shape: tuple[int, int, int, int], keeps_streams: bool) -> Solved:
    """Results that hold only padding. `shape` is (tiling, drop, user, rx polarisation)."""
    streams = (jnp.full(shape, jnp.inf) if keeps_streams else None for _ in range(2))
    matrices = shape[:2]
    return Solved(
        jnp.zeros(matrices), jnp.full(matrices, jnp.inf), jnp.zeros(matrices, bool), *streams
    )


@partial(jax.jit, donate_argnums=0)
def store(solved: Solved, figures: MatrixResults, members: Array, drops: Array) -> Solved:
    """Writes each (item, member) to its tiling and its item's drop. Member −1 is padding."""
    power_mw, rate, doubtful = figures
    values = Solved(
        jnp.where(doubtful, 0, rate.sum(axis=2)),
        jnp.where(doubtful, jnp.inf, power_mw.min(axis=2)),
        doubtful,
        power_mw,
        rate,
    )
    places = jnp.where(members < 0, len(solved.sum_rate), members), drops[:, None]

    def write(old: Array | None, new: Any) -> Array | None:
        if old is None:
            return None
        return old.at[places].set(new.reshape(*members.shape, *old.shape[2:]), mode="drop")

    return Solved(*map(write, solved, values))


summarise = jax.jit(partial(reduction.summarise, jnp))
