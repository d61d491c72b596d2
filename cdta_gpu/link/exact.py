"""The exact path: right for any matrix, and where every fast kernel sends the ones it doubts."""

import numpy as np

from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import desired_and_rate, unit_rows, zero_forcing

_MAX_TRACE = 1e14
"""Σd of unit rows is about cond(H)². Up to here the rank is full and the inverse good to 1e-9."""

_CHUNK_BYTES = 2**23


def solve_streams(problem: Problem, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Desired power in mW and rate, each (matrix, stream), of channels (matrix, stream, port).

    At full row rank the desired power is (Ψ / streams) / d with d = diag((H Hᴴ)⁻¹). The other
    matrices get the reference's pseudo-inverse and full SINR.
    """
    scaled, norms = unit_rows(matrices)
    with np.errstate(all="ignore"):
        d = _inverse_gram_diagonal(scaled)
        power = problem.beam_power_mw * norms**2 / d
        rate = np.log1p(power / problem.noise_mw) / np.log(2)
        deficient = ~(d.sum(axis=1) < _MAX_TRACE)
    if deficient.any():
        channels = matrices[deficient]
        received = problem.beam_power_mw * np.abs(channels @ zero_forcing(channels)) ** 2
        power[deficient], rate[deficient] = desired_and_rate(received, problem.noise_mw)
    return power, rate


def solve_pairs(
    problem: Problem, tilings: np.ndarray, drops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`solve_streams` for `tilings[i]` on drop `drops[i]`, in bounded memory."""
    power, rate = np.empty((2, len(drops), problem.streams))
    rows = problem.streams * problem.tx_polarisations
    step = max(1, _CHUNK_BYTES // (16 * problem.feeds.shape[1] * (rows + tilings.shape[1])))
    for start in range(0, len(drops), step):
        part = slice(start, start + step)
        elements = problem.channels[drops[part]]
        feeds = problem.feeds[tilings[part]].swapaxes(1, 2)
        matrices = elements.reshape(len(feeds), rows, -1) @ feeds
        power[part], rate[part] = solve_streams(
            problem, matrices.reshape(len(feeds), problem.streams, -1)
        )
    return power, rate


def _inverse_gram_diagonal(matrices: np.ndarray) -> np.ndarray:
    """diag((H Hᴴ)⁻¹) without forming H Hᴴ; infinite where H is exactly singular."""
    _, streams, ports = matrices.shape
    if streams < ports:  # Hᵀ = Q R gives H Hᴴ = Rᵀ conj(R), so Rᵀ stands in for H
        matrices = np.swapaxes(np.linalg.qr(matrices.swapaxes(1, 2), mode="r"), 1, 2)
    try:
        inverse = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # one singular matrix fails the whole batch
        regular = np.linalg.slogdet(matrices).sign != 0
        inverse = np.full(matrices.shape, np.inf, complex)
        inverse[regular] = np.linalg.inv(matrices[regular])
    return (inverse.real**2 + inverse.imag**2).sum(axis=1)
