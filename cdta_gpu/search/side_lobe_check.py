"""Holds a search's tilings to the side-lobe limit, with as little far-field work as it can."""

import math
from dataclasses import dataclass

import numpy as np

from cdta_gpu.assess.side_lobes import SideLobeLimit
from cdta_gpu.link.ranking import EXTRA_CONTENDERS, Ranking, best_first, with_side_lobes
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Tolerance
from cdta_gpu.study.design import Design
from cdta_gpu.tiling.placements import Placements

_FIRST_BATCH, _LARGEST_BATCH = 64, 2**14


@dataclass(frozen=True, eq=False)
class SideLobeCheck:
    """The limit for tilings of these placements, at the search's tilt."""

    limit: SideLobeLimit
    placements: Placements
    tilt_deg: float
    ranking: Ranking
    top_k: int

    def excess_db(self, tiling: np.ndarray) -> float:
        return self.limit.excess_db(Design(self.placements.layout(tiling), self.tilt_deg))

    def least_excess_db(
        self, tilings: np.ndarray, enough_db: float = math.inf, threads: int | None = 1
    ) -> np.ndarray:
        """Never above `excess_db`. It is a loose bound where it lies above `enough_db`."""
        bound, max_db = self.limit.bound, self.limit.max_db
        enough_db += max_db
        return (
            bound.of_tilings(self.placements, tilings, self.tilt_deg, enough_db, threads) - max_db
        )

    def apply(
        self,
        ratings: np.ndarray,
        tilings: np.ndarray,
        threads: int | None,
        tolerance: Tolerance = FLOAT64_TOLERANCE,
        known: np.ndarray | None = None,
    ) -> np.ndarray:
        """A copy of the ratings, whose margins allow for side lobes wherever that can matter.

        Margins are exact for the tilings that could lead or, if none can, for the one that comes
        nearest. Any other margin may be too high.

        Args:
            known: the best rows so far, which a tiling must beat to matter. If they are given,
                every tiling's side lobe is bounded, so that a search can steer by it.
        """
        coverage, objective = ratings["margin_db"], ratings["objective"]
        excess, is_exact = np.full(len(ratings), -np.inf), np.zeros(len(ratings), bool)
        if is_bounded := known is not None:
            excess = self.least_excess_db(tilings, threads=threads)
        known = ratings[:0] if known is None else known
        sure = sorted(known["objective"][known["margin_db"] >= tolerance.power_db].tolist())
        nearest_db = known["margin_db"][self.ranking.coverage_db(known) >= 0].max(initial=-np.inf)

        def is_out(row: int) -> bool:
            """Whether this tiling, and so every later one, is too poor to lead."""
            if len(sure) < self.top_k:
                return False
            cutoff = sure[-self.top_k] - 2 * self.ranking.error(tolerance)
            return objective[row] < cutoff or passed >= self.top_k + EXTRA_CONTENDERS

        waiting = np.flatnonzero(coverage >= -tolerance.power_db)
        waiting, size, passed = waiting[best_first(ratings[waiting])], _FIRST_BATCH, 0
        lowest_db = math.inf
        while len(waiting) and not is_out(waiting[0]):
            rows, waiting, size = waiting[:size], waiting[size:], min(2 * size, _LARGEST_BATCH)
            if not is_bounded:
                excess[rows] = self.least_excess_db(tilings[rows], max(lowest_db, 0), threads)
            for row in rows[excess[rows] <= 0]:
                if is_out(row):
                    break
                excess[row], is_exact[row] = self.excess_db(tilings[row]), True
                passed += bool(excess[row] <= 0)
                if excess[row] <= 0 and coverage[row] >= tolerance.power_db:
                    sure = sorted([*sure, objective[row]])
            lowest_db = excess[rows][coverage[rows] >= 0].min(initial=lowest_db)

        covering = np.flatnonzero(coverage >= 0)
        while len(covering) and not sure:
            row = covering[excess[covering].argmin()]
            if is_exact[row] or with_side_lobes(coverage[row], excess[row]) < nearest_db:
                break
            excess[row], is_exact[row] = self.excess_db(tilings[row]), True
        limited = ratings.copy()
        limited["margin_db"] = with_side_lobes(coverage, excess)
        return limited
