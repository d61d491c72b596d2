"""Interference power from other cells, supplied together with the channels."""

from collections.abc import Mapping

import numpy as np

from cdta_gpu.channel.files.axes import described, in_order, spread_over
from cdta_gpu.support.errors import InputError

VARIABLE = "interference_dbm"

PLAUSIBLE_DBM = (-400.0, 30.0)
_AXES = ("drop", "time", "subcarrier", "user", "rx")
_FORMS = (("drop", "user", "rx"), ("drop", "user"), _AXES)


def checked_interference(array: np.ndarray, ports: tuple[int, ...]) -> np.ndarray:
    """Checked levels of shape `ports`, (drop, user, rx polarisation). One per user is broadcast."""
    if array.shape not in (ports, ports[:2], (*ports[:2], 1)):
        raise InputError(
            f"The interference has shape {array.shape}, but (drop, user, rx polarisation) is "
            f"{ports}. Give that, or (drop, user)."
        )
    if np.iscomplexobj(array):
        raise InputError("The interference is complex. Give its power in dBm.")
    levels = np.broadcast_to(array.reshape(*ports[:2], -1), ports).astype(float)
    present, (lowest, highest) = levels != -np.inf, PLAUSIBLE_DBM
    wrong = present & ~((levels >= lowest) & (levels <= highest))
    if wrong.any():
        drop, user, port = np.argwhere(wrong)[0]
        raise InputError(
            f"The interference is {levels[drop, user, port]:g} at drop {drop}, user {user} "
            f"(counted from 0). Give dBm from {lowest:g} to {highest:g}, or -inf for none."
        )
    if present.any() and levels[present].min() >= 0:
        raise InputError(
            "The interference is nowhere below 0 dBm, so it looks like watts or milliwatts, or "
            "has lost its sign. Give it in dBm, such as -95, with -inf for none."
        )
    return levels


def arrange_interference(array: np.ndarray, sizes: Mapping[str, int]) -> np.ndarray:
    """Checked levels in canonical order, from an array whose axes are ordered as in `sizes`."""
    spread = spread_over(array, {axis: n for axis, n in sizes.items() if axis in _AXES}, _FORMS)
    if spread is None:
        wanted = {axis: size for axis, size in sizes.items() if axis in _FORMS[0]}
        raise InputError(
            f"The interference has shape {array.shape}. Give it the channels' axes "
            f"({described(wanted)}) in that order, with or without rx."
        )
    ordered = in_order(spread, [axis for axis in sizes if axis in _AXES], _AXES)
    levels = ordered.reshape(-1, *ordered.shape[3:])
    return checked_interference(levels, levels.shape)
