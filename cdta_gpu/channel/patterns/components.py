"""Converts the components that solvers give a field in to Eθ and Eφ. Fields are (sample, 2)."""

import numpy as np

from cdta_gpu.channel.frames import turned


def from_ludwig3(fields: np.ndarray, phi_deg: np.ndarray) -> np.ndarray:
    """From Ludwig's third definition, whose components lie along x and along y at θ = 0."""
    phi_rad = np.radians(phi_deg)
    return np.column_stack(turned(fields[:, 0], fields[:, 1], np.cos(phi_rad), -np.sin(phi_rad)))


def from_circular(fields: np.ndarray) -> np.ndarray:
    """The linear components a and b, from right = (a + jb) / √2 and left = (a − jb) / √2."""
    return fields @ np.array([[1, -1j], [1, 1j]]) / np.sqrt(2)


def has_one_field_at_pole(theta_deg: np.ndarray, phi_deg: np.ndarray, fields: np.ndarray) -> bool:
    """Whether, read as Eθ and Eφ, all samples at θ = 0 are one field vector that is not a null.

    They are one direction, so this tells spherical components from those of Ludwig 3.
    """
    pole = theta_deg == 0
    if np.count_nonzero(pole) < 3:
        return False
    vectors = from_ludwig3(fields[pole], -phi_deg[pole])
    size = np.linalg.norm(vectors.mean(axis=0))
    return bool(size > max(1e-3 * np.abs(fields).max(), 10 * np.linalg.norm(vectors.std(axis=0))))


def continued(theta: np.ndarray, phi: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The fields with θ̂ and φ̂ continued through the pole into negative θ.

    A file may do so already, or use the unit vectors of the same direction's usual angles; it does
    not say which. The latter shows as a change of sign at the pole, where a real field is smooth.
    """
    step = np.abs(theta[theta != 0]).min(initial=180)
    rings = [fields[theta == at][np.argsort(phi[theta == at])] for at in (-step, 0, step)]
    if len({len(ring) for ring in rings}) > 1:
        return fields
    before, pole, after = rings
    bend = (np.vecdot(pole, before) * np.vecdot(pole, after)).real.sum()
    scale = (np.vecdot(before, before) * np.vecdot(after, after)).real.sum()
    return np.where(theta[:, None] < 0, -fields, fields) if bend < -scale / 2 else fields
