"""The drops of a whole network that a simulation runs on: drawn, or taken from a file."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, NetworkChannels
from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.every_link import draw_network, network_shape
from cdta_gpu.channel.files.stretches import find_stretches
from cdta_gpu.channel.panel import electrical_tilt_weights
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array, Config, Link
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_CHANNEL_BYTES
from cdta_gpu.system.scheduling import Scheduler
from cdta_gpu.tiling.layout import Layout, feeds_of

REPORTED, SELECTION = 0, 1
"""The built-in model's two series of drops."""

_SELECTION_SHARE = 0.3
"""The drops that choose tilts and layouts, as a share of those that are reported."""

_MOST_SUBCARRIERS = 4


@dataclass(frozen=True, eq=False)
class Drop:
    """One drop of a network. It can be sent to another process.

    Attributes:
        digest: equal only for drops with the same channels.
        load: gives the channels (subcarrier, user, sector, rx polarisation, tx polarisation,
            element).
    """

    digest: str
    load: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class NetworkDrops:
    """One scenario as a whole network.

    Attributes:
        array: at the electrical downtilt that the channels include.
        shape: of the channels of one drop.
        reported: the drops on which results are measured.
        selection: other drops, on which tilts and layouts are chosen. A small file may have none.
        fixed_tilt_deg: the tilt of every layout, or None if each gets its best.
        is_drawn: whether the built-in model draws the drops.
        stretches: for each reported drop, a number that it shares with any that are alike.
    """

    array: Array
    scheduler: Scheduler
    shape: tuple[int, ...]
    reported: Sequence[Drop]
    selection: Sequence[Drop]
    fixed_tilt_deg: float | None
    is_drawn: bool
    stretches: np.ndarray
    notes: tuple[str, ...]

    @property
    def users(self) -> int:
        return self.shape[1]

    @property
    def sectors(self) -> int:
        return self.shape[2]

    @cached_property
    def drop_bytes(self) -> int:
        return 8 * math.prod(self.shape)

    def feeds(self, layout: Layout, tilt_deg: float) -> np.ndarray:
        """(sub-array, element): the excitations that give the layout this tilt in all."""
        wanted = electrical_tilt_weights(self.array.at_tilt(tilt_deg))
        return feeds_of(layout) * (wanted / electrical_tilt_weights(self.array))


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
    basis = (
        array.model_dump_json(exclude={"element", "downtilt_range_deg", "scan"}),
        scenario.model_dump_json(exclude={"drops"}),
        _digest(element_fields(array, scenario.frequency_hz, *angles_rad).astype(np.complex64)),
    )

    def drops(series: int, count: int) -> list[Drop]:
        load = partial(_draw, array, scenario, series)
        return [Drop(_digest(*basis, series, n), partial(load, n)) for n in range(count)]

    patterns, count = mount_patterns(array, scenario.frequency_hz), config.system.drops
    notes = list(patterns.notes if patterns else ())
    if scenario.los != model.los:
        notes.append(f"In the network the line of sight is random, not channel.los: {model.los}.")
    return NetworkDrops(
        array,
        _scheduler(config, link),
        (1, *shape[:-2], math.prod(shape[-2:])),
        drops(REPORTED, count),
        drops(SELECTION, _selection_drops(count)),
        None if config.array.electrical_downtilt_deg == "auto" else config.array.tilt_deg,
        True,
        np.arange(count),
        tuple(notes),
    )


