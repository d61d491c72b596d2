"""Compares designs in a whole network: settles their tilts, and measures them on the same drops."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdta_gpu.assess.emission import Emission, check_mask, emission_notes
from cdta_gpu.assess.side_lobes import SideLobeLimit, array_pattern
from cdta_gpu.config.schema import Config
from cdta_gpu.results.recorded_designs import design_fields, design_of
from cdta_gpu.results.system_records import LoadRates, SimulatedLayout, Simulation, UplinkRates
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named
from cdta_gpu.study.subarray_kinds import subarray_kinds
from cdta_gpu.support.notes import distinct
from cdta_gpu.system.drop import DOWNLINK_ROW, FIRST_LOAD_ROW, LOAD_DIVISORS, UPLINK_ROW, Extent
from cdta_gpu.system.figures import Figures, Gain
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.simulator import Simulator
from cdta_gpu.system.tilt_choice import TiltChoice, Trials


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
        self.emission = networks[0].sector_model.emission
        if self.emission:
            check_mask(config, self.emission, designs[0], usual_tilt_deg)
        self._extent = Extent.ALL_LOADS if self.trials.has_uplink else Extent.DOWNLINK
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

    def lead(self, design: Design, other: Design, row: int = DOWNLINK_ROW) -> Gain:
        """The gain of a typical user from one tilted design over another, on the reported drops."""
        figures = self._figures([design, other])[row]
        return figures.gain(figures.typical, 0, 1)

    def emission_of(self, tilted: Design) -> Emission | None:
        links = [network.sector_model.settings for network in self.networks]
        return self.emission.worst_of(tilted, links) if self.emission else None

    def measure(self, named: Sequence[Named], has_baseline: bool) -> list[SimulatedLayout]:
        """Tilted designs on the reported drops. The first is the baseline, if there is one."""
        rows = self._figures([design for _, design in named])
        baseline = 0 if has_baseline else None
        return [self._entry(name, x, rows, n, baseline) for n, (name, x) in enumerate(named)]

    def summary(
        self, layouts: Sequence[SimulatedLayout], baseline: SimulatedLayout | None
    ) -> Simulation:
        first, config = self.networks[0], self.config
        drops = min(len(network.reported) for network in self.networks)
        notes = [note for network in self.networks for note in network.notes]
        if drops < 2:
            notes.append(
                "One drop is too few for an interval, so no gain is shown to be real. "
                + ("Raise system.drops." if first.is_drawn else "Give a file with more drops.")
            )
        selection = min(len(network.selection) for network in self.networks) * bool(self.trials)
        if self.trials and not selection:
            notes.append("The file has no other drop, so the reported one also made the choices.")
        is_drawn = [network.is_drawn for network in self.networks]
        if self.trials.has_uplink and not all(is_drawn):
            notes.append(
                "Given channels have no older copy, so their sounding is noisy but not stale. The "
                "uplink hears only the users that they hold."
            )
        notes += emission_notes(config, is_drawn)
        if "link" not in config.system.model_fields_set:
            notes.append("For real sounding and an uplink, set system.link: practical.")
        stretches = (network.stretches[:drops].tolist() for network in self.networks)
        downlink = self._figures([design_of(layouts[0], config.array)])[DOWNLINK_ROW]
        return Simulation(
            tuple(layouts),
            baseline,
            drops,
            selection,
            first.sectors,
            round(downlink.users),
            distinct(notes),
            stretches=tuple(min(stretches, key=lambda numbers: len(set(numbers)))),
            airtime_mhz=self._airtime_mhz(),
            emission_mask=config.emission.windows or None,
        )

    def reported(self, tilted: Sequence[Design]) -> list[np.ndarray]:
        """For each scenario, the rates (design, drop, row, user) on the reported drops."""
        simulate, label = self.simulator.rates, "Simulating the network"
        return [simulate(x, x.reported, tilted, label, self._extent) for x in self.networks]

    def _figures(self, tilted: Sequence[Design]) -> list[Figures]:
        """One for each row of the rates."""
        rates, combine = self.reported(tilted), self.config.search.combine
        rows = ([x[:, :, row] for x in rates] for row in range(self._extent))
        return [Figures(own, self.networks, combine) for own in rows]

    def _entry(
        self, name: str, design: Design, rows: Sequence[Figures], n: int, baseline: int | None
    ) -> SimulatedLayout:
        """`n` and `baseline` are places among the designs of `rows`."""
        downlink, emission = rows[DOWNLINK_ROW], self.emission_of(design)
        gain, interval = downlink.gain(downlink.typical, n, baseline)
        sector_gain, sector_interval = downlink.gain(downlink.sector, n, baseline)
        fields = design_fields(design, self.config.array) | downlink.levels(n)
        if emission:
            fields |= emission._asdict()
        if self.trials.has_uplink:
            own_tilt = (design.tilt_deg,) * 2
            fields["tied_tilts_deg"] = (
                self._tilts.tied_range_deg(design) if self._tilts else own_tilt
            )
            fields |= _practical_fields(rows, n, baseline)
        return SimulatedLayout(
            name=name,
            gain_percent=gain,
            gain_interval_percent=interval,
            sector_gain_percent=sector_gain,
            sector_gain_interval_percent=sector_interval,
            sector_rate_interval=downlink.interval(downlink.sector, n),
            p5_user_rate_interval=downlink.interval(downlink.edge, n),
            sector_rate_by_drop=downlink.sector_by_drop(n),
            user_rate_percentiles=downlink.percentiles(n),
            tilt_curve=self.trials.curve(design),
            side_lobe_db=self._pattern.worst_side_lobe_db(design),
            meets_side_lobe_limit=self.meets_limit(design),
            subarray_kinds=len(set(subarray_kinds(design))),
            **fields,
        )

    def _airtime_mhz(self) -> tuple[float, float] | None:
        bandwidths_hz = {network.sector_model.settings.bandwidth_hz for network in self.networks}
        if not self.trials.has_uplink or len(bandwidths_hz) > 1:
            return None
        bandwidth_mhz, share = (bandwidths_hz.pop() or 0) / 1e6, self.config.system.downlink_share
        return bandwidth_mhz * share, bandwidth_mhz * (1 - share)


def _practical_fields(rows: Sequence[Figures], n: int, baseline: int | None) -> dict[str, object]:
    def typical_user(figures: Figures) -> dict[str, Any]:
        gain, interval = figures.gain(figures.typical, n, baseline)
        return {
            "geometric_mean_user_rate": figures.typical_rate(n),
            "gain_percent": gain,
            "gain_interval_percent": interval,
            "geometric_mean_by_drop": figures.typical_by_drop(n),
        }

    uplink, full_load = rows[UPLINK_ROW], rows[DOWNLINK_ROW].users_per_sector
    loads = zip((1, *LOAD_DIVISORS), [rows[DOWNLINK_ROW], *rows[FIRST_LOAD_ROW:]], strict=True)
    return {
        "uplink": UplinkRates(**uplink.levels(n) | typical_user(uplink)),
        "by_load": tuple(LoadRates(full_load / divisor, **typical_user(x)) for divisor, x in loads),
    }
