"""One run from config to finished folder."""

import platform
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu._version import __version__
from cdta_gpu.assess.appraisal import Appraiser
from cdta_gpu.assess.details import gather_details
from cdta_gpu.assess.validation import validate
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.registry import Compute
from cdta_gpu.config.schema import Config
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import ScoredLayout, to_json
from cdta_gpu.results.scores_file import write_scores
from cdta_gpu.results.summary import EmptySummary, ScenarioFacts, Summary, Verification
from cdta_gpu.search import pace
from cdta_gpu.search.exhaustive import search_all
from cdta_gpu.search.local import search_locally
from cdta_gpu.search.outcome import Outcome, Stopped
from cdta_gpu.search.scorer import Job
from cdta_gpu.search.tally import Tally
from cdta_gpu.search.verify import Verdict, verify
from cdta_gpu.search.workers import ThisProcess, Workers
from cdta_gpu.study.baseline import find_baseline
from cdta_gpu.study.candidates import Candidates, find_candidates, tile_shapes
from cdta_gpu.study.cases import Case, case_notes, load_cases
from cdta_gpu.support.cores import available_cores, serial_blas
from cdta_gpu.support.errors import AccuracyError, InputError, NoTilingError
from cdta_gpu.support.watcher import Watcher
from cdta_gpu.workflows.identity import difference, identity
from cdta_gpu.workflows.interruption import SearchInterrupted


@serial_blas()
def run_search(config: Config, out: Path, channels: Any, cluster: Any, watcher: Watcher) -> None:
    """Leaves `out` finished, unless it raises."""
    began = time.monotonic()
    tile_shapes(config)
    if cluster is not None and config.search.method == "local":
        raise InputError("A local search runs in one process. Leave out --cluster.")
    cases = load_cases(config, channels, hold_out=True)
    baseline, baseline_notes = find_baseline(config, cases)
    folder, wanted = files.RunFolder(out), identity(config, cases, baseline)
    check = partial(folder.check, lambda stored: difference(stored, wanted))
    check()
    if folder.finished:
        watcher.note(f"{out} already holds this search, finished.")
        return

    try:
        candidates = find_candidates(config, cases)
    except NoTilingError as error:
        with folder.lock():
            check()
            empty = EmptySummary(title=config.title, notes=(str(error),), config=config)
            files.write_json(out / files.SUMMARY, to_json(empty))
        raise
    notes = [*case_notes(config, cases), *candidates.notes, *baseline_notes]
    for note in notes:
        watcher.note(note)
    appraiser = Appraiser(cases, config.search, baseline)
    appraiser.require_common_scale()
    run = _Run(
        config, cases, candidates, appraiser, _job(config, candidates, appraiser), folder, watcher
    )
    if not (out / files.MANIFEST).exists():
        run.refuse_hopeless(cluster)

    with folder.lock():
        check()
        if folder.finished:
            return
        try:
            outcome = run.search(cluster, partial(folder.begin, wanted))
        except Stopped as stop:
            raise run.interruption(stop.tally) from None
        try:
            summary = run.finish(outcome, run.verdict(outcome), notes, began)
        except KeyboardInterrupt:
            raise run.interruption(outcome.tally) from None
        if channels is not None:
            summary = replace(summary, config=config.model_copy(update={"channel": None}))
        files.write_json(out / files.SUMMARY, to_json(summary))
        folder.discard_parts()


def _job(config: Config, candidates: Candidates, appraiser: Appraiser) -> Job:
    edge_rate, rating = config.search.objective == "p5_user_rate", appraiser.baseline_rating
    matrix = candidates.placements.matrix
    return Job(
        tuple(case.problem(matrix, candidates.tiles, edge_rate) for case in appraiser.cases),
        appraiser.objective,
        None if rating is None else float(rating["objective"]),
        config.search.top_k,
        Compute(**config.compute.model_dump()),
    )