def given_network(
    config: Config, given: NetworkChannels, link: Link, reported: Sequence[int]
) -> NetworkDrops:
    """`reported` are the numbers of the drops to report. The others may make the choices."""
    each, system, notes = given.subcarriers, config.system, list(given.notes)
    _check_size(given.channels.shape[1:], "the file's users or sectors")
    used = min(each, _MOST_SUBCARRIERS)
    subcarriers = (2 * np.arange(used) + 1) * each // (2 * used)
    if used < each:
        notes.append(f"The simulation uses {used} of each drop's {each} subcarriers.")

    def drop(number: int) -> Drop:
        entries = [number * each + n for n in subcarriers.tolist()]
        channels = [given.channels[n] for n in entries]
        levels = None if given.interference_dbm is None else given.interference_dbm[entries]
        load = partial(_whitened, channels, levels, link.noise_power_dbm)
        return Drop(_digest(*channels, levels, given.electrical_downtilt_deg), load)

    others = [n for n in range(len(given.channels) // each) if n not in reported]
    if len(reported) > system.drops:
        notes.append(
            f"The simulation reports {system.drops} of the {len(reported):,} drops that it could "
            "take from the file. For more, raise system.drops."
        )
    array, included_deg = config.array, given.electrical_downtilt_deg
    fixed_tilt_deg: float | None = included_deg or 0.0
    if array.electrical_downtilt_deg == "auto":
        fixed_tilt_deg = None
    elif included_deg is not None and "electrical_downtilt_deg" in array.model_fields_set:
        fixed_tilt_deg = array.tilt_deg
    reported, first_sector = spread(reported, system.drops), given.channels[:, :, 0]
    alike = find_stretches(ChannelSet(first_sector, None, each), config.validation.stretch)
    stretches = alike.numbers[reported] if alike else np.arange(len(reported))
    if (independent := len(set(stretches))) < len(reported):
        notes.append(
            f"Neighbouring drops are alike, so the simulation's intervals count its "
            f"{len(reported)} drops as {independent}. To change that, set validation.stretch."
        )
    return NetworkDrops(
        array.at_tilt(included_deg or 0),
        _scheduler(config, link),
        (used, *given.channels.shape[1:-2], math.prod(given.channels.shape[-2:])),
        [drop(n) for n in reported],
        [drop(n) for n in spread(others, _selection_drops(system.drops))],
        fixed_tilt_deg,
        False,
        stretches,
        tuple(notes),
    )


def reported_drops(given: NetworkChannels, makes_choices: bool) -> list[int]:
    """All of a file's drops, except a spread that is kept for choices if there are any to make."""
    every = range(len(given.channels) // given.subcarriers)
    share = _SELECTION_SHARE / (1 + _SELECTION_SHARE)
    kept = spread(every, min(math.ceil(share * len(every)), len(every) - 1) * makes_choices)
    return [n for n in every if n not in kept]


def spread(numbers: Sequence[int], most: int) -> list[int]:
    """Up to `most` of the numbers, evenly spaced."""
    count = min(most, len(numbers))
    return [numbers[(2 * n + 1) * len(numbers) // (2 * count)] for n in range(count)]


def _selection_drops(reported: int) -> int:
    return max(2, math.ceil(_SELECTION_SHARE * reported))


def _scheduler(config: Config, link: Link) -> Scheduler:
    return Scheduler(
        10 ** ((link.tx_power_dbm - link.noise_power_dbm) / 10),
        config.system.max_layers,
        10 ** (config.system.snr_gap_db / 10),
        float(link.precoding.max_stream_rate),
    )


def _draw(array: Array, scenario: Scenario, series: int, number: int) -> np.ndarray:
    channels = draw_network(array, scenario, series, number)
    return channels.reshape(1, *channels.shape[:-2], -1)


def _whitened(
    subcarriers: Sequence[np.ndarray], interference_dbm: np.ndarray | None, noise_dbm: float
) -> np.ndarray:
    """Interference from outside the network counts as noise, which scales each port's channels."""
    channels = np.stack(subcarriers)
    channels = channels.reshape(*channels.shape[:-2], -1)
    if interference_dbm is not None:
        channels /= np.sqrt(1 + 10 ** ((interference_dbm - noise_dbm) / 10))[
            :, :, None, :, None, None
        ]
    return channels


def _check_size(shape: Sequence[int], remedy: str) -> None:
    """The couplings between all layers and all ports grow with the square of the users."""
    if (size := 8 * math.prod(shape) + 256 * shape[0] ** 2) > MAX_CHANNEL_BYTES:
        raise InputError(
            f"One drop of {shape[0]:,} users in {shape[1]} sectors would take {size / 2**30:,.0f} "
            f"GiB to simulate, over the limit of {MAX_CHANNEL_BYTES // 2**30} GiB. Reduce {remedy}."
        )


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).data)
        digest.update(repr(getattr(part, "shape", part)).encode())
    return digest.hexdigest()[:24]
