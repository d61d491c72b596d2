"""Users who are out of reach: no array of this size could serve them, however it is cut."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files.chunks import per_user
from cdta_gpu.support.notes import warning

LEAST_SNR_DB = -10.0
"""Ours. A user alone in its sector would get 0.14 bit/s/Hz, about what NR's lowest CQI needs."""

_COUNT_LABEL = "Users out of reach"
_RULE = (
    "with a sector's whole power and an ideal beam from the whole array, their SNR would be under "
    f"{LEAST_SNR_DB:g} dB"
)


def least_gain(tx_power_dbm: float, noise_dbm: float) -> float:
    """The power gain, summed over the array's antennas, below which a user is out of reach."""
    return 10 ** ((LEAST_SNR_DB + noise_dbm - tx_power_dbm) / 10)


def in_reach(given: ChannelSet, least: float) -> np.ndarray:
    """Bool (drop, user), by each user's best port and its mean over the subcarriers.

    If that leaves nobody, the level is wrong, which has its own warning. All who have a channel
    are then kept.
    """
    gains = per_user(given.channels, lambda x: np.square(np.abs(x)).sum(axis=2, dtype=float))
    gains = gains.reshape(-1, given.subcarriers, *gains.shape[1:]).mean(axis=1).max(axis=2)
    return gains > (least if gains.max() > least else 0)


def left_out(given: ChannelSet, reached: np.ndarray, padding: int = 0) -> ChannelSet:
    """With no channel for the users out of reach, and with their count among the notes.

    `padding` is the number of empty places that only fill up the smaller drops.
    """
    is_kept = reached.repeat(given.subcarriers, axis=0)
    notes = reach_notes(reached, padding)
    weak = np.count_nonzero(given.channels[~is_kept].any(axis=(1, 2, 3, 4)))
    if weak > is_kept.sum():
        text = (
            "Most users who have a channel are out of reach. Check link.tx_power_dbm, the noise, "
            "and that the channels are amplitudes with the path loss in them once."
        )
        notes.append(warning(text))
    count = f"{_COUNT_LABEL}: {np.count_nonzero(~reached) - padding:,}"
    return replace(
        given,
        channels=given.channels * is_kept[..., None, None, None, None] if weak else given.channels,
        notes=(*given.notes, *notes),
        origin=(*given.origin, count),
    )


def is_counted(origin: Sequence[str]) -> bool:
    """Whether channels of this origin had their users out of reach counted and left out."""
    return any(line.startswith(_COUNT_LABEL) for line in origin)


def reach_notes(reached: np.ndarray, padding: int = 0) -> list[str]:
    """The count of the users who are left out, if there are any."""
    if not (count := int((~reached).sum()) - padding):
        return []
    return [f"{_counted(count, reached.size - padding)}, and left out: {_RULE}."]


def kept_notes(reached: np.ndarray) -> list[str]:
    """The same for drops of one sector, in which the search cannot leave a user out."""
    if reached.all():
        return []
    return [
        f"{_counted(int((~reached).sum()), reached.size)}: {_RULE}. They stay in their drops. "
        "To leave them out, draw drops from the others with channel.pool."
    ]


def _counted(count: int, users: int) -> str:
    return f"{count:,} of the {users:,} users {'is' if count == 1 else 'are'} out of reach"
