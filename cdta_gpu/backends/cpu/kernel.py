"""Scores flip groups: each head from scratch, each other member by one flip from an earlier one."""

import math
from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.algebra import PANEL
from cdta_gpu.backends.cpu.flip import apply_flip
from cdta_gpu.backends.cpu.head import add_gram, factorise, open_flips, write_border
from cdta_gpu.backends.cpu.simd import (
    LANES,
    REAL_BYTES,
    Matrix,
    keep_lanes,
    lane_max,
    lane_product,
    lane_sum,
    lanes_below,
    larger,
    load_real,
    split_exponent,
    spread,
    store,
    store_real,
)
from cdta_gpu.support.jit import Kernel, inline, step

# The guard. A lane's peak is the largest Σd of a member and of all that it was derived from. The
# rows of H have at most unit norm, so the relative error of each d is about 2e-16 times the peak.
MAX_PEAK = 5e10
"""No lane above this is trusted, which keeps every single power and user rate accurate."""

MEAN_PEAK_TIMES_STREAMS = 6e10
"""Lanes under this are always trusted. Those above it share as much again per drop, which keeps
the mean sum rate accurate however many of the drops are ill conditioned."""


class Tables(NamedTuple):
    """One problem. Drop p is lane p % LANES of block p // LANES; `size` is the padded streams."""

    columns: np.ndarray
    """(block, placement × polarisation, size + 1, real | imaginary, lane): the columns of H."""
    snr: np.ndarray
    """(block, size, lane): a stream's signal-to-noise ratio is this over d."""
    inverse_snr: np.ndarray
    """The reciprocal, or zero for a stream that is switched off."""
    off: np.ndarray
    """One for a stream that is switched off: its row of H is zero and its row of G is I's."""
    live_lanes: np.ndarray
    """(block,): a bit for each lane that holds a drop."""


class Groups(NamedTuple):
    """`FlipGroups` in terms of the table's columns."""

    heads: np.ndarray
    """(group, port): the head's columns."""
    shared_tiles: np.ndarray
    """(group,): how many of its first tiles the head shares with the one before."""
    first_member: np.ndarray
    """(group + 1,): where each group starts in `subsets` and `still_open`."""
    subsets: np.ndarray
    still_open: np.ndarray
    first_vector: np.ndarray
    """(group + 1,): where each group's vectors start; there are four to a flip."""
    vector_columns: np.ndarray
    """(vector, 2): the two columns that a vector is the weighted difference of."""
    vector_weights: np.ndarray
    """(vector, 2)."""


class Totals(NamedTuple):
    """The output, from the first group's first member on."""

    sum_rate: np.ndarray
    """(member,): summed over the trusted lanes."""
    worst_inverse_snr: np.ndarray
    """(member,): the largest in a trusted lane."""
    sum_of_peaks: np.ndarray
    """(member,): over the trusted lanes."""
    doubtful_lanes: np.ndarray
    """(member, block): a bit for each lane that is left out and must take the exact path."""
    d: np.ndarray
    """(member, block, size, lane), or empty where it is not wanted."""


class Scratch(NamedTuple):
    """Working memory. Matrices have the axes (column, row, real | imaginary, lane)."""

    partial_grams: np.ndarray
    """For each number of tiles from 0, a matrix for the sum over so many of a head's first."""
    wanted: np.ndarray
    """Marks which of those to keep."""
    work: np.ndarray
    """One matrix, for G and its borders."""
    panel: np.ndarray
    """One matrix, for Y."""
    states: np.ndarray
    """A matrix for each slot."""
    d: np.ndarray
    """(slot, size + 1, lane): d, followed by the peak of Σd on the way to it."""


@inline
def _matrix(stack: np.ndarray, index: int) -> Matrix:
    return _address(stack, index), stack.strides[1]


@inline
def _address(stack: np.ndarray, index: int) -> int:
    return int(np.int64(stack.ctypes.data)) + index * stack.strides[0]


@step
def _sum_gram(table: Matrix, size: int, groups: Groups, group: int, scratch: Scratch) -> None:
    """G = Σ h hᴴ, going on from the tiles that this head shares with the one before.

    On the way it keeps just those partial sums that later heads will go on from.
    """
    head, tiles = groups.heads[group], len(scratch.partial_grams) - 1
    ports = len(head) // tiles
    done = groups.shared_tiles[group] if group else 0
    least = tiles + 1
    for later in range(group + 1, len(groups.heads)):
        least = min(least, groups.shared_tiles[later])
        if least <= done:
            break
        scratch.wanted[least] = 1
    for tile in range(done + 1, tiles + 1):
        if scratch.wanted[tile]:
            total, partial = (
                _matrix(scratch.partial_grams, tile),
                _matrix(scratch.partial_grams, done),
            )
            add_gram(total, partial, table, size, head[done * ports : tile * ports])
            scratch.wanted[tile], done = 0, tile
    partial = _matrix(scratch.partial_grams, done)
    add_gram(_matrix(scratch.work, 0), partial, table, size, head[done * ports :])


