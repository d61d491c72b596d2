"""Zero forcing of all streams, in flip groups.

Each head starts from scratch, and each other member is one flip from an earlier one.
"""

import math
from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.algebra import PANEL
from cdta_gpu.backends.cpu.flip import apply_flip
from cdta_gpu.backends.cpu.gram import start_sums, sum_gram
from cdta_gpu.backends.cpu.head import factorise, open_flips, write_border
from cdta_gpu.backends.cpu.lanes import lane_max, lane_product, lane_sum, where
from cdta_gpu.backends.cpu.memory import (
    GramSums,
    Heads,
    LaneResults,
    LaneTables,
    address_at,
    aligned,
    gram_sums,
    matrices,
    matrix_at,
)
from cdta_gpu.backends.cpu.simd import (
    LANES,
    Real,
    larger,
    load_real,
    smaller,
    split_exponent,
    spread,
    store_real,
)
from cdta_gpu.backends.cpu.stream_rates import judge_lanes, write_streams
from cdta_gpu.support.jit import Kernel, inline


class Groups(NamedTuple):
    """`FlipGroups` in terms of the table's columns."""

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


class FlipScratch(NamedTuple):
    """Working memory."""

    sums: GramSums
    work: np.ndarray
    """One matrix, for G and its borders."""
    panel: np.ndarray
    """One matrix, for Y."""
    states: np.ndarray
    """A matrix for each slot."""
    d: np.ndarray
    """(slot, size + 1, lane): d, then the peak: the largest Σd from the head to this member."""
    gains: np.ndarray
    """(2, size, lane): 1 / d, and zeros for the gain of the other beams."""


def flip_scratch(tiles: int, size: int, max_flips: int) -> FlipScratch:
    vectors = PANEL * max(max_flips, 1)
    return FlipScratch(
        gram_sums(tiles, size),
        matrices(1, size, 2 * size + vectors),
        matrices(1, PANEL, size + vectors),
        matrices(max_flips + 1, vectors, size + vectors),
        aligned(max_flips + 1, size + 1, LANES),
        aligned(2, size, LANES),
    )


@inline
def _reduce(
    d: int, snr: int, inverse_signal: int, size: int, ceiling: float
) -> tuple[Real, Real, Real, Real]:
    """Π min(1 + snr / d, ceiling) as a mantissa and an exponent, the largest 1 / power, and Σd."""
    product, exponent = spread(1.0), spread(0.0)
    trace, worst = spread(0.0), spread(0.0)
    for first in range(0, size, PANEL):
        above, below, part = spread(1.0), spread(1.0), spread(0.0)
        for offset in range(PANEL):
            value = load_real(d, first + offset)
            above = above * smaller(value * spread(ceiling), value + load_real(snr, first + offset))
            below = below * value
            part = part + value
            worst = larger(worst, value * load_real(inverse_signal, first + offset))
        product, carried = split_exponent(product * (above / below))
        exponent, trace = exponent + carried, trace + part
    return product, exponent, worst, trace


@inline
def _lowest_bit(number: int) -> int:
    bit = 0
    while not number >> bit & 1:
        bit += 1
    return bit


@Kernel
def score_groups(
    tables: LaneTables,
    heads: Heads,
    groups: Groups,
    ceiling: float,
    scratch: FlipScratch,
    figures: LaneResults,
    totals: np.ndarray,
) -> None:
    """Scores every member on every block of drops. `ceiling` is 2 to the power of the cap.

    Where no streams are wanted, `totals` (member, 2) gathers the sum rate of the trusted lanes, and
    the largest 1 / power among them.
    """
    size, zero = tables.snr.shape[1], spread(0.0)
    work, panel = matrix_at(scratch.work, 0), matrix_at(scratch.panel, 0)
    gains, leaks = address_at(scratch.gains, 0), address_at(scratch.gains, 1)
    for block in range(len(tables.columns)):
        table, slots = matrix_at(tables.columns, block), address_at(tables.kept_twin, block)
        snr, inverse_signal = (
            address_at(tables.snr, block),
            address_at(tables.inverse_signal, block),
        )
        start_sums(matrix_at(scratch.sums.partial, 0), address_at(tables.off, block), size)
        member = 0
        for group in range(len(heads.columns)):
            first, last = groups.first_vector[group], groups.first_vector[group + 1]
            flips = (last - first) // PANEL
            # A member's lowest set bit is the flip that makes it. That number is also its slot in
            # the scratch, since all its descendants have lower ones.
            for index in range(groups.first_member[group], groups.first_member[group + 1]):
                subset = groups.subsets[index]
                slot = _lowest_bit(subset | 1 << flips)
                parent = _lowest_bit(subset & (subset - 1) | 1 << flips)
                state, d = matrix_at(scratch.states, slot), address_at(scratch.d, slot)
                earlier_d = address_at(scratch.d, parent)
                if subset == 0:
                    sum_gram(work, tables.columns, block, size, heads, group, scratch.sums)
                    columns, weights = groups.vector_columns, groups.vector_weights
                    write_border(work, table, size, columns[first:last], weights[first:last])
                    factorise(work, size, last - first, d)
                    open_flips(state, work, size, last - first)
                    store_real(d, size, zero)  # no peak yet
                else:
                    earlier, still_open = (
                        matrix_at(scratch.states, parent),
                        groups.still_open[index],
                    )
                    apply_flip(state, d, earlier, earlier_d, panel, size, slot, still_open)

                product, exponent, worst, trace = _reduce(d, snr, inverse_signal, size, ceiling)
                peak = larger(load_real(earlier_d, size), trace)  # NaN in the trace stays
                store_real(d, size, peak)
                trusted = judge_lanes(figures, tables, member, block, peak, np.int64(0))
                if len(figures.sinr):
                    for row in range(size):
                        store_real(gains, row, spread(1.0) / load_real(d, row))
                    write_streams(figures, tables, member, block, slots, gains, leaks)
                else:
                    rate = math.log2(lane_product(where(trusted, product, spread(1.0))))
                    totals[member, 0] += rate + lane_sum(where(trusted, exponent, zero))
                    totals[member, 1] = max(
                        totals[member, 1], lane_max(where(trusted, worst, zero))
                    )
                member += 1
