"""The checks that all channels pass, whether they come from a file or from memory."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels
from cdta_gpu.channel.files.array_check import array_warning
from cdta_gpu.channel.files.chunks import per_user
from cdta_gpu.channel.files.interference import checked_interference
from cdta_gpu.support import limits
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.notes import distinct, warning

Given = TypeVar("Given", bound=GivenChannels)

CANONICAL_AXES = (
    "drop",
    "user",
    "rx polarisation",
    "tx polarisation",
    "row from the bottom",
    "column",
)

# Amplitudes whose squares, and sums of squares, stay normal numbers in single precision.
LARGEST_AMPLITUDE = 1e15
SMALLEST_PEAK = 1e-15
NEGLIGIBLE_AMPLITUDE = 1e-18

NORMALISED_GAIN_DB = -30.0
"""A median gain above this includes no path loss: free space alone loses more within a metre."""

NORMALISED_NOTE = warning(
    f"The gains look normalised (median above {NORMALISED_GAIN_DB:.0f} dB, so no path loss), and "
    "the noise and coverage levels then mean nothing. Set channel.gain_offset_db, such as -100."
)
REAL_NOTE = warning(
    "The channels have no imaginary part. If it is stored apart, set channel.variable: "
    "[REAL, IMAGINARY] to the two variables, or name its axis real_imag in channel.axes."
)


def as_channel_set(channels: Any, columns: int, rows: int) -> ChannelSet:
    """As `usable_channel_set`, with the channels' warnings among its notes."""
    checked = usable_channel_set(channels, columns, rows)
    return replace(checked, notes=distinct([*checked.notes, *channel_warnings(checked)]))


def channel_warnings(given: ChannelSet) -> list[str]:
    """Of what real channels of a calibrated array would not show. They must be finite."""
    found = [
        NORMALISED_NOTE if looks_normalised(user_gains(given.channels)) else None,
        array_warning(given.channels, given.subcarriers, given.electrical_downtilt_deg),
    ]
    return list(filter(None, found))


def usable_channel_set(channels: Any, columns: int, rows: int) -> ChannelSet:
    """Checks canonical channels, given as a `ChannelSet` or as any array or tensor.

    The axes are (drop, user, rx polarisation, tx polarisation, row from the bottom, column by
    rising y). The caller's array is never changed, and complex64 and complex128 are not copied.
    """
    given = channels if isinstance(channels, ChannelSet) else ChannelSet(channels)
    values = to_numpy(given.channels)
    check_shape(values.shape, columns, rows)
    check_counts(values.shape)
    given = with_checked_users(replace(given, channels=values))
    if given.stretches is not None:
        given = replace(given, stretches=(stretches := to_numpy(given.stretches, "stretches")))
        if stretches.shape != values.shape[:1]:
            raise InputError(f"Give `stretches` one number for each of the {len(values)} drops.")
    notes = list(given.notes)
    if not np.iscomplexobj(values):
        notes.append(REAL_NOTE)
    values = to_complex(values)

    peaks = port_peaks(values)
    check_peak(peaks)
    negligible = (peaks > 0) & (peaks < NEGLIGIBLE_AMPLITUDE)
    if negligible.any():
        values = values.copy() if np.may_share_memory(values, given.channels) else values
        values[negligible] = 0
        notes.append(
            f"{negligible.sum():,} ports have amplitudes under {NEGLIGIBLE_AMPLITUDE:g} "
            "and count as having no channel."
        )
    return replace(given, channels=values, notes=tuple(dict.fromkeys(notes)))


def with_checked_users(given: Given) -> Given:
    """The set with its subcarriers, interference and positions checked against its shape."""
    shape, interference = given.channels.shape, given.interference_dbm
    check_subcarriers(given.subcarriers, shape[0])
    if interference is not None:
        ports = (*shape[:2], shape[-4])
        interference = checked_interference(to_numpy(interference, "interference levels"), ports)
    positions = _checked_positions(given.positions, shape[:2])
    check_tilt(given.electrical_downtilt_deg)
    return replace(given, positions=positions, interference_dbm=interference)