@step
def _start_group(
    state: Matrix, d: int, table: Matrix, size: int, groups: Groups, group: int, scratch: Scratch
) -> None:
    """The head's d and state, from scratch."""
    first, last = groups.first_vector[group], groups.first_vector[group + 1]
    columns, weights = groups.vector_columns[first:last], groups.vector_weights[first:last]
    work = _matrix(scratch.work, 0)
    _sum_gram(table, size, groups, group, scratch)
    write_border(work, table, size, columns, weights)
    factorise(work, size, last - first, d)
    open_flips(state, work, size, last - first)
    store_real(d, size, spread(0.0))  # no peak yet


@step
def _reduce(
    d: int, earlier_d: int, snr: int, inverse_snr: int, size: int, live: int, limit: float
) -> tuple[float, float, float, int]:
    """Sum rate, largest 1 / SNR, sum of peaks and doubtful lanes of one member.

    Σ log2(1 + snr / d) = log2(Π (d + snr) / Π d), with the exponent set aside after every panel.
    """
    product, exponent = spread(1.0), spread(0.0)
    trace, worst = spread(0.0), spread(0.0)
    for first in range(0, size, PANEL):
        above, below, part = spread(1.0), spread(1.0), spread(0.0)
        for offset in range(PANEL):
            value = load_real(d, first + offset)
            above = above * (value + load_real(snr, first + offset))
            below = below * value
            part = part + value
            worst = larger(worst, value * load_real(inverse_snr, first + offset))
        product, carried = split_exponent(product * (above / below))
        exponent, trace = exponent + carried, trace + part
    peak = larger(load_real(earlier_d, size), trace)  # NaN in the trace stays
    store_real(d, size, peak)
    trusted = lanes_below(peak, limit) & live
    rate = math.log2(lane_product(keep_lanes(trusted, product, 1.0)))
    rate += lane_sum(keep_lanes(trusted, exponent, 0.0))
    peaks = lane_sum(keep_lanes(trusted, peak, 0.0))
    return rate, lane_max(keep_lanes(trusted, worst, 0.0)), peaks, live & ~trusted


@inline
def _lowest_bit(number: int) -> int:
    bit = 0
    while not number >> bit & 1:
        bit += 1
    return bit


@Kernel
def score_groups(
    tables: Tables, groups: Groups, scratch: Scratch, totals: Totals, cancelled: np.ndarray
) -> None:
    """Adds every member's figures on every block of drops to `totals`."""
    size = tables.snr.shape[1]
    always_trusted = MEAN_PEAK_TIMES_STREAMS / size
    allowance = always_trusted * LANES * (len(tables.columns) - 1)
    panel = _matrix(scratch.panel, 0)
    for block in range(len(tables.columns)):
        table, live = _matrix(tables.columns, block), tables.live_lanes[block]
        snr, inverse_snr = _address(tables.snr, block), _address(tables.inverse_snr, block)
        for row in range(size):
            off = load_real(_address(tables.off, block), row)
            store(_matrix(scratch.partial_grams, 0), row, row, (off, spread(0.0)))

        member = 0
        for group in range(len(groups.heads)):
            if cancelled[0]:
                return
            flips = (groups.first_vector[group + 1] - groups.first_vector[group]) // PANEL
            # A member's lowest set bit is the flip that makes it. That number is also its slot in
            # the scratch, since all its descendants have lower ones.
            for index in range(groups.first_member[group], groups.first_member[group + 1]):
                subset = groups.subsets[index]
                slot = _lowest_bit(subset | 1 << flips)
                parent = _lowest_bit(subset & (subset - 1) | 1 << flips)
                state, d = _matrix(scratch.states, slot), _address(scratch.d, slot)
                earlier_d = _address(scratch.d, parent)
                if subset == 0:
                    _start_group(state, d, table, size, groups, group, scratch)
                else:
                    earlier, still_open = _matrix(scratch.states, parent), groups.still_open[index]
                    apply_flip(state, d, earlier, earlier_d, panel, size, slot, still_open)
                spare = (allowance - totals.sum_of_peaks[member]) / LANES
                limit = min(max(spare, always_trusted), MAX_PEAK)
                rate, worst, peaks, doubtful = _reduce(
                    d, earlier_d, snr, inverse_snr, size, live, limit
                )
                totals.sum_of_peaks[member] += peaks
                totals.sum_rate[member] += rate
                totals.worst_inverse_snr[member] = max(totals.worst_inverse_snr[member], worst)
                totals.doubtful_lanes[member, block] = doubtful
                if len(totals.d):
                    kept = _address(totals.d, member) + block * size * REAL_BYTES
                    for row in range(size):
                        store_real(kept, row, load_real(d, row))
                member += 1
