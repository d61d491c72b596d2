"""What the base station knows of the channels when it knows them imperfectly."""

import numpy as np

_SEED = 0xC51


def estimate(
    channels: np.ndarray, error_db: float, first_drop: int, present: np.ndarray, phases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The channels with white Gaussian error, and that error's power at an element (drop, stream).

    A drop's error depends only on its number, and lies `error_db` from each stream's mean power.

    Args:
        channels: (drop, user, rx polarisation, tx polarisation, element).
        present: bool (element,), the elements of the aperture, over which the mean is taken.
        phases: (element,), the tilt that the channels include. The error turns with it, so it does
            not matter whether a tilt is applied before this or after.
    """
    estimates, powers = np.empty_like(channels), np.empty(channels.shape[:3])
    for index, drop in enumerate(channels):
        mean_power = (np.abs(drop[..., present].astype(complex)) ** 2).mean(axis=(2, 3))
        powers[index] = 10 ** (error_db / 10) * mean_power
        rng = np.random.default_rng([_SEED, first_drop + index])
        error = rng.standard_normal((*drop.shape, 2)).view(complex)[..., 0]
        estimates[index] = drop + np.sqrt(powers[index] / 2)[..., None, None] * error * phases
    return estimates, powers.reshape(len(channels), -1)
