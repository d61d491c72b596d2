"""The functions that the package exports, and that the command line is built on."""

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels
from cdta_gpu.config.loading import ConfigSource, Overrides, load_config
from cdta_gpu.config.points import Vary, sweep_points
from cdta_gpu.config.schema import Config
from cdta_gpu.results.export_choice import ExportRequest, export_result
from cdta_gpu.results.folder import REPORT, RunFolder
from cdta_gpu.results.run_result import RunResult, load_run
from cdta_gpu.results.simulation_folder import SimulationFolder
from cdta_gpu.results.sweep_result import SweepResult, load_sweep
from cdta_gpu.results.system_records import Simulation
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.study.checked_channels import channel_notes
from cdta_gpu.study.sources import open_sources
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.monitor import Monitor, terminal_monitor
from cdta_gpu.support.notes import distinct
from cdta_gpu.workflows.evaluate import Evaluation, evaluate_designs
from cdta_gpu.workflows.layout_sources import LayoutSource, PathLike, listed_sources, name_designs
from cdta_gpu.workflows.run import run_search
from cdta_gpu.workflows.simulate import run_design, run_simulation
from cdta_gpu.workflows.sweep import run_sweep

Result = TypeVar("Result", RunResult, SweepResult)

_EXPORT_ARGUMENTS = {
    "--recommendation": "recommendation=True",
    "--frequency-hz": "frequency_hz",
    "--beam": "beam_deg",
    "--port-name": "port_name",
}


def count(config: ConfigSource) -> int:
    """The number of tilings, found without listing them. Needs only `array` and `tiles`."""
    return tiling_space(load_config(config)).count


def run(
    config: ConfigSource,
    out: PathLike | None = None,
    *,
    channels: np.ndarray | GivenChannels | None = None,
    cluster: Any = None,
    report: bool = True,
    progress: bool = False,
) -> RunResult:
    """Searches for the best tiling, or goes on with the search that `out` holds.

    Args:
        config: a path, the name of a shipped config, a mapping, or what `load_config` returns.
        out: the run folder. Without one nothing is kept and no report is written.
        channels: canonical channels from memory, in place of the config's.
        cluster: a `distributed.Client`, a scheduler's address, or "local".
        report: whether to write `report.html` and the figures.
        progress: whether to show notes and progress on standard error.

    Raises:
        InputError: for anything that the caller can correct.
        NoTilingError: if the tiles cannot cover the aperture.
        AccuracyError: if the backend disagrees with the reference.
    """
    monitor = terminal_monitor() if progress else Monitor()

    def work(folder: Path) -> RunResult:
        run_search(load_config(config), folder, channels, cluster, monitor)
        return load_run(folder)

    return _in_folder(out, work, report and out is not None, monitor)


def sweep(
    config: ConfigSource,
    out: PathLike | None = None,
    *,
    vary: Vary = (),
    overrides: Overrides = (),
    channels: np.ndarray | GivenChannels | None = None,
    cluster: Any = None,
    report: bool = True,
    progress: bool = False,
) -> SweepResult:
    """Searches at every combination of some settings, or goes on with the sweep that `out` holds.

    Args:
        vary: as `{"subarrays": [16, 24]}` or `["subarrays=16,24"]`. It adds to the config's own
            `sweep`, and replaces the keys that both have.
        overrides: settings to replace at every point, as for `load_config`.

    The other arguments and the errors are those of `run`, but a point without a tiling is no error.
    """
    monitor = terminal_monitor() if progress else Monitor()

    def work(folder: Path) -> SweepResult:
        run_sweep(sweep_points(config, overrides, vary), folder, channels, cluster, monitor)
        return load_sweep(folder)

    return _in_folder(out, work, report, monitor)


def _in_folder(
    out: PathLike | None, work: Callable[[Path], Result], report: bool, monitor: Monitor
) -> Result:
    """Without `out`, the folder lasts as long as the result."""
    folder = Path(tempfile.mkdtemp(prefix="cdta-") if out is None else out)
    try:
        with monitor.phase("Working"):
            result = work(folder)
            if report and not (folder / REPORT).exists():
                with monitor.phase("Drawing the report"):
                    write_report(result)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def write_report(result: RunResult | SweepResult) -> Path:
    """Draws `report.html` and the figures into the result's folder, and returns the page's path."""
    from cdta_gpu.report.page import write_page, write_sweep_page

    with RunFolder(result.folder).lock():
        return write_sweep_page(result) if isinstance(result, SweepResult) else write_page(result)


