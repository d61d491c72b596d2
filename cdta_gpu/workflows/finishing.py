"""From a search's outcome to the files of a finished run."""

import platform
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdta_gpu._version import __version__
from cdta_gpu.assess.details import gather_details
from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.judgement import validate
from cdta_gpu.assess.levels import Levels, check_levels
from cdta_gpu.config.schema import Config
from cdta_gpu.link.sinr import Streams
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import ScoredLayout, to_json
from cdta_gpu.results.scores_file import write_scores
from cdta_gpu.results.summary import ScenarioFacts, Summary, Verification
from cdta_gpu.search.context import Assignment
from cdta_gpu.search.outcome import SearchOutcome
from cdta_gpu.search.verify import VerifiedLeaders, verify
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.support.errors import AccuracyError


@dataclass(frozen=True, eq=False)
class Conclusion:
    config: Config
    task: Assignment
    evaluator: LayoutEvaluator

    def store(
        self, outcome: SearchOutcome, notes: Sequence[str], levels: Sequence[Levels]
    ) -> Summary:
        """Checks and judges the leaders. Writes all but the summary, and returns that.

        `levels` are the baseline's. Without one they are empty, and the winner's are taken.
        """
        config, task, evaluator = self.config, self.task, self.evaluator
        scenarios, baseline = evaluator.scenarios, evaluator.baseline
        with task.monitor.phase("Checking the leaders"):
            verdict = self._verdict(outcome)
        leaders = self._scored(verdict, verdict.leaders)
        nearest_miss = self._scored(verdict, verdict.nearest_miss)
        if evaluator.tilts_each:
            leaders = self._at_own_tilts(leaders)
        validation, stress = validate(config, scenarios, leaders, baseline, task.monitor)
        with task.monitor.phase("Storing the results"):
            self._write_files(outcome, leaders)
            if not levels:
                streams = evaluator.measure([*leaders, *nearest_miss][0])
                levels = measure_levels(config, scenarios, streams, "winner")
            facts = tuple(map(_describe_scenario, scenarios, levels))
        later = [x for x in (*level_warnings(scenarios, levels), *outcome.notes) if x not in notes]
        for note in later:
            task.monitor.note(note)

        evaluated, covering, above = outcome.totals.counts.tolist()
        checked = verdict.rescored
        return Summary(
            title=config.title,
            method=config.search.method,
            tilings=task.candidates.count,
            evaluated=evaluated,
            covering=covering,
            above_baseline=above if baseline else None,
            least_subarrays=task.candidates.tile_count.least,
            backend=outcome.backend_info.backend,
            device=outcome.backend_info.device,
            precision=outcome.backend_info.precision,
            backend_reason=outcome.backend_info.reason,
            baseline=baseline,
            best=leaders[0] if leaders else None,
            nearest_miss=nearest_miss[0] if nearest_miss else None,
            gain_in_sample_only=validation is None,
            validation=validation,
            stress=stress,
            search_tilt_deg=evaluator.tilt_deg,
            leaders=tuple(leaders),
            local=outcome.local,
            guided=outcome.guided,
            verification=Verification(
                len(checked.rows), checked.rate_error, checked.power_error_db
            ),
            scenarios=facts,
            config=config,
            versions=_versions(outcome.backend_info.backend),
            notes=(*notes, *later),
            seconds=time.monotonic() - task.began,
        )

    def _verdict(self, outcome: SearchOutcome) -> VerifiedLeaders:
        backends = " or ".join(
            sorted(self.task.folder.part_backends() or [outcome.backend_info.backend])
        )
        try:
            return verify(self.task.job, outcome.totals, backends)
        except AccuracyError:
            self.task.folder.discard_parts()
            raise

    def _scored(self, verdict: VerifiedLeaders, places: np.ndarray) -> list[ScoredLayout]:
        layout_of, checked = self.task.candidates.placements.layout, verdict.rescored
        return [
            self.evaluator.describe(layout_of(row["tiling"]), row, unserved, int(row["index"]))
            for row, unserved in zip(
                checked.rows[places], checked.unserved[places].tolist(), strict=True
            )
        ]

    def _at_own_tilts(self, leaders: Sequence[ScoredLayout]) -> list[ScoredLayout]:
        """The leaders, ranked again."""
        evaluator, tilted = self.evaluator, []
        with self.task.monitor.stage("Tilting", "leaders", len(leaders), quiet=True) as advance:
            for leader in leaders:
                tilt_deg = evaluator.own_tilt(leader.layout)
                is_same = tilt_deg == evaluator.tilt_deg
                tilted.append(
                    leader
                    if is_same
                    else evaluator.fast_score(leader.layout, tilt_deg, leader.index)
                )
                advance(1)
        return sorted(tilted, key=lambda leader: -evaluator.objective_of(leader))

    def _write_files(self, outcome: SearchOutcome, leaders: Sequence[ScoredLayout]) -> None:
        config, path, scenarios = self.config, self.task.folder.path, self.evaluator.scenarios
        if config.search.keep == "all":
            figures = ["mean_sum_rate", "min_power_dbm"]
            figures += ["covered_power_dbm"] * any(scenario.link.outage for scenario in scenarios)
            figures += ["p5_user_rate"] * self.task.job.problems[0].edge_rate
            layout_of = self.task.candidates.placements.layout
            write_scores(path / files.SCORES, outcome.ratings(), figures, layout_of)
        best = leaders[0] if leaders else None
        details, weights = gather_details(config, scenarios, best, self.evaluator.baseline)
        if weights:
            files.write_arrays(path / files.WEIGHTS, weights)
        files.write_arrays(
            path / files.DETAILS, outcome.totals.details() | outcome.details | details
        )
        size = {"columns": config.array.columns, "rows": config.array.rows}
        files.write_json(path / files.LAYOUTS, size | {"layouts": to_json(leaders)})


def measure_levels(
    config: Config, scenarios: Sequence[ScenarioChannels], streams: Sequence[Streams], whose: str
) -> list[Levels]:
    return [
        check_levels(
            scenario.drops.channels,
            power_mw,
            tx_power_dbm=scenario.link.tx_power_dbm,
            noise_dbm=scenario.link.noise_power_dbm,
            from_file=scenario.model is None,
            pattern_file=config.array.element is not None,
            whose=whose,
        )
        for scenario, (power_mw, _) in zip(scenarios, streams, strict=True)
    ]


def level_warnings(scenarios: Sequence[ScenarioChannels], levels: Sequence[Levels]) -> list[str]:
    return [
        f"{scenario.name}: {warning}" if len(scenarios) > 1 else warning
        for scenario, level in zip(scenarios, levels, strict=False)
        for warning in level.warnings
    ]


def _describe_scenario(scenario: ScenarioChannels, levels: Levels) -> ScenarioFacts:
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
