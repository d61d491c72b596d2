"""The units that solvers write their far fields in."""

import re

import numpy as np

from cdta_gpu.channel.patterns.far_field import PatternError

_VOLTS_SQUARED_PER_WATT = 376.730313 / (2 * np.pi)
"""|rE|², in peak volts, of an isotropic radiator of 1 W: η₀ / 2π, close to 60."""

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3}
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_DEGREES = {"": 1.0, "deg": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / np.pi}
_HIGHEST_DB = 400


def from_volts(fields: np.ndarray, power_w: float) -> np.ndarray:
    """Fields whose squared norm is the gain, from rE in peak volts for this incident power."""
    return fields / np.sqrt(_VOLTS_SQUARED_PER_WATT * power_w)


def from_db(levels_db: np.ndarray) -> np.ndarray:
    """Linear amplitudes from levels in dB."""
    if levels_db.max() > _HIGHEST_DB:
        raise PatternError(f"has a level of {levels_db.max():g} dB. Check its columns and units")
    return 10 ** (levels_db / 20)


def from_gain(gains: np.ndarray) -> np.ndarray:
    """Linear amplitudes from linear gains."""
    if gains.min() < 0:
        raise PatternError(f"has a linear gain of {gains.min():g}. If it is in dB, state that unit")
    return np.sqrt(gains)


def phasors(phase_deg: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.radians(phase_deg))


def in_volts(values: np.ndarray, unit: str) -> np.ndarray:
    """rE in volts, from a unit such as mV, dBV or V/m. A field strength is taken to be at 1 m."""
    match = re.fullmatch(r"(db)?(.?)v(?:/m)?|(db)", _plain(unit))
    if not match or (match[2] or "") not in _PREFIXES:
        raise PatternError(f"has fields in {unit!r}. Export them in V")
    return 10.0 ** _PREFIXES[match[2] or ""] * (from_db(values) if match[1] or match[3] else values)


def in_hertz(values: np.ndarray, unit: str) -> np.ndarray:
    return values * _factor(_HERTZ, unit, "frequencies", "GHz")


def in_degrees(values: np.ndarray, unit: str) -> np.ndarray:
    return values * _factor(_DEGREES, unit, "angles", "deg")


def quantity(text: str) -> tuple[np.ndarray, str]:
    """The number and the unit of a text such as 3.5GHz."""
    match = re.fullmatch(r"\s*([+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*(\D*)", text.lower())
    if not match:
        raise PatternError(f"has {text[:30]!r} where a number should be. Export it again")
    return np.array(float(match[1].replace(",", "."))), match[2]


def _factor(factors: dict[str, float], unit: str, what: str, usual: str) -> float:
    if _plain(unit) not in factors:
        raise PatternError(f"has {what} in {unit!r}. Export them in {usual}")
    return factors[_plain(unit)]


def _plain(unit: str) -> str:
    return re.sub(r"[\s().]", "", unit).lower()
