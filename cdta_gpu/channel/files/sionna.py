"""The axes of Sionna's channel tensors."""

import numpy as np

from cdta_gpu.channel.files import passband
from cdta_gpu.support.errors import InputError

_LINK_AXES = ("user", "rx", "base_station", "tx")


def sionna_axes(
    values: np.ndarray, ofdm: bool, delays_s: np.ndarray | None, carrier_hz: float | None
) -> tuple[str, ...]:
    """The axis names of a downlink tensor of path coefficients, or of frequency responses.

    The ray tracer's tensors have no drop axis, and its `paths.a` no time axis. It can return a pair
    of real tensors, which looks like two drops unless the delays show otherwise.
    """
    shape = values.shape
    of_pair = (shape[1:6], shape[1:6:2]) if shape[:1] == (2,) and len(shape) >= 6 else ()
    is_pair = not np.iscomplexobj(values) and delays_s is not None and delays_s.shape in of_pair
    dimensions = len(shape) - is_pair
    last: tuple[str, ...] = ("time", "subcarrier") if ofdm else ("path", "time")
    axes = ("drop", *_LINK_AXES, *last)
    if dimensions == 5 and not ofdm:
        if carrier_hz is None:
            raise InputError(
                f"The array of shape {shape} has no time axis, so it is the ray tracer's paths.a, "
                f"which lacks the phase of each path's delay. To add it, {passband.ADVICE}."
            )
        axes = axes[:-1]
    elif dimensions not in (6, 7):
        raise InputError(
            f"The array has shape {shape}, but Sionna's has the axes ({', '.join(axes)}), or "
            "those without drop. Save the whole tensor, or name its axes in channel.axes."
        )
    if not is_pair and not np.iscomplexobj(values):
        raise InputError(
            "Sionna's channels are complex, but this array is real. Combine the parts as "
            "real + 1j * imaginary, or name their axis real_imag in channel.axes."
        )
    return ("real_imag",) * is_pair + axes[-dimensions:]
