"""A system-level simulation from its config: of given layouts, or of a run's shortlist."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from cdta_gpu.channel.every_link import draw_network
from cdta_gpu.channel.files.canonical import write_channels, write_network
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config, compute_of
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_result import RunResult, load_run
from cdta_gpu.results.simulation_folder import SimulationFolder
from cdta_gpu.results.system_records import Simulation
from cdta_gpu.search.context import RunContext
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.sources import ChannelSource, as_recorded, check_one_scenario, open_network
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.system import networks
from cdta_gpu.system.recommendation import Named, recommend, simulate_layouts
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.regular import regular_layouts


@serial_blas()
def run_simulation(
    config: Config, named: Named, out: Path | None, channels: Any, cluster: Any, monitor: Monitor
) -> Simulation:
    """Without any `named` layouts, the regular ones are simulated."""
    if not config.system.drops:
        raise InputError("system.drops is 0, so there is nothing to simulate. Set it to 20.")
    check_one_scenario(config, channels)
    folder = out and SimulationFolder(out)
    if folder:
        folder.check()
    baseline = find_baseline(config, [], [layout for _, layout in named])[0]
    named = named or _regular(config, baseline)
    if baseline is None and config.baseline != "none":
        baseline = named[0][1]
    with monitor.phase("Reading the channels"):
        drops = [_network(config, n, channels) for n in range(len(config.all_scenarios()))]
    with (
        folder.lock() if folder else nullcontext(),
        open_simulator(config, out, cluster, monitor) as simulator,
    ):
        simulation = simulate_layouts(config, drops, simulator, named, baseline)
        if folder:
            folder.finish(simulation, as_recorded(config, channels))
    return simulation


def write_every_link(config: Config, path: Path) -> tuple[int, ...]:
    """Writes the drops that a simulation would report, or a file's, and returns their shape."""
    model, *others = (scenario.channel for scenario in config.all_scenarios())
    if others:
        raise InputError("This config has several scenarios. Use one with a single `channel`.")
    if not isinstance(model, Scenario):
        if not (given := open_network(config)):
            raise InputError("These channels are those of one sector. Leave out --every-link.")
        write_channels(path, given)
        return given.channels.shape
    if not (count := config.system.drops):
        raise InputError("system.drops is 0, so there is nothing to write. Set it to 20.")
    array, scenario = config.array, networks.network_scenario(config, model)
    array = array.at_tilt(0) if array.electrical_downtilt_deg == "auto" else array
    drops = (draw_network(array, scenario, networks.REPORTED, n) for n in range(count))
    return write_network(path, drops, count, array.tilt_deg)


def open_simulator(
    config: Config, folder: Path | None, cluster: Any, monitor: Monitor, **options: int
) -> Simulator:
    compute = compute_of(config)
    return Simulator(folder, compute, cluster, monitor, **options)


def simulates(config: Config, sources: Sequence[ChannelSource]) -> bool:
    """Whether a run ends with a simulation: if it has drops, and every scenario is a network."""
    return bool(config.system.drops) and all(x.has_several_sites or x.network for x in sources)


def lacks_simulation(context: RunContext, result: RunResult) -> bool:
    return bool(result.best and not result.system and simulates(context.config, context.sources))


def add_simulation(context: RunContext, shared: Simulator | None) -> None:
    """Gives a finished search its simulation and its recommendation, if it still lacks them.

    `shared` is a sweep's simulator, whose points have drops and layouts in common.
    """
    config, folder, began = context.config, context.folder, time.monotonic()
    if not (
        simulates(config, context.sources) and lacks_simulation(context, load_run(folder.path))
    ):
        return
    with (
        folder.lock(),
        open_simulator(config, folder.path, context.cluster, context.monitor) as own,
    ):
        result = load_run(folder.path)
        drops = [_network_of(config, source) for source in context.sources]
        system = recommend(config, drops, shared or own, result.leaders, context.baseline)
        seconds = result.summary["seconds"] + time.monotonic() - began
        added = {"system": system, "recommendation": system.recommendation, "seconds": seconds}
        folder.discard_report()
        files.write_json(folder.path / files.SUMMARY, result.summary | to_json(added))


def _network_of(config: Config, source: ChannelSource) -> networks.NetworkDrops:
    """A file's reported drops are those that the search did not see."""
    if isinstance(source.channels, Scenario):
        return networks.drawn_network(config, source.channels, source.link)
    assert source.network is not None
    return networks.given_network(
        config, source.network, source.link, source.held_out_network or [0]
    )


def _network(config: Config, number: int, channels: Any) -> networks.NetworkDrops:
    scenario = config.all_scenarios()[number]
    if channels is None and isinstance(scenario.channel, Scenario):
        return networks.drawn_network(config, scenario.channel, scenario.link)
    alone = config.model_copy(update={"channel": scenario.channel, "scenarios": ()})
    if not (given := open_network(alone, channels)):
        raise InputError(
            "The simulation needs every link of a network, and these channels are those of one "
            "sector. Give the seven axes (drop, user, sector, rx polarisation, tx polarisation, "
            "row, column), or a tensor with several base stations and no channel.base_station. Or "
            "use the built-in model."
        )
    chooses = config.array.electrical_downtilt_deg == "auto"
    return networks.given_network(
        config, given, scenario.link, networks.reported_drops(given, chooses)
    )


def _regular(config: Config, baseline: Layout | None) -> Named:
    """The regular layouts of the config's number of sub-arrays, or else the baseline alone."""
    sizes, area = {len(shape.cells) for shape in config.shapes()}, int(config.array.places.sum())
    count = config.subarrays or (area // sizes.pop() if len(sizes) == 1 else None)
    count = count or (baseline.subarrays if baseline else 0)
    named = list(regular_layouts(config.array.places, count).items()) if count else []
    if not (named or baseline):
        raise InputError(
            "There is no layout to simulate. Give one with --tiling, or set `subarrays` to a "
            "number of vertical bars that the aperture can be cut into."
        )
    return named or [("baseline", baseline)] if baseline else named
