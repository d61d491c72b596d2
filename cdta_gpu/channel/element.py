"""The far field of the panel's elements, whether given by a formula or read from files."""

import numpy as np
from numpy.typing import ArrayLike

from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import MountedPatterns, mount_patterns
from cdta_gpu.channel.tr38901.antenna import element_field


def element_fields(
    panel: Panel, frequency_hz: float, theta_rad: ArrayLike, phi_rad: ArrayLike
) -> np.ndarray:
    """The patterns e of the paper's equation 2, in the panel's own frame.

    The squared norm of a field is the gain, and its phase refers to the element's own position.

    Args:
        theta_rad: angles from +z; they broadcast against `phi_rad`, and any range will do.
        phi_rad: angles from boresight, +x, towards +y.

    Returns:
        (element, polarisation, θ or φ, *direction shape), with element = column + row·columns and
        rows from the bottom. The first axis has length 1 where all elements are alike.
    """
    theta, phi = np.broadcast_arrays(np.asarray(theta_rad, float), np.asarray(phi_rad, float))
    # Past a pole, θ̂ and φ̂ are both reversed, compared with the same direction's usual angles.
    theta = (theta + np.pi / 2) % (2 * np.pi) - np.pi / 2
    past_pole = (theta < 0) | (theta > np.pi + 1e-12)
    theta = np.where(theta > np.pi, 2 * np.pi - theta, np.abs(theta))
    phi = (phi + np.pi * past_pole + np.pi) % (2 * np.pi) - np.pi
    patterns = mount_patterns(panel, frequency_hz)
    fields = fields_within_range(panel, patterns, theta, phi).astype(complex)
    return np.negative(fields, out=fields, where=past_pole)


def fields_within_range(
    panel: Panel, patterns: MountedPatterns | None, theta_rad: np.ndarray, phi_rad: np.ndarray
) -> np.ndarray:
    """`element_fields` for θ in [0, π] and φ in [−π, π], real unless it comes from files."""
    if patterns is None or patterns.beam:
        beam = patterns.beam if patterns else None
        return element_field(panel.polarisations, theta_rad, phi_rad, beam)[None]
    return np.stack([port.fields(theta_rad, phi_rad) for port in patterns.ports], axis=1)
