"""The antenna element of TR 38.901 section 7.3, which ITU-R M.2101 uses with other figures."""

from typing import NamedTuple

import numpy as np

# Table 7.3-1
_PEAK_GAIN_DBI = 8.0
_BEAMWIDTH_DEG = 65.0
_FRONT_TO_BACK_DB = 30.0

SLANTS_DEG = {1: (0.0,), 2: (-45.0, 45.0)}
"""Each port's angle from the vertical, by the number of ports, for base station and user alike."""


class ElementBeam(NamedTuple):
    """The figures of an element's power pattern, named as the settings of `array.element`."""

    gain_dbi: float
    azimuth_width_deg: float
    elevation_width_deg: float
    front_to_back_db: float
    side_lobe_db: float = np.inf


def standard_beam() -> ElementBeam:
    """Table 7.3-1. Its side-lobe limit equals its front-to-back ratio, so it never binds."""
    return ElementBeam(_PEAK_GAIN_DBI, _BEAMWIDTH_DEG, _BEAMWIDTH_DEG, _FRONT_TO_BACK_DB)


def element_gain_dbi(
    theta_rad: np.ndarray, phi_rad: np.ndarray, beam: ElementBeam | None = None
) -> np.ndarray:
    """The pattern of Table 7.3-1, by default with its figures, for θ in [0, π] and φ in [−π, π]."""
    beam = beam or standard_beam()
    width_squared = float(np.radians(beam.elevation_width_deg)) ** 2
    vertical = np.minimum((theta_rad - np.pi / 2) ** 2, beam.side_lobe_db / 12 * width_squared)
    horizontal = (phi_rad * (beam.elevation_width_deg / beam.azimuth_width_deg)) ** 2
    off_axis = (vertical + horizontal) / width_squared
    return beam.gain_dbi - np.minimum(12 * off_axis, beam.front_to_back_db)


def slant_vectors(polarisations: int) -> np.ndarray:
    """(cos ζ, sin ζ) as (port, θ or φ): polarisation model 2, equations 7.3-4 and 7.3-5."""
    slants_rad = np.radians(SLANTS_DEG[polarisations])
    return np.stack([np.cos(slants_rad), np.sin(slants_rad)], axis=-1)


def element_field(
    polarisations: int, theta_rad: np.ndarray, phi_rad: np.ndarray, beam: ElementBeam | None = None
) -> np.ndarray:
    """The real field, whose square is the gain, as (port, θ or φ, *direction shape)."""
    amplitude = np.exp(element_gain_dbi(theta_rad, phi_rad, beam) * float(np.log(10) / 20))
    return np.multiply.outer(slant_vectors(polarisations).astype(amplitude.dtype), amplitude)
