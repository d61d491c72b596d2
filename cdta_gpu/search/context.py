"""What every step of a run is given, and what a search returns."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import monotonic
from typing import Any

import numpy as np

from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.preparation import prepare_scenarios
from cdta_gpu.assess.side_lobes import side_lobe_limit
from cdta_gpu.backends.engine import Engine
from cdta_gpu.config.schema import Config, compute_of
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.results.summary import GuidedProgress, LocalProgress
from cdta_gpu.search import identity, time_estimates
from cdta_gpu.search.running_summary import RunningSummary
from cdta_gpu.search.scorer import BackendInfo, ScoringJob
from cdta_gpu.search.side_lobe_check import SideLobeCheck
from cdta_gpu.study.candidates import Candidates
from cdta_gpu.study.channel_model import DrawnDrops
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.study.sources import ChannelSource
from cdta_gpu.support.limits import MAX_BUDGET
from cdta_gpu.support.monitor import Monitor

_LOCAL_TABLE_BYTES = 3 * 2**30
"""A local search scores small batches on every drop, so it keeps a larger table in memory."""


@dataclass(frozen=True, eq=False)
class RunContext:
    """One run. Its tilings are counted, and its channels drawn, when they are first needed.

    Attributes:
        config: with the method that `auto` chose.
        cluster: a Dask client or address, or None.
        count_tilings: gives `candidates`, and counts only once.
        began: when the run began, by `time.monotonic`.
        input_notes: what the checks of the channels and the settings found for the user.
        notes: what the other checks before the run found.
        coverage_tilt_deg: the search's tilt, if no tiling met coverage at the scenarios' own.
        drawn: the drawn drops that the points of a sweep share.
    """

    config: Config
    folder: RunFolder
    cluster: Any
    monitor: Monitor
    sources: Sequence[ChannelSource]
    baseline: Design | None
    count_tilings: Callable[[], Candidates]
    began: float
    input_notes: tuple[str, ...]
    notes: tuple[str, ...]
    coverage_tilt_deg: float | None = None
    drawn: DrawnDrops | None = None

    def at_coverage_tilt(self, tilt_deg: float) -> "RunContext":
        """The run for a second search, on the same channels and with a time limit of its own."""
        context = replace(self, coverage_tilt_deg=tilt_deg, began=monotonic())
        vars(context)["scenarios"] = self.scenarios
        return context

    @property
    def sizes(self) -> list[ProblemSize]:
        return [source.size for source in self.sources]

    @property
    def candidates(self) -> Candidates:
        return self.count_tilings()

    @cached_property
    def scenarios(self) -> list[ScenarioChannels]:
        stored = self.folder.manifest()
        whole_range = stored is None or identity.WHOLE_TILT_RANGE in stored
        return prepare_scenarios(
            self.config, self.sources, self.baseline, self.monitor, self.drawn, whole_range
        )

    @property
    def engine(self) -> Engine:
        return self.scenarios[0].engine

    @cached_property
    def evaluator(self) -> LayoutEvaluator:
        return LayoutEvaluator(self.scenarios, self.config, self.baseline, self.coverage_tilt_deg)

    @cached_property
    def job(self) -> ScoringJob:
        search, candidates, evaluator = self.config.search, self.candidates, self.evaluator
        tiles = candidates.placements.matrix, candidates.tiles
        rating, edge_rate = evaluator.baseline_rating, search.maximised.needs_user_rates
        baseline_tiling = None
        if self.baseline and identity.is_like_a_tiling(self.baseline, self.scenarios[0].tilt_deg):
            baseline_tiling = candidates.tiling_of(self.baseline.layout)
        job = ScoringJob(
            tuple(x.problem(*tiles, edge_rate, evaluator.tilt_deg) for x in self.scenarios),
            replace(evaluator.ranking, baseline_tiling=baseline_tiling or ()),
            None if rating is None else float(rating["objective"]),
            search.top_k,
            compute_of(self.config),
        )
        if limit := evaluator.side_lobe_limit:
            check = SideLobeCheck(
                limit, candidates.placements, evaluator.tilt_deg, job.ranking, search.top_k
            )
            job = replace(job, side_lobes=check)
        return replace(job, table_bytes=_LOCAL_TABLE_BYTES) if search.method == "local" else job

    @cached_property
    def settings_identity(self) -> identity.Identity:
        return identity.of_settings(self.config, self.sources, self.baseline)

    @cached_property
    def tilings_identity(self) -> identity.Identity:
        return identity.of_tilings(self.config, self.candidates, self.sizes)

    @cached_property
    def channels_identity(self) -> identity.Identity:
        limit = side_lobe_limit(self.config, self.scenarios)
        elements = identity.of_elements(limit.pattern.field) if limit else {}
        return identity.of_channels(self.scenarios) | elements

    @property
    def is_finished(self) -> bool:
        """Whether the folder holds a finished search that has no larger budget to spend now."""
        stored = self.folder.manifest() or {}
        return self.folder.finished and not identity.is_extended(stored, self.settings_identity)

    def check_folder(self, *further: identity.Identity) -> None:
        """Refuses a folder whose search has other settings, or differs from any of `further`."""
        wanted = {k: x for part in (self.settings_identity, *further) for k, x in part.items()}
        self.folder.check(lambda stored: identity.difference(stored, wanted))

    def begin(self) -> None:
        """To be called once the search is sure to go ahead, before it stores anything new."""
        parts = self.settings_identity | self.tilings_identity | self.channels_identity
        self.folder.begin(parts | {identity.WHOLE_TILT_RANGE: True})

    @property
    def usual_budget(self) -> int:
        return time_estimates.usual_budget(self.config.search, self.sizes, self.candidates.tiles)

    @property
    def budget(self) -> int:
        """The work that a local or guided search may do, as tilings on all drops."""
        search = self.config.search
        budget = search.budget or (MAX_BUDGET if search.time_limit_s else self.usual_budget)
        return min(budget, self.candidates.count or budget) if search.method == "local" else budget


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """A finished search.

    Attributes:
        ratings: gives every tiling's ratings, batch by batch in the order of their indices.
        local: the local search's part of the summary, and `guided` the guided search's.
        details: the method's own arrays for `details.npz`.
        notes: what the user should be told about how the search went.
    """

    totals: RunningSummary
    backend_info: BackendInfo
    ratings: Callable[[], Iterable[np.ndarray]]
    local: LocalProgress | None = None
    guided: GuidedProgress | None = None
    details: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


class SearchStopped(KeyboardInterrupt):
    """Ctrl-C, with the summary of the tilings that are safely stored."""

    def __init__(self, totals: RunningSummary) -> None:
        self.totals = totals
