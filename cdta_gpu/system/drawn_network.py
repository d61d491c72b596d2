"""A network's drops from the built-in model."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.every_link import draw_network, network_shape
from cdta_gpu.channel.files.canonical import write_network
from cdta_gpu.channel.moving_users import NetworkRays, Terminals
from cdta_gpu.channel.panel import electrical_tilt_weights
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array, Config, Link, compute_of
from cdta_gpu.support.cores import available_cores
from cdta_gpu.support.digests import array_digest
from cdta_gpu.support.monitor import duration
from cdta_gpu.system.drop import DropChannels
from cdta_gpu.system.drop_rays import DropRays
from cdta_gpu.system.engines import open_engine
from cdta_gpu.system.networks import (
    Drop,
    NetworkDrops,
    check_size,
    selection_drops,
)
from cdta_gpu.system.sector_model import SectorModel

_SECONDS_PER_LINK = {"ideal": 1.5e-7, "practical": 2e-7}
"""On one core, for each entry of a drop's channels and about three designs (`system_speed`)."""

_LONG_SECONDS = 600

REPORTED, SELECTION = 0, 1
"""The built-in model's two series of drops."""


def network_scenario(config: Config, model: Scenario) -> Scenario:
    """The built-in model's settings for a whole network. Refuses one that is too large."""
    system = config.system
    settings: dict[str, object] = {"sites": system.sites, "users": system.users_per_sector}
    if model.sites == 1:  # a line of sight that is forced for one mast means nothing for many
        settings["los"] = "random"
    if system.link == "practical":
        settings |= {"placement": "uniform", "user_polarisations": min(system.user_ports, 2)}
    scenario = model.model_copy(update=settings)
    check_size(
        _shape(config, scenario)[1:],
        "system.users_per_sector or system.sites; in a run, system.drops=0 skips it",
    )
    return scenario


def drawn_network(config: Config, model: Scenario, link: Link) -> NetworkDrops:
    array, scenario = config.array.at_tilt(0), network_scenario(config, model)
    shape, terminals = _shape(config, scenario), _terminals(config)
    angles_rad = np.meshgrid(np.linspace(0.1, 3, 30), np.linspace(-3.1, 3.1, 30))
    fields = element_fields(array, scenario.frequency_hz, *angles_rad)
    basis = (
        array.model_dump_json(exclude={"element", "downtilt_range_deg", "scan"}),
        scenario.model_dump_json(exclude={"drops"}),
        array_digest(fields.astype(np.complex64)),
        *(terminals or ()),
    )

    def drops(series: int, count: int) -> list[Drop]:
        load: Callable[[int], DropChannels | DropRays] = partial(_draw, array, scenario, series)
        if terminals:
            load = partial(_draw_rays, array, scenario, terminals, shape, series)
        return [Drop(array_digest(*basis, series, n), partial(load, n)) for n in range(count)]

    count, notes = config.system.drops, []
    if scenario.placement == "paper":
        notes.append(
            "With channel.placement: paper, users crowd around the middle of each cell, in the "
            "simulation too. To spread them evenly, set channel.placement to uniform."
        )
    return NetworkDrops(
        SectorModel.of(config, array, link),
        shape,
        drops(REPORTED, count),
        drops(SELECTION, selection_drops(count)),
        True,
        np.arange(count),
        tuple(notes),
    )


def duration_notes(config: Config, model: Scenario) -> list[str]:
    """An estimate for a simulation that is long enough to need one."""
    shape, drops = _shape(config, network_scenario(config, model)), config.system.drops
    seconds = drops * math.prod(shape) * _SECONDS_PER_LINK[config.system.link]
    if (seconds := seconds / (config.compute.threads or available_cores())) < _LONG_SECONDS:
        return []
    return [
        f"{drops:,} drops of this network will take roughly {duration(seconds)} on these cores. "
        "Fewer system.drops take less; 20 usually give a gain to within 1 %."
    ]


def write_drawn_network(config: Config, model: Scenario, path: Path) -> tuple[int, ...]:
    """Writes the drops that a simulation reports, with any fixed tilt, and returns their shape."""
    array, engine = config.array, open_engine(compute_of(config))
    network = drawn_network(config, model, config.link)
    tilt = electrical_tilt_weights(array).astype(np.complex64)
    shape = *network.shape[1:-1], array.rows, array.columns
    drops = ((np.asarray(x.load(engine).links) * tilt).reshape(shape) for x in network.reported)
    return write_network(path, drops, len(network.reported), array.tilt_deg)


def _terminals(config: Config) -> Terminals | None:
    """The ideal link's users are static, with the ports of `channel.user_polarisations`."""
    system = config.system
    if system.link == "ideal":
        return None
    return Terminals(system.user_ports, system.sounding_age_ms, system.speeds_kmh)


def _shape(config: Config, scenario: Scenario) -> tuple[int, ...]:
    """Of `DropChannels.links`."""
    users, sectors, ports, polarisations, rows, columns = network_shape(config.array, scenario)
    terminals = _terminals(config)
    return 1, users, sectors, terminals.ports if terminals else ports, polarisations, rows * columns


def _draw_rays(
    array: Array,
    scenario: Scenario,
    terminals: Terminals,
    shape: tuple[int, ...],
    series: int,
    number: int,
) -> DropRays:
    rays = NetworkRays.draw(array, scenario, terminals, series, number)
    return DropRays(rays, shape, (scenario.seed, series, number))


def _draw(array: Array, scenario: Scenario, series: int, number: int) -> DropChannels:
    channels = draw_network(array, scenario, series, number)
    return DropChannels(channels.reshape(1, *channels.shape[:-2], -1))