def export(
    result: RunResult | PathLike,
    out: PathLike,
    *,
    rank: int | None = None,
    index: int | None = None,
    frequency_hz: float | None = None,
    recommendation: bool = False,
    baseline: bool = False,
    name: str | None = None,
    beam_deg: tuple[float, float] | None = None,
    port_name: str | None = None,
) -> list[Path]:
    """Writes a design with its element positions and feed, or one of its beams. Returns the files.

    By default that is a run's winner, with its users' weights, or the design that a simulation's
    answer names. The notes of `cdta export`, such as an assumed carrier, are warnings here.

    Args:
        result: a run, or the folder of a run, a simulation or a feed's design.
        out: a .csv, .json or .mat file. For a beam, a .csv for HFSS or a .bas for CST Studio.
        rank: which leader of a run, or which layout of a simulation, from 1.
        index: any tiling of a run instead, by its row in the scores.
        frequency_hz: the carrier, which given channels do not show.
        recommendation: write the recommended design instead.
        baseline: write the baseline instead.
        name: write the simulated design of this name instead.
        beam_deg: write each element's excitation for a beam at this azimuth and elevation.
        port_name: the beam's port names, with {element}, or {row} and {column}.
    """
    if isinstance(result, Simulation):
        raise InputError("Give the simulation's folder, which `out` named, and not its result.")
    request = ExportRequest(
        rank=rank,
        index=index,
        name=name,
        recommendation=recommendation,
        baseline=baseline,
        frequency_hz=frequency_hz,
        beam_deg=beam_deg,
        port_name=port_name,
    )
    source = result if isinstance(result, RunResult) else Path(result)
    paths, notes = export_result(source, Path(out), request)
    for note in notes:
        for flag, argument in _EXPORT_ARGUMENTS.items():
            note = note.replace(flag, argument)
        warnings.warn(note, stacklevel=2)
    return paths


def evaluate(
    config: ConfigSource,
    layouts: LayoutSource | Iterable[LayoutSource],
    *,
    channels: np.ndarray | GivenChannels | None = None,
) -> Evaluation:
    """Scores given layouts and the baseline in plain float64, on all of the config's drops."""
    checked = load_config(config)
    return evaluate_designs(checked, name_designs(checked, layouts), channels)


def simulate(
    config: ConfigSource,
    layouts: LayoutSource | Iterable[LayoutSource] | None = None,
    out: PathLike | None = None,
    *,
    channels: np.ndarray | GivenChannels | None = None,
    cluster: Any = None,
    report: bool = True,
    progress: bool = False,
) -> Simulation:
    """Simulates a whole network in which every sector has the same layout, for each layout.

    Args:
        layouts: as for `evaluate`; by default the regular layouts. The baseline is always added.
        out: a folder for the result, its page and the finished drops, from which a stopped
            simulation goes on.
        channels: every link from memory, as seven canonical axes or as `from_sionna` gives them.

    The other arguments are those of `run`.
    """
    return _simulated(run_simulation, config, layouts, out, channels, cluster, report, progress)


def design(
    config: ConfigSource,
    layout: LayoutSource | None = None,
    out: PathLike | None = None,
    *,
    channels: np.ndarray | GivenChannels | None = None,
    cluster: Any = None,
    report: bool = True,
    progress: bool = False,
) -> Simulation:
    """Shapes a layout's feed for a typical user's rate, within the mask and the side-lobe limit.

    The result compares it with the plain feed, and its `recommendation` says which to build.

    Args:
        layout: as for `evaluate`; by default the best regular layout.

    The other arguments are those of `simulate`.
    """
    return _simulated(run_design, config, layout, out, channels, cluster, report, progress)


def _simulated(
    work: Callable[..., Simulation],
    config: ConfigSource,
    layouts: LayoutSource | Iterable[LayoutSource] | None,
    out: PathLike | None,
    channels: np.ndarray | GivenChannels | None,
    cluster: Any,
    report: bool,
    progress: bool,
) -> Simulation:
    checked, monitor = load_config(config), terminal_monitor() if progress else Monitor()
    named = [] if layouts is None else name_designs(checked, layouts)
    folder = None if out is None else Path(out)
    with monitor.phase("Working"):
        simulation = work(checked, named, folder, channels, cluster, monitor)
        if folder and report:
            with monitor.phase("Drawing the report"):
                write_simulation_report(folder)
    return simulation


def write_simulation_report(path: Path) -> Path:
    from cdta_gpu.report.page import write_simulation_page

    folder = SimulationFolder(path)
    with folder.lock():
        return write_simulation_page(path, *folder.read())


def compare(
    configs: Mapping[str, ConfigSource], layouts: LayoutSource | Iterable[LayoutSource]
) -> dict[str, Evaluation]:
    """`evaluate` on each of several named configs, each with its own baseline."""
    sources = listed_sources(layouts)
    return {name: evaluate(config, sources) for name, config in configs.items()}


def load_channels(config: ConfigSource) -> ChannelSet:
    """The config's channels in canonical form, read from its file or drawn from the model."""
    return channels_and_notes(load_config(config))[0]


@serial_blas()
def channels_and_notes(config: Config) -> tuple[ChannelSet, tuple[str, ...]]:
    """The notes are the channels' own, and those on how the config meets them."""
    if len(config.scenarios) > 1:
        raise InputError(
            "This config has several scenarios, each with its own channels. Use one with a single "
            "`channel`."
        )
    sources = open_sources(config)
    loaded = load_scenarios(config, sources)[0].tilted_drops()
    return loaded, distinct([*channel_notes(sources), *loaded.notes])
