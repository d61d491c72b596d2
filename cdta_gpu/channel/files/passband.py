"""Path coefficients that lack the phase exp(−j2πfτ) of their delay, as a ray tracer's `paths.a`."""

import numpy as np

from cdta_gpu.channel.files.axes import described, spread_over
from cdta_gpu.channel.files.elements import ELEMENT_AXES
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.support.errors import InputError

ADVICE = (
    "set channel.passband_carrier_hz to the scene's frequency, which is 3.5e9 unless you changed "
    "it, or save the channels from paths.cir()"
)

_WITHOUT_DELAY = {"time", "subcarrier", "real_imag"}
_ANTENNA_AXES = {"rx", "tx", *ELEMENT_AXES}
_RAYLEIGH_TEST_THRESHOLD = 12.0
"""Threshold on n·R², R the mean of n unit phasors. Random phases pass 1 in e¹² ≈ 160,000 times."""


def delays_of(raw: RawChannels) -> np.ndarray:
    """A view of the delays in the shape of `raw.values`."""
    if "path" not in raw.axes or raw.delays_s is None:
        raise InputError(
            "channel.passband_carrier_hz needs one array with a path axis, and the paths' delays "
            "in seconds. Name their variable with channel.delays, or remove the setting."
        )
    delays_s = _spread(raw)
    if delays_s is None:
        wanted = {axis: size for axis, size in raw.sizes.items() if axis not in _WITHOUT_DELAY}
        raise InputError(
            f"The delays have shape {raw.delays_s.shape}. Give them the channels' axes "
            f"({described(wanted)}) in that order, with or without the antennas'."
        )
    if np.iscomplexobj(delays_s) or not np.isfinite(raw.delays_s).all():
        raise InputError("The delays are not all finite real numbers. Correct them.")
    if np.mean(raw.delays_s > 1e-2) > np.mean((raw.delays_s > 0) & (raw.delays_s <= 1e-2)):
        raise InputError("Most delays are over 10 ms, so they are not seconds. Give seconds.")
    return delays_s


def carrier_phasors(delays_s: np.ndarray, carrier_hz: float) -> np.ndarray:
    return np.exp(-2j * np.pi * carrier_hz * delays_s.astype(float))


def warning(raw: RawChannels, elements: int) -> str | None:
    """A warning if Sionna's paths have phases that do not depend on their delays.

    Free space and most reflections give a passband coefficient that is close to real where the
    array has its origin: at the first antenna, or midway between two opposite corners. A carrier
    phase spreads the coefficients over all angles.
    """
    delays_s = _spread(raw)
    if raw.tool != "sionna" or raw.settings.passband_carrier_hz or delays_s is None:
        return None
    if not np.iscomplexobj(raw.values) or raw.sizes.get("tx", 0) < elements:
        return None

    def of_antenna(array: np.ndarray, antenna: int) -> np.ndarray:
        fixed = dict.fromkeys(("rx", *_WITHOUT_DELAY), 0) | {"tx": antenna}
        return array[tuple(fixed.get(axis, slice(None)) for axis in raw.axes)].ravel()

    delays_s, paths = np.unique(of_antenna(delays_s, 0), return_index=True)
    first, last = (of_antenna(raw.values, antenna)[paths] for antenna in (0, elements - 1))
    counted = (delays_s > 0) & (first != 0)
    if (count := np.count_nonzero(counted)) < 3:
        return None
    first, last = np.angle(first[counted]), np.angle(last[counted])
    agreement = max(abs(np.exp(1j * doubled).mean()) for doubled in (2 * first, first + last))
    if not agreement > min(0.9999, np.sqrt(_RAYLEIGH_TEST_THRESHOLD / count)):
        return None
    return (
        "The paths' phases do not follow their delays, so these look like passband coefficients "
        f"(paths.a), whose sum is not the channel. If so, {ADVICE}."
    )


def _spread(raw: RawChannels) -> np.ndarray | None:
    if raw.delays_s is None or "path" not in raw.axes:
        return None
    axes = set(raw.axes) - _WITHOUT_DELAY
    return spread_over(raw.delays_s, raw.sizes, (axes, axes - _ANTENNA_AXES))
