"""Rates batches of tilings on every scenario, with whichever backend was chosen."""

from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend, Progress, in_passes
from cdta_gpu.backends.blocks import BLOCK_BYTES, BlockedBackend
from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.engine import Engine
from cdta_gpu.backends.registry import confirm_backend
from cdta_gpu.backends.trial import fewest_to_time
from cdta_gpu.config.schema import Config, compute_of
from cdta_gpu.link.objective import EDGE_RATE
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.ranking import FIGURES, Ranking
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Tolerance
from cdta_gpu.search.side_lobe_check import SideLobeCheck
from cdta_gpu.support.errors import AccuracyError

_LEAST_SCREENED = 1024
"""Under a side-lobe limit, float32 saves less on a smaller batch than finding its leaders costs."""


@dataclass(frozen=True, eq=False)
class ScoringJob:
    """All that a process needs to rate tilings.

    Attributes:
        problems: one for each scenario, all with the same placements.
        baseline: the baseline's objective, if there is one.
        table_bytes: the most that the placements' channels may take before they are no longer held
            whole, but summed block by block for each batch. A large GPU may hold more.
        side_lobes: the limit on them, if there is one.
    """

    problems: tuple[Problem, ...]
    ranking: Ranking
    baseline: float | None
    top_k: int
    compute: Compute
    table_bytes: int = 2**29
    side_lobes: SideLobeCheck | None = None

    @property
    def is_blocked(self) -> bool:
        return sum(problem.table_bytes for problem in self.problems) > self.table_bytes


@dataclass(frozen=True)
class BackendInfo:
    """Which backend scores, where, in what precision and why."""

    backend: str
    device: str
    precision: str
    reason: str

    @property
    def on_gpu(self) -> bool:
        return self.device.startswith("GPU")

    def __str__(self) -> str:
        return f"Backend: {self.backend} ({self.device}; {self.precision}). {self.reason}"


def require_backend(config: Config) -> None:
    """Refuses a backend or device that was asked for by name and cannot score the link here."""
    if config.compute.backend != "auto":
        link = config.link
        features = link.precoding.features(has_csi_error=link.csi_error_db is not None)
        confirm_backend(compute_of(config), features)


class Scorer:
    """Opens the backends once and rates batch after batch.

    In mixed precision a batch is screened in float32. A tiling is scored again in float64 if its
    error could change the leaders, its coverage, or whether it beats the baseline.
    """

    def __init__(
        self,
        job: ScoringJob,
        sample: np.ndarray | None,
        tilings: float | None = None,
        engine: Engine | None = None,
    ) -> None:
        """Chooses the backend on `sample`. Without one, the `engine` keeps its choice.

        `tilings` is how many the whole job scores, if that is known. A run gives its own `engine`.
        """
        self._job = job
        with ExitStack() as stack:
            self._engine = engine or stack.enter_context(closing(Engine(job.compute)))
            if sample is not None:
                self._choose(sample, tilings)
            choice = self._engine.choice
            mixed = choice.screens and job.compute.precision == "mixed"
            self._exact = self._open("float64", stack)
            self._screen = self._open("float32", stack) if mixed else []
            self._opened = stack.pop_all()
        precision = "mixed" if mixed else "float64"
        self.backend_info = BackendInfo(
            choice.name, self._exact[0].device, precision, choice.reason
        )

    def _choose(self, sample: np.ndarray, tilings: float | None) -> None:
        """One backend scores every scenario, so it is chosen on the most demanding link."""
        job = self._job
        problem = max(job.problems, key=lambda x: ("truncated" in x.features, len(x.features)))
        if job.is_blocked:
            problem = problem.take(
                slice(max(1, problem.drops * BLOCK_BYTES // problem.table_bytes))
            )
        features = frozenset[str]().union(*(each.features for each in job.problems))
        evaluations = tilings and tilings * sum(each.drops for each in job.problems)
        self._engine.choose(problem, sample, evaluations, features)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._opened.close()

    def rate(self, tilings: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        """The ratings of a batch, with indices counted from 0 and the margins of coverage."""
        job = self._job
        if not self._screen or len(tilings) < (_LEAST_SCREENED if job.side_lobes else 1):
            return self._rate(self._exact, tilings, progress)
        ratings = self._rate(self._screen, tilings, progress)

        def settle(undecided: np.ndarray) -> None:
            if len(rows := np.flatnonzero(undecided)):
                ratings[rows] = self._rate(self._exact, tilings[rows], None)
                ratings["index"][rows] = rows

        settle(settled := self._undecided(ratings))
        if job.side_lobes:
            limited = job.side_lobes.apply(ratings, tilings, job.compute.threads, self._tolerance)
            undecided = job.ranking.contenders(limited, job.top_k, self._tolerance)
            if (nearness := job.ranking.nearness_db(limited)).max() < 0:
                undecided |= nearness >= nearness.max() - FLOAT64_TOLERANCE.power_db
            settle(undecided & ~settled)
        return ratings

    def fewest_to_time(self, sample: np.ndarray) -> int:
        """How many of these tilings a fair timing of `rate` takes."""
        return max(fewest_to_time(backend, sample) for backend in self._screen or self._exact)

    def _open(self, arithmetic: Arithmetic, stack: ExitStack) -> list[Backend]:
        job, opener = self._job, partial(self._engine.open, arithmetic=arithmetic)
        fits_gpu = sum(x.table_bytes for x in job.problems) <= self._engine.table_bytes
        backends, is_blocked = [], job.is_blocked and not fits_gpu
        for problem in job.problems:
            backends.append(BlockedBackend(problem, opener) if is_blocked else opener(problem))
            stack.callback(backends[-1].close)
        return backends

    def _rate(
        self, backends: list[Backend], tilings: np.ndarray, progress: Progress | None
    ) -> np.ndarray:
        share = in_passes(progress, len(backends))
        ratings = self._job.ranking.rate([backend.score(tilings, share) for backend in backends])
        if not all(np.isfinite(ratings[name]).all() for name in FIGURES):
            raise AccuracyError(
                f"The {backends[0].name} backend returned scores that are not numbers. Run "
                "`cdta doctor`, and use --backend numpy meanwhile."
            )
        if not self._job.problems[0].edge_rate:
            ratings[EDGE_RATE.name] = np.nan  # it was not computed
        return ratings

    @property
    def _tolerance(self) -> Tolerance:
        """Of the screening."""
        return Tolerance(
            max(backend.tolerance.rate for backend in self._screen) + FLOAT64_TOLERANCE.rate,
            max(backend.tolerance.power_db for backend in self._screen)
            + FLOAT64_TOLERANCE.power_db,
        )

    def _undecided(self, ratings: np.ndarray) -> np.ndarray:
        job, margin, tolerance = self._job, ratings["margin_db"], self._tolerance
        undecided = job.ranking.contenders(ratings, job.top_k, tolerance)
        undecided |= np.abs(margin) <= tolerance.power_db
        if margin.max() < tolerance.power_db:  # the best level reached may be the answer
            undecided |= margin >= margin.max() - 2 * tolerance.power_db
        if job.baseline is not None:
            distance = np.abs(ratings["objective"] - job.baseline)
            undecided |= distance <= job.ranking.error(tolerance)
        return undecided
