"""Scores given layouts against the baseline."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cdta_gpu.assess.side_lobes import array_pattern, side_lobe_limit
from cdta_gpu.assess.tilt import (
    allowed_tilt,
    best_tilt,
    covering_tilt,
    first_tilts,
    ignoring_coverage,
)
from cdta_gpu.config.schema import Config
from cdta_gpu.link.accuracy import checked_scores, is_quickly_exact
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.ranking import Ranking
from cdta_gpu.link.sinr import Streams, unserved_share
from cdta_gpu.results.recorded_designs import design_fields, design_of
from cdta_gpu.results.records import ScenarioScore, ScoredLayout
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import ScenarioChannels, Scenarios
from cdta_gpu.support.errors import InputError


class NoCommonScaleError(InputError):
    """Several scenarios have no baseline by which they could be weighed."""


def no_common_scale() -> InputError:
    return NoCommonScaleError(
        "Several scenarios are weighed by their gains over the baseline, and there is no baseline "
        "with a rate above zero in each. Set `baseline` to a shape or a file."
    )


class LayoutEvaluator:
    """Holds the ranking, and the baseline that every other layout is compared with.

    Attributes:
        tilt_deg: the downtilt of the search. The baseline keeps the scenarios' if that differs.
        tilts_each: whether every layout gets its own best tilt instead.
        side_lobe_limit: the search's, if it has one. The baseline's tilt does not allow for it.
        baseline_rating: the baseline's row of ratings, if there is one.
        baseline_streams: its streams in each scenario.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        config: Config,
        baseline: Design | None,
        tilt_deg: float | None = None,
    ) -> None:
        self.scenarios, self._config, search = scenarios, config, config.search
        self.tilt_deg = scenarios[0].tilt_deg if tilt_deg is None else tilt_deg
        self.tilts_each = config.array.electrical_downtilt_deg == "auto"
        self.ranking = Ranking(
            search.maximised,
            search.combine,
            tuple(scenario.link.coverage_dbm for scenario in scenarios),
            (1.0,) * len(scenarios),
        )
        self._pattern = array_pattern(config, any(x.model for x in scenarios))
        self.side_lobe_limit = side_lobe_limit(config, scenarios)
        self.baseline_rating: np.void | None = None
        self.baseline: ScoredLayout | None = None
        self.baseline_streams: list[Streams] = []
        if baseline:
            tilt_deg = scenarios[0].tilt_deg
            if self.tilts_each and any(scenario.has_several_sites for scenario in scenarios):
                # A network's tilt was chosen on fewer drops than a leader's will be.
                merit = ignoring_coverage(search.maximised)
                first = first_tilts(scenarios, round(tilt_deg))
                tilt_deg = best_tilt(scenarios, baseline, merit, first, self._config)
            baseline = baseline.or_tilt(tilt_deg)
            self.baseline_streams = self._solve(baseline)
            figures = self._rating(self.baseline_streams)[search.objective]
            if len(scenarios) > 1 and figures.all():
                self.ranking = replace(self.ranking, scales=tuple(figures.tolist()))
            self.baseline_rating = self._rating(self.baseline_streams)
            self.baseline = self._scored(baseline, self.baseline_streams)

    def require_common_scale(self) -> None:
        """Several scenarios are combined by their gains, so each needs a baseline with a rate."""
        rating = self.baseline_rating
        if len(self.scenarios) > 1 and (
            rating is None or not rating[self.ranking.objective.name].all()
        ):
            raise no_common_scale()

    def score(self, design: Design) -> ScoredLayout:
        """By the exact path, at the design's own tilt if each has one."""
        tilted = self.tilted(design)
        return self._scored(tilted, self._solve(tilted))

    def fast_score(self, design: Design, index: int | None) -> ScoredLayout:
        """The same figures from the fastest kernel. Without a tilt, it gets the search's."""
        design = design.or_tilt(self.tilt_deg)
        return replace(self._scored(design, self._fast_streams(design)), index=index)

    def streams(self, scored: ScoredLayout) -> list[Streams]:
        """The design's streams in each scenario."""
        return self._fast_streams(self._design_of(scored))

    def tilted(self, design: Design) -> Design:
        """At its own or the search's tilt. Under `auto` at its best, within any limits."""
        if not self.tilts_each:
            return design.or_tilt(self.tilt_deg)
        first = first_tilts(self.scenarios, round(self.tilt_deg))
        scenarios, ranking, config = self.scenarios, self.ranking, self._config
        tilt_deg, merit = allowed_tilt(scenarios, [design], ranking.merit, first, config)
        if merit < 0:
            # The climb follows the rate, so it can miss distant tilts that meet the limits.
            other_deg, merit = covering_tilt(scenarios, [design], ranking, config)
            tilt_deg = other_deg if merit >= 0 else tilt_deg
        return design.at_tilt(tilt_deg)

    def at_own_tilts(self, leaders: Sequence[ScoredLayout]) -> list[ScoredLayout]:
        """The verified leaders, each at its own tilt, best first. They are checked again there."""
        tilted = sorted(map(self._at_own_tilt, leaders), key=lambda x: -self.objective_of(x))
        if tilted and tilted[0] is not leaders[0]:
            tilted[0] = self._checked(self._design_of(tilted[0]), tilted[0].index, is_winner=True)
        return tilted

    def _at_own_tilt(self, leader: ScoredLayout) -> ScoredLayout:
        design = self.tilted(self._design_of(leader))
        if design.tilt_deg == leader.electrical_downtilt_deg:
            return leader
        tilted = self._checked(design, leader.index, is_winner=False)
        return tilted if tilted.meets_side_lobe_limit else leader

    def _checked(self, design: Design, index: int | None, is_winner: bool) -> ScoredLayout:
        """By the exact path if that is quick or for the winner. The reference checks some drops."""
        every = []
        for scenario in self.scenarios:
            problem, tiling = scenario.design_problem(design)
            if is_winner or is_quickly_exact(problem):
                every.append(solve_tiling(problem, tiling, self._config.compute.threads))
            else:
                every.append(scenario.engine.streams(problem, tiling))
            checked_scores(problem, tiling, every[-1], int(is_winner))
        return replace(self._scored(design, every), index=index)

    def with_side_lobe(self, scored: ScoredLayout) -> ScoredLayout:
        """With the side lobe of the config's scan and elements, at the layout's tilt."""
        design, limit = self._design_of(scored), self.side_lobe_limit
        return replace(
            scored,
            side_lobe_db=self._pattern.worst_side_lobe_db(design),
            meets_side_lobe_limit=not limit or limit.excess_db(design) <= 0,
        )

    def describe(
        self, design: Design, rating: np.void, unserved: float, index: int | None = None
    ) -> ScoredLayout:
        """A rating as a result. A design without a tilt has the search's."""
        figure, gain = self.ranking.objective.name, None
        gains: list[float | None] = [None] * len(self.scenarios)
        if self.baseline_rating is not None and self.baseline_rating[figure].all():
            percent = 100 * (rating[figure] / self.baseline_rating[figure] - 1)
            gains, gain = percent.tolist(), float(self.ranking.combined(percent))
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
        scored = ScoredLayout(
            index=index,
            mean_sum_rate=float(rating["mean_sum_rate"].mean()),
            p5_user_rate=float(rating["p5_user_rate"].mean()),
            min_power_dbm=float(rating["min_power_dbm"].min()),
            covered_power_dbm=float(rating["covered_power_dbm"].min()),
            covers=all(scenario.covers for scenario in scenarios),
            gain_percent=gain,
            scenarios=scenarios,
            unserved_share=unserved,
            **design_fields(design.or_tilt(self.tilt_deg), self._config.array),
        )
        return self.with_side_lobe(scored)

    def objective_of(self, scored: ScoredLayout) -> float:
        figures = np.array(
            [getattr(score, self.ranking.objective.name) for score in scored.scenarios]
        )
        return float(self.ranking.combined(figures / self.ranking.scales))

    def _design_of(self, scored: ScoredLayout) -> Design:
        return design_of(scored, self._config.array)

    def _scored(self, design: Design, streams: Sequence[Streams]) -> ScoredLayout:
        users = [scenario.drops.channels.shape[1] for scenario in self.scenarios]
        unserved = max(map(unserved_share, streams, users))
        return self.describe(design, self._rating(streams), unserved)

    def _solve(self, design: Design) -> list[Streams]:
        threads = self._config.compute.threads
        return [solve_tiling(*x.design_problem(design), threads) for x in self.scenarios]

    def _fast_streams(self, design: Design) -> list[Streams]:
        return [x.streams(design) for x in self.scenarios]

    def _rating(self, streams: Sequence[Streams]) -> np.void:
        return self.ranking.rate(list(map(ScenarioChannels.scores, self.scenarios, streams)))[0]
