"""The antenna element of TR 38.901 section 7.3."""

import numpy as np

# Table 7.3-1
_PEAK_GAIN_DBI = 8.0
_BEAMWIDTH_RAD = float(np.radians(65))
_FRONT_TO_BACK_DB = 30.0

SLANTS_DEG = {1: (0.0,), 2: (-45.0, 45.0)}
"""Each port's angle from the vertical, by the number of ports, for base station and user alike."""


def element_gain_dbi(theta_rad: np.ndarray, phi_rad: np.ndarray) -> np.ndarray:
    """Table 7.3-1, for θ in [0, π] and φ in [−π, π].

    The table's limits on the two cuts equal its limit on their sum, so only that one binds.
    """
    off_axis = ((theta_rad - np.pi / 2) ** 2 + phi_rad**2) / _BEAMWIDTH_RAD**2
    return _PEAK_GAIN_DBI - np.minimum(12 * off_axis, _FRONT_TO_BACK_DB)


def slant_vectors(polarisations: int) -> np.ndarray:
    """(cos ζ, sin ζ) as (port, θ or φ): polarisation model 2, equations 7.3-4 and 7.3-5."""
    slants_rad = np.radians(SLANTS_DEG[polarisations])
    return np.stack([np.cos(slants_rad), np.sin(slants_rad)], axis=-1)


def element_field(polarisations: int, theta_rad: np.ndarray, phi_rad: np.ndarray) -> np.ndarray:
    """The real field, whose square is the gain, as (port, θ or φ, *direction shape)."""
    amplitude = np.exp(element_gain_dbi(theta_rad, phi_rad) * float(np.log(10) / 20))
    return np.multiply.outer(slant_vectors(polarisations).astype(amplitude.dtype), amplitude)
