"""Every link but zero forcing of all streams on true channels, one tiling at a time.

A greedy choice serves different streams in each lane. They are gathered into the first slots of a
smaller G, which is factorised afresh, so rounding errors of the choice do not reach the beams.
"""

from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.algebra import PANEL
from cdta_gpu.backends.cpu.beams import (
    regularised_beams,
    regularised_leaks,
    times_inverse,
    true_gains,
    true_times_known,
)
from cdta_gpu.backends.cpu.gram import start_sums, sum_gram
from cdta_gpu.backends.cpu.greedy import SLOT_VECTORS, choose_streams
from cdta_gpu.backends.cpu.head import factorise
from cdta_gpu.backends.cpu.lanes import load_lane, load_number, store_lane, store_number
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
    ENTRY_BYTES,
    LANES,
    Matrix,
    Real,
    larger,
    load,
    load_real,
    spread,
    store,
    store_real,
)
from cdta_gpu.backends.cpu.stream_rates import judge_lanes, write_streams
from cdta_gpu.support.jit import Kernel, inline, step


class LinkOptions(NamedTuple):
    """What the kernel is to do. `ceiling` and `tie` are 2 to the power of the cap and of a tie."""

    greedy: bool
    regularised: bool
    estimated: bool
    ceiling: float
    tie: float


class LinkScratch(NamedTuple):
    """Working memory."""

    sums: GramSums
    work: np.ndarray
    """One matrix, for G and its borders."""
    squares: np.ndarray
    """Three matrices: G, G of the streams served, and B."""
    vectors: np.ndarray
    """(vector, size, lane), by the names below."""
    slots: np.ndarray
    """For the greedy choice."""
    served: np.ndarray
    """(lane, size + 1): the streams served in rising order, and in the last place their number."""


_UNSERVED, _SLOTS, _SHARE, _RIDGE, _D, _OWN, _WEIGHTS, _GAINS, _LEAKS = range(9)


def link_scratch(tiles: int, size: int) -> LinkScratch:
    return LinkScratch(
        gram_sums(tiles, size),
        matrices(1, size, 3 * size),
        matrices(3, size, size),
        aligned(_LEAKS + 1, size, LANES),
        aligned(1, size + 1, SLOT_VECTORS, LANES),
        np.zeros((LANES, size + 1), np.int64),
    )


@step
def _invert(work: Matrix, gram: Matrix, ridge: int, size: int, border: int, d: int) -> None:
    """Factorises G + Λ, with `border` rows of a border that are already in `work`."""
    for j in range(size):
        store(work, j, j, (load(gram, j, j)[0] + load_real(ridge, j), spread(0.0)))
        for i in range(j + 1, size):
            store(work, i, j, load(gram, i, j))
    factorise(work, size, border, d)


@inline
def _list_served(
    served: np.ndarray, vectors: np.ndarray, streams: int, kept_twin: int, ridges: int
) -> int:
    """Gives each served stream a slot and its ridge. Returns the slot count, in whole panels."""
    unserved, slots = address_at(vectors, _UNSERVED), address_at(vectors, _SLOTS)
    ridge, most = address_at(vectors, _RIDGE), 1
    for lane in range(LANES):
        count = 0
        for stream in range(streams):
            stays = load_number(unserved, stream, lane) == 0
            served[lane, count] = stream
            store_number(slots, stream, lane, float(count) if stays else -1.0)
            twin = np.int64(load_number(kept_twin, stream, lane))
            store_number(slots, stream, lane, load_number(slots, twin, lane))
            count += stays
        for slot in range(count):
            value = load_number(ridges, served[lane, slot], lane)
            store_number(ridge, slot, lane, value * (count / streams))
        store_number(address_at(vectors, _SHARE), 0, lane, streams / max(count, 1))
        served[lane, -1], most = count, max(most, count)
    return (most + PANEL - 1) & -PANEL


@step
def _gather(result: Matrix, source: Matrix, served: np.ndarray, size: int, whole: bool) -> None:
    """Copies the served streams' submatrix: `whole` padded with 0, or its lower half with I."""
    zero = spread(0.0)
    for j in range(size):
        first = 0 if whole else j
        for i in range(first, size):
            store(result, i, j, (spread(1.0 if i == j and not whole else 0.0), zero))
        for lane in range(LANES):
            streams = served[lane]
            if j < streams[-1]:
                column = streams[j]
                for i in range(first, streams[-1]):
                    entry = load_lane(source, streams[np.uint64(i)], column, lane)
                    store_lane(result, i, j, lane, entry)