def to_numpy(tensor: Any, what: str = "channels") -> np.ndarray:
    """A NumPy array of numbers from a NumPy, PyTorch, TensorFlow, JAX or CuPy array."""
    try:
        if hasattr(tensor, "detach"):
            tensor = tensor.detach().cpu().resolve_conj().resolve_neg().numpy()
        elif hasattr(tensor, "__cuda_array_interface__") and hasattr(tensor, "get"):
            tensor = tensor.get()
        array = np.asarray(tensor)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise InputError(f"The {what} are not one array of numbers. Pass a single numeric array.")
    return array


def complex_type(kind: np.dtype) -> np.dtype:
    """Native complex64 for numbers in single precision, else complex128."""
    return np.dtype(np.complex64 if kind.str[1:] in ("c8", "f4", "f2") else np.complex128)


def to_complex(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(values, complex_type(values.dtype))


def summed_type(kind: np.dtype, paths: int) -> np.dtype:
    """The type of a sum over paths: double for several, which needs no more memory than they do."""
    return complex_type(kind) if paths == 1 else np.dtype(complex)


def sum_paths(values: np.ndarray, axis: int) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return values.sum(axis=axis, dtype=summed_type(values.dtype, values.shape[axis]))


def check_shape(shape: tuple[int, ...], columns: int, rows: int) -> None:
    """Refuses a shape that is not canonical for this array."""
    if len(shape) != len(CANONICAL_AXES):
        raise InputError(
            f"The channels have shape {shape}, but canonical channels have six axes: "
            f"({', '.join(CANONICAL_AXES)}). Reshape them, or name their axes in channel.axes."
        )
    if 0 in shape:
        raise InputError(
            f"The channels have shape {shape}, with an empty {CANONICAL_AXES[shape.index(0)]} "
            "axis. Check how they were made."
        )
    if shape[4:] != (rows, columns):
        remedy = (
            "Swap array.columns and array.rows, or the last two axes."
            if shape[4:] == (columns, rows)
            else "Set array.columns and array.rows to match."
        )
        raise InputError(
            f"The channels of shape {shape} are for {shape[5]} columns × {shape[4]} rows, but "
            f"the array has {columns} columns × {rows} rows. {remedy}"
        )
    for axis in (2, 3):
        if shape[axis] > 2:
            raise InputError(
                f"The channels of shape {shape} have {shape[axis]} {CANONICAL_AXES[axis]}s, "
                "but there can be only 1 or 2. Check the order of the axes"
                + (", or pick ports with channel.user_ports: [0, 1]." if axis == 2 else ".")
            )


def check_counts(shape: tuple[int, ...]) -> None:
    """Refuses a canonical shape beyond the limits, before an array of that shape is made."""
    drops, users, ports, _, rows, columns = shape
    check_array_size(columns, rows)
    if users * ports > limits.MAX_STREAMS:
        raise InputError(
            f"{users:,} users with {ports} ports each are over the limit of {limits.MAX_STREAMS} "
            "streams in a drop. To draw drops from them, set channel.pool: {users: 16}."
        )
    if drops > limits.MAX_DROPS:
        raise InputError(
            f"{drops:,} drops × subcarriers are over the limit of {limits.MAX_DROPS:,}. Use fewer."
        )
    check_bytes(shape, 16, "The channels")


def check_array_size(columns: int, rows: int) -> None:
    sides = (columns, rows)
    if min(sides) < 1 or max(sides) > limits.MAX_SIDE or columns * rows > limits.MAX_ELEMENTS:
        raise InputError(
            f"An array of {columns} columns × {rows} rows is outside the limits. Use 1 to "
            f"{limits.MAX_SIDE} a side and at most {limits.MAX_ELEMENTS:,} elements."
        )


def check_bytes(shape: Sequence[int], item_bytes: int, what: str) -> None:
    size = math.prod(shape) * item_bytes
    if size > limits.MAX_CHANNEL_BYTES:
        raise InputError(
            f"{what} of shape {tuple(shape)} would take {size / 2**30:,.1f} GiB, over the limit "
            f"of {limits.MAX_CHANNEL_BYTES // 2**30} GiB. Use fewer drops, subcarriers or paths."
        )


def check_finite(values: np.ndarray, axes: Sequence[str]) -> None:
    """Refuses NaN and infinity, and gives the index of the first in the error."""
    finite = np.isfinite(values)
    if not finite.all():
        index = np.unravel_index(finite.argmin(), values.shape)
        raise InputError(
            f"The channels hold {'NaN' if np.isnan(values[index]) else 'an infinity'} at "
            f"{_place(index, axes)}; {finite.size - finite.sum():,} of {finite.size:,} values are "
            "not finite. Correct them, or write zeros for a user with no channel."
        )


def port_peaks(values: np.ndarray, axes: Sequence[str] = CANONICAL_AXES) -> np.ndarray:
    """The largest amplitude at each place of the first three axes. Refuses what cannot be used."""
    with np.errstate(over="ignore", invalid="ignore"):
        peaks = per_user(values, lambda users: np.abs(users).max(axis=2))
        if not peaks.max() <= LARGEST_AMPLITUDE:
            check_finite(values, axes)
            port = np.unravel_index(peaks.argmax(), peaks.shape)
            index = (*port, *np.unravel_index(np.abs(values[port]).argmax(), values.shape[3:]))
            raise InputError(
                f"The channel amplitude at {_place(index, axes)} is "
                f"{abs(values[index]):.3g}, over the limit of {LARGEST_AMPLITUDE:g}. Check that "
                "these are linear amplitude gains, or set channel.gain_offset_db."
            )
    return peaks


def check_peak(peaks: np.ndarray) -> None:
    if peaks.max() < SMALLEST_PEAK:
        raise InputError(
            f"The largest channel amplitude is {peaks.max():.3g}, under the limit of "
            f"{SMALLEST_PEAK:g}. Check that these are linear amplitude gains, or set "
            "channel.gain_offset_db."
        )


def user_gains(values: np.ndarray) -> np.ndarray:
    """Each (drop, user)'s power gain, averaged over its ports and the tx antennas."""
    return per_user(values, lambda users: np.square(np.abs(users)).mean(axis=(1, 2), dtype=float))


def looks_normalised(gains: np.ndarray) -> bool:
    live = gains[gains > 0]
    return bool(2 * np.count_nonzero(live > 10 ** (NORMALISED_GAIN_DB / 10)) > live.size)


def _place(index: Sequence[Any], axes: Sequence[str]) -> str:
    place = ", ".join(f"{axis} {at}" for axis, at in zip(axes, index, strict=True))
    return f"{place} (counted from 0)"


def check_subcarriers(subcarriers: int, entries: int) -> None:
    if not isinstance(subcarriers, int | np.integer) or subcarriers < 1 or entries % subcarriers:
        raise InputError(
            f"The first axis of the channels has {entries} entries, which is not a multiple of "
            f"subcarriers = {subcarriers!r}. Give a whole number that divides it."
        )


def check_tilt(tilt_deg: Any) -> None:
    if tilt_deg is not None and not (isinstance(tilt_deg, Real) and -90 <= float(tilt_deg) <= 90):
        raise InputError(
            f"The channels' electrical_downtilt_deg is {tilt_deg!r:.60}. Give one number of "
            "degrees from -90 to 90, or leave it out."
        )


def _checked_positions(positions: Any, drops_and_users: tuple[int, ...]) -> np.ndarray | None:
    if positions is None:
        return None
    array = to_numpy(positions, "user positions")
    expected = (*drops_and_users, 3)
    if array.shape != expected:
        raise InputError(
            f"The user positions have shape {array.shape}, but (drop, user, 3) is {expected}. "
            "Correct them or leave them out."
        )
    if np.iscomplexobj(array) or not np.isfinite(array).all():
        raise InputError(
            "The user positions are not all finite real numbers. Correct them or leave them out."
        )
    return array.astype(float, copy=False)
