"""The greedy choice of streams, lane by lane, from B = G⁻¹.

With d = diag B, removing stream k multiplies the SNR of stream j by

    q = d_j d_k / (d_j d_k − |B_jk|²)

and turns B into B − B[:, k] B[k, :] / d_k. Each lane removes its own stream and moves its last one
into the gap, so B shrinks alike in all lanes. No logarithm is taken: a removal's merit is the
factor by which it raises Π min(1 + SNR, ceiling).

Rounding may change a choice. So every merit is a lower bound, with each SNR reduced by its possible
error, and a lane is doubtful unless the upper bounds make the same choice. No merit is above the
one with every stream at the cap, so the exact ties that a cap brings leave no doubt.
"""

import numpy as np

from cdta_gpu.backends.cpu.lanes import (
    lanes_below,
    load_lane,
    load_number,
    store_lane,
    store_number,
    where,
)
from cdta_gpu.backends.cpu.simd import (
    LANES,
    Matrix,
    Real,
    add_product,
    add_square,
    larger,
    load,
    load_real,
    scale,
    smaller,
    spread,
    sqrt,
    store,
    store_real,
)
from cdta_gpu.support.jit import inline, step

_ERROR_PER_TRACE = 3e-16
"""The relative error of an SNR, at any step, is under this times the first Σd of unit rows."""

_MAX_TRACE = 1e13
"""Beyond this the errors are no longer small, and the reference may find H deficient in rank."""

# What is known of the stream in each slot of B lies in a row of vectors. Relative to its
# 1 + SNR with one stream fewer, a removal leaves it min(_BASE + _SLOPE · q, _TOP).
_STREAM, _SNR, _D, _BASE, _SLOPE, _TOP, _MERIT, _REAL, _IMAGINARY = range(9)
SLOT_VECTORS = 9


@inline
def _get(slots: int, slot: int, field: int) -> Real:
    return load_real(slots, SLOT_VECTORS * slot + field)


@inline
def _set(slots: int, slot: int, field: int, value: Real) -> None:
    store_real(slots, SLOT_VECTORS * slot + field, value)


@step
def choose_streams(
    unserved: int,
    inverse: Matrix,
    gram: Matrix,
    snr: int,
    streams: int,
    ceiling: float,
    tie: float,
    slots: int,
) -> int:
    """Sets `unserved` to one for each stream that is removed. Returns the doubtful lanes.

    On entry `unserved` is one for the streams that are switched off. Merits within a factor `tie`
    are equal. `inverse` is overwritten, and `slots` is working memory.
    """
    zero, one = spread(0.0), spread(1.0)
    count, trace = zero, zero
    for j in range(streams):
        count = count + one - load_real(unserved, j)
        trace = trace + load(inverse, j, j)[0] * load(gram, j, j)[0]
    error = spread(_ERROR_PER_TRACE) * trace
    for j in range(streams):
        _set(slots, j, _STREAM, spread(float(j)))
        _set(slots, j, _SNR, load_real(snr, j) * spread(float(streams)) * (one - error))
        _set(slots, j, _D, load(inverse, j, j)[0])
        _set(slots, j, _REAL, zero)
        _set(slots, j, _IMAGINARY, zero)

    active = lanes_below(trace, spread(_MAX_TRACE))
    doubtful = ~active
    for left in range(streams, 1, -1):
        active &= lanes_below(one, count)
        if not active:
            break
        highest = _start_merits(slots, left, count, spread(ceiling))
        _downdate_and_weigh(inverse, slots, left)
        slack = one + spread(2.2) * count * error
        removed, goes, stops = _decide(slots, left, slack, highest, spread(tie))
        doubtful |= active & ~(goes | stops)
        active &= goes
        _set(slots, left, _STREAM, removed)
        for lane in range(LANES):
            if active >> lane & 1:
                slot = np.int64(load_number(slots, SLOT_VECTORS * left + _STREAM, lane))
                stream = np.int64(load_number(slots, SLOT_VECTORS * slot + _STREAM, lane))
                store_number(unserved, stream, lane, 1.0)
                _take_out(inverse, slots, left - 1, slot, lane)
        _scale_column(slots, left - 1, active)
        count = count - one
    return doubtful


@inline
def _start_merits(slots: int, left: int, count: Real, ceiling: Real) -> Real:
    """Starts each merit as if q were 1. Returns the merit with every other stream at the cap."""
    zero, one = spread(0.0), spread(1.0)
    share, larger_share = one / count, one / (count - one)
    boost, headroom = one, one
    for j in range(left):
        snr = _get(slots, j, _SNR) / _get(slots, j, _D)
        on = lanes_below(zero, snr)
        now = one / smaller(one + snr * share, ceiling)
        then = smaller(one + snr * larger_share, ceiling)
        base = one / then
        _set(slots, j, _BASE, base)
        _set(slots, j, _SLOPE, base * snr * larger_share)
        _set(slots, j, _TOP, base * ceiling)
        _set(slots, j, _MERIT, where(on, base, zero))
        boost, headroom = boost * (then * now), headroom * where(on, ceiling * now, one)
    for j in range(left):
        _set(slots, j, _MERIT, _get(slots, j, _MERIT) * boost)
    return headroom / ceiling


