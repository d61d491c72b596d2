"""G = H Hᴴ, as a sum of one term for each tile."""

import numpy as np

from cdta_gpu.backends.cpu.memory import GramSums, Heads, matrix_at
from cdta_gpu.backends.cpu.registers import add_outer, load_block, store_block
from cdta_gpu.backends.cpu.simd import (
    ENTRY_BYTES,
    LINE_BYTES,
    STRIP,
    Matrix,
    load_real,
    prefetch,
    spread,
    store,
)
from cdta_gpu.support.jit import inline, step

Channels = tuple[Matrix, np.ndarray]
"""An H, as a block of the table and the indices of H's columns in that block."""


@inline
def start_sums(empty_sum: Matrix, off: int, size: int) -> None:
    """Gives each stream that is switched off its row of I."""
    for row in range(size):
        store(empty_sum, row, row, (load_real(off, row), spread(0.0)))


@step
def sum_gram(
    gram: Matrix,
    tables: np.ndarray,
    block: int,
    size: int,
    heads: Heads,
    index: int,
    sums: GramSums,
) -> None:
    """G = Σ h hᴴ on one block, going on from the tiles that this head shares with the one before.

    On the way it keeps just those partial sums that later heads will go on from.
    """
    count, tiles = len(heads.columns), len(sums.partial) - 1
    ports = heads.columns.shape[1] // tiles
    done = heads.shared_tiles[index] if index else 0
    least = tiles + 1
    for later in range(index + 1, count):
        least = min(least, heads.shared_tiles[later])
        if least <= done:
            break
        sums.wanted[least] = 1
    now = matrix_at(tables, block), heads.columns[index]
    following = matrix_at(tables, block + (index + 1) // count), heads.columns[(index + 1) % count]
    for tile in range(done + 1, tiles + 2):
        if tile > tiles or sums.wanted[tile]:
            total = gram if tile > tiles else matrix_at(sums.partial, tile)
            part = done * ports, min(tile * ports, heads.ports[index])
            _add_gram(total, matrix_at(sums.partial, done), size, now, following, part)
            sums.wanted[tile], done = 0, tile


@inline
def _add_gram(
    total: Matrix,
    partial: Matrix,
    size: int,
    now: Channels,
    following: Channels,
    ports: tuple[int, int],
) -> None:
    """total = partial + Σ h hᴴ over a range of ports, on and below the diagonal.

    Meanwhile it fetches the H that follows, since a table seldom fits the cache.
    """
    (table, head), ((start, stride), next_head) = now, following
    line = start
    for i in range(0, size, STRIP):
        for j in range(0, i + STRIP, 2):
            block = load_block(partial, i, j)
            for k in range(ports[0], ports[1]):
                prefetch(line + next_head[np.uint64(k)] * stride)
                block = add_outer(block, 1.0, table, head[np.uint64(k)], i, j)
            store_block(total, i, j, block)
            line = min(line + LINE_BYTES, start + size * ENTRY_BYTES)
