"""Compares layouts in a whole network: chooses their tilts, measures them, and recommends one."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice

import numpy as np

from cdta_gpu.assess.bootstrap import TiltedLayout, estimate, resampled
from cdta_gpu.assess.side_lobes import SideLobeLimit, array_pattern
from cdta_gpu.assess.tilt import COARSE_DEG
from cdta_gpu.assess.tilt_search import TiltSearch, allowed_tilts
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import EDGE_RATE, GEOMETRIC_MEAN, MEAN_SUM_RATE, Objective
from cdta_gpu.link.ranking import combined
from cdta_gpu.results.records import Interval
from cdta_gpu.results.system_records import SimulatedLayout, Simulation
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.tiling.layout import Layout, relabelled

_SEED = 0
_PERCENTS = np.linspace(0, 100, 51)

Rates = list[np.ndarray]
"""For each scenario, the users' rates (layout, drop, user)."""


class NetworkComparison:
    """The first layout's best tilt is found from afar. The search for the others' starts there.

    Attributes:
        tilts_deg: the tilt of each layout, once relabelled. It is the best one that meets the
            side-lobe limit, if any does.
    """

    def __init__(
        self,
        config: Config,
        networks: Sequence[NetworkDrops],
        simulator: Simulator,
        layouts: Sequence[Layout],
    ) -> None:
        self._config, self._networks, self._simulator = config, networks, simulator
        layouts = [relabelled(layout) for layout in layouts]
        self._tried: dict[Layout, dict[float, np.ndarray]] = {layout: {} for layout in layouts}
        """By layout and tilt, on the selection drops: (sector | mean | edge rate, scenario)."""
        fixed_tilt_deg = networks[0].fixed_tilt_deg
        self._pattern = array_pattern(config, any(network.is_drawn for network in networks))
        max_db = config.search.max_side_lobe_db
        self._limit = None if max_db is None else SideLobeLimit(self._pattern, max_db)
        self.tilts_deg = dict.fromkeys(layouts, fixed_tilt_deg or 0.0)
        if fixed_tilt_deg is None:
            self._choose_tilts(layouts[:1], COARSE_DEG)
            self._choose_tilts(list(self._tried)[1:], [round(self.tilts_deg[layouts[0]])])
        self._free_tilts_deg = dict(self.tilts_deg)
        if fixed_tilt_deg is None and self._limit:
            self._tilt_within(self._limit)

    def meets_limit(self, layout: Layout, tilt_deg: float | None = None) -> bool:
        """By default at the layout's own tilt."""
        tilt_deg = self._tilt_of(layout) if tilt_deg is None else tilt_deg
        return not self._limit or self._limit.excess_db(layout, tilt_deg) <= 0

    def is_retilted(self, layout: Layout) -> bool:
        """Whether the side-lobe limit keeps the layout from its best tilt."""
        return self._tilt_of(layout) != self._free_tilts_deg[relabelled(layout)]

    def best(self, layouts: Sequence[Layout]) -> Layout:
        """The layout that does best on the selection drops; the earliest, in a tie."""
        tilted = [(layout, self.tilts_deg[layout]) for layout in layouts]
        self._try(tilted)
        return max(tilted, key=lambda pair: self._merit(*pair))[0]

    def lead(self, layout: Layout, other: Layout) -> tuple[float | None, Interval]:
        """The gain of one layout's geometric-mean rate over another's, on the reported drops."""
        rates = self._reported([(x, self._tilt_of(x)) for x in (layout, other)])
        return self._gain(self._resampled(rates, GEOMETRIC_MEAN), 0, 1)

    def measure(
        self, named: Sequence[tuple[str, Layout]], has_baseline: bool
    ) -> list[SimulatedLayout]:
        """The layouts on the reported drops.

        The first is the baseline, if there is one. It has its best tilt, whatever its side lobes.
        """
        tilted = [(layout, self._tilt_of(layout)) for _, layout in named]
        if has_baseline:
            tilted[0] = named[0][1], self._free_tilts_deg[relabelled(named[0][1])]
        rates, drops = self._reported(tilted), self.drops
        sectors = np.array([network.sectors for network in self._networks])
        sector = self._resampled(rates, MEAN_SUM_RATE) / sectors
        mean, edge = (self._resampled(rates, x) for x in (GEOMETRIC_MEAN, EDGE_RATE))
        by_drop = np.stack([np.nansum(x[:, :drops], axis=2) for x in rates], axis=-1) / sectors
        entries = []
        for n, (name, layout) in enumerate(named):
            gains = [self._gain(x, n, 0) if has_baseline else (None, None) for x in (mean, sector)]
            users = np.concatenate([x[n].ravel() for x in rates])
            curve = sorted(
                (t, *x.mean(axis=1).tolist())
                for t, x in self._tried.get(relabelled(layout), {}).items()
            )
            entries.append(
                SimulatedLayout(
                    name=name,
                    layout=layout,
                    electrical_downtilt_deg=tilted[n][1],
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
                    tilt_curve=tuple(curve),
                    side_lobe_db=self._pattern.worst_side_lobe_db(*tilted[n]),
                    meets_side_lobe_limit=self.meets_limit(*tilted[n]),
                )
            )
        return entries

    def summary(
        self, layouts: Sequence[SimulatedLayout], baseline: SimulatedLayout | None
    ) -> Simulation:
        first = self._networks[0]
        notes = [note for network in self._networks for note in network.notes]
        rates = self._reported([(layouts[0].layout, layouts[0].electrical_downtilt_deg)])
        if silent := sum(int(np.isnan(x).sum()) for x in rates):
            notes.append(f"{silent:,} users have no channel from any sector, and are left out.")
        if self._independent < 2:
            notes.append(
                "One drop is too few for an interval, so no gain is shown to be real. "
                + ("Raise system.drops." if first.is_drawn else "Give a file with more drops.")
            )
        chose = any(self._tried.values())
        selection = min(len(network.selection) for network in self._networks) * chose
        if chose and not selection:
            notes.append("The file has no other drop, so the reported one also made the choices.")
        notes = list(dict.fromkeys(notes))
        return Simulation(
            tuple(layouts),
            baseline,
            self.drops,
            selection,
            first.sectors,
            first.users,
            tuple(notes),
            stretches=tuple(
                min(
                    (x.stretches[: self.drops].tolist() for x in self._networks),
                    key=lambda x: len(set(x)),
                )
            ),
        )

    @property
    def drops(self) -> int:
        return min(len(network.reported) for network in self._networks)

    @property
    def _independent(self) -> int:
        return min(len(set(network.stretches)) for network in self._networks)

    def _tilt_of(self, layout: Layout) -> float:
        """The fully digital array is not among `tilts_deg`, since no tilt changes its rates."""
        return float(self.tilts_deg.get(relabelled(layout), 0.0))

    def _choose_tilts(self, layouts: Sequence[Layout], first: Sequence[int]) -> None:
        """All layouts take each step together, so that a drop is loaded once for each step."""
        searches = {layout: TiltSearch(first, self._config.array) for layout in layouts}
        while untried := [(x, float(t)) for x, own in searches.items() for t in own.untried]:
            self._try(untried)
            for layout, search in searches.items():
                search.record([self._merit(layout, tilt) for tilt in search.untried])
        self.tilts_deg |= {layout: float(search.best) for layout, search in searches.items()}

    def _tilt_within(self, limit: SideLobeLimit) -> None:
        """The rate falls away from the best tilt, so the nearest allowed ones are tried."""

        def nearest(layout: Layout, tilts: Iterable[int]) -> list[TiltedLayout]:
            likely = (float(x) for x in tilts if limit.least_excess_db(layout, x) <= 0)
            return [
                (layout, x) for x in islice(filter(partial(self.meets_limit, layout), likely), 1)
            ]

        allowed, tilted = allowed_tilts(self._config.array), []
        for layout, best in self.tilts_deg.items():
            if not self.meets_limit(layout):
                tilted += nearest(layout, range(round(best) - 1, allowed.start - 1, -1))
                tilted += nearest(layout, range(round(best) + 1, allowed.stop))
        if tilted:
            self._try(tilted)
            self.tilts_deg |= dict(sorted(tilted, key=lambda pair: self._merit(*pair)))

    def _try(self, tilted: Sequence[TiltedLayout]) -> None:
        figures = []
        for network in self._networks:
            drops = network.selection or network.reported
            rates = self._simulator.rates(network, drops, tilted, "Choosing in the network")
            sector = MEAN_SUM_RATE.of(rates) / network.sectors
            figures.append([sector, GEOMETRIC_MEAN.of(rates), EDGE_RATE.of(rates)])
        for (layout, tilt_deg), own in zip(tilted, np.transpose(figures), strict=True):
            self._tried[layout][tilt_deg] = own

    def _merit(self, layout: Layout, tilt_deg: float) -> float:
        """The geometric-mean rate. Several scenarios count by its gain over the first trial."""
        scale = next(iter(next(x for x in self._tried.values() if x).values()))[1]
        return float(
            combined(self._tried[layout][tilt_deg][1] / scale, self._config.search.combine)
        )

    def _reported(self, tilted: Sequence[TiltedLayout]) -> Rates:
        simulate = self._simulator.rates
        return [simulate(x, x.reported, tilted, "Simulating the network") for x in self._networks]

    def _resampled(self, rates: Rates, objective: Objective) -> np.ndarray:
        """(the drops as they are | each resampling of them, layout, scenario)."""
        return np.stack(
            [
                resampled(x, objective, _SEED, network.stretches)
                for x, network in zip(rates, self._networks, strict=True)
            ],
            axis=-1,
        )

    def _gain(self, figures: np.ndarray, own: int, other: int) -> tuple[float | None, Interval]:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = combined(figures[:, own] / figures[:, other], self._config.search.combine)
        return estimate(100 * (ratios - 1), self._independent)
