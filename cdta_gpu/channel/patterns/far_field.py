"""One port's far field on a θ, φ grid over the whole sphere."""

from dataclasses import dataclass, field

import numpy as np

from cdta_gpu.channel.frames import unit_vectors

LOSS_NOTES: dict[str | None, tuple[str, ...]] = {
    "gain": ("The element pattern holds gain, not realised gain, so it has no mismatch loss.",),
    "directivity": ("The element pattern holds directivity, so it has no losses.",),
    None: (),
}
"""Notes for the user, keyed by the quantity that a file gives in place of the realised gain."""


class PatternError(Exception):
    """What is wrong with a pattern file, as text that follows the file's name in a message."""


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
        assumed_power_w: the incident power that `values` are scaled for, where the file gives
            volts and no power.
        position: the port's position in the model, in wavelengths, if that is known.
        notes: what the user should know about how the file was interpreted.
    """

    theta_rad: np.ndarray
    phi_rad: np.ndarray
    values: np.ndarray
    frequency_hz: float | None = None
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    scaled: bool = True
    assumed_power_w: float | None = None
    position: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def gain(self) -> np.ndarray:
        """The linear gain, as (theta, phi)."""
        return (np.abs(self.values) ** 2).sum(axis=-1)

    def sphere_shares(self) -> np.ndarray:
        """The share of the sphere that each sample covers, as (theta, phi)."""
        edges = np.concatenate([[0], (self.theta_rad[1:] + self.theta_rad[:-1]) / 2, [np.pi]])
        gaps = np.diff(self.phi_rad, append=self.phi_rad[0] + 2 * np.pi)
        return np.outer(-np.diff(np.cos(edges)), (gaps + np.roll(gaps, 1)) / 2) / (4 * np.pi)

    def flow(self) -> np.ndarray:
        """The mean of gain times direction, in the frame of the solver's model."""
        return (self.unit_vectors()[0] * self.gain() * self.sphere_shares()).sum(axis=(1, 2))

    def unit_vectors(self) -> np.ndarray:
        """r̂, θ̂ and φ̂ in the frame of the solver's model, as (vector, xyz, theta, phi)."""
        local = unit_vectors(self.theta_rad[:, None], self.phi_rad)
        return (self.axes @ local.reshape(3, 3, -1)).reshape(local.shape)


def frame(z_axis: np.ndarray, x_axis: np.ndarray) -> np.ndarray:
    """The `axes` of a far field, from two of them."""
    y_axis = np.cross(z_axis, x_axis)
    if not np.linalg.norm(y_axis) > max(1e-12, 100 * abs(z_axis @ x_axis)):
        raise PatternError("has axes that are not at right angles. Export it again")
    axes = np.column_stack([np.cross(y_axis, z_axis), y_axis, z_axis])
    return axes / np.linalg.norm(axes, axis=0)
