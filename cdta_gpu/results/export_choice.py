"""Finds the design that a user wants from a run's or a simulation's folder, and exports it."""

from dataclasses import dataclass
from pathlib import Path

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Array, Config
from cdta_gpu.results import folder as files
from cdta_gpu.results.export import export_design, remove_earlier_weights
from cdta_gpu.results.port_excitations import export_beam
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.run_result import RunResult, load_run
from cdta_gpu.results.simulation_folder import SimulationFolder
from cdta_gpu.results.system_records import Simulation, chosen_entry
from cdta_gpu.study.design import Design
from cdta_gpu.study.sources import USUAL_FREQUENCY_HZ, carrier_hz
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.text import degrees, listed


@dataclass(frozen=True, kw_only=True)
class ExportRequest:
    """The options of `cdta export`, which `cdta_gpu.export` describes."""

    rank: int | None = None
    index: int | None = None
    name: str | None = None
    recommendation: bool = False
    baseline: bool = False
    frequency_hz: float | None = None
    beam_deg: tuple[float, float] | None = None
    port_name: str | None = None


Exported = tuple[list[Path], list[str]]
"""The files written, and notes for the user."""


def export_result(source: RunResult | Path, path: Path, request: ExportRequest) -> Exported:
    numbered = [x is not None for x in (request.rank, request.index, request.name)]
    if sum([*numbered, request.recommendation, request.baseline]) > 1:
        raise InputError(
            "Give only one of --rank, --index, --name, --recommendation and --baseline."
        )
    if request.port_name is not None and request.beam_deg is None:
        raise InputError("--port-name names the ports of a beam's excitations. Add --beam.")
    folder = source.folder if isinstance(source, RunResult) else source
    own = files.MANIFEST, files.SUMMARY, files.LAYOUTS, files.SIMULATION
    if path.resolve() in [(folder / name).resolve() for name in own]:
        raise InputError(f"{path} is part of the run itself. Choose another name with --out.")
    if isinstance(source, RunResult):
        return _from_run(source, path, request)
    if SimulationFolder(source).finished:
        return _from_simulation(*SimulationFolder(source).read(), path, request)
    return _from_run(load_run(source), path, request)


def _from_run(result: RunResult, path: Path, request: ExportRequest) -> Exported:
    notes, chosen, array = [], result.recommendation, result.config.array
    if request.name is not None:
        design = _named(result.system, request.name, array)
    elif request.recommendation or request.baseline:
        design = (_recommended if request.recommendation else _baseline)(result)
    else:
        design = _searched(result, request.rank, request.index)
    if chosen and design != _recommended(result):
        notes.append(
            f"This is not the recommendation, which is `{chosen.name}` tilted "
            f"{chosen.electrical_downtilt_deg:g}°. To export that, use --recommendation."
        )
    built_in = any(scenario["built_in"] for scenario in result.summary["scenarios"])
    best = result.best
    is_winner = best and design == design_of(best, array) and design.layout == best.layout
    paths, more = _write(
        path, design, result.config, built_in, request, result if is_winner else None
    )
    if not is_winner and request.beam_deg is None:
        notes.append(
            "The users' beam weights are stored only for the search's winner, at its tilt. For the "
            "excitations of a beam in any direction, add --beam."
        )
    return paths, notes + more


def _from_simulation(
    simulation: Simulation, config: Config, path: Path, request: ExportRequest
) -> Exported:
    """By default, the design that the answer names."""
    entries, entry = simulation.layouts, chosen_entry(simulation)
    if request.index is not None:
        raise InputError("A simulation has no list of tilings. Use --name in place of --index.")
    if request.baseline:
        if simulation.baseline is None:
            raise InputError("This simulation has no baseline. Leave out --baseline.")
        entry = simulation.baseline
    if request.rank is not None:
        if not 1 <= request.rank <= len(entries):
            raise InputError(f"Give a --rank from 1 to {len(entries)}, or use --name.")
        entry = entries[request.rank - 1]
    name, design = entry.name, design_of(entry, config.array)
    if request.name is not None:
        name, design = request.name, _named(simulation, request.name, config.array)
    built_in = any(isinstance(x.channel, Scenario) for x in config.all_scenarios())
    paths, notes = _write(path, design, config, built_in, request, None)
    return paths, [f"This is `{name}`, tilted {degrees(design.tilt_deg or 0)}°.", *notes]


def _write(
    path: Path,
    design: Design,
    config: Config,
    built_in: bool,
    request: ExportRequest,
    winner_of: RunResult | None,
) -> Exported:
    notes, frequency_hz = [], request.frequency_hz
    if request.beam_deg is not None:
        notes = export_beam(path, design, config.array, request.beam_deg, request.port_name)
        if frequency_hz is not None:
            notes.append(
                "Excitations follow from spacings in wavelengths, not from --frequency-hz."
            )
        return [path], notes
    if frequency_hz is None and not (frequency_hz := carrier_hz(config, built_in)):
        frequency_hz = USUAL_FREQUENCY_HZ
        notes.append(
            "Positions in metres assume 3.5 GHz. Give another carrier with --frequency-hz."
        )
    if design.tilt_deg:
        notes.append(
            f"The electrical downtilt of {design.tilt_deg:g}° is fixed in the feed, not in the "
            "weights: apply each element's phase_deg, which a .mat's feed includes."
        )
    weights = winner_of.weights() if winner_of else None
    paths = export_design(path, design, config.array, frequency_hz, weights)
    return paths, notes if winner_of else notes + remove_earlier_weights(path)


def _named(simulation: Simulation | None, name: str, array: Array) -> Design:
    if simulation is None:
        raise InputError("This run simulated no network, so it has no named designs. Use --rank.")
    entries = list(
        filter(None, (simulation.baseline, *simulation.layouts, simulation.fully_digital))
    )
    if not (same := [x for x in entries if x.name == name]):
        names = listed(list(dict.fromkeys(f"`{x.name}`" for x in entries)))
        raise InputError(f"No design is named {name!r}. Give one of {names}.")
    # Under a side-lobe limit the baseline is there twice, and the one that meets it is wanted.
    return design_of(max(same, key=lambda x: x.meets_side_lobe_limit), array)


def _searched(result: RunResult, rank: int | None, index: int | None) -> Design:
    if index is None:
        rank = 1 if rank is None else rank
        if not 1 <= rank <= len(result.leaders):
            raise InputError(
                f"The run has {len(result.leaders)} leaders that meet coverage, so none of rank "
                f"{rank}. Give another --rank, or any tiling with --index."
            )
        layout = result.leaders[rank - 1].layout
    else:
        layout = result.layout(index)
    own_tilts_deg = (x.electrical_downtilt_deg for x in result.leaders if x.layout == layout)
    return Design(layout, next(own_tilts_deg, result.search_tilt_deg))


def _recommended(result: RunResult) -> Design:
    if not (chosen := result.recommendation):
        raise InputError(
            "This run has no recommendation. One needs a winner and a whole network: channel.sites "
            "of 7 or 19, or a file with every link, and system.drops above 0. Leave out "
            "--recommendation to export the search's winner."
        )
    return design_of(chosen, result.config.array)


def _baseline(result: RunResult) -> Design:
    """At its best tilt in the network, if that was simulated."""
    if not (entry := result.system.baseline if result.system else result.baseline):
        raise InputError("This run has no baseline. Leave out --baseline.")
    return design_of(entry, result.config.array)
