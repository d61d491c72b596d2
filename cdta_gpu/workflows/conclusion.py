"""From a search's outcome to the files of a finished run."""

import platform
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cdta_gpu._version import __version__
from cdta_gpu.assess.appraisal import Appraiser
from cdta_gpu.assess.details import gather_details
from cdta_gpu.assess.judgement import judge
from cdta_gpu.assess.levels import Levels, judge_levels
from cdta_gpu.config.schema import Config
from cdta_gpu.link.sinr import Streams
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import ScoredLayout, to_json
from cdta_gpu.results.scores_file import write_scores
from cdta_gpu.results.summary import ScenarioFacts, Summary, Verification
from cdta_gpu.search.assignment import Assignment
from cdta_gpu.search.outcome import Outcome
from cdta_gpu.search.verify import Verdict, verify
from cdta_gpu.study.cases import Case
from cdta_gpu.support.errors import AccuracyError


@dataclass(frozen=True, eq=False)
class Conclusion:
    config: Config
    task: Assignment
    appraiser: Appraiser

    def store(self, outcome: Outcome, notes: Sequence[str], levels: Sequence[Levels]) -> Summary:
        """Checks and judges the leaders. Writes all but the summary, and returns that.

        `levels` are the baseline's. Without one they are empty, and the winner's are taken.
        """
        config, task, appraiser = self.config, self.task, self.appraiser
        cases, baseline = appraiser.cases, appraiser.baseline
        with task.watcher.phase("Checking the leaders"):
            verdict = self._verdict(outcome)
        leaders = self._scored(verdict, verdict.leaders)
        nearest_miss = self._scored(verdict, verdict.nearest_miss)
        if appraiser.tilts_each:
            leaders = self._at_own_tilts(leaders)
        validation, stress = judge(config, cases, leaders, baseline, task.watcher)
        with task.watcher.phase("Storing the results"):
            self._write_files(outcome, leaders)
            if not levels:
                streams = appraiser.measure([*leaders, *nearest_miss][0])
                levels = measure_levels(config, cases, streams, "winner")
            facts = tuple(map(_describe_case, cases, levels))
        later = [x for x in (*level_warnings(cases, levels), *outcome.notes) if x not in notes]
        for note in later:
            task.watcher.note(note)

        evaluated, covering, above = outcome.tally.counts.tolist()
        checked = verdict.rescored
        return Summary(
            title=config.title,
            method=config.search.method,
            tilings=task.candidates.count,
            evaluated=evaluated,
            covering=covering,
            above_baseline=above if baseline else None,
            least_subarrays=task.candidates.tile_count.least,
            backend=outcome.engine.backend,
            device=outcome.engine.device,
            precision=outcome.engine.precision,
            backend_reason=outcome.engine.reason,
            baseline=baseline,
            best=leaders[0] if leaders else None,
            nearest_miss=nearest_miss[0] if nearest_miss else None,
            gain_in_sample_only=validation is None,
            validation=validation,
            stress=stress,
            search_tilt_deg=appraiser.tilt_deg,
            leaders=tuple(leaders),
            local=outcome.local,
            guided=outcome.guided,
            verification=Verification(
                len(checked.rows), checked.rate_error, checked.power_error_db
            ),
            scenarios=facts,
            config=config,
            versions=_versions(outcome.engine.backend),
            notes=(*notes, *later),
            seconds=time.monotonic() - task.began,
        )

    def _verdict(self, outcome: Outcome) -> Verdict:
        backends = " or ".join(sorted(self.task.folder.part_backends() or [outcome.engine.backend]))
        try:
            return verify(self.task.job, outcome.tally, backends)
        except AccuracyError:
            self.task.folder.discard_parts()
            raise

    def _scored(self, verdict: Verdict, places: np.ndarray) -> list[ScoredLayout]:
        layout_of, checked = self.task.candidates.placements.layout, verdict.rescored
        return [
            self.appraiser.describe(layout_of(row["tiling"]), row, unserved, int(row["index"]))
            for row, unserved in zip(
                checked.rows[places], checked.unserved[places].tolist(), strict=True
            )
        ]

    def _at_own_tilts(self, leaders: Sequence[ScoredLayout]) -> list[ScoredLayout]:
        """The leaders, ranked again."""
        appraiser, tilted = self.appraiser, []
        with self.task.watcher.stage("Tilting", "leaders", len(leaders), quiet=True) as advance:
            for leader in leaders:
                tilt_deg = appraiser.own_tilt(leader.layout)
                is_same = tilt_deg == appraiser.tilt_deg
                tilted.append(
                    leader if is_same else appraiser.gauge(leader.layout, tilt_deg, leader.index)
                )
                advance(1)
        return sorted(tilted, key=lambda leader: -appraiser.objective_of(leader))

    def _write_files(self, outcome: Outcome, leaders: Sequence[ScoredLayout]) -> None:
        config, path, cases = self.config, self.task.folder.path, self.appraiser.cases
        if config.search.keep == "all":
            figures = ["mean_sum_rate", "min_power_dbm"]
            figures += ["covered_power_dbm"] * any(case.link.outage for case in cases)
            figures += ["p5_user_rate"] * self.task.job.problems[0].edge_rate
            layout_of = self.task.candidates.placements.layout
            write_scores(path / files.SCORES, outcome.ratings(), figures, layout_of)
        best = leaders[0] if leaders else None
        details, weights = gather_details(config, cases, best, self.appraiser.baseline)
        if weights:
            files.write_arrays(path / files.WEIGHTS, weights)
        files.write_arrays(
            path / files.DETAILS, outcome.tally.details() | outcome.details | details
        )
        size = {"columns": config.array.columns, "rows": config.array.rows}
        files.write_json(path / files.LAYOUTS, size | {"layouts": to_json(leaders)})


def measure_levels(
    config: Config, cases: Sequence[Case], streams: Sequence[Streams], whose: str
) -> list[Levels]:
    return [
        judge_levels(
            case.drops.channels,
            power_mw,
            tx_power_dbm=case.link.tx_power_dbm,
            noise_dbm=case.link.noise_power_dbm,
            from_file=case.model is None,
            pattern_file=config.array.element is not None,
            whose=whose,
        )
        for case, (power_mw, _) in zip(cases, streams, strict=True)
    ]


def level_warnings(cases: Sequence[Case], levels: Sequence[Levels]) -> list[str]:
    return [
        f"{case.name}: {warning}" if len(cases) > 1 else warning
        for case, level in zip(cases, levels, strict=False)
        for warning in level.warnings
    ]


def _describe_case(case: Case, levels: Levels) -> ScenarioFacts:
    entries, users, ports = case.drops.channels.shape[:3]
    return ScenarioFacts(
        name=case.name,
        built_in=case.model is not None,
        drops=entries // int(case.drops.subcarriers),
        subcarriers=int(case.drops.subcarriers),
        users=users,
        streams=users * ports,
        tx_power_dbm=case.link.tx_power_dbm,
        noise_dbm=case.link.noise_power_dbm,
        coverage_dbm=case.link.coverage_dbm,
        outage=case.link.outage,
        channel_sha256=case.sha256,
        has_interference=case.drops.interference_dbm is not None,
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
