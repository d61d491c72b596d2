"""One run from config to finished folder."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.assess.tilt import covering_tilt
from cdta_gpu.config.schema import Config
from cdta_gpu.link.scores import FLOAT64_TOLERANCE
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import ScoredLayout, to_json
from cdta_gpu.results.run_result import load_search
from cdta_gpu.results.summary import SIMULATION_DIGEST, empty_summary
from cdta_gpu.search.context import RunContext, SearchOutcome, SearchStopped
from cdta_gpu.search.exhaustive import search_all
from cdta_gpu.search.identity import COVERAGE_TILT
from cdta_gpu.search.local import search_locally
from cdta_gpu.search.running_summary import RunningSummary
from cdta_gpu.study.channel_model import DrawnDrops
from cdta_gpu.study.checked_channels import (
    as_recorded,
)
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import Scenarios
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.errors import NoTilingError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.support.notes import distinct
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.workflows.finishing import finish
from cdta_gpu.workflows.planning import plan_run
from cdta_gpu.workflows.revising import revise
from cdta_gpu.workflows.simulate import add_simulation, check_run_simulation, outdated_simulation

_NEAR_MISSES = 4
"""So many of the tilings that come nearest to coverage are tried at other tilts."""


class SearchInterrupted(KeyboardInterrupt):
    """Ctrl-C during a search. The same call on the same folder goes on from what is stored.

    Attributes:
        evaluated: how many tilings are scored and stored.
        best: the best of them that meets coverage, by the backend's own figures.
    """

    def __init__(self, evaluated: int, best: ScoredLayout | None) -> None:
        super().__init__(f"stopped after {evaluated:,} tilings")
        self.evaluated, self.best = evaluated, best


@serial_blas()
def run_search(
    config: Config,
    out: Path,
    channels: Any,
    cluster: Any,
    monitor: Monitor,
    simulator: Simulator | None = None,
    drawn: DrawnDrops | None = None,
) -> Scenarios:
    """Leaves `out` finished, unless it raises. A sweep's points share `simulator` and `drawn`."""
    folder = files.RunFolder(out)
    try:
        context = plan_run(config, folder, channels, cluster, monitor, drawn)
    except NoTilingError as error:
        with folder.lock():
            folder.check(lambda _manifest: "other settings (tiles)")
            files.write_json(out / files.SUMMARY, to_json(empty_summary(config, str(error))))
        raise
    config = context.config
    check_run_simulation(context)
    with monitor.phase("Checking the channels"):
        context.check_folder(context.channels_identity)
    recorded = as_recorded(config, channels)
    with closing(context.engine):
        if context.is_finished:
            revise(context, recorded)
        else:
            _search_and_finish(context, recorded)
    try:
        add_simulation(context, simulator)
    except KeyboardInterrupt:
        result = load_search(out)
        raise SearchInterrupted(result.evaluated, result.best) from None
    return context.scenarios


def _search_and_finish(context: RunContext, recorded: Config) -> None:
    config, folder, monitor = context.config, context.folder, context.monitor
    with monitor.phase("Scoring the baseline"):
        context.evaluator.require_common_scale()
    notes = distinct([*context.input_notes, *context.candidates.notes, *context.notes])
    for note in notes:
        monitor.note(note)

    with folder.lock():
        context.check_folder(context.tilings_identity, context.channels_identity)
        if context.is_finished:
            return
        try:
            with monitor.phase("Preparing the search"):
                outcome = _search(context)
                if (tilt_deg := _tilt_for_coverage(context, outcome.totals)) is not None:
                    context = context.at_coverage_tilt(tilt_deg)
                    monitor.note(*_coverage_notes(context))
                    reason = "holds the search at the first tilt"
                    folder.restart({COVERAGE_TILT: tilt_deg}, reason, monitor.note)
                    outcome = _search(context)
        except SearchStopped as stop:
            raise _interruption(context, stop.totals) from None
        try:
            summary = finish(context, outcome, [*notes, *_coverage_notes(context)])
        except KeyboardInterrupt:
            raise _interruption(context, outcome.totals) from None
        stored = to_json(replace(summary, config=recorded)) | {SIMULATION_DIGEST: None}
        files.write_json(folder.path / files.SUMMARY, stored | outdated_simulation(context, stored))
        if config.search.method == "exhaustive":  # any other can be continued from its parts
            folder.discard_parts()


def _search(context: RunContext) -> SearchOutcome:
    """By the config's method, which is no longer `auto`."""
    method, space = context.config.search.method, context.candidates.space
    if method == "guided":
        from cdta_gpu.search.guided.search import search_guided

        return search_guided(context)
    return search_locally(context) if method == "local" or not space else search_all(context, space)


def _tilt_for_coverage(context: RunContext, totals: RunningSummary) -> float | None:
    """Under `auto`, a tilt that serves coverage better than the first, at which no tiling covers.

    The first tilt cannot allow for coverage: only the search shows whether any tiling has it.
    """
    evaluator = context.evaluator
    if len(totals.leader) or not evaluator.tilts_each or context.coverage_tilt_deg is not None:
        return None
    rows = np.concatenate([totals.widest, totals.front[::-1][:_NEAR_MISSES]])
    layouts = list(dict.fromkeys(map(context.candidates.placements.layout, rows["tiling"])))
    with context.monitor.phase("Choosing a tilt for coverage"):
        tilt_deg, merit = covering_tilt(
            context.scenarios, list(map(Design, layouts)), evaluator.ranking, context.config
        )
    is_better = merit >= 0 or merit > rows["margin_db"].max() + FLOAT64_TOLERANCE.power_db
    return float(tilt_deg) if is_better and tilt_deg != evaluator.tilt_deg else None


def _coverage_notes(context: RunContext) -> list[str]:
    if context.coverage_tilt_deg is None:
        return []
    limit = " and the side-lobe limit" * (context.config.search.max_side_lobe_db is not None)
    return [
        f"No tiling met coverage{limit} at the baseline's best downtilt of "
        f"{context.scenarios[0].tilt_deg:g}°, so the search is repeated at "
        f"{context.coverage_tilt_deg:g}°."
    ]


def _interruption(context: RunContext, totals: RunningSummary) -> SearchInterrupted:
    """The search computes only what its objective needs, so the best so far is scored again."""
    best, evaluator = None, context.evaluator
    for row in totals.leader:
        layout = context.candidates.placements.layout(row["tiling"])
        best = evaluator.fast_score(Design(layout), int(row["index"]))
    return SearchInterrupted(totals.evaluated, best)
