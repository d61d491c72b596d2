"""Channels with every link of a network, and the single sector that a search makes of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, NetworkChannels
from cdta_gpu.channel.files import checks
from cdta_gpu.channel.files.chunks import blocks
from cdta_gpu.channel.files.interference import PLAUSIBLE_DBM
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_USER_PORTS
from cdta_gpu.support.notes import warning

AXES = (*checks.CANONICAL_AXES[:2], "sector", *checks.CANONICAL_AXES[2:])

SEARCH_PORTS = 2
"""The most ports of a user that the search takes."""

_EQUAL_LINKS_DB, _ALIKE_LINKS_DB = 0.1, 1.5
"""Ours: deviations of the links' powers. Shadowing alone spreads real links by 4 dB or more."""

_LEAST_LINKS = 8

_NORMALISED_REMEDY = (
    "Which sector serves a user, and how much the others interfere, is then lost, and "
    "channel.gain_offset_db cannot restore it. Make the channels again with their path loss and "
    "without normalising, as with normalize=False in Sionna."
)


def is_network(channels: Any) -> bool:
    """Whether channels from memory have every link."""
    if isinstance(channels, NetworkChannels | ChannelSet):
        return isinstance(channels, NetworkChannels)
    return len(getattr(channels, "shape", ())) == len(AXES)


def as_network(channels: Any, columns: int, rows: int) -> NetworkChannels:
    """Checks every link, given as `NetworkChannels` or as any array or tensor with seven axes."""
    given = channels if isinstance(channels, NetworkChannels) else NetworkChannels(channels)
    values = checks.to_numpy(given.channels)
    check_shape(values.shape, columns, rows)
    notes = given.notes if np.iscomplexobj(values) else (*given.notes, checks.REAL_NOTE)
    values = checks.to_complex(values)
    checks.check_peak(checks.port_peaks(values, AXES))
    checked = replace(given, channels=values, notes=tuple(dict.fromkeys(notes)))
    return checks.with_checked_users(checked)


def check_shape(shape: tuple[int, ...], columns: int, rows: int) -> None:
    if len(shape) != len(AXES) or 0 in shape:
        raise InputError(
            f"The channels have shape {shape}, but those of a network have seven axes, none of "
            f"them empty: ({', '.join(AXES)}). Check how they were made."
        )
    try:
        ports = SEARCH_PORTS if shape[3] <= MAX_USER_PORTS else shape[3]
        checks.check_shape((*shape[:2], ports, *shape[4:]), columns, rows)
    except InputError as error:
        raise InputError(
            f"The seven axes {shape} are read as ({', '.join(AXES)}). For one sector: {error}"
        ) from None


def strongest_sectors(
    network: NetworkChannels, tx_power_dbm: float, places: np.ndarray
) -> ChannelSet:
    """Each user on the sector that it hears best, over all its ports and subcarriers.

    The other sectors interfere. Each spreads its power evenly over its elements, at `places`.
    """
    links = network.channels
    entries, users, sectors = links.shape[:3]
    gains = np.empty(links.shape[:4])
    for block in blocks(links.shape[:3], links[0, 0, 0].size):
        gains[block] = np.square(np.abs(links[block][..., places])).mean(axis=(4, 5), dtype=float)
    heard = gains.reshape(-1, network.subcarriers, *gains.shape[1:]).sum(axis=(1, 4))
    serving = np.repeat(heard.argmax(axis=2), network.subcarriers, axis=0)
    index = np.arange(entries)[:, None], np.arange(users), serving
    doubts = _check_link_powers(heard)
    gains[index] = 0
    power_mw = 10 ** (tx_power_dbm / 10) * gains.sum(axis=2)
    if network.interference_dbm is not None:
        power_mw += 10 ** (network.interference_dbm / 10)
    with np.errstate(divide="ignore"):
        levels = 10 * np.log10(power_mw)
    levels[levels < PLAUSIBLE_DBM[0]] = -np.inf
    if (
        levels.max() > PLAUSIBLE_DBM[1]
        or 0 <= levels[levels > -np.inf].min(initial=np.inf) < np.inf
    ):
        raise InputError(
            f"Users would receive up to {levels.max():.0f} dBm from other sectors, so the gains "
            "seem to have no path loss. Include it, or set channel.gain_offset_db, such as -100."
        )
    how = (
        f"Network: {len(heard):,} × {users:,} × {sectors:,} (drops × users × sectors); each user "
        "is on its strongest sector, and the others interfere"
    )
    origin = [*network.origin, how]
    if (ports := links.shape[3]) > SEARCH_PORTS:
        origin.append(
            f"Ports of a user: {ports} in the simulation, and the first two in the search"
        )
    return ChannelSet(
        links[:, :, :, :SEARCH_PORTS][index],
        network.positions,
        network.subcarriers,
        (*network.notes, *doubts),
        tuple(origin),
        levels[..., :SEARCH_PORTS],
        network.electrical_downtilt_deg,
        element_pitch=network.element_pitch,
    )


def _check_link_powers(powers: np.ndarray) -> list[str]:
    """Refuses links (drop, user, sector) of equal power, and warns of nearly equal ones."""
    levels_db = 10 * np.log10(powers[powers > 0])
    if powers.shape[2] < 2 or len(levels_db) < _LEAST_LINKS:
        return []
    if levels_db.std() < _EQUAL_LINKS_DB:
        raise InputError(
            "The links are normalised: every link from a sector to a user has the same power. "
            + _NORMALISED_REMEDY
        )
    if levels_db.std() < _ALIKE_LINKS_DB:
        text = "The links look normalised: all have nearly the same power, which no network has. "
        return [warning(text + _NORMALISED_REMEDY)]
    return []
