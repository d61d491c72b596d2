"""The greedy choice of streams, as its definition states it."""

import numpy as np

from cdta_gpu.link.precoders import RANK_CUTOFF, zero_forcing
from cdta_gpu.link.sinr import desired_and_sinr, rate_of, received_power
from cdta_gpu.support.vectors import unit_rows

TIE = 1e-6
"""Sum rates this close, in bit/s/Hz, are equal. A removal must gain more, and among removals that
tie with the best the earliest stream goes. Under a cap, exact ties are common."""


def choose_greedily(matrix: np.ndarray, strength: np.ndarray, cap: float) -> np.ndarray:
    """Bool (stream,) for one H in noise units.

    Starts from all streams that zero forcing can separate, and keeps removing the one whose
    removal most raises the zero-forcing sum rate, until none raises it.
    """
    served = separable(matrix, strength)
    while (removed := next_removal(matrix, served, cap)) is not None:
        served[removed] = False
    return served


def next_removal(matrix: np.ndarray, served: np.ndarray, cap: float) -> int | None:
    """The stream whose removal most raises the zero-forcing sum rate, if any raises it."""
    streams = np.flatnonzero(served)
    if len(streams) < 2:
        return None
    totals = _sum_rates(np.stack([matrix[streams[streams != k]] for k in streams]), cap)
    if totals.max() <= _sum_rates(matrix[served], cap) + TIE:
        return None
    return int(streams[np.argmax(totals >= totals.max() - TIE)])


def separable(matrix: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Bool (stream,): from the strongest down, each that is independent of those kept before it.

    At full row rank that is all. Otherwise it leaves out silent streams, and the weaker of twins.
    """
    rows = unit_rows(matrix)[0]
    if np.linalg.matrix_rank(rows, rtol=RANK_CUTOFF) == len(rows):
        return np.ones(len(rows), bool)
    kept = np.zeros(len(rows), bool)
    for stream in np.argsort(-strength, kind="stable"):
        kept[stream] = True
        kept[stream] = np.linalg.matrix_rank(rows[kept], rtol=RANK_CUTOFF) == kept.sum()
    return kept


def _sum_rates(matrices: np.ndarray, cap: float) -> np.ndarray:
    served = np.ones(matrices.shape[:-1], bool)
    received = received_power(matrices, zero_forcing(matrices), served)
    return rate_of(desired_and_sinr(received)[1], cap).sum(axis=-1)
