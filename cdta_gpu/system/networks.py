"""The drops of a whole network that a simulation runs on: drawn, or taken from a file."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.every_link import draw_network, network_shape
from cdta_gpu.channel.files.stretches import find_stretches
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array, Config, Link
from cdta_gpu.study.checked_channels import CheckedChannels, panel_in
from cdta_gpu.support.digests import array_digest, digest_of
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES
from cdta_gpu.system.drop import DropChannels
from cdta_gpu.system.sector_model import SectorModel

REPORTED, SELECTION = 0, 1
"""The built-in model's two series of drops."""

_SELECTION_SHARE = 0.3
"""Ours: the drops that choose tilts and layouts, as a share of those that are reported."""

_MOST_SUBCARRIERS = 4

_METHOD = 1
"""Raise this when the simulation's results change, so that stored drops are not reused."""


@dataclass(frozen=True, eq=False)
class Drop:
    """One drop of a network. It can be sent to another process.

    Attributes:
        digest: of its channels, and of all that decides how a design's tilt acts on them.
    """

    digest: str
    load: Callable[[], DropChannels]


@dataclass(frozen=True, eq=False)
class NetworkDrops:
    """One scenario as a whole network.

    Attributes:
        shape: of the links of one drop.
        reported: the drops on which results are measured.
        selection: other drops, on which tilts and layouts are chosen. A small file may have none.
        is_drawn: whether the built-in model draws the drops.
        stretches: for each reported drop, a number that it shares with any that are alike.
    """

    sector_model: SectorModel
    shape: tuple[int, ...]
    reported: Sequence[Drop]
    selection: Sequence[Drop]
    is_drawn: bool
    stretches: np.ndarray
    notes: tuple[str, ...]

    @property
    def users(self) -> int:
        return self.shape[1]

    @property
    def sectors(self) -> int:
        return self.shape[2]

    @property
    def choosing(self) -> Sequence[Drop]:
        """The drops that make the choices."""
        return self.selection or self.reported

    @cached_property
    def drop_bytes(self) -> int:
        return 8 * math.prod(self.shape)

    def digest_of(self, drop: Drop) -> str:
        """Of all that a design's rates on this drop depend on, besides the design."""
        return digest_of([_METHOD, drop.digest, *self.sector_model.basis])

    @property
    def digest(self) -> str:
        """Of all that a simulation takes from this network."""
        drops = [list(map(self.digest_of, x)) for x in (self.reported, self.selection)]
        return digest_of([drops, self.stretches.tolist(), self.notes])


def network_scenario(config: Config, model: Scenario) -> Scenario:
    """The built-in model's settings for a whole network. Refuses one that is too large."""
    system = config.system
    settings: dict[str, object] = {"sites": system.sites, "users": system.users_per_sector}
    if model.sites == 1:  # a line of sight that is forced for one mast means nothing for many
        settings["los"] = "random"
    scenario = model.model_copy(update=settings)
    _check_size(
        network_shape(config.array, scenario),
        "system.users_per_sector or system.sites; in a run, system.drops=0 skips it",
    )
    return scenario


def drawn_network(config: Config, model: Scenario, link: Link) -> NetworkDrops:
    array, scenario = config.array.at_tilt(0), network_scenario(config, model)
    shape = network_shape(array, scenario)
    angles_rad = np.meshgrid(np.linspace(0.1, 3, 30), np.linspace(-3.1, 3.1, 30))
    fields = element_fields(array, scenario.frequency_hz, *angles_rad)
    basis = (
        array.model_dump_json(exclude={"element", "downtilt_range_deg", "scan"}),
        scenario.model_dump_json(exclude={"drops"}),
        array_digest(fields.astype(np.complex64)),
    )

    def drops(series: int, count: int) -> list[Drop]:
        load = partial(_draw, array, scenario, series)
        return [Drop(array_digest(*basis, series, n), partial(load, n)) for n in range(count)]

    count, notes = config.system.drops, []
    if scenario.placement == "paper":
        notes.append(
            "With channel.placement: paper, users crowd around the middle of each cell, in the "
            "simulation too. To spread them evenly, set channel.placement to uniform."
        )
    return NetworkDrops(
        SectorModel.of(config, array, link),
        (1, *shape[:-2], math.prod(shape[-2:])),
        drops(REPORTED, count),
        drops(SELECTION, _selection_drops(count)),
        True,
        np.arange(count),
        tuple(notes),
    )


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
    _check_size(given.channels.shape[1:], "the file's users or sectors")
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
        [drop(n) for n in spread(others, _selection_drops(system.drops))],
        False,
        stretches,
        tuple(notes),
    )


def _reported_drops(every: Sequence[int], makes_choices: bool) -> list[int]:
    """All of a file's drops, except a spread that is kept for choices if there are any to make."""
    share = _SELECTION_SHARE / (1 + _SELECTION_SHARE)
    kept = spread(every, min(math.ceil(share * len(every)), len(every) - 1) * makes_choices)
    return sorted(set(every) - set(kept))


def spread(numbers: Sequence[int], most: int) -> list[int]:
    """Up to `most` of the numbers, evenly spaced."""
    count = min(most, len(numbers))
    return [numbers[(2 * n + 1) * len(numbers) // (2 * count)] for n in range(count)]


def _selection_drops(reported: int) -> int:
    return max(2, math.ceil(_SELECTION_SHARE * reported))


def _draw(array: Array, scenario: Scenario, series: int, number: int) -> DropChannels:
    channels = draw_network(array, scenario, series, number)
    return DropChannels(channels.reshape(1, *channels.shape[:-2], -1))


def _stacked(
    subcarriers: Sequence[np.ndarray], outside: np.ndarray | None, number: int
) -> DropChannels:
    channels = np.stack(subcarriers)
    return DropChannels(channels.reshape(*channels.shape[:-2], -1), None, outside, (number,))


def _check_size(shape: Sequence[int], remedy: str) -> None:
    """The work on a drop, and the uplink's memory, grow with the square of the users."""
    if (size := 8 * math.prod(shape) + 256 * shape[0] ** 2) > MAX_CHANNEL_BYTES:
        raise InputError(
            f"One drop of {shape[0]:,} users in {shape[1]} sectors would take {size / 2**30:,.0f} "
            f"GiB to simulate, over the limit of {MAX_CHANNEL_BYTES // 2**30} GiB. Reduce {remedy}."
        )
