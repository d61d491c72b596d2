"""One port's far field on a θ, φ grid over the whole sphere."""

from dataclasses import dataclass, field

import numpy as np

from cdta_gpu.channel.frames import unit_vectors

_COARSEST_STEP_DEG = 30.0
_SAME_ANGLE_DEG = 2e-3


class PatternError(Exception):
    """What is wrong with a pattern file, worded to follow its name."""


@dataclass(frozen=True, eq=False)
class FarField:
    """A pattern as its file gives it.

    Attributes:
        theta_rad: rising, within [0, π].
        phi_rad: rising, within [0, 2π).
        values: (theta, phi, θ or φ), scaled so that the squared norm is the realised gain.
        frequency_hz: where the file states one.
        axes: the axes that θ and φ refer to, as columns, in the frame of the solver's model.
        scaled: False where the file gives no power, so that only the shape of `values` is known.
    """

    theta_rad: np.ndarray
    phi_rad: np.ndarray
    values: np.ndarray
    frequency_hz: float | None = None
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    scaled: bool = True

    def gain(self) -> np.ndarray:
        """As (theta, phi), not in dB."""
        return (np.abs(self.values) ** 2).sum(axis=-1)

    def sphere_shares(self) -> np.ndarray:
        """The share of the sphere that each sample stands for, as (theta, phi)."""
        edges = np.concatenate([[0], (self.theta_rad[1:] + self.theta_rad[:-1]) / 2, [np.pi]])
        gaps = np.diff(self.phi_rad, append=self.phi_rad[0] + 2 * np.pi)
        return np.outer(-np.diff(np.cos(edges)), (gaps + np.roll(gaps, 1)) / 2) / (4 * np.pi)

    def unit_vectors(self) -> np.ndarray:
        """r̂, θ̂ and φ̂ in the frame of the solver's model, as (vector, xyz, theta, phi)."""
        local = unit_vectors(self.theta_rad[:, None], self.phi_rad)
        return (self.axes @ local.reshape(3, 3, -1)).reshape(local.shape)


def onto_grid(
    theta_deg: np.ndarray, phi_deg: np.ndarray, parts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sorts samples, in any order and angular range, into the first three fields of `FarField`.

    `parts` is (sample, 4): Re Eθ, Im Eθ, Re Eφ, Im Eφ. Where a direction comes twice under
    different angles, such as φ = 0° and 360°, the first counts.
    """
    if max(np.abs(theta_deg).max(), np.abs(phi_deg).max()) > 720:
        raise PatternError("has angles beyond 720°. Check the order of its columns")
    if len(np.unique(theta_deg + 1j * phi_deg)) < len(parts):
        raise PatternError("gives a direction twice. Export one port per file")
    values = np.ascontiguousarray(parts).view(complex)
    # A direction past a pole is the one at φ + 180°, with θ̂ and φ̂ reversed.
    theta_deg = theta_deg % 360
    past_pole = theta_deg > 180 + _SAME_ANGLE_DEG
    theta_deg = np.where(past_pole, 360 - theta_deg, theta_deg)
    phi_deg = (phi_deg + 180 * past_pole + _SAME_ANGLE_DEG) % 360 - _SAME_ANGLE_DEG
    values = np.where(past_pole[:, None], -values, values)

    thetas, row = _levels(theta_deg)
    phis, column = _levels(phi_deg)
    _check_coverage(thetas, phis)
    at_pole = np.minimum(thetas, 180 - thetas) < _SAME_ANGLE_DEG
    cells, first = np.unique(row * len(phis) + column, return_index=True)
    if np.count_nonzero(~at_pole[row[first]]) < np.count_nonzero(~at_pole) * len(phis):
        raise PatternError(
            f"does not fill its grid of {len(thetas)} θ by {len(phis)} φ, so it may be cut short. "
            "Export every pair of angles"
        )
    grid = np.full((len(thetas), len(phis), 2), np.nan, complex)
    grid.reshape(-1, 2)[cells] = values[first]
    theta_rad, phi_rad = np.radians(thetas), np.radians(phis)
    for pole in np.flatnonzero(at_pole):
        _complete_pole(grid[pole], theta_rad[pole], phi_rad)
    return theta_rad, phi_rad, grid


def _levels(angles_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct angles, but for rounding in the file, and each sample's index among them."""
    distinct, index = np.unique(angles_deg, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > _SAME_ANGLE_DEG
    return np.maximum(distinct[is_new], 0), (np.cumsum(is_new) - 1)[index]


def _check_coverage(thetas: np.ndarray, phis: np.ndarray) -> None:
    theta_step, phi_step = np.diff(thetas).max(initial=0), np.diff(phis).max(initial=0)
    if (
        max(thetas[0], 180 - thetas[-1]) >= theta_step - _SAME_ANGLE_DEG
        or phis[0] + 360 - phis[-1] > phi_step + 2 * _SAME_ANGLE_DEG
        or max(theta_step, phi_step) > _COARSEST_STEP_DEG + _SAME_ANGLE_DEG
    ):
        raise PatternError(
            f"has {len(thetas)} θ from {thetas[0]:g}° to {thetas[-1]:g}° and {len(phis)} φ from "
            f"{phis[0]:g}° to {phis[-1]:g}°. Export the whole sphere, in degrees, in steps of at "
            f"most {_COARSEST_STEP_DEG:g}°"
        )


def _complete_pole(ring: np.ndarray, theta_rad: float, phi_rad: np.ndarray) -> None:
    """Fills the gaps in a pole's (phi, θ or φ) row: every φ there shows the same field vector."""
    missing = np.isnan(ring[:, 0])
    known = np.argmin(missing)
    basis = unit_vectors(np.array(theta_rad), phi_rad)[1:]
    ring[missing] = np.einsum("x,cxp->pc", ring[known] @ basis[:, :, known], basis[:, :, missing])