@inline
def _receive(
    link: LinkOptions,
    vectors: np.ndarray,
    work: Matrix,
    gram: Matrix,
    inverse: Matrix,
    twins: int,
    size: int,
) -> Real:
    """Writes each slot's gain of its own beam and of the rest. Returns the peak."""
    ridge, norms = address_at(vectors, _RIDGE), address_at(vectors, _D)
    own, weights = address_at(vectors, _OWN), address_at(vectors, _WEIGHTS)
    gains, leaks = address_at(vectors, _GAINS), address_at(vectors, _LEAKS)
    peak, share = spread(0.0), load_real(address_at(vectors, _SHARE), 0)
    for k in range(size):  # zero forcing: t = 1 and n = d
        peak = peak + load_real(norms, k)
        store_real(own, k, spread(1.0))
    if link.regularised:
        times_inverse(inverse, work, size, not link.regularised)
        peak = larger(peak, regularised_beams(own, norms, weights, inverse, gram, ridge, size))
    for k in range(size):
        weight = share / load_real(norms, k)
        store_real(gains, k, weight * load_real(own, k) * load_real(own, k))
        store_real(weights, k, weight * (spread(1.0) + load_real(twins, k)))
        store_real(leaks, k, spread(0.0))
    if link.estimated:
        times_inverse(inverse, work, size, link.estimated)
        true_gains(gains, leaks, inverse, weights, size)
    elif link.regularised:
        regularised_leaks(leaks, inverse, ridge, weights, size)
    return peak


@Kernel
def score_links(
    tables: LaneTables, heads: Heads, link: LinkOptions, scratch: LinkScratch, figures: LaneResults
) -> None:
    """Writes every stream's power and SINR, for every tiling on every block of drops."""
    size, streams = tables.snr.shape[1], figures.sinr.shape[2]
    vectors, served, work = scratch.vectors, scratch.served, matrix_at(scratch.work, 0)
    gram, inverse = matrix_at(scratch.squares, 0), matrix_at(scratch.squares, 2)
    served_gram = matrix_at(scratch.squares, 1) if link.greedy else gram
    unserved, ridge = address_at(vectors, _UNSERVED), address_at(vectors, _RIDGE)
    d, slots = address_at(vectors, _D), address_at(vectors, _SLOTS)
    gains, leaks = address_at(vectors, _GAINS), address_at(vectors, _LEAKS)
    for block in range(len(tables.columns)):
        table, off = matrix_at(tables.columns, block), address_at(tables.off, block)
        kept_twin, twins = address_at(tables.kept_twin, block), address_at(tables.twins, block)
        start_sums(matrix_at(scratch.sums.partial, 0), off, size)
        for tiling in range(len(heads.columns)):
            sum_gram(gram, tables.columns, block, size, heads, tiling, scratch.sums)
            for j in range(size):
                store_real(unserved, j, load_real(off, j) if link.greedy else spread(0.0))
                store_real(ridge, j, spread(0.0))
            doubtful = 0
            if link.greedy:
                _invert(work, gram, ridge, size, np.int64(0), d)
                times_inverse(inverse, work, size, not link.greedy)
                snr, memory = address_at(tables.snr, block), address_at(scratch.slots, 0)
                doubtful = choose_streams(
                    unserved, inverse, gram, snr, streams, link.ceiling, link.tie, memory
                )

            used = _list_served(
                served, vectors, streams, kept_twin, address_at(tables.ridge, block)
            )
            if link.greedy:
                _gather(served_gram, gram, served, used, not link.greedy)
            if link.estimated:
                true_times_known(inverse, table, size, heads.columns[tiling], heads.ports[tiling])
                border = work[0] + 2 * used * ENTRY_BYTES, work[1]
                _gather(border, inverse, served, used, link.estimated)
            _invert(work, served_gram, ridge, used, used * link.estimated, d)
            peak = _receive(link, vectors, work, served_gram, inverse, twins, used)
            judge_lanes(figures, tables, tiling, block, peak, doubtful)
            write_streams(figures, tables, tiling, block, slots, gains, leaks)
