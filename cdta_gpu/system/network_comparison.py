"""Compares designs in a whole network: settles their tilts, and measures them on the same drops."""

from collections.abc import Sequence

import numpy as np

from cdta_gpu.assess.bootstrap import estimate, resampled
from cdta_gpu.assess.side_lobes import SideLobeLimit, array_pattern
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import EDGE_RATE, GEOMETRIC_MEAN, MEAN_SUM_RATE, Objective
from cdta_gpu.link.ranking import combined
from cdta_gpu.results.recorded_designs import design_fields, design_of
from cdta_gpu.results.records import Interval
from cdta_gpu.results.system_records import SimulatedLayout, Simulation
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named
from cdta_gpu.support.notes import distinct
from cdta_gpu.system.drop import DOWNLINK_ROW
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.system.tilt_choice import TiltChoice, Trials

_SEED = 0
_PERCENTS = np.linspace(0, 100, 51)

Rates = list[np.ndarray]
"""For each scenario, the users' rates (design, drop, user)."""


class NetworkComparison:
    """Designs on the same drops of every scenario."""

    def __init__(
        self,
        config: Config,
        networks: Sequence[NetworkDrops],
        simulator: Simulator,
        designs: Sequence[Design],
        usual_tilt_deg: float,
    ) -> None:
        """A design without a tilt gets `usual_tilt_deg`, or under `auto` its best."""
        self.config, self.networks, self.simulator = config, networks, simulator
        self.usual_tilt_deg, self.trials = usual_tilt_deg, Trials(config, networks, simulator)
        self._pattern = array_pattern(config, any(network.is_drawn for network in networks))
        max_db = config.search.max_side_lobe_db
        self.limit = None if max_db is None else SideLobeLimit(self._pattern, max_db)
        self._tilts = None
        if config.array.electrical_downtilt_deg == "auto":
            self._tilts = TiltChoice(config, self.trials, designs, self.limit)

    def tilted(self, design: Design, within_limit: bool = True) -> Design:
        """At its tilt. Under `auto` that meets the side-lobe limit if it can and is asked to."""
        if not self._tilts:
            return design.or_tilt(self.usual_tilt_deg)
        chosen = self._tilts.limited if within_limit else self._tilts.free
        return design.at_tilt(chosen[design].tilt_deg)

    def meets_limit(self, tilted: Design) -> bool:
        return not self.limit or self.limit.excess_db(tilted) <= 0

    def best(self, tilted: Sequence[Design]) -> Design:
        """The one that does best on the selection drops; the earliest, in a tie."""
        return self.trials.best(tilted)

    def lead(self, design: Design, other: Design) -> tuple[float | None, Interval]:
        """The gain of a typical user from one tilted design over another, on the reported drops."""
        rates = self._downlink(self.reported([design, other]))
        return self._gain(self._resampled(rates, GEOMETRIC_MEAN), 0, 1)

    def measure(self, named: Sequence[Named], has_baseline: bool) -> list[SimulatedLayout]:
        """Tilted designs on the reported drops. The first is the baseline, if there is one."""
        rates, drops = self._downlink(self.reported([x for _, x in named])), self.drops
        sectors = np.array([network.sectors for network in self.networks])
        sector = self._resampled(rates, MEAN_SUM_RATE) / sectors
        mean, edge = (self._resampled(rates, x) for x in (GEOMETRIC_MEAN, EDGE_RATE))
        by_drop = np.stack([np.nansum(x[:, :drops], axis=2) for x in rates], axis=-1) / sectors
        entries = []
        for n, (name, design) in enumerate(named):
            gains = [self._gain(x, n, 0) if has_baseline else (None, None) for x in (mean, sector)]
            users = np.concatenate([x[n].ravel() for x in rates])
            entries.append(
                SimulatedLayout(
                    name=name,
                    sector_rate=float(sector[0, n].mean()),
                    geometric_mean_user_rate=float(mean[0, n].mean()),
                    p5_user_rate=float(edge[0, n].mean()),
                    sector_gain_percent=gains[1][0],
                    gain_percent=gains[0][0],
                    gain_interval_percent=gains[0][1],
                    sector_gain_interval_percent=gains[1][1],
                    sector_rate_interval=estimate(sector[:, n].mean(axis=1), self._independent)[1],
                    p5_user_rate_interval=estimate(edge[:, n].mean(axis=1), self._independent)[1],
                    sector_rate_by_drop=tuple(by_drop[n].mean(axis=1).tolist()),
                    user_rate_percentiles=tuple(np.nanpercentile(users, _PERCENTS).tolist()),
                    tilt_curve=self.trials.curve(design),
                    side_lobe_db=self._pattern.worst_side_lobe_db(design),
                    meets_side_lobe_limit=self.meets_limit(design),
                    **design_fields(design, self.config.array),
                )
            )
        return entries

    def summary(
        self, layouts: Sequence[SimulatedLayout], baseline: SimulatedLayout | None
    ) -> Simulation:
        first = self.networks[0]
        notes = [note for network in self.networks for note in network.notes]
        rates = self._downlink(self.reported([design_of(layouts[0], self.config.array)]))
        if silent := sum(int(np.isnan(x).sum()) for x in rates):
            notes.append(f"{silent:,} users have no channel from any sector, and are left out.")
        if self.drops < 2:
            notes.append(
                "One drop is too few for an interval, so no gain is shown to be real. "
                + ("Raise system.drops." if first.is_drawn else "Give a file with more drops.")
            )
        selection = min(len(network.selection) for network in self.networks) * bool(self.trials)
        if self.trials and not selection:
            notes.append("The file has no other drop, so the reported one also made the choices.")
        stretches = (network.stretches[: self.drops].tolist() for network in self.networks)
        return Simulation(
            tuple(layouts),
            baseline,
            self.drops,
            selection,
            first.sectors,
            first.users,
            distinct(notes),
            stretches=tuple(min(stretches, key=lambda numbers: len(set(numbers)))),
        )

    @property
    def drops(self) -> int:
        return min(len(network.reported) for network in self.networks)

    def reported(self, tilted: Sequence[Design]) -> list[np.ndarray]:
        """For each scenario, the rates (design, drop, row, user) on the reported drops."""
        simulate = self.simulator.rates
        return [simulate(x, x.reported, tilted, "Simulating the network") for x in self.networks]

    @property
    def _independent(self) -> int:
        return min(len(set(network.stretches)) for network in self.networks)

    def _downlink(self, rates: Sequence[np.ndarray]) -> Rates:
        return [x[:, :, DOWNLINK_ROW] for x in rates]

    def _resampled(self, rates: Rates, objective: Objective) -> np.ndarray:
        """(the drops as they are | each resampling of them, design, scenario)."""
        return np.stack(
            [
                resampled(x, objective, _SEED, network.stretches)
                for x, network in zip(rates, self.networks, strict=True)
            ],
            axis=-1,
        )

    def _gain(self, figures: np.ndarray, own: int, other: int) -> tuple[float | None, Interval]:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = combined(figures[:, own] / figures[:, other], self.config.search.combine)
        return estimate(100 * (ratios - 1), self._independent)
