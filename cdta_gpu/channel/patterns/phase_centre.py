"""Finds the point that a pattern radiates from."""

import numpy as np

from cdta_gpu.channel.patterns.far_field import FarField

_MOST_PAIRS = 8000


def fit_phase_centre(pattern: FarField) -> tuple[np.ndarray, float]:
    """The centre c that best explains the phase as 2π c·r̂, where the pattern is strong.

    The fit is to the phase steps between neighbouring samples, so nothing is unwrapped.

    Returns:
        c in wavelengths, in the frame of the solver's model, and the coherence of the steps that
        remain: 1 for a point source, near 0 where the grid is too coarse to follow the phase.
    """
    outward, along_theta, along_phi = pattern.unit_vectors()
    vectors = pattern.values[..., 0] * along_theta + pattern.values[..., 1] * along_phi
    vectors /= np.abs(vectors).max()
    shares = pattern.sphere_shares()
    next_theta = (np.s_[..., :-1, :], np.s_[..., 1:, :])
    next_phi = (np.s_[..., :-1], np.s_[..., 1:])
    pairs = (next_theta, next_phi)
    products = np.concatenate([(vectors[b] * vectors[a].conj()).sum(0).ravel() for a, b in pairs])
    steps = np.concatenate([(outward[b] - outward[a]).reshape(3, -1) for a, b in pairs], axis=1)
    weights = np.concatenate([shares[a].ravel() for a, _ in pairs]) * np.abs(products) ** 2
    thinned = slice(None, None, 1 + len(weights) // _MOST_PAIRS)
    phases, weights = np.angle(products[thinned]), weights[thinned]
    slopes = 2 * np.pi * steps[:, thinned]
    if not weights.sum() > 0:
        return np.zeros(3), 0.0

    solve = np.linalg.pinv((slopes * weights) @ slopes.T) @ (slopes * weights)
    centre = solve @ phases
    for _ in range(20):  # The sine suppresses wrapped steps and the jump of π at a null.
        centre += solve @ np.sin(phases - centre @ slopes)
    return centre, float(np.average(np.cos(phases - centre @ slopes), weights=weights))
