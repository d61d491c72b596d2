"""Interpolates the patterns of one polarisation in the panel's frame."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.channel.frames import to_local, turned


@dataclass(frozen=True, eq=False)
class Port:
    """The tabulated patterns of one polarisation, in single precision.

    Attributes:
        theta_rad: the grid's rising θ, in the files' frame.
        phi_rad: its rising φ, less than one turn.
        table: (theta, phi, θ or φ, element or 1), complex64.
        rotation: the files' axes, as columns, in the panel's frame.
        twist_rad: a further turn of the field vector about each direction.
    """

    theta_rad: np.ndarray
    phi_rad: np.ndarray
    table: np.ndarray
    rotation: np.ndarray
    twist_rad: float = 0.0

    def fields(self, theta_rad: np.ndarray, phi_rad: np.ndarray) -> np.ndarray:
        """The fields in the panel's frame, as (element or 1, θ or φ, *direction shape)."""
        local, cos, sin = self.sample(theta_rad, phi_rad)
        along_theta, along_phi = np.moveaxis(local, (-2, -1), (0, 1))
        return np.stack(turned(along_theta, along_phi, cos, sin), axis=1)

    def sample(
        self, theta_rad: np.ndarray, phi_rad: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fields in the files' frame, as (*direction shape, θ or φ, element or 1), and the
        cosine and sine of the turn that takes them to the panel's."""
        theta, phi, cos, sin = to_local(self.rotation, theta_rad, phi_rad)
        if self.twist_rad:
            twist = np.array([np.cos(self.twist_rad), np.sin(self.twist_rad)], cos.dtype)
            cos, sin = turned(cos, sin, *twist)
        values = self._interpolate(theta.ravel(), phi.ravel())
        return values.reshape(*theta.shape, *self.table.shape[2:]), cos, sin

    def _interpolate(self, theta: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """Bilinear interpolation, as a sparse matrix of four weights a row times the table."""
        from scipy.sparse import csr_array

        thetas, phis = self.table.shape[:2]
        turn = np.append(self.phi_rad, self.phi_rad[0] + 2 * np.pi)
        row, down = _interval(self.theta_rad, theta)
        column, across = _interval(turn, np.where(phi < turn[0], phi + 2 * np.pi, phi))
        left, right = row * phis + column, row * phis + (column + 1) % phis
        cells = np.stack([left, right, left + phis, right + phis], axis=-1)
        up, back = 1 - down, 1 - across
        weights = np.stack([up * back, up * across, down * back, down * across], axis=-1)
        matrix = csr_array(
            (weights.ravel(), cells.ravel(), np.arange(0, cells.size + 1, 4)),
            shape=(len(theta), thetas * phis),
        )
        return (matrix @ self.table.reshape(thetas * phis, -1).view(np.float32)).view(np.complex64)


def _interval(grid: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of the grid interval that holds each angle, and how far along it the angle lies."""
    place = np.interp(angles, grid, np.arange(len(grid)))
    index = np.minimum(place.astype(int), len(grid) - 2)
    return index, (place - index).astype(np.float32)
