"""One point of a sweep: its winner, the best regular layout and the fully digital array."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.assess.bootstrap import DropRates, estimate, resampled
from cdta_gpu.assess.evaluator import LayoutEvaluator
from cdta_gpu.assess.validation import source_of, validation_rates
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import MEAN_SUM_RATE
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.sweep_records import SEARCH_DROPS, Difference, RatedLayout
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import Scenarios
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.picture import shapes_in
from cdta_gpu.tiling.regular import fully_digital, larger_regular_layouts, regular_layouts

FOUND = "found"

_SEED = 0
"""One for all points, so that they are resampled alike and their differences are paired."""

_TRIAL_DROPS = 64
_LEAST_SHARE = 0.6
"""A regular layout with less than this share of the best one's rate on those drops is discarded."""


@dataclass(frozen=True, eq=False)
class Survey:
    """Layouts of one count on the same drops. It holds only what an .npz can.

    Attributes:
        names: (layout,): `FOUND` for the winner, then the best regular one, where there are such.
            Under a side-lobe limit, the regular layouts of the next counts follow.
        side_lobes_db: NaN where there is none.
        rates: (the drops as they are | each resampling of them, layout | fully digital).
        independent: how many of the drops, or stretches of them, are independent.
    """

    names: np.ndarray
    grids: np.ndarray
    tilts_deg: np.ndarray
    covers: np.ndarray
    side_lobes_db: np.ndarray
    meets_side_lobe_limit: np.ndarray
    rates: np.ndarray
    drops: np.ndarray
    independent: np.ndarray
    source: np.ndarray
    polarisations: np.ndarray

    def rated(self, place: int) -> RatedLayout:
        grid, lobe = self.grids[place], float(self.side_lobes_db[place])
        shapes = set(shapes_in(grid))
        return RatedLayout(
            name=str(self.names[place]),
            layout=Layout(grid.shape[1], grid.shape[0], tuple(grid.ravel().tolist())),
            electrical_downtilt_deg=float(self.tilts_deg[place]),
            mean_sum_rate=float(self.rates[0, place]),
            interval=estimate(self.rates[:, place], int(self.independent))[1],
            covers=bool(self.covers[place]),
            shapes=len({shape.oriented("all") for shape in shapes}),
            orientations=len(shapes),
            side_lobe_db=None if np.isnan(lobe) else lobe,
            meets_side_lobe_limit=bool(self.meets_side_lobe_limit[place]),
        )

    def against(self, other: "Survey", place: int, paired: bool) -> Difference | None:
        """The first layout here against one of `other`. None if that has no rate."""
        with np.errstate(divide="ignore", invalid="ignore"):
            changes = 100 * (self.rates[:, 0] / other.rates[:, place] - 1)
        percent, interval = estimate(changes, int(min(self.independent, other.independent)))
        return None if percent is None else Difference(percent, interval, paired)


def survey(
    config: Config,
    scenarios: Scenarios,
    baseline: Design | None,
    winner: ScoredLayout | None,
    subarrays: int,
    monitor: Monitor,
) -> Survey:
    """On the drops that validate the point's run, or on the search's if there are none."""
    chosen = {FOUND: winner} if winner else {}
    with monitor.phase("Trying the regular layouts"):
        chosen |= _best_regular(config, scenarios, baseline, subarrays)
    designs = [design_of(x, config.array) for x in chosen.values()]
    digital = Design(fully_digital(config.array.places))
    with monitor.phase("Measuring the regular layouts"):
        samples = validation_rates(config, scenarios, [*designs, digital], Monitor())[0]
        source = source_of(scenarios) if samples else SEARCH_DROPS
        samples = samples or [DropRates.of(x, [*designs, digital]) for x in scenarios]
    return Survey(
        names=np.array(list(chosen), str),
        grids=np.array([x.layout.grid for x in designs]),
        tilts_deg=np.array([x.tilt_deg for x in designs]),
        covers=np.array([x.covers for x in chosen.values()]),
        side_lobes_db=np.array([x.side_lobe_db for x in chosen.values()], float),
        meets_side_lobe_limit=np.array([x.meets_side_lobe_limit for x in chosen.values()]),
        rates=np.mean(
            [resampled(x.user_rate, MEAN_SUM_RATE, _SEED, x.stretches) for x in samples], axis=0
        ),
        drops=np.array(min(sample.drops for sample in samples)),
        independent=np.array(min(sample.independent for sample in samples)),
        source=np.array(source),
        polarisations=np.array(max(scenario.drops.channels.shape[3] for scenario in scenarios)),
    )


def _best_regular(
    config: Config, scenarios: Scenarios, baseline: Design | None, subarrays: int
) -> dict[str, ScoredLayout]:
    """Chosen as the search chooses: on its drops, by its limits and then by the objective."""
    scale = baseline if len(scenarios) > 1 else None  # by which the scenarios are weighed
    evaluator = LayoutEvaluator(scenarios, config, scale)

    def rate(layout: Layout) -> ScoredLayout:
        return evaluator.fast_score(evaluator.tilted(Design(layout)), None)

    def merit(own: ScoredLayout) -> tuple[bool, bool, float]:
        return own.covers, own.meets_side_lobe_limit, evaluator.objective_of(own)

    same = _contenders(scenarios, regular_layouts(config.array.places, subarrays))
    scored = [(name, rate(layout)) for name, layout in same.items()]
    scored.sort(key=lambda pair: merit(pair[1]), reverse=True)
    larger = (
        larger_regular_layouts(config.array.places, subarrays) if evaluator.side_lobe_limit else {}
    )
    return dict(scored[:1]) | {name: rate(x) for name, x in _contenders(scenarios, larger).items()}


def _contenders(scenarios: Scenarios, layouts: dict[str, Layout]) -> dict[str, Layout]:
    """The layouts without the poor ones, which are ill-conditioned and so very slow."""
    trials = [scenario.subset(_TRIAL_DROPS) for scenario in scenarios]
    rates = {
        name: sum(scenario.streams(Design(layout)).rate.sum() for scenario in trials)
        for name, layout in layouts.items()
    }
    return {
        name: x for name, x in layouts.items() if rates[name] >= _LEAST_SHARE * max(rates.values())
    }
