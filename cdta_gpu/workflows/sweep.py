"""A sweep from its points to a finished folder."""

import re
from collections.abc import Sequence, Set
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.assess.details import element_digest
from cdta_gpu.assess.evaluator import NoCommonScaleError
from cdta_gpu.assess.preparation import prepare_scenarios
from cdta_gpu.assess.survey import FOUND, Survey, survey
from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.config.points import PointConfig, label, repetition_notes
from cdta_gpu.config.schema import Config
from cdta_gpu.config.written import values_of
from cdta_gpu.report.run_answer import run_answer
from cdta_gpu.report.sweep_wording import short_label
from cdta_gpu.results import sweep_records as records
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.results.run_result import RunResult, load_run, load_search
from cdta_gpu.results.stored_files import POINTS, WorkStore
from cdta_gpu.results.sweep_folder import SweepFolder, point_name
from cdta_gpu.results.sweep_records import SweepPoint
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.channel_model import DrawnDrops
from cdta_gpu.study.checked_channels import (
    as_recorded,
)
from cdta_gpu.study.scenario_channels import Scenarios, channel_digest
from cdta_gpu.study.sources import ChannelSource, TooFewSubarraysError, least_subarrays
from cdta_gpu.study.unused_settings import ignored_by_simulation
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.digests import array_digest, digest_of
from cdta_gpu.support.errors import InputError, NoTilingError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.support.text import listed
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.workflows.planning import open_run_sources, plan_run
from cdta_gpu.workflows.revising import is_up_to_date
from cdta_gpu.workflows.run import run_search
from cdta_gpu.workflows.simulate import open_simulator, simulates
from cdta_gpu.workflows.sweep_summary import summarise_sweep

_KEPT_DROPS = 64
"""So many drawn drops of a network may stay in memory from point to point."""

_DRAWN_BYTES = 2**30
"""So much of the searches' and validations' drawn channels may stay too."""


@dataclass(frozen=True, eq=False)
class _CheckedPoint:
    """A point that has passed the checks.

    Attributes:
        refusal: its status and the reason, if it cannot be run with its count of sub-arrays.
        is_up_to_date: whether its folder is known to hold the finished run of these settings.
        search_only: the settings that its search uses and its simulation does not.
        inputs: the digest of its given channels and element patterns when it was checked.
    """

    settings: dict[str, Any]
    config: Config
    refusal: tuple[str, str] | None = None
    is_up_to_date: bool = False
    search_only: Set[str] = frozenset()
    inputs: str = ""


@dataclass(frozen=True, eq=False)
class _FinishedPoint:
    point: SweepPoint
    survey: Survey | None


@serial_blas()
def run_sweep(
    points: Sequence[PointConfig], out: Path, channels: Any, cluster: Any, monitor: Monitor
) -> None:
    """Leaves `out` finished, unless it raises. No point runs until all have been checked."""
    if channels is not None and any(k.startswith("channel") for x in points for k in x.settings):
        raise InputError("Channels from memory replace `channel`. Vary it without them.")
    simulator = open_simulator(points[0].config, out, cluster, monitor, kept_drops=_KEPT_DROPS)
    drawn = DrawnDrops(_DRAWN_BYTES)
    sweeper = _Sweeper(SweepFolder(out), channels, cluster, monitor, simulator, drawn)
    sweeper.folder.check()
    notes = repetition_notes(points)
    for note in notes:
        monitor.note(note)
    with monitor.stage("Checking the points", "points", len(points), quiet=True) as advance:
        checked_points = []
        for point in points:
            checked_points.append(sweeper.check(point))
            advance(1)
    with sweeper.folder.lock(), simulator:
        finished = []
        for number, checked in enumerate(checked_points, 1):
            monitor.note(
                f"Point {number} of {len(checked_points)}: {short_label(checked.settings)}"
            )
            finished.append(sweeper.finish(checked))
        recorded = as_recorded(points[0].config, channels)
        configs, rows = [x.config for x in checked_points], [x.point for x in finished]
        if ignored := _varied_for_the_search(checked_points):
            rows = [replace(row, search_decides=True) for row in rows]
            notes.append(
                f"The simulation does not use {listed(ignored)}. So the search's figures, in one "
                "sector alone, decide this sweep."
            )
        summary = summarise_sweep(recorded, configs, rows, [x.survey for x in finished], notes)
        sweeper.folder.finish(summary, rows, monitor.note)


