"""The greedy choice of streams for a stack of matrices, from one inverse each.

With B = (H Hᴴ)⁻¹ and d its diagonal, removing stream k turns d_j into d_j − |B_jk|² / B_kk, and B
into B − B[:, k] B[k, :] / B_kk. Where rounding could change a choice, B is formed afresh, and
if the choice is still unsure the step is taken literally. So the result is the reference's.
"""

from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.link.inverse import MAX_TRACE, right_inverse
from cdta_gpu.link.stream_choice import TIE, next_removal, separable
from cdta_gpu.support.vectors import unit_rows

ERROR_PER_TRACE = 2e-15
"""A sum rate's error is under this times the Σd of unit rows that its matrix started from."""

_GROUP = 8
"""So many streams share a logarithm, and B shrinks by so many at a time."""


class Removal(NamedTuple):
    """One step of the greedy choice, in arrays of NumPy or JAX.

    Attributes:
        inverse: B without the removed stream. It has no meaning unless the choice `goes_on`.
        served: bool (…, stream), after the step. An unsure step removes nothing.
        sure: whether rounding errors cannot have changed the step.
        goes_on: whether a stream was removed, and another can follow.
    """

    inverse: Any
    served: Any
    sure: Any
    goes_on: Any


def choose_by_downdating(matrices: np.ndarray, strength: np.ndarray, cap: float) -> np.ndarray:
    """Bool (matrix, stream), for channels in noise units."""
    rows, norms = unit_rows(matrices)
    served = np.ones(rows.shape[:2], bool)
    with np.errstate(all="ignore"):
        inverse = _inverse_gram(rows, served)
        if len(deficient := np.flatnonzero(~(_trace(inverse) < MAX_TRACE))):
            served[deficient] = [separable(matrices[n], strength[n]) for n in deficient]
            inverse[deficient] = _inverse_gram(rows[deficient], served[deficient])

        active = np.arange(len(rows))
        while len(active):
            on = served[active]
            doubtful = _remove_streams(inverse, norms[active] ** 2, on, cap)
            for n in np.flatnonzero(doubtful & (on == served[active]).all(axis=1)):
                removed = next_removal(matrices[active[n]], on[n], cap)
                doubtful[n] = removed is not None
                if doubtful[n]:
                    on[n, removed] = False
            served[active], active = on, active[doubtful]
            inverse = _inverse_gram(rows[active], served[active])
    return served


def _inverse_gram(rows: np.ndarray, served: np.ndarray) -> np.ndarray:
    """A stream that is not served gets a port of its own, which no other stream hears."""
    if not served.all():
        own_ports = ~served[..., None] * np.eye(served.shape[1])
        rows = np.concatenate([rows * served[..., None], own_ports], axis=2)
    inverse = right_inverse(rows)
    return inverse.conj().swapaxes(1, 2) @ inverse


def _trace(inverse: np.ndarray) -> np.ndarray:
    return np.einsum("mii->m", inverse).real


def _remove_streams(
    inverse: np.ndarray, snr: np.ndarray, served: np.ndarray, cap: float
) -> np.ndarray:
    """Updates `served` for as long as each choice is sure. Returns which matrices stopped short."""
    error = ERROR_PER_TRACE * _trace(inverse)
    doubtful = ~(error < ERROR_PER_TRACE * MAX_TRACE)
    active = np.flatnonzero(~doubtful & (served.sum(axis=1) > 1))
    inverse = inverse[active]
    streams = np.broadcast_to(np.arange(served.shape[1]), inverse.shape[:2])
    while len(active):
        on = served[active[:, None], streams]
        if (width := -(-on.sum(axis=1).max() // _GROUP) * _GROUP) < on.shape[1]:
            kept = np.argsort(~on, axis=1, kind="stable")[:, :width]  # a smaller B is quicker
            matrix = np.arange(len(kept))[:, None]
            inverse = inverse[matrix[..., None], kept[..., None], kept[:, None]]
            streams, on = streams[matrix, kept], on[matrix, kept]
        places = active[:, None], streams
        step = remove_one(np, inverse, snr[places], on, cap, error[active])
        served[places], doubtful[active], inverse = step.served, ~step.sure, step.inverse
        if not step.goes_on.all():
            active, streams, inverse = (x[step.goes_on] for x in (active, streams, inverse))
    return doubtful


def remove_one(xp: Any, inverse: Any, snr: Any, on: Any, cap: float, error: Any) -> Removal:
    """The step of `next_removal`, for one B or a stack of them. `xp` is NumPy or `jax.numpy`.

    Args:
        inverse: (…, stream, stream). A NumPy array is overwritten.
        snr: (…, stream), the squared norm of each row of H in noise units.
        on: bool (…, stream), the streams served so far; at least two.
        error: (…), a bound on the error of a sum rate.
    """
    streams, count = xp.arange(on.shape[-1]), on.sum(axis=-1, keepdims=True)
    snr, d = snr * on, xp.where(on, xp.diagonal(inverse, axis1=-2, axis2=-1).real, 1.0)
    total = _sum_rates(xp, (snr / count / d)[..., None], cap)[..., 0]
    left = inverse.real**2  # becomes d_j without stream k, as (…, j, k)
    left += inverse.imag**2
    left *= -1 / d[..., None, :]
    left += d[..., None]
    left += xp.where(streams[:, None] == streams, xp.inf, 0)
    totals = xp.where(on, _sum_rates(xp, (snr / (count - 1))[..., None] / left, cap), -xp.inf)

    best = totals.max(axis=-1)
    gains, edge = best > total + TIE, best[..., None] - TIE
    removed = xp.argmax(totals >= edge, axis=-1)[..., None]
    # The stream to remove is unsure if another's sum rate lies near the edge of a tie.
    rivals = gains[..., None] & (streams != totals.argmax(axis=-1)[..., None])
    margin = xp.where(rivals, abs(totals - edge), xp.inf).min(axis=-1)
    sure = (margin > error) & (abs(best - total - TIE) > error) & (left.min(axis=(-2, -1)) > 0)
    goes = gains & sure

    column = xp.take_along_axis(inverse, removed[..., None], axis=-1)
    row = column[..., 0].conj() / xp.take_along_axis(d, removed, axis=-1)
    inverse -= column * row[..., None, :]
    served = on & ~(goes[..., None] & (streams == removed))
    return Removal(inverse, served, sure, goes & (count[..., 0] > 2))


def _sum_rates(xp: Any, sinr: Any, cap: float) -> Any:
    """Sums the rates of (…, stream, k) over the streams, with one logarithm for each group."""
    *stack, streams, cases = sinr.shape
    if spare := -streams % _GROUP:
        sinr = xp.concatenate([sinr, xp.zeros((*stack, spare, cases))], axis=-2)
    sinr += 1
    factors = xp.minimum(sinr, xp.exp2(cap)).reshape(*stack, _GROUP, -1, cases)
    return xp.log2(factors.prod(axis=-3)).sum(axis=-2)
