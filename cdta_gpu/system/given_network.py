"""A network's drops from given channels that have every link."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from cdta_gpu.channel.files.stretches import find_stretches
from cdta_gpu.config.schema import Array, Config
from cdta_gpu.study.checked_channels import CheckedChannels, panel_in
from cdta_gpu.support.digests import array_digest
from cdta_gpu.support.errors import InputError
from cdta_gpu.system.drop import DropChannels
from cdta_gpu.system.networks import (
    SELECTION_SHARE,
    Drop,
    NetworkDrops,
    check_size,
    selection_drops,
)
from cdta_gpu.system.sector_model import SectorModel

_MOST_SUBCARRIERS = 4


def given_network(
    config: Config, source: CheckedChannels, usual: Array, held_out: Sequence[int] | None
) -> NetworkDrops:
    """The network of a source that has every link.

    Args:
        usual: the array as `usual_panel` gives it.
        held_out: the drops that a search did not see, which are then the ones to report. Without a
            search, all are reported but a spread that chooses any automatic tilts.
    """
    given, served, system = source.network, source.serving_links, config.system
    assert given is not None
    assert served is not None
    check_size(given.channels.shape[1:], "the file's users or sectors")
    each, array, notes = given.subcarriers, panel_in(source, usual), []
    subcarriers = spread(range(each), _MOST_SUBCARRIERS)
    if len(subcarriers) < each:
        notes.append(f"The simulation uses {len(subcarriers)} of each drop's {each} subcarriers.")
    entries = np.arange(len(given.channels)).reshape(-1, each)[:, subcarriers]  # (drop, subcarrier)

    def drop(number: int) -> Drop:
        channels, outside = [given.channels[n] for n in entries[number]], None
        if given.interference_dbm is not None:
            levels_dbm = given.interference_dbm[entries[number]].astype(float)
            outside = 10 ** ((levels_dbm - source.link.noise_power_dbm) / 10)
        tilting = array.tilt_deg, array.spacing_z_wavelengths
        digest = array_digest(*channels, outside, tilting, number)
        return Drop(digest, partial(_stacked, channels, outside, number))

    usable = [n for n, own in enumerate(entries) if served.channels[own].any()]
    if empty := len(entries) - len(usable):
        notes.append(f"{empty:,} of the {len(entries):,} drops have no channel, and are left out.")
    if held_out is None:
        reported = _reported_drops(usable, config.array.electrical_downtilt_deg == "auto")
    else:
        reported = sorted(set(held_out) & set(usable)) or usable[:1]
    if not reported:
        raise InputError("The subcarriers that are simulated have no channel. Remove empty ones.")
    others = sorted(set(usable) - set(reported))
    if len(reported) > system.drops:
        notes.append(
            f"The simulation reports {system.drops} of the {len(reported):,} drops that it could "
            "take from the file. For more, raise system.drops."
        )
    reported, alike = (
        spread(reported, system.drops),
        find_stretches(served, config.validation.stretch),
    )
    stretches = alike.numbers[reported] if alike else np.arange(len(reported))
    if (independent := len(set(stretches))) < len(reported):
        notes.append(
            f"Neighbouring drops are alike, so the simulation's intervals count its "
            f"{len(reported)} drops as {independent}. To change that, set validation.stretch."
        )
    return NetworkDrops(
        SectorModel.of(config, array, source.link),
        (len(subcarriers), *given.channels.shape[1:-2], math.prod(given.channels.shape[-2:])),
        [drop(n) for n in reported],
        [drop(n) for n in spread(others, selection_drops(system.drops))],
        False,
        stretches,
        tuple(notes),
    )


def _reported_drops(every: Sequence[int], makes_choices: bool) -> list[int]:
    """All of a file's drops, except a spread that is kept for choices if there are any to make."""
    share = SELECTION_SHARE / (1 + SELECTION_SHARE)
    kept = spread(every, min(math.ceil(share * len(every)), len(every) - 1) * makes_choices)
    return sorted(set(every) - set(kept))


def spread(numbers: Sequence[int], most: int) -> list[int]:
    """Up to `most` of the numbers, evenly spaced."""
    count = min(most, len(numbers))
    return [numbers[(2 * n + 1) * len(numbers) // (2 * count)] for n in range(count)]


def _stacked(
    subcarriers: Sequence[np.ndarray], outside: np.ndarray | None, number: int
) -> DropChannels:
    channels = np.stack(subcarriers)
    return DropChannels(channels.reshape(*channels.shape[:-2], -1), None, outside, (number,))
