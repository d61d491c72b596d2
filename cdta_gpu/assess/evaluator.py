"""Scores given layouts, and words ratings as results."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cdta_gpu.assess.fast_score import measure
from cdta_gpu.assess.tilt import best_tilt, climb, first_tilts
from cdta_gpu.config.schema import Config
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.objective import Objective
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import Streams, unserved_share
from cdta_gpu.results.records import ScenarioScore, ScoredLayout
from cdta_gpu.study.scenario_channels import ScenarioChannels
from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.layout import Layout


def no_common_scale() -> InputError:
    return InputError(
        "Several scenarios are weighed by their gains over the baseline, and there is no baseline "
        "with a rate above zero in each. Set `baseline` to a shape or a file."
    )


class LayoutEvaluator:
    """Holds the objective and the baseline that every other layout is set against.

    Attributes:
        tilt_deg: the downtilt of the search.
        tilts_each: whether every layout gets its own best tilt instead.
        baseline_rating: the baseline's row of ratings, if there is one.
        baseline_streams: its streams in each scenario.
    """

    def __init__(
        self, scenarios: Sequence[ScenarioChannels], config: Config, baseline: Layout | None
    ) -> None:
        self.scenarios, self._compute, search = scenarios, config.compute, config.search
        self.tilt_deg = scenarios[0].tilt_deg
        self.tilts_each = config.array.electrical_downtilt_deg == "auto"
        self.objective = Objective(
            search.objective,
            search.combine,
            tuple(scenario.link.coverage_dbm for scenario in scenarios),
            (1.0,) * len(scenarios),
        )
        self.baseline_rating: np.void | None = None
        self.baseline: ScoredLayout | None = None
        self.baseline_streams: list[Streams] = []
        if baseline:
            tilt_deg = self.tilt_deg
            if self.tilts_each and any(scenario.is_network for scenario in scenarios):
                # A network's tilt was chosen on fewer drops than a leader's will be.
                first = first_tilts(scenarios, round(tilt_deg))
                tilt_deg = best_tilt(scenarios, baseline, search.objective, first, self._compute)
            self.baseline_streams = self._solve(baseline, tilt_deg)
            figures = self._rating(baseline, self.baseline_streams)[search.objective]
            if len(scenarios) > 1 and figures.all():
                self.objective = replace(self.objective, scales=tuple(figures.tolist()))
            self.baseline_rating = self._rating(baseline, self.baseline_streams)
            self.baseline = self._scored(baseline, tilt_deg, self.baseline_streams)

    def require_common_scale(self) -> None:
        """Several scenarios are weighed by their gains, so each needs a baseline with a rate."""
        rating = self.baseline_rating
        if len(self.scenarios) > 1 and (rating is None or not rating[self.objective.figure].all()):
            raise no_common_scale()

    def score(self, layout: Layout) -> ScoredLayout:
        """By the exact path, at the layout's own tilt if each has one."""
        tilt_deg = self.own_tilt(layout) if self.tilts_each else self.tilt_deg
        return self._scored(layout, tilt_deg, self._solve(layout, tilt_deg))

    def fast_score(self, layout: Layout, tilt_deg: float, index: int | None) -> ScoredLayout:
        """The same figures from the fastest kernel, at this tilt."""
        return replace(self._scored(layout, tilt_deg, self._measure(layout, tilt_deg)), index=index)

    def measure(self, scored: ScoredLayout) -> list[Streams]:
        """Its streams in each scenario."""
        return self._measure(scored.layout, scored.electrical_downtilt_deg)

    def own_tilt(self, layout: Layout) -> float:
        """The tilt with the best objective, among those that meet coverage if any tried does."""

        def merit(tilt_deg: int) -> float:
            rating = self._rating(layout, self._measure(layout, tilt_deg))
            return (
                rating["objective"] if rating["margin_db"] >= 0 else -1 / (1 + rating["objective"])
            )

        return float(
            climb(merit, first_tilts(self.scenarios, round(self.tilt_deg)), self._compute.threads)
        )

    def describe(
        self, layout: Layout, rating: np.void, unserved: float, index: int | None = None
    ) -> ScoredLayout:
        """A rating at the search's tilt as a result."""
        figure, gain = self.objective.figure, None
        gains: list[float | None] = [None] * len(self.scenarios)
        if self.baseline_rating is not None and self.baseline_rating[figure].all():
            percent = 100 * (rating[figure] / self.baseline_rating[figure] - 1)
            gains, gain = percent.tolist(), float(self.objective.combined(percent))
        scenarios = tuple(
            ScenarioScore(
                scenario.name,
                float(rating["mean_sum_rate"][n]),
                float(rating["p5_user_rate"][n]),
                float(rating["min_power_dbm"][n]),
                float(rating["covered_power_dbm"][n]),
                (level := scenario.link.coverage_dbm) is None
                or bool(rating["covered_power_dbm"][n] >= level),
                gains[n],
            )
            for n, scenario in enumerate(self.scenarios)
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
            self.tilt_deg,
            unserved,
        )

    def objective_of(self, scored: ScoredLayout) -> float:
        figures = np.array([getattr(score, self.objective.figure) for score in scored.scenarios])
        return float(self.objective.combined(figures / self.objective.scales))

    def _scored(self, layout: Layout, tilt_deg: float, streams: Sequence[Streams]) -> ScoredLayout:
        users = [scenario.drops.channels.shape[1] for scenario in self.scenarios]
        unserved = max(map(unserved_share, streams, users))
        scored = self.describe(layout, self._rating(layout, streams), unserved)
        return replace(scored, electrical_downtilt_deg=float(tilt_deg))

    def _solve(self, layout: Layout, tilt_deg: float) -> list[Streams]:
        return [
            solve_tiling(*scenario.layout_problem(layout, tilt_deg)) for scenario in self.scenarios
        ]

    def _measure(self, layout: Layout, tilt_deg: float) -> list[Streams]:
        return [
            measure(scenario, layout, tilt_deg, self._compute.backend)
            for scenario in self.scenarios
        ]

    def _rating(self, layout: Layout, streams: Sequence[Streams]) -> np.void:
        scores = [
            Scores.from_streams(scenario.layout_problem(layout)[0], power_mw[None], rate[None])
            for scenario, (power_mw, rate) in zip(self.scenarios, streams, strict=True)
        ]
        return self.objective.rate(scores)[0]
