"""Sums the element channels of every placement, straight into the lanes of the table."""

from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.lanes import gather_complex64, gather_complex128, lanes_below, where
from cdta_gpu.backends.cpu.memory import address_at, matrix_at
from cdta_gpu.backends.cpu.simd import (
    ENTRY_BYTES,
    LANES,
    REAL_BYTES,
    Matrix,
    Real,
    add_product,
    add_square,
    larger,
    load,
    load_real,
    prefetch,
    scale,
    smaller,
    spread,
    sqrt,
    store,
    store_real,
)
from cdta_gpu.support.jit import Kernel, inline


class ChannelBuffer(NamedTuple):
    """C-ordered channels (drop, stream, polarisation, element), complex64 or complex128."""

    address: int
    item_bytes: int
    drops: int
    streams: int
    polarisations: int
    elements: int


class Feeds(NamedTuple):
    """`Problem.sparse_feeds`."""

    first: np.ndarray
    """(placement + 2,): where each row starts in `elements` and `weights`."""
    elements: np.ndarray
    weights: np.ndarray


@inline
def _read_stream(buffer: Matrix, source: ChannelBuffer, block: int, stream: int) -> Real:
    """Copies a stream's element channels into column 0. Returns their squared norm."""
    count, item = source.polarisations * source.elements, source.item_bytes
    stride, last = source.streams * count * item, source.drops - 1 - block * LANES
    start, total = source.address + block * LANES * stride + stream * count * item, spread(0.0)
    for index in range(count):
        if item == 8:
            value = gather_complex64(start + index * item, stride, last)
        else:
            value = gather_complex128(start + index * item, stride, last)
        store(buffer, index, 0, value)
        total = total + add_square(spread(0.0), 1.0, value)
    return total


@inline
def _sum_placements(buffer: Matrix, source: ChannelBuffer, feeds: Feeds) -> Real:
    """Turns column 0 into the stream's row of the table, in column 1.

    Returns the largest squared norm of a placement's part.
    """
    zero = strongest = spread(0.0)
    for placement in range(len(feeds.first) - 1):
        power = zero
        for polarisation in range(source.polarisations):
            total, start = (zero, zero), polarisation * source.elements
            for entry in range(feeds.first[placement], feeds.first[placement + 1]):
                weight, element = feeds.weights[entry], feeds.elements[entry]
                conjugate = spread(weight.real), spread(-weight.imag)
                total = add_product(total, 1.0, load(buffer, start + element, 0), conjugate)
            store(buffer, placement * source.polarisations + polarisation, 1, total)
            power = add_square(power, 1.0, total)
        strongest = larger(strongest, power)
    return strongest


@Kernel
def fill_columns(
    columns: np.ndarray,
    bounds: np.ndarray,
    source: ChannelBuffer,
    feeds: Feeds,
    tiles: int,
    true_below: bool,
    scratch: np.ndarray,
) -> None:
    """Writes the table, and the squared bound that each row is divided by.

    With `true_below`, the rows go under those that an earlier call wrote, and take their bounds.
    """
    size, buffer, zero = bounds.shape[1], matrix_at(scratch, 0), spread(0.0)
    for block in range(len(columns)):
        table, bound = matrix_at(columns, block), address_at(bounds, block)
        for stream in range(source.streams):
            norm = _read_stream(buffer, source, block, stream)
            strongest = _sum_placements(buffer, source, feeds)
            if not true_below:  # no row of any H is longer than either
                store_real(bound, stream, smaller(spread(float(tiles)) * strongest, norm))
            heard = lanes_below(zero, load_real(bound, stream))
            factor = where(heard, spread(1.0) / sqrt(load_real(bound, stream)), zero)
            row = size * true_below + stream
            for column in range(columns.shape[1]):
                store(table, row, column, scale(load(buffer, column, 1), factor))
                below = table[0] + column * table[1] + (row + 1) * ENTRY_BYTES
                prefetch(below)  # so that the next stream need not wait for its place
                prefetch(below + REAL_BYTES)
        for stream in range(source.streams, size):
            for column in range(columns.shape[1]):
                store(table, size * true_below + stream, column, (zero, zero))