@dataclass(frozen=True, eq=False)
class _Run:
    config: Config
    cases: Sequence[Case]
    candidates: Candidates
    appraiser: Appraiser
    job: Job
    folder: files.RunFolder
    watcher: Watcher

    def refuse_hopeless(self, cluster: Any) -> None:
        """Only the CPU's pace is known beforehand; a GPU's or a cluster's is measured later."""
        search, count = self.config.search, self.candidates.count
        if search.method == "local" or search.force or not count:
            return
        if cluster in (None, "local") and not nvidia.probe().gpus:
            cores = self.job.compute.threads or available_cores()
            pace.refuse_hopeless(self.job, count, cores, search.max_hours)

    def search(self, cluster: Any, begin: Callable[[], None]) -> Outcome:
        job, search, space = self.job, self.config.search, self.candidates.space
        if search.method == "local" or space is None:
            baseline = self.appraiser.baseline
            layout = baseline.layout if baseline else None
            return search_locally(
                job, self.candidates, layout, search, self.folder, begin, self.watcher
            )

        def open_workers() -> Workers:
            if cluster is None:
                return ThisProcess(job, space, search.keep == "all")
            try:
                from cdta_gpu.search.cluster import Cluster
            except ImportError:
                raise InputError(
                    'A cluster needs Dask. Run `pip install ".[dask]"` in the cdta-gpu checkout.'
                ) from None
            return Cluster(cluster, job, space, search.keep == "all", self.watcher)

        return search_all(job, space.count, search, open_workers, self.folder, begin, self.watcher)

    def verdict(self, outcome: Outcome) -> Verdict:
        backends = " or ".join(sorted(self.folder.part_backends()))
        try:
            return verify(self.job, outcome.tally, backends)
        except AccuracyError:
            self.folder.discard_parts()
            raise

    def interruption(self, tally: Tally) -> SearchInterrupted:
        leaders = self._scored(tally.leader)
        return SearchInterrupted(tally.evaluated, leaders[0] if leaders else None)

    def finish(
        self, outcome: Outcome, verdict: Verdict, notes: Sequence[str], began: float
    ) -> Summary:
        """Writes all but the summary, and returns that."""
        config, path, appraiser = self.config, self.folder.path, self.appraiser
        leaders, baseline = self._scored(verdict.leaders), appraiser.baseline
        validation = validate(
            config,
            self.cases,
            appraiser.objective,
            [leader.layout for leader in leaders],
            baseline.layout if baseline else None,
            self.watcher,
        )
        if config.search.keep == "all":
            figures = ["mean_sum_rate", "min_power_dbm"]
            figures += ["covered_power_dbm"] * any(case.link.outage for case in self.cases)
            figures += ["p5_user_rate"] * self.job.problems[0].edge_rate
            layout_of = self.candidates.placements.layout
            write_scores(path / files.SCORES, outcome.ratings(), figures, layout_of)

        links = appraiser.links(leaders[0].layout) if leaders else []
        if links:
            names = ["weights", *(f"weights_{n}" for n in range(2, len(links) + 1))]
            weights = {name: link.weights for name, link in zip(names, links, strict=True)}
            files.write_arrays(path / files.WEIGHTS, weights)
        every = {"best": links, "baseline": appraiser.baseline_links}
        details = outcome.tally.details() | gather_details(config, self.cases, every)
        files.write_arrays(path / files.DETAILS, details)
        size = {"columns": config.array.columns, "rows": config.array.rows}
        files.write_json(path / files.LAYOUTS, size | {"layouts": to_json(leaders)})

        evaluated, covering, above = outcome.tally.counts.tolist()
        return Summary(
            title=config.title,
            method=config.search.method,
            tilings=self.candidates.count,
            evaluated=evaluated,
            covering=covering,
            above_baseline=above if baseline else None,
            least_subarrays=self.candidates.tile_count.least,
            backend=outcome.engine.backend,
            device=outcome.engine.device,
            precision=outcome.engine.precision,
            backend_reason=outcome.engine.reason,
            baseline=baseline,
            best=leaders[0] if leaders else None,
            nearest_miss=next(iter(self._scored(verdict.nearest_miss)), None),
            gain_in_sample_only=validation is None,
            validation=validation,
            leaders=tuple(leaders),
            local=outcome.local,
            verification=Verification(verdict.checked, verdict.rate_error, verdict.power_error_db),
            scenarios=tuple(_describe_case(case) for case in self.cases),
            config=config,
            versions=_versions(outcome.engine.backend),
            notes=tuple(notes),
            seconds=time.monotonic() - began,
        )

    def _scored(self, rows: np.ndarray) -> list[ScoredLayout]:
        layout = self.candidates.placements.layout
        return [self.appraiser.describe(layout(x["tiling"]), x, int(x["index"])) for x in rows]


def _describe_case(case: Case) -> ScenarioFacts:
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
