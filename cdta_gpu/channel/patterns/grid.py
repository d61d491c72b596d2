"""Sorts a file's samples onto a grid over the whole sphere."""

from typing import Any

import numpy as np

from cdta_gpu.channel.frames import unit_vectors
from cdta_gpu.channel.patterns.far_field import FarField, PatternError

_COARSEST_STEP_DEG = 30.0
_SAME_ANGLE_DEG = 2e-3
_HEMISPHERE_NOTE = "The element pattern covers half of the sphere, and is taken as zero behind it."


def onto_grid(
    theta_deg: np.ndarray,
    phi_deg: np.ndarray,
    fields: np.ndarray,
    notes: tuple[str, ...] = (),
    **known: Any,
) -> FarField:
    """The far field of samples (sample, θ or φ), in any order and angular range.

    Where a direction comes twice under different angles, such as φ = 0° and 360°, the first counts.
    `known` are further attributes of the result.
    """
    if max(np.abs(theta_deg).max(), np.abs(phi_deg).max()) > 720:
        raise PatternError("has angles beyond 720°. Check the order of its columns")
    if len(np.unique(theta_deg + 1j * phi_deg)) < len(fields):
        raise PatternError("gives a direction twice. Export one port per file")
    if not np.abs(fields).max() > 1e-30:
        raise PatternError("is zero everywhere. Excite the port and export it again")
    # A direction past a pole is the one at φ + 180°, with θ̂ and φ̂ reversed.
    theta_deg = (theta_deg + _SAME_ANGLE_DEG) % 360 - _SAME_ANGLE_DEG
    past_pole = theta_deg > 180 + _SAME_ANGLE_DEG
    theta_deg = np.where(past_pole, 360 - theta_deg, theta_deg)
    phi_deg = (phi_deg + 180 * past_pole + _SAME_ANGLE_DEG) % 360 - _SAME_ANGLE_DEG
    values = np.where(past_pole[:, None], -fields, fields).astype(complex)

    thetas, row = _levels(theta_deg)
    phis, column = _levels(phi_deg)
    at_pole = np.minimum(thetas, 180 - thetas) < _SAME_ANGLE_DEG
    all_thetas, all_phis, facing = _whole_sphere(thetas, phis)
    cells, first = np.unique(row * len(phis) + column, return_index=True)
    if np.count_nonzero(~at_pole[row[first]]) < np.count_nonzero(~at_pole) * len(phis):
        raise PatternError(
            f"does not fill its grid of {len(thetas)} θ by {len(phis)} φ, so it may be cut short. "
            "Export every pair of angles"
        )
    rows, columns = np.searchsorted(all_thetas, thetas), np.searchsorted(all_phis, phis)
    grid = np.zeros((len(all_thetas), len(all_phis), 2), complex)
    grid[rows[at_pole]] = np.nan
    grid[rows[cells // len(phis)], columns[cells % len(phis)]] = values[first]
    theta_rad, phi_rad = np.radians(all_thetas), np.radians(all_phis)
    _undo_repetition(grid, rows[at_pole], theta_rad, phi_rad)
    for pole in rows[at_pole]:
        _complete_pole(grid[pole], theta_rad[pole], phi_rad)
    if facing is not None:
        _check_faces(FarField(theta_rad, phi_rad, grid), facing)
        notes = (*notes, _HEMISPHERE_NOTE)
    return FarField(theta_rad, phi_rad, grid, notes=notes, **known)


def _levels(angles_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct angles, but for rounding in the file, and each sample's index among them."""
    distinct, index = np.unique(angles_deg, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _SAME_ANGLE_DEG
    return np.maximum(distinct[is_new], 0), (np.cumsum(is_new) - 1)[index]


def _whole_sphere(
    thetas: np.ndarray, phis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The grid's θ and φ, mirrored if they cover a hemisphere, and that hemisphere's axis."""
    gaps = np.diff(phis, append=phis[0] + 360)
    all_thetas, all_phis, facing = thetas, phis, None
    if len(thetas) > 1 and min(abs(thetas[[0, -1]] - 90)) < _SAME_ANGLE_DEG:
        all_thetas = np.union1d(thetas, 180 - thetas[abs(thetas - 90) >= _SAME_ANGLE_DEG])
        facing = np.array([0, 0, np.sign(90 - thetas.mean())])
    elif abs(gaps.max() - 180) < 2 * _SAME_ANGLE_DEG:
        rim = phis[gaps.argmax()]
        inside = np.abs(np.sin(np.radians(phis - rim))) > np.radians(2 * _SAME_ANGLE_DEG)
        all_phis = np.union1d(phis, (phis[inside] + 180) % 360)
        facing = unit_vectors(np.array(np.pi / 2), np.radians(rim - 90))[0]
    theta_step, phi_step = np.diff(all_thetas).max(initial=0), np.diff(all_phis).max(initial=0)
    if (
        max(all_thetas[0], 180 - all_thetas[-1]) >= theta_step - _SAME_ANGLE_DEG
        or all_phis[0] + 360 - all_phis[-1] > phi_step + 2 * _SAME_ANGLE_DEG
        or max(theta_step, phi_step) > _COARSEST_STEP_DEG + _SAME_ANGLE_DEG
    ):
        raise PatternError(
            f"has {len(thetas)} θ from {thetas[0]:g}° to {thetas[-1]:g}° and {len(phis)} φ from "
            f"{phis[0]:g}° to {phis[-1]:g}°. Export the whole sphere or the half in front of the "
            f"element, in degrees, in steps of at most {_COARSEST_STEP_DEG:g}°"
        )
    return all_thetas, all_phis, facing


def _check_faces(half: FarField, facing: np.ndarray) -> None:
    """Refuses a hemisphere that cuts through the beam: a symmetric export or a truncated file."""
    flow = half.flow()
    if not facing @ flow > np.cos(np.pi / 6) * np.linalg.norm(flow):
        raise PatternError(
            "covers half of the sphere, but not the half that it radiates into. "
            "Export the whole sphere"
        )


def _undo_repetition(
    grid: np.ndarray, poles: np.ndarray, theta_rad: np.ndarray, phi_rad: np.ndarray
) -> None:
    """Corrects the poles' rows if they repeat the components of φ = 0 at every φ.

    GRASP's conical cuts do so, although θ̂ and φ̂ turn with φ. A model such as TR 38.901's has equal
    components there too, and is told apart by the rows beside the poles, where they do not turn.
    """
    corrections, fit_as_given, fit_turned = [], 0.0, 0.0
    for pole in poles:
        known = ~np.isnan(grid[pole, :, 0])
        given, beside = grid[pole, known], grid[pole - 1 if pole else 1, known]
        if np.allclose(given, given[0], rtol=0, atol=1e-4 * np.abs(given).max()):
            basis = unit_vectors(np.array(theta_rad[pole]), np.append(0, phi_rad[known]))[1:]
            turned = np.einsum("x,cxp->pc", given[0] @ basis[:, :, 0], basis[:, :, 1:])
            corrections.append((pole, known, turned))
            fit_as_given += abs(np.vdot(given, beside))
            fit_turned += abs(np.vdot(turned, beside))
    if fit_turned > fit_as_given:
        for pole, known, turned in corrections:
            grid[pole, known] = turned


def _complete_pole(ring: np.ndarray, theta_rad: float, phi_rad: np.ndarray) -> None:
    """Fills the gaps in a pole's (phi, θ or φ) row: every φ there shows the same field vector."""
    missing = np.isnan(ring[:, 0])
    known = np.argmin(missing)
    basis = unit_vectors(np.array(theta_rad), phi_rad)[1:]
    ring[missing] = np.einsum("x,cxp->pc", ring[known] @ basis[:, :, known], basis[:, :, missing])