@dataclass(frozen=True, eq=False)
class _Sweeper:
    folder: SweepFolder
    channels: Any
    cluster: Any
    monitor: Monitor
    simulator: Simulator
    drawn: DrawnDrops

    def check(self, point: PointConfig) -> _CheckedPoint:
        """Refuses all that the point's run would, except what makes it a row without a winner."""
        name = short_label(point.settings)
        title = f"{point.config.title}: {name}" if point.config.title else name
        checked = _CheckedPoint(point.settings, point.config.model_copy(update={"title": title}))
        try:
            return self._planned(replace(checked, config=_with_comparable_baseline(checked.config)))
        except InputError as error:
            raise type(error)(f"At {label(point.settings)}: {error}") from None

    def _planned(self, checked: _CheckedPoint) -> _CheckedPoint:
        folder = RunFolder(self._path(checked))
        try:
            context = plan_run(checked.config, folder, self.channels, self.cluster, Monitor())
        except NoTilingError:
            return replace(checked, inputs=_inputs_digest(checked.config, self._sources(checked)))
        except TooFewSubarraysError as error:
            return replace(checked, refusal=(records.TOO_FEW, str(error)))
        except NoCommonScaleError as error:
            if checked.config.baseline != "bars" or not checked.config.subarrays:
                raise
            return replace(checked, refusal=(records.NO_BASELINE, str(error)))
        config, sources = context.config, context.sources
        # Channels that the settings alone decide need not be drawn for these checks.
        has_files = config.array.element or any(isinstance(x.channels, ChannelSet) for x in sources)
        if has_files and folder.manifest():
            context.check_folder(context.channels_identity)
        is_finished = context.is_finished and not has_files
        return replace(
            checked,
            config=config,
            is_up_to_date=is_finished and is_up_to_date(context, load_search(folder.path)),
            search_only=ignored_by_simulation(config, sources)
            if simulates(config, sources)
            else set(),
            inputs=_inputs_digest(config, sources),
        )

    def finish(self, checked: _CheckedPoint) -> _FinishedPoint:
        array = checked.config.array
        sources = [] if checked.refusal else self._unchanged_sources(checked)
        status, message, result, scenarios = self._run(checked)
        if message:
            self.monitor.note(message)
        nearest = result and (result.summary["best"] or result.summary["nearest_miss"])
        point = SweepPoint(
            settings=checked.settings,
            folder=None if checked.refusal else f"{POINTS}/{point_name(checked.settings)}",
            status=status,
            message=message,
            notes=tuple(result.summary["notes"]) if result else (),
            subarrays=max(nearest["aggregation"]) if nearest else checked.config.subarrays,
            columns=array.columns,
            rows=array.rows,
            aspect=array.aspect,
            best=result.best if result else None,
            validation=result.validation if result else None,
            system=result.system if result else None,
        )
        if checked.refusal or not (found := self._survey(checked, point, sources, scenarios)):
            return _FinishedPoint(point, None)
        return _FinishedPoint(_with_survey(point, found), found)

    def _path(self, checked: _CheckedPoint) -> Path:
        return self.folder.point_path(checked.settings)

    def _sources(self, checked: _CheckedPoint) -> list[ChannelSource]:
        return open_run_sources(checked.config, RunFolder(self._path(checked)), self.channels)[0]

    def _unchanged_sources(self, checked: _CheckedPoint) -> list[ChannelSource]:
        with self.monitor.phase("Reading the channels"):
            sources = self._sources(checked)
            if _inputs_digest(checked.config, sources) != checked.inputs:
                raise InputError(
                    f"At {label(checked.settings)}: a channel file or element pattern has changed "
                    "since the sweep began, so the points could not be compared. Restore it and "
                    "repeat the sweep, or sweep again in a new folder."
                )
        return sources

    def _run(self, checked: _CheckedPoint) -> tuple[str, str | None, RunResult | None, Scenarios]:
        """The status, its message, the result, and the scenarios if the run loaded them."""
        scenarios: Scenarios = ()
        if checked.refusal:
            return *checked.refusal, None, scenarios
        try:
            if not checked.is_up_to_date:
                scenarios = run_search(
                    checked.config,
                    self._path(checked),
                    self.channels,
                    self.cluster,
                    self.monitor,
                    self.simulator,
                    self.drawn,
                )
        except NoTilingError as error:
            return records.NO_TILING, str(error), None, scenarios
        result = load_run(self._path(checked))
        if result.best is None:
            answer = run_answer(result)
            covers = result.summary["nearest_miss"]["covers"]
            status = records.HIGH_SIDE_LOBES if covers else records.NO_COVERAGE
            return status, f"{answer.decision} {answer.reason}", result, scenarios
        return records.DONE, None, result, scenarios

    def _survey(
        self,
        checked: _CheckedPoint,
        point: SweepPoint,
        sources: Sequence[ChannelSource],
        scenarios: Scenarios,
    ) -> Survey | None:
        """A point without a winner has one too, if its count is known and serves the users."""
        config, path = checked.config, self.folder.survey_path(checked.settings)
        sizes = [source.size for source in sources]
        if not point.subarrays or point.subarrays < least_subarrays(sizes):
            return None
        baseline = find_baseline(config, sizes)[0]
        unused = {"title", "compute", "system", "emission", "design"}
        basis = [
            config.model_dump(mode="json", exclude=unused, exclude_defaults=True),
            [baseline and baseline.digest, point.best and point.best.aggregation],
            point.best and point.best.electrical_downtilt_deg,
            checked.inputs,
            [field.name for field in fields(Survey)],
        ]
        store, digest = WorkStore(self.folder.path, self.monitor.note), digest_of(basis)
        if (arrays := store.read(path, digest)) is None:
            monitor = self.monitor
            scenarios = scenarios or prepare_scenarios(
                config, sources, baseline, monitor, self.drawn
            )
            with closing(scenarios[0].engine):
                found = survey(config, scenarios, baseline, point.best, point.subarrays, monitor)
            arrays = vars(found)
            store.write(path, digest, arrays)
        return Survey(**arrays)


