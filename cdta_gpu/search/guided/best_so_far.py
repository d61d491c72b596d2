"""The best of the tilings that were scored on all drops so far."""

from collections.abc import Container

import numpy as np

from cdta_gpu.link.ranking import best_first
from cdta_gpu.search.evaluation_log import EvaluationLog
from cdta_gpu.tiling.retile import Tiling

_WATCHED = 16
"""Coverage is a binding constraint if half of so many best tilings miss it."""


class BestSoFar:
    def __init__(self, log: EvaluationLog) -> None:
        self._log = log

    @property
    def coverage_binds(self) -> bool:
        return bool(np.mean(self.highest(_WATCHED)["margin_db"] < 0) >= 0.5)

    def highest(self, count: int) -> np.ndarray:
        """The ratings with the highest objective, whatever their coverage."""
        rows = self._log.totals.sample
        return rows[best_first(rows)[:count]]

    def best(self, but: Container[Tiling] = ()) -> Tiling | None:
        """The best tiling outside `but`: by the shortfall in coverage, then by the objective."""
        seen = self._log.seen
        others = (tiling for tiling in seen if tiling not in but)
        return max(others, key=lambda x: (min(seen[x][1], 0.0), seen[x][0]), default=None)