@inline
def _downdate_and_weigh(inverse: Matrix, slots: int, left: int) -> None:
    """Takes the last removal out of B, and gives each pair's q to the merits of both."""
    for j in range(left - 1):
        column = _get(slots, j, _REAL), _get(slots, j, _IMAGINARY)
        base, slope, top = _get(slots, j, _BASE), _get(slots, j, _SLOPE), _get(slots, j, _TOP)
        d, merit = _get(slots, j, _D), _get(slots, j, _MERIT)
        for i in range(j + 1, left):
            other = _get(slots, i, _REAL), _get(slots, i, _IMAGINARY)
            entry = add_product(load(inverse, i, j), -1.0, other, column)
            store(inverse, i, j, entry)
            both = d * _get(slots, i, _D)
            q = both / add_square(both, -1.0, entry)
            raised = _get(slots, i, _BASE) + _get(slots, i, _SLOPE) * q
            merit = merit * smaller(_get(slots, i, _TOP), raised)
            _set(slots, i, _MERIT, _get(slots, i, _MERIT) * smaller(top, base + slope * q))
        _set(slots, j, _MERIT, merit)


@inline
def _decide(slots: int, left: int, slack: Real, highest: Real, tie: Real) -> tuple[Real, int, int]:
    """The slot to remove, and masks of the lanes that surely remove it and surely remove none.

    A merit's upper bound is `slack` times its lower one, and at most `highest`.
    """
    zero = spread(0.0)
    best, second, total = zero, zero, zero
    for j in range(left):
        merit = _get(slots, j, _MERIT)
        second = larger(second, smaller(best, merit))
        best, total = larger(best, merit), total + merit
    # The earliest stream that may tie with the best is removed, if it surely ties with every other.
    earliest, slot, chosen = spread(np.inf), zero, zero
    for j in range(left):
        merit, stream = _get(slots, j, _MERIT), _get(slots, j, _STREAM)
        ties = lanes_below(best, smaller(highest, merit * slack) * tie)
        takes = ties & lanes_below(stream, earliest)
        earliest, chosen = where(takes, stream, earliest), where(takes, merit, chosen)
        slot = where(takes, spread(float(j)), slot)
    rival = where(lanes_below(chosen, best), best, second)
    settled = lanes_below(smaller(highest, rival * slack), chosen * tie)
    finite = lanes_below(total, spread(np.inf))
    goes = finite & settled & lanes_below(tie * slack, best)
    return slot, goes, finite & lanes_below(smaller(highest, best * slack), tie)


@inline
def _take_out(inverse: Matrix, slots: int, last: int, slot: int, lane: int) -> None:
    """In one lane, copies out a slot's column of B and moves the last slot into its place.

    The row after the slots that are left gets the removed stream's d.
    """
    for i in range(slot):
        re, im = load_lane(inverse, slot, i, lane)
        _set_column(slots, i, lane, re, -im)
        store_lane(inverse, slot, i, lane, load_lane(inverse, last, i, lane))
    for i in range(slot + 1, last):
        re, im = load_lane(inverse, i, slot, lane)
        _set_column(slots, i, lane, re, im)
        re, im = load_lane(inverse, last, i, lane)
        store_lane(inverse, i, slot, lane, (re, -im))
    re, im = load_lane(inverse, last, slot, lane)
    _set_column(slots, slot, lane, re, im)
    gap, end = SLOT_VECTORS * slot, SLOT_VECTORS * last
    pivot = load_number(slots, gap + _D, lane)
    for field in (_STREAM, _SNR, _D):
        store_number(slots, gap + field, lane, load_number(slots, end + field, lane))
    store_number(slots, end + _D, lane, pivot)


@inline
def _set_column(slots: int, slot: int, lane: int, re: float, im: float) -> None:
    store_number(slots, SLOT_VECTORS * slot + _REAL, lane, re)
    store_number(slots, SLOT_VECTORS * slot + _IMAGINARY, lane, im)


@inline
def _scale_column(slots: int, left: int, active: int) -> None:
    """Divides the removed column by the root of its d, and downdates the other d."""
    factor = where(active, spread(1.0) / sqrt(_get(slots, left, _D)), spread(0.0))
    for j in range(left):
        column = scale((_get(slots, j, _REAL), _get(slots, j, _IMAGINARY)), factor)
        _set(slots, j, _REAL, column[0])
        _set(slots, j, _IMAGINARY, column[1])
        _set(slots, j, _D, add_square(_get(slots, j, _D), -1.0, column))