def _varied_for_the_search(points: Sequence[_CheckedPoint]) -> list[str]:
    """The varied settings that would change nothing in the simulation, but do in the search."""
    keys = {re.sub(r"^scenarios\.\d+\.", "", key) for point in points for key in point.settings}
    values = [[values_of(x.config, own) for own in x.config.all_scenarios()] for x in points]

    def is_varied(name: str) -> bool:
        is_named = any(f"{name}.".startswith(f"{x}.") or x.startswith(f"{name}.") for x in keys)
        return is_named and len({repr([x.get(name) for x in own]) for own in values}) > 1

    return sorted(filter(is_varied, {name for point in points for name in point.search_only}))


def _inputs_digest(config: Config, sources: Sequence[ChannelSource]) -> str:
    """Covers what the settings do not show: given channels, and the element's pattern."""
    given = [x for s in sources for x in (s.channels, s.held_out) if isinstance(x, ChannelSet)]
    basis: list[Any] = [
        (channel_digest(x), int(x.subcarriers), np.asarray(x.stretches).tolist()) for x in given
    ]
    basis += [source.included_tilt_deg for source in sources]
    basis += [array_digest(source.network.channels) for source in sources if source.network]
    basis.append(element_digest(config, any(source.model for source in sources)))
    return digest_of(basis)


def _with_comparable_baseline(config: Config) -> Config:
    """Even bars, where the default baseline would not have the count that `subarrays` fixes."""
    if config.baseline != "auto" or not config.subarrays:
        return config
    usual = find_baseline(config, [])[0]  # for any users
    if usual and usual.subarrays == config.subarrays:
        return config
    return config.model_copy(update={"baseline": "bars"})


def _with_survey(point: SweepPoint, found: Survey) -> SweepPoint:
    every = [found.rated(place) for place in range(len(found.names))]
    rated = [x for x in every if x.layout.subarrays == point.subarrays]
    return replace(
        point,
        transceivers=point.subarrays and point.subarrays * int(found.polarisations),
        source=str(found.source),
        drops=int(found.drops),
        independent_drops=int(found.independent),
        found=next((x for x in rated if x.name == FOUND), None),
        regular=next((x for x in rated if x.name != FOUND), None),
        gain_over_regular=found.against(found, 1, True) if len(rated) == 2 else None,
        fully_digital_mean_sum_rate=float(found.rates[0, -1]),
        larger_regular=tuple(every[len(rated) :]),
    )
