"""What both kernels read and write, and how it lies in memory.

Drop p is lane p % LANES of block p // LANES, and unused lanes repeat the last drop. `size` is the
number of streams, rounded up to whole panels.
"""

import math
from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.simd import LANES, Matrix
from cdta_gpu.support.jit import inline


class LaneTables(NamedTuple):
    """One problem. All but the first two are (block, size, lane).

    Each row of H is divided by a bound on its norm, so the rows of G = H Hᴴ are at most one. Powers
    are those with all streams served.
    """

    columns: np.ndarray
    """(block, placement × polarisation, row, real | imaginary, lane): the columns of H as the base
    station knows them. If they are estimates, the true ones follow from row `size` on."""
    drops: np.ndarray
    """(block,): how many lanes hold a drop."""
    off: np.ndarray
    """One for a stream that is switched off: its row of H is zero and its row of G is I's."""
    signal_mw: np.ndarray
    """What a stream receives of a beam that its scaled row passes with gain one."""
    noise_mw: np.ndarray
    """Noise plus interference."""
    snr: np.ndarray
    """`signal_mw` / `noise_mw`, or zero for a stream that is switched off."""
    inverse_signal: np.ndarray
    """1 / `signal_mw`, or zero for a stream that is switched off."""
    ridge: np.ndarray
    """What regularising adds to the diagonal of G."""
    kept_twin: np.ndarray
    """The stream whose row stands for this one's, which is itself unless they share a beam."""
    twins: np.ndarray
    """How many other streams share its beam."""


class Heads(NamedTuple):
    """The tilings whose G is summed."""

    columns: np.ndarray
    """(head, port): its columns of the table."""
    ports: np.ndarray
    """(head,): how many of them come before its padding."""
    shared_tiles: np.ndarray
    """(head,): how many of its first tiles it shares with the one before."""


class GramSums(NamedTuple):
    """Working memory for G."""

    partial: np.ndarray
    """Matrix n holds the sum over a head's first n tiles, from n = 0."""
    wanted: np.ndarray
    """Flags the partial sums to keep."""


class LaneResults(NamedTuple):
    """A kernel's output for each tiling. Powers and SINRs in a doubtful lane are undefined."""

    power_mw: np.ndarray
    """(tiling, drop, stream), or empty where only totals are wanted."""
    sinr: np.ndarray
    """Shaped as `power_mw`."""
    sum_of_peaks: np.ndarray
    """(tiling,): the summed error estimates (peaks) of its trusted lanes; see `stream_rates`."""
    doubtful_lanes: np.ndarray
    """(tiling, block): the mask of the lanes to recompute exactly: their error may be too large."""


def aligned(*shape: int, zeroed: bool = True) -> np.ndarray:
    """Float64 memory that starts on a cache line, so that no vector straddles two."""
    count = math.prod(shape)
    memory = (np.zeros if zeroed else np.empty)(count + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count].reshape(shape)


def matrices(count: int, columns: int, rows: int, zeroed: bool = True) -> np.ndarray:
    """A stack of matrices with the axes (matrix, column, row, real | imaginary, lane).

    An extra row keeps the columns from all falling on the same cache sets.
    """
    return aligned(count, columns, rows + 1, 2, LANES, zeroed=zeroed)


def gram_sums(tiles: int, size: int) -> GramSums:
    return GramSums(matrices(tiles + 1, size, size), np.zeros(tiles + 2, np.int8))


@inline
def matrix_at(stack: np.ndarray, index: int) -> Matrix:
    return address_at(stack, index), stack.strides[1]


@inline
def address_at(stack: np.ndarray, index: int) -> int:
    return int(np.int64(stack.ctypes.data)) + index * stack.strides[0]
