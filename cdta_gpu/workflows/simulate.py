"""A system-level simulation from its config: of given layouts, or of a run's shortlist."""

import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cdta_gpu.assess.details import element_digest, element_field
from cdta_gpu.assess.emission import check_mask, emission_model
from cdta_gpu.channel.files.canonical import write_channels
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config, compute_of
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_result import awaits_simulation, load_search
from cdta_gpu.results.simulation_folder import SimulationFolder
from cdta_gpu.results.summary import SIMULATION_DIGEST
from cdta_gpu.results.system_records import Simulation
from cdta_gpu.search.context import RunContext
from cdta_gpu.study.baseline import find_baseline, usual_design
from cdta_gpu.study.checked_channels import (
    CheckedChannels,
    as_recorded,
    channel_notes,
    check_channels,
    usual_panel,
    with_given_spacing,
)
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named, remade
from cdta_gpu.study.sources import ChannelSource
from cdta_gpu.study.unused_settings import unused_notes, unused_settings
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.digests import digest_of
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.support.notes import distinct, is_warning
from cdta_gpu.system.drawn_network import drawn_network, duration_notes, write_drawn_network
from cdta_gpu.system.given_network import given_network
from cdta_gpu.system.network_comparison import NetworkComparison
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.recommendation import Compare, recommend, simulate_designs
from cdta_gpu.system.shaping.ascent import shape_feed
from cdta_gpu.system.shaping.feed_design import design_feed
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.tiling.regular import regular_layouts


@serial_blas()
def run_simulation(
    config: Config,
    named: Sequence[Named],
    out: Path | None,
    channels: Any,
    cluster: Any,
    monitor: Monitor,
    shapes_feed: bool = False,
) -> Simulation:
    """Without any `named` designs, the regular layouts are simulated.

    With `shapes_feed`, the best of them gets a shaped feed, which is judged against its plain one.
    """
    if not config.system.drops:
        raise InputError("system.drops is 0, so there is nothing to simulate. Set it to 20.")
    folder = out and SimulationFolder(out)
    if folder:
        folder.check()
    with monitor.phase("Reading the channels"):
        sources = check_channels(config, channels)
        config = with_given_spacing(config, sources)
        announce_duration(config, sources, monitor)
        drops = open_networks(config, sources, shapes_feed)
    named = remade(named, config.array)
    baseline, has_layouts = find_baseline(config, [], [x for _, x in named])[0], bool(named)
    named = named or _regular(config, baseline)
    if baseline is None and config.baseline != "none":
        baseline = named[0][1]
    unused = unused_settings(
        config,
        sources,
        "design" if shapes_feed else "simulate",
        simulates=True,
        has_layouts=has_layouts,
        from_memory=channels is not None,
    )
    notes = channel_notes(sources)
    for note in filter(is_warning, notes):
        monitor.note(note)
    with (
        folder.lock() if folder else nullcontext(),
        open_simulator(config, out, cluster, monitor) as simulator,
    ):
        compare = _comparing(config, sources, drops, simulator)
        if shapes_feed:
            shape = partial(shape_feed, folder=out, monitor=monitor)
            is_chosen = config.baseline not in ("auto", "none")
            simulation = design_feed(compare, shape, named, baseline if is_chosen else None)
        else:
            simulation = simulate_designs(compare, named, baseline)
        simulation = replace(
            simulation, notes=distinct([*notes, *simulation.notes, *unused_notes(unused)])
        )
        if folder:
            field = element_field(config, any(source.model for source in sources))
            folder.finish(simulation, as_recorded(config, channels), field)
    return simulation


def run_design(
    config: Config,
    named: Sequence[Named],
    out: Path | None,
    channels: Any,
    cluster: Any,
    monitor: Monitor,
) -> Simulation:
    """As `run_simulation` with `shapes_feed`. The tilt is free unless the config sets one."""
    if not config.array.has_written_tilt:
        array = config.array.model_copy(update={"electrical_downtilt_deg": "auto"})
        config = config.model_copy(update={"array": array})
        named = [(name, x.at_tilt(None)) for name, x in named]
    return run_simulation(config, named, out, channels, cluster, monitor, shapes_feed=True)


def write_every_link(config: Config, path: Path) -> tuple[int, ...]:
    """Writes the drops that a simulation would report, or a file's, and returns their shape."""
    model, *others = (scenario.channel for scenario in config.all_scenarios())
    if others:
        raise InputError("This config has several scenarios. Use one with a single `channel`.")
    if not isinstance(model, Scenario):
        if not (given := check_channels(config)[0].network):
            raise InputError("These channels are those of one sector. Leave out --every-link.")
        write_channels(path, given)
        return given.channels.shape
    if not config.system.drops:
        raise InputError("system.drops is 0, so there is nothing to write. Set it to 20.")
    return write_drawn_network(config, model, path)


def open_simulator(
    config: Config, folder: Path | None, cluster: Any, monitor: Monitor, **options: int
) -> Simulator:
    compute = compute_of(config)
    return Simulator(folder, compute, cluster, monitor, **options)


def simulates(config: Config, sources: Sequence[CheckedChannels]) -> bool:
    """Whether a run ends with a simulation: if it has drops, and every scenario is a network."""
    return bool(config.system.drops) and all(x.has_several_sites or x.network for x in sources)


