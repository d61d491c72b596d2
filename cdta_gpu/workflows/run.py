"""One run from config to finished folder."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.judgement import validate
from cdta_gpu.assess.preparation import prepare_scenarios
from cdta_gpu.backends.registry import Compute
from cdta_gpu.config.schema import Config
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_result import load_run
from cdta_gpu.results.summary import EmptySummary, Revision
from cdta_gpu.search import methods
from cdta_gpu.search.context import Assignment
from cdta_gpu.search.outcome import SearchStopped
from cdta_gpu.search.running_summary import RunningSummary
from cdta_gpu.search.scorer import ScoringJob
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.study.scenario_channels import ScenarioChannels, channel_notes
from cdta_gpu.support.cores import serial_blas
from cdta_gpu.support.errors import NoTilingError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.workflows.finishing import Conclusion, level_warnings, measure_levels
from cdta_gpu.workflows.identity import channels_identity, difference, is_extended
from cdta_gpu.workflows.interruption import SearchInterrupted
from cdta_gpu.workflows.planning import plan_run

_LOCAL_TABLE_BYTES = 3 * 2**30
"""A local search comes back to every drop with each small batch, so it holds a larger table."""


@serial_blas()
def run_search(config: Config, out: Path, channels: Any, cluster: Any, monitor: Monitor) -> None:
    """Leaves `out` finished, unless it raises."""
    began, folder = time.monotonic(), files.RunFolder(out)
    try:
        plan = plan_run(config, folder, channels, cluster, monitor)
    except NoTilingError as error:
        with folder.lock():
            folder.check(lambda _manifest: "other settings (tiles)")
            empty = EmptySummary(title=config.title, notes=(str(error),), config=config)
            files.write_json(out / files.SUMMARY, to_json(empty))
        raise
    config, candidates = plan.config, plan.candidates
    scenarios = prepare_scenarios(config, plan.sources, plan.baseline, monitor)
    with monitor.phase("Checking the channels"):
        wanted = plan.identity | channels_identity(scenarios)
    check = partial(folder.check, lambda stored: difference(stored, wanted))
    check()
    recorded = config if channels is None else config.model_copy(update={"channel": None})
    if candidates is None:
        _revise(recorded, scenarios, folder, monitor)
        return

    with monitor.phase("Scoring the baseline"):
        evaluator = LayoutEvaluator(scenarios, config, plan.baseline)
        evaluator.require_common_scale()
        notes = [*channel_notes(config, scenarios), *candidates.notes, *plan.notes]
        levels = []
        if plan.baseline:
            levels = measure_levels(config, scenarios, evaluator.baseline_streams, "baseline")
        notes = list(dict.fromkeys([*notes, *level_warnings(scenarios, levels)]))
    for note in notes:
        monitor.note(note)

    with folder.lock():
        check()
        if folder.finished and not is_extended(folder.manifest() or {}, wanted):
            return
        job, begin = _job(config, candidates, evaluator), partial(folder.begin, wanted)
        task = Assignment(
            job, candidates, plan.baseline, config.search, folder, begin, cluster, monitor, began
        )
        try:
            with monitor.phase("Preparing the search"):
                outcome = methods.search(task)
        except SearchStopped as stop:
            raise _interruption(stop.totals, candidates, evaluator) from None
        try:
            summary = Conclusion(config, task, evaluator).store(outcome, notes, levels)
        except KeyboardInterrupt:
            raise _interruption(outcome.totals, candidates, evaluator) from None
        files.write_json(out / files.SUMMARY, to_json(replace(summary, config=recorded)))
        if config.search.method == "exhaustive":  # any other can be continued from its parts
            folder.discard_parts()


def _job(config: Config, candidates: Candidates, evaluator: LayoutEvaluator) -> ScoringJob:
    edge_rate, rating = config.search.objective == "p5_user_rate", evaluator.baseline_rating
    matrix = candidates.placements.matrix
    job = ScoringJob(
        tuple(
            scenario.problem(matrix, candidates.tiles, edge_rate)
            for scenario in evaluator.scenarios
        ),
        evaluator.objective,
        None if rating is None else float(rating["objective"]),
        config.search.top_k,
        Compute(**config.compute.model_dump()),
    )
    return replace(job, table_bytes=_LOCAL_TABLE_BYTES) if config.search.method == "local" else job


def _interruption(
    totals: RunningSummary, candidates: Candidates, evaluator: LayoutEvaluator
) -> SearchInterrupted:
    """The search works out only what its objective needs, so the best so far is scored again."""
    best = None
    for row in totals.leader:
        layout = candidates.placements.layout(row["tiling"])
        best = evaluator.fast_score(layout, evaluator.tilt_deg, int(row["index"]))
    return SearchInterrupted(totals.evaluated, best)


def _revise(
    config: Config, scenarios: Sequence[ScenarioChannels], folder: files.RunFolder, monitor: Monitor
) -> None:
    """Applies to a finished run the settings that do not decide its search."""
    result = load_run(folder.path)
    rejudged = config.validation != result.config.validation
    if not rejudged and config.title == result.config.title:
        monitor.note(f"{folder.path} already holds this search, finished.")
        folder.clear_drafts()
        return
    monitor.note(f"{folder.path} already holds this search, and is brought up to the new settings.")
    with folder.lock():
        validation, stress = result.validation, result.stress or None
        if rejudged:
            validation, stress = validate(
                config, scenarios, result.leaders, result.baseline, monitor
            )
        revision = Revision(
            title=config.title,
            gain_in_sample_only=validation is None,
            validation=validation,
            stress=stress,
            config=result.config.model_copy(
                update={"title": config.title, "validation": config.validation}
            ),
        )
        folder.discard_report()
        files.write_json(folder.path / files.SUMMARY, result.summary | to_json(revision))
