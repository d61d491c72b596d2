"""Directions and field vectors in rotated frames (TR 38.901 section 7.1).

θ is measured from +z and φ from +x towards +y. A rotation is the 3 × 3 matrix whose columns are the
local axes in the outer frame.
"""

from typing import NamedTuple

import numpy as np


class LocalDirections(NamedTuple):
    """Directions in a local frame, and the angle ψ from the outer θ̂ to the local one."""

    theta_rad: np.ndarray
    phi_rad: np.ndarray
    cos_psi: np.ndarray
    sin_psi: np.ndarray


def about_x(angle_rad: float) -> np.ndarray:
    """A roll about boresight, which adds the angle to a port's slant."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])


def about_y(angle_rad: float) -> np.ndarray:
    """A downtilt: a positive angle turns +x below the horizon."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]])


def unit_vectors(theta_rad: np.ndarray, phi_rad: np.ndarray) -> np.ndarray:
    """r̂, θ̂ and φ̂ as (vector, xyz, *direction shape); equations 7.1-6, 7.1-13 and 7.1-14."""
    theta_rad, phi_rad = np.broadcast_arrays(theta_rad, phi_rad)
    cos_theta, sin_theta = np.cos(theta_rad), np.sin(theta_rad)
    cos_phi, sin_phi = np.cos(phi_rad), np.sin(phi_rad)
    return np.array(
        [
            [sin_theta * cos_phi, sin_theta * sin_phi, cos_theta],
            [cos_theta * cos_phi, cos_theta * sin_phi, -sin_theta],
            [-sin_phi, cos_phi, np.zeros_like(cos_phi)],
        ]
    )


def to_local(rotation: np.ndarray, theta_rad: np.ndarray, phi_rad: np.ndarray) -> LocalDirections:
    """Outer directions as the local frame sees them; equations 7.1-7, 7.1-8 and 7.1-12."""
    outward, southward, _ = unit_vectors(theta_rad, phi_rad)
    inverse = rotation.T.astype(outward.dtype)
    x, y, z = np.tensordot(inverse, outward, 1)
    theta, phi = np.arctan2(np.sqrt(x * x + y * y), z), np.arctan2(y, x)
    along = (unit_vectors(theta, phi)[1:] * np.tensordot(inverse, southward, 1)).sum(axis=1)
    return LocalDirections(theta, phi, along[0], -along[1])


def turned(
    along_theta: np.ndarray, along_phi: np.ndarray, cos: np.ndarray, sin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A field's θ and φ parts after a rotation. Rotating by ψ takes local to outer (eq. 7.1-11)."""
    return cos * along_theta - sin * along_phi, sin * along_theta + cos * along_phi
