"""Scores given layouts with the reference, and words ratings as results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cdta_gpu.config.schema import Search
from cdta_gpu.link.objective import Objective
from cdta_gpu.link.reference import Downlink, downlink
from cdta_gpu.link.scores import Scores
from cdta_gpu.results.records import ScenarioScore, ScoredLayout
from cdta_gpu.study.cases import Case
from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.layout import Layout


class Appraiser:
    """Holds the objective and the baseline that every other layout is set against.

    Attributes:
        baseline_rating: the baseline's row of ratings, if there is one.
        baseline_links: its downlink in each scenario.
    """

    def __init__(self, cases: Sequence[Case], search: Search, baseline: Layout | None) -> None:
        self.cases = cases
        self.objective = Objective(
            search.objective,
            search.combine,
            tuple(case.link.coverage_dbm for case in cases),
            (1.0,) * len(cases),
        )
        self.baseline_rating: np.void | None = None
        self.baseline: ScoredLayout | None = None
        self.baseline_links = self.links(baseline) if baseline else []
        if baseline:
            figures = self._rating(baseline, self.baseline_links)[search.objective]
            if len(cases) > 1 and figures.all():
                self.objective = replace(self.objective, scales=tuple(figures.tolist()))
            self.baseline_rating = self._rating(baseline, self.baseline_links)
            self.baseline = self.describe(baseline, self.baseline_rating)

    def require_common_scale(self) -> None:
        """Several scenarios are weighed by their gains, so each needs a baseline with a rate."""
        rating = self.baseline_rating
        if len(self.cases) > 1 and (rating is None or not rating[self.objective.figure].all()):
            raise InputError(
                "Several scenarios are weighed by their gains over the baseline, and there is no "
                "baseline with a rate above zero in each. Set `baseline` to a shape or a file."
            )

    def links(self, layout: Layout) -> list[Downlink]:
        return [downlink(*case.layout_problem(layout)) for case in self.cases]

    def score(self, layout: Layout) -> ScoredLayout:
        return self.describe(layout, self._rating(layout, self.links(layout)))

    def describe(self, layout: Layout, rating: np.void, index: int | None = None) -> ScoredLayout:
        figure, gain = self.objective.figure, None
        gains: list[float | None] = [None] * len(self.cases)
        if self.baseline_rating is not None and self.baseline_rating[figure].all():
            percent = 100 * (rating[figure] / self.baseline_rating[figure] - 1)
            gains, gain = percent.tolist(), float(self.objective.combined(percent))
        scenarios = tuple(
            ScenarioScore(
                case.name,
                float(rating["mean_sum_rate"][n]),
                float(rating["p5_user_rate"][n]),
                float(rating["min_power_dbm"][n]),
                float(rating["covered_power_dbm"][n]),
                (level := case.link.coverage_dbm) is None
                or bool(rating["covered_power_dbm"][n] >= level),
                gains[n],
            )
            for n, case in enumerate(self.cases)
        )
        return ScoredLayout(
            layout,
            index,
            float(rating["mean_sum_rate"].mean()),
            float(rating["p5_user_rate"].mean()),
            float(rating["min_power_dbm"].min()),
            float(rating["covered_power_dbm"].min()),
            all(scenario.covers for scenario in scenarios),
            gain,
            scenarios,
        )

    def _rating(self, layout: Layout, links: Sequence[Downlink]) -> np.void:
        scores = [
            Scores.from_streams(
                case.layout_problem(layout)[0], link.power_mw[None], link.rate[None]
            )
            for case, link in zip(self.cases, links, strict=True)
        ]
        return self.objective.rate(scores)[0]