def announce_duration(config: Config, sources: Sequence[CheckedChannels], monitor: Monitor) -> None:
    for model in filter(None, (source.model for source in sources)):
        for note in duration_notes(config, model):
            monitor.note(note)


def check_run_simulation(context: RunContext) -> None:
    """Before a search: says if its simulation will be long, and refuses an impossible mask."""
    config, sources = context.config, context.sources
    if not simulates(config, sources):
        return
    announce_duration(config, sources, context.monitor)
    if emission := emission_model(config, any(source.model for source in sources)):
        design = context.baseline or usual_design(config, context.sizes)
        check_mask(config, emission, design, usual_panel(config, sources).tilt_deg)


def open_networks(
    config: Config, sources: Sequence[CheckedChannels], shapes_feed: bool = False
) -> list[NetworkDrops]:
    """A file's reported drops are none that a search saw, or that shape a feed."""
    usual, opened = usual_panel(config, sources), []
    for source in sources:
        if source.model:
            opened.append(drawn_network(config, source.model, source.link))
        elif source.network:
            held_out = source.held_out_network if isinstance(source, ChannelSource) else None
            opened.append(given_network(config, source, usual, held_out, shapes_feed))
            if shapes_feed and not opened[-1].selection:
                raise InputError(
                    "A feed is judged on other drops than those that shape it, and these channels "
                    "have only one. Give more drops, ideally 25 or more."
                )
        else:
            raise InputError(
                "The simulation needs every link of a network, and these channels are those of one "
                "sector. Give the seven axes (drop, user, sector, rx polarisation, tx "
                "polarisation, row, column), or a tensor with several base stations and no "
                "channel.base_station. If one of a file's axes runs over the sectors, name it "
                "base_station in channel.axes, such as [user, base_station] for QuaDRiGa's "
                "{rx, tx} cells. Or use the built-in model."
            )
    return opened


def outdated_simulation(context: RunContext, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The changes that take a simulation out of a run's summary, and say whether one is due.

    There are none if the summary has the simulation that the run needs, or needs none.
    """
    wanted = _simulation_digest(context, summary)
    if wanted == summary.get(SIMULATION_DIGEST) and bool(wanted) == bool(summary.get("system")):
        return {}
    return {"system": None, "recommendation": None, SIMULATION_DIGEST: wanted}


def add_simulation(context: RunContext, shared: Simulator | None) -> None:
    """Gives a finished search its simulation and its recommendation, if it still lacks them.

    `shared` is a sweep's simulator, whose points have drops and layouts in common.
    """
    config, folder, began = context.config, context.folder, time.monotonic()
    if not awaits_simulation(load_search(folder.path)):
        return
    with (
        folder.lock(),
        open_simulator(config, folder.path, context.cluster, context.monitor) as own,
    ):
        result, sources = load_search(folder.path), context.sources
        compare = _comparing(config, sources, open_networks(config, sources), shared or own)
        system = recommend(config, compare, result.leaders, context.baseline)
        seconds = result.summary["seconds"] + time.monotonic() - began
        added = {"system": system, "recommendation": system.recommendation, "seconds": seconds}
        folder.discard_report()
        files.write_json(folder.path / files.SUMMARY, result.summary | to_json(added))


def _simulation_digest(context: RunContext, summary: Mapping[str, Any]) -> str | None:
    """Of all that a run's simulation depends on. None if it has no simulation."""
    config, sources, search = context.config, context.sources, context.config.search
    if not (summary["leaders"] and simulates(config, sources)):
        return None
    # The networks, the leaders and the baseline stand for the settings that are left out.
    covered = {"channel", "scenarios", "link", "validation", "tiles", "subarrays", "baseline"}
    idle = {"title", "compute", "sweep", "search", "design"}
    return digest_of(
        [
            config.model_dump(mode="json", exclude=covered | idle, exclude_defaults=True),
            [search.max_side_lobe_db, search.combine],
            [network.digest for network in open_networks(config, sources)],
            element_digest(config, any(source.model for source in sources)),
            [leader["aggregation"] for leader in summary["leaders"]],
            context.baseline and [context.baseline.digest, context.baseline.file_tilt_deg],
        ]
    )


def _comparing(
    config: Config,
    sources: Sequence[CheckedChannels],
    drops: Sequence[NetworkDrops],
    simulator: Simulator,
) -> Compare:
    usual_tilt_deg = usual_panel(config, sources).tilt_deg
    return partial(NetworkComparison, config, drops, simulator, usual_tilt_deg=usual_tilt_deg)


def _regular(config: Config, baseline: Design | None) -> list[Named]:
    """The regular layouts of the config's number of sub-arrays, or else the baseline alone."""
    sizes, area = {len(shape.cells) for shape in config.shapes()}, int(config.array.places.sum())
    count = config.subarrays
    if not count and len(sizes) == 1:
        count = area // sizes.pop()
    if not count and baseline:
        count = baseline.subarrays
    if count and (layouts := regular_layouts(config.array.places, count)):
        return [(name, Design(layout)) for name, layout in layouts.items()]
    if baseline:
        return [("baseline", baseline)]
    raise InputError(
        "There is no layout to simulate. Give one with --tiling, or set `subarrays` to a "
        "number of vertical bars that the aperture can be cut into."
    )
