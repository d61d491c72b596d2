"""Line-of-sight probability, path loss and wall loss: TR 38.901 section 7.4."""

from typing import NamedTuple

import numpy as np

LIGHT_SPEED_M_PER_S = 299_792_458.0


class _Coefficients(NamedTuple):
    """One scenario's rows of Table 7.4.1-1, in dB; slopes are per decade."""

    los_intercept: float
    los_slope: float
    breakpoint_slope: float
    nlos_intercept: float
    nlos_slope: float
    nlos_frequency_slope: float
    nlos_gain_per_m: float


_PATH_LOSS = {
    "uma": _Coefficients(28.0, 22.0, 9.0, 13.54, 39.08, 20.0, 0.6),
    "umi": _Coefficients(32.4, 21.0, 9.5, 22.4, 35.3, 21.3, 0.3),
}

# Table 7.4.2-1
_LOS_DECAY_M = {"uma": 63.0, "umi": 36.0}

# Table 7.4.3-1: loss in dB at 0 GHz, and per GHz
_MATERIALS_16 = {"glass": (2.0, 0.2), "irr glass": (23.0, 0.3), "concrete": (5.0, 4.0)}
_MATERIALS = {16: _MATERIALS_16, 19: _MATERIALS_16 | {"irr glass": (25.4, 0.11)}}

# Table 7.4.3-2: the materials' shares of the wall, and the deviation σ_P in dB
_WALLS = {
    "low": ({"glass": 0.3, "concrete": 0.7}, 4.4),
    "high": ({"irr glass": 0.7, "concrete": 0.3}, 6.5),
}

# Table 7.4.3-3
_LEGACY_WALL_DB = 20.0

_INDOOR_DB_PER_M = 0.5
_DEEPEST_INDOORS_M = 25.0


def los_probability(model: str, outdoor_distance_m: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """Table 7.4.2-1, from the ground distance that the path runs outdoors."""
    distance_m = np.maximum(outdoor_distance_m, 18)
    near = 18 / distance_m
    probability = near + np.exp(-distance_m / _LOS_DECAY_M[model]) * (1 - near)
    if model == "uma":
        probability = probability * (1 + _high_rise_term(distance_m, height_m))
    return np.minimum(probability, 1)


def _high_rise_term(distance_m: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """C(d, h) of note 1 to Table 7.4.1-1, which is also UMa's factor in Table 7.4.2-1."""
    g = np.where(distance_m <= 18, 0, 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150))
    return g * (np.maximum(height_m - 13, 0) / 10) ** 1.5


def draw_environment_height_m(
    model: str, distance_2d_m: np.ndarray, height_m: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """h_E of note 1 to Table 7.4.1-1: 1 m, or for high UMa users one of 12, 15, … h − 1.5 m."""
    chance, choice = rng.random((2, *np.broadcast(distance_2d_m, height_m).shape))
    if model == "umi":
        return np.ones_like(height_m)
    levels = np.floor((height_m - 1.5 - 12) / 3) + 1
    low = (chance < 1 / (1 + _high_rise_term(distance_2d_m, height_m))) | (levels < 1)
    return np.where(low, 1.0, 12 + 3 * np.floor(choice * levels))


def path_loss_db(
    model: str,
    frequency_hz: float,
    bs_height_m: float,
    distance_2d_m: np.ndarray,
    height_m: np.ndarray,
    environment_height_m: np.ndarray,
    los: np.ndarray,
) -> np.ndarray:
    """The basic path loss of Table 7.4.1-1, without shadow fading."""
    row = _PATH_LOSS[model]
    rise_m = bs_height_m - height_m
    log_distance = np.log10(np.hypot(distance_2d_m, rise_m))
    log_frequency = np.log10(frequency_hz / 1e9)
    clearance_m2 = (bs_height_m - environment_height_m) * (height_m - environment_height_m)
    breakpoint_m = 4 * clearance_m2 * frequency_hz / LIGHT_SPEED_M_PER_S

    near = row.los_slope * log_distance
    far = 40 * log_distance - row.breakpoint_slope * np.log10(breakpoint_m**2 + rise_m**2)
    clear = (
        row.los_intercept + 20 * log_frequency + np.where(distance_2d_m <= breakpoint_m, near, far)
    )
    blocked = (
        row.nlos_intercept
        + row.nlos_slope * log_distance
        + row.nlos_frequency_slope * log_frequency
        - row.nlos_gain_per_m * (height_m - 1.5)
    )
    return np.where(los, clear, np.maximum(clear, blocked))


def draw_indoor_distance_m(
    wall_loss: str, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """d_2D-in of section 7.4.3.1: uniform up to 25 m (legacy), or the lesser of two such draws."""
    draws = rng.uniform(0, _DEEPEST_INDOORS_M, (2, *shape))
    return draws[0] if wall_loss == "legacy" else draws.min(axis=0)


def wall_loss_db(
    wall_loss: str,
    release: int,
    frequency_hz: float,
    indoor_distance_m: np.ndarray,
    normal: np.ndarray,
) -> np.ndarray:
    """PL_tw + PL_in + σ_P·normal, the indoor terms of equation 7.4-2."""
    if wall_loss == "none":
        return np.zeros_like(indoor_distance_m)
    inside_db = _INDOOR_DB_PER_M * indoor_distance_m
    if wall_loss == "legacy":
        return _LEGACY_WALL_DB + inside_db
    shares, std_db = _WALLS[wall_loss]
    passed = sum(
        shares[material] * 10 ** (-(base_db + db_per_ghz * frequency_hz / 1e9) / 10)
        for material, (base_db, db_per_ghz) in _MATERIALS[release].items()
        if material in shares
    )
    return 5 - 10 * np.log10(passed) + inside_db + std_db * normal
