"""The greedy choice of streams for a stack of matrices, from one inverse each.

With B = (H Hᴴ)⁻¹ and d its diagonal, removing stream k turns d_j into d_j − |B_jk|² / B_kk, and B
into B − B[:, k] B[k, :] / B_kk. Where rounding could change a choice, B is formed afresh, and
if the choice is still unsure the step is taken literally. So the result is the reference's.
"""

import numpy as np

from cdta_gpu.link.inverse import MAX_TRACE, right_inverse
from cdta_gpu.link.precoders import unit_rows
from cdta_gpu.link.stream_choice import TIE, next_removal, separable

ERROR_PER_TRACE = 2e-15
"""A sum rate's error is under this times the Σd of unit rows that its matrix started from."""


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
    while len(active):
        on, each = served[active], np.arange(len(active))
        total, totals = _sum_rates(inverse, snr[active], on, cap)
        best = totals.max(axis=1)
        removed = np.argmax(totals >= best[:, None] - TIE, axis=1)
        gains = best > total + TIE
        # Which stream goes is in doubt if another's sum rate lies near the edge of a tie.
        edges = np.abs(best[:, None] - TIE - totals)
        edges[each, totals.argmax(axis=1)] = np.inf
        margin = np.minimum(np.where(gains, edges.min(axis=1), np.inf), np.abs(best - total - TIE))
        doubtful[active] = ~(margin > error[active])
        gains &= ~doubtful[active]
        served[active[gains], removed[gains]] = False

        column = inverse[each, :, removed]
        inverse -= column[:, :, None] * (column.conj() / column[each, removed, None].real)[:, None]
        goes_on = gains & (on.sum(axis=1) > 2)
        active, inverse = active[goes_on], inverse[goes_on]
    return doubtful


def _sum_rates(
    inverse: np.ndarray, snr: np.ndarray, on: np.ndarray, cap: float
) -> tuple[np.ndarray, np.ndarray]:
    """The zero-forcing sum rate as it is, and (matrix, stream) without each stream."""
    count, streams = on.sum(axis=1, keepdims=True), np.arange(on.shape[1])
    snr, d = snr * on, np.where(on, inverse[:, streams, streams].real, 1.0)
    total = np.minimum(np.log2(1 + snr / count / d), cap).sum(axis=1)

    left = inverse.real**2 + inverse.imag**2  # (matrix, removed k, stream j)
    left /= d[:, :, None]
    np.subtract(d[:, None], left, out=left)
    left[:, streams, streams] = np.inf
    rates = np.divide((snr / (count - 1))[:, None], left, out=left)
    rates += 1
    totals = np.minimum(np.log2(rates, out=rates), cap, out=rates).sum(axis=2)
    return total, np.where(on, totals, -np.inf)
