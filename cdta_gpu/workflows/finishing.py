"""From a search's outcome to the files of a finished run."""

import platform
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu._version import __version__
from cdta_gpu.assess.details import gather_details
from cdta_gpu.assess.validation import validate
from cdta_gpu.config.schema import Config
from cdta_gpu.link.sinr import Streams
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import ScoredLayout, to_json
from cdta_gpu.results.scores_file import write_scores
from cdta_gpu.results.stored_files import write_arrays
from cdta_gpu.results.summary import ScenarioFacts, Summary
from cdta_gpu.search.context import RunContext, SearchOutcome
from cdta_gpu.search.verify import verify
from cdta_gpu.study.given_designs import feed_notes
from cdta_gpu.study.levels import measure_levels
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.workflows.simulate import simulates


def finish(context: RunContext, outcome: SearchOutcome, notes: Sequence[str]) -> Summary:
    """Checks and validates the leaders. Writes every file but the summary, which it returns."""
    config, evaluator = context.config, context.evaluator
    scenarios, baseline = evaluator.scenarios, evaluator.baseline
    with context.monitor.phase("Checking the leaders"):
        leaders, nearest_miss, verification = verify(context, outcome)
    if evaluator.tilts_each:
        with context.monitor.phase("Choosing the leaders' tilts"):
            leaders = evaluator.at_own_tilts(leaders)
    validation, stress = validate(config, scenarios, leaders, baseline, context.monitor)
    with context.monitor.phase("Storing the results"):
        _write_files(context, outcome, leaders)
        streams = evaluator.baseline_streams or evaluator.streams([*leaders, *nearest_miss][0])
        whose = "baseline" if baseline else "winner"
        facts = tuple(
            _describe_scenario(scenario, own, whose)
            for scenario, own in zip(scenarios, streams, strict=True)
        )
    later = [x for x in (*_baseline_notes(context), *outcome.notes) if x not in notes]
    for note in later:
        context.monitor.note(note)

    evaluated, covering, above = outcome.totals.counts.tolist()
    return Summary(
        title=config.title,
        method=config.search.method,
        tilings=context.candidates.count,
        evaluated=evaluated,
        covering=covering,
        above_baseline=above if baseline else None,
        least_subarrays=context.candidates.tile_count.least,
        backend=outcome.backend_info.backend,
        device=outcome.backend_info.device,
        precision=outcome.backend_info.precision,
        backend_reason=outcome.backend_info.reason,
        baseline=baseline,
        best=leaders[0] if leaders else None,
        nearest_miss=nearest_miss[0] if nearest_miss else None,
        baseline_within_limit=None if leaders else _baseline_within_limit(context),
        gain_in_sample_only=validation is None,
        validation=validation,
        stress=stress,
        search_tilt_deg=evaluator.tilt_deg,
        leaders=tuple(leaders),
        local=outcome.local,
        guided=outcome.guided,
        verification=verification,
        scenarios=facts,
        config=config,
        versions=_versions(outcome.backend_info.backend),
        notes=(*notes, *later),
        input_notes=context.input_notes,
        seconds=time.monotonic() - context.began,
    )


def _write_files(
    context: RunContext, outcome: SearchOutcome, leaders: Sequence[ScoredLayout]
) -> None:
    config, path, scenarios = context.config, context.folder.path, context.evaluator.scenarios
    if config.search.keep == "all":
        figures = ["mean_sum_rate", "min_power_dbm"]
        figures += ["covered_power_dbm"] * any(scenario.link.outage for scenario in scenarios)
        figures += [config.search.objective] * config.search.maximised.needs_user_rates
        layout_of = context.candidates.placements.layout
        write_scores(path / files.SCORES, outcome.ratings(), figures, layout_of)
    best = leaders[0] if leaders else None
    details, weights = gather_details(config, scenarios, best, context.evaluator.baseline)
    if weights:
        write_arrays(path / files.WEIGHTS, weights)
    write_arrays(path / files.DETAILS, outcome.totals.details() | outcome.details | details)
    write_layouts(path, config, to_json(leaders))


def write_layouts(folder: Path, config: Config, leaders: Sequence[dict[str, Any]]) -> None:
    size = {"columns": config.array.columns, "rows": config.array.rows}
    files.write_json(folder / files.LAYOUTS, size | {"layouts": leaders})


def _baseline_notes(context: RunContext) -> list[str]:
    """Of a tilt in the baseline's file. Where a simulation follows, that gives them."""
    given, scored, config = context.baseline, context.evaluator.baseline, context.config
    if not (given and scored) or simulates(config, context.sources):
        return []
    used = [("the baseline", given, scored.electrical_downtilt_deg)]
    return feed_notes(used, config.array, context.evaluator.tilt_deg)


def _baseline_within_limit(context: RunContext) -> ScoredLayout | None:
    """The baseline at the best tilt at which it meets the side-lobe limit, if there is any."""
    if not (context.baseline and context.evaluator.side_lobe_limit):
        return None
    scored = context.evaluator.score(context.baseline)
    return scored if scored.meets_side_lobe_limit else None


def _describe_scenario(scenario: ScenarioChannels, streams: Streams, whose: str) -> ScenarioFacts:
    noise_dbm = scenario.link.noise_power_dbm
    levels = measure_levels(scenario.drops.channels, streams.power_mw, noise_dbm, whose)
    entries, users, ports = scenario.drops.channels.shape[:3]
    return ScenarioFacts(
        name=scenario.name,
        built_in=scenario.model is not None,
        drops=entries // int(scenario.drops.subcarriers),
        subcarriers=int(scenario.drops.subcarriers),
        users=users,
        streams=users * ports,
        tx_power_dbm=scenario.link.tx_power_dbm,
        noise_dbm=scenario.link.noise_power_dbm,
        coverage_dbm=scenario.link.coverage_dbm,
        outage=scenario.link.outage,
        channel_sha256=scenario.sha256,
        has_interference=scenario.drops.interference_dbm is not None,
        included_tilt_deg=scenario.drops.electrical_downtilt_deg,
        median_path_gain_db=levels.path_gain_db,
        median_snr_db=levels.snr_db,
        levels=levels.statement,
    )


def _versions(backend: str) -> dict[str, str]:
    versions = {
        "cdta-gpu": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
    }
    if library := sys.modules.get(backend):
        versions[backend] = getattr(library, "__version__", "unknown")
    return versions
