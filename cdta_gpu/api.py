"""The functions that the package exports, and that the command line is built on."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.preparation import load_scenarios, prepare_scenarios
from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels
from cdta_gpu.config.loading import ConfigSource, Overrides, load_config
from cdta_gpu.config.points import Vary, sweep_points
from cdta_gpu.config.schema import Array, Config
from cdta_gpu.results.export import export_run
from cdta_gpu.results.folder import REPORT, SUMMARY, RunFolder, refuse_sweep
from cdta_gpu.results.recorded_designs import excitations_of
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.run_result import RunResult, load_run
from cdta_gpu.results.simulation_folder import SimulationFolder
from cdta_gpu.results.sweep_result import SweepResult, load_sweep
from cdta_gpu.results.system_records import Recommendation, SimulatedLayout, Simulation
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.study.checked_channels import (
    channel_notes,
    with_given_spacing,
)
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named, feed_notes, given_design, read_designs, remade
from cdta_gpu.study.sources import open_sources, require_subarrays
from cdta_gpu.study.unused_settings import unused_notes, unused_settings
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.monitor import Monitor, terminal_monitor
from cdta_gpu.support.notes import distinct
from cdta_gpu.support.text import printable
from cdta_gpu.tiling.files.feeds import StoredLayout
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.workflows.run import run_search
from cdta_gpu.workflows.simulate import run_simulation
from cdta_gpu.workflows.sweep import run_sweep

PathLike = str | os.PathLike[str]
Result = TypeVar("Result", RunResult, SweepResult)
LayoutSource = Layout | ScoredLayout | SimulatedLayout | Recommendation | np.ndarray | PathLike
"""A layout or a result with one, an aggregation vector, a layout file, or a run folder."""


@dataclass(frozen=True)
class Evaluation:
    """Given layouts on one config's channels, in the order given."""

    layouts: tuple[ScoredLayout, ...]
    baseline: ScoredLayout | None
    notes: tuple[str, ...]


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
) -> list[Path]:
    """Writes a layout with its element positions, and the winner's weights. Returns the files.

    The notes of `cdta export`, such as a carrier that had to be assumed, are warnings here.

    Args:
        result: a run, or its folder.
        out: a .csv, .json or .mat file.
        rank: which leader, from 1; by default the winner.
        index: any tiling instead, by its row in the scores.
        frequency_hz: the carrier, which given channels do not show.
        recommendation: write the recommended layout and tilt instead.
        baseline: write the baseline instead.
    """
    finished = result if isinstance(result, RunResult) else load_run(result)
    paths, notes = export_run(
        finished, Path(out), rank, index, frequency_hz, recommendation, baseline
    )
    for note in notes:
        note = note.replace("--recommendation", "recommendation=True")
        warnings.warn(note.replace("--frequency-hz", "frequency_hz"), stacklevel=2)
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


@serial_blas()
def evaluate_designs(config: Config, named: Sequence[Named], channels: Any = None) -> Evaluation:
    sources = open_sources(config, channels)
    config = with_given_spacing(config, sources)
    named = remade(named, config.array)
    designs = [design for _, design in named]
    sizes = [source.size for source in sources]
    for number, design in enumerate(designs, 1):
        require_subarrays(sizes, design.subarrays, f"layout {number} has")
    baseline, notes = find_baseline(config, sizes, designs)
    scenarios = prepare_scenarios(config, sources, baseline, Monitor())
    evaluator = LayoutEvaluator(scenarios, config, baseline)
    scored = tuple(map(evaluator.score, designs))

    used = [(*x, own.electrical_downtilt_deg) for x, own in zip(named, scored, strict=True)]
    if baseline and evaluator.baseline:
        used.append(("the baseline", baseline, evaluator.baseline.electrical_downtilt_deg))
    notes += feed_notes(used, config.array, evaluator.tilt_deg)
    notes += unused_notes(
        unused_settings(
            config, sources, "evaluate", has_layouts=True, from_memory=channels is not None
        )
    )
    return Evaluation(scored, evaluator.baseline, distinct([*channel_notes(sources), *notes]))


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
    checked, monitor = load_config(config), terminal_monitor() if progress else Monitor()
    named = [] if layouts is None else name_designs(checked, layouts)
    folder = None if out is None else Path(out)
    with monitor.phase("Working"):
        simulation = run_simulation(checked, named, folder, channels, cluster, monitor)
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
    sources = _listed(layouts)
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


def name_designs(config: Config, sources: LayoutSource | Iterable[LayoutSource]) -> list[Named]:
    """Every design of the sources, each with the name of its file, or else its number."""
    named: list[Named] = []
    for source in _listed(sources):
        if isinstance(source, str | os.PathLike):
            refuse_sweep(Path(source))
            path = Path(source) / SUMMARY if os.path.isdir(source) else Path(source)
            name, found = printable(os.fspath(source)), read_designs(path, config.array)
        else:
            name, found = f"layout {len(named) + 1}", [_as_design(source, config.array)]
        named += [(name + f" {n}" * (len(found) > 1), x) for n, x in enumerate(found, 1)]
    if not named:
        raise InputError("There are no layouts to score. Give at least one.")
    return named


def _as_design(source: Any, array: Array) -> Design:
    """A result keeps its feed, and a shaped feed its tilt, as they would in a file."""
    if not isinstance(source, ScoredLayout | SimulatedLayout | Recommendation):
        return Design(_as_layout(source, array.places))
    layout, excitations = _as_layout(source.layout, array.places), excitations_of(source)
    if excitations is None:
        return Design(layout)
    return given_design(StoredLayout(layout, excitations, source.electrical_downtilt_deg), array)


def _listed(sources: Any) -> list[Any]:
    if isinstance(sources, str | np.ndarray) or not isinstance(sources, Iterable):
        return [sources]
    items = list(sources)
    is_vector = items and all(isinstance(item, int | np.integer) for item in items)
    return [items] if is_vector else items


def _as_layout(source: Any, places: np.ndarray) -> Layout:
    labels = np.asarray(source.aggregation if isinstance(source, Layout) else source)
    turned = isinstance(source, Layout) and (source.rows, source.columns) != places.shape
    if turned or labels.shape != (places.size,) or labels.dtype.kind not in "iu":
        raise InputError(
            f"A layout for {places.shape[1]} columns × {places.shape[0]} rows is a Layout of that "
            f"size or a flat vector of {places.size} whole numbers. Give one of those."
        )
    grid = labels.reshape(places.shape)
    if ((grid > 0) != places).any() or (grid < 0).any():
        raise InputError(
            "The layout does not cover the aperture exactly. Label every element from 1 up, and "
            "every place outside the aperture 0."
        )
    if len(np.unique(grid[places])) == grid.max():
        return Layout(places.shape[1], places.shape[0], tuple(labels.tolist()))
    return Layout.from_grid(grid)
