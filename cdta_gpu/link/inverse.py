"""Inverts stacks of matrices of which some may be singular."""

import numpy as np

MAX_TRACE = 1e14
"""Σd of unit rows is about cond(H)². Up to here the rank is full and the inverse good to 1e-9."""


def right_inverse(matrices: np.ndarray) -> np.ndarray:
    """A square V with Vᴴ V = (H Hᴴ)⁻¹, found without forming H Hᴴ."""
    _, streams, ports = matrices.shape
    if streams > ports:
        return np.full((len(matrices), streams, streams), np.inf, complex)
    if streams < ports:  # Hᵀ = Q R gives H Hᴴ = Rᵀ conj(R), so Rᵀ can replace H
        matrices = np.swapaxes(np.linalg.qr(matrices.swapaxes(1, 2), mode="r"), 1, 2)
    return invert(matrices)


def invert(matrices: np.ndarray) -> np.ndarray:
    """Infinite where a matrix is exactly singular."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:  # one singular matrix fails the whole batch
        regular = np.linalg.slogdet(matrices).sign != 0
        inverse = np.full(matrices.shape, np.inf, complex)
        inverse[regular] = np.linalg.inv(matrices[regular])
        return inverse
