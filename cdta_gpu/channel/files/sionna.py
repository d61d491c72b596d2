"""The axes of Sionna's channel tensors."""

import numpy as np

from cdta_gpu.support.errors import InputError

_LINK_AXES = ("user", "rx", "base_station", "tx")


def sionna_axes(shape: tuple[int, ...], ofdm: bool) -> tuple[str, ...]:
    """For downlink path coefficients, or frequency responses. The ray tracer has no drop axis."""
    axes = ("drop", *_LINK_AXES, *(("time", "subcarrier") if ofdm else ("path", "time")))
    if len(shape) not in (6, 7):
        raise InputError(
            f"The array has shape {shape}, but Sionna's has the axes ({', '.join(axes)}), or "
            "those without drop. Save the whole tensor, or name its axes in channel.axes."
        )
    return axes[-len(shape) :]


def check_complex(values: np.ndarray) -> None:
    """The ray tracer can return a pair of real tensors, which would pass for two drops."""
    if not np.iscomplexobj(values):
        raise InputError(
            "Sionna's channels are complex, but this array is real. Combine the parts as "
            "real + 1j * imaginary, or name their axis real_imag in channel.axes."
        )
