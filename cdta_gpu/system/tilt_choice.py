"""Chooses tilts and designs on a network's selection drops."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from cdta_gpu.assess.side_lobes import SideLobeLimit
from cdta_gpu.assess.tilt_search import (
    REACH_DEG,
    TiltSearch,
    allowed_tilts,
    depends_on_tilt,
    peaks,
    scanned_tilts,
)
from cdta_gpu.config.schema import Config
from cdta_gpu.link.objective import EDGE_RATE, GEOMETRIC_MEAN, MEAN_SUM_RATE
from cdta_gpu.link.ranking import combined
from cdta_gpu.study.design import Design
from cdta_gpu.system.drop import DOWNLINK_ROW, UPLINK_ROW, Extent
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.simulator import Simulator

_SCAN_USERS = 200
"""Ours. On so many users the differences between tilts are known to about 2 %."""

TIED_SHARE = 0.99
"""Ours. Tilts at which a typical user gets this share of its best rate are as good as the best."""

_SECTOR, _TYPICAL, _EDGE, _UPLINK_EDGE = range(4)


class Trials:
    """The figures of designs on the selection drops. Each is simulated when it is first needed."""

    def __init__(
        self, config: Config, networks: Sequence[NetworkDrops], simulator: Simulator
    ) -> None:
        self._combine, self._networks, self._simulator = config.search.combine, networks, simulator
        self._figures: dict[Design, np.ndarray] = {}
        """(sector rate | typical user | cell edge | any uplink's cell edge, scenario)."""
        self.has_uplink = config.system.link == "practical"

    def __bool__(self) -> bool:
        return bool(self._figures)

    def merits(self, designs: Sequence[Design]) -> list[float]:
        """A typical user's rate. Several scenarios count by its gain over the first trial."""
        return self._relative(designs, _TYPICAL)

    def tied(self, designs: Sequence[Design]) -> list[Design]:
        merits = self.merits(designs)
        return [
            x for x, own in zip(designs, merits, strict=True) if own >= TIED_SHARE * max(merits)
        ]

    def best_tilt(self, tilted: Sequence[Design]) -> Design:
        """Of one design's tilts. With an uplink, its cell edge decides among the tied ones."""
        if not self.has_uplink:
            return self.best(tilted)
        tied = self.tied(tilted)
        ranks = zip(self._relative(tied, _UPLINK_EDGE), self.merits(tied), strict=True)
        return max(zip(ranks, tied, strict=True), key=lambda pair: pair[0])[1]

    def best(self, designs: Sequence[Design]) -> Design:
        """The earliest, in a tie."""
        return designs[int(np.argmax(self.merits(designs)))]

    def rough_merits(self, groups: Sequence[Sequence[Design]]) -> list[np.ndarray]:
        """From a few drops. They compare the designs within each group."""
        designs, typical = [x for group in groups for x in group], []
        for network in self._networks:
            drops = network.choosing[: math.ceil(_SCAN_USERS / network.users)]
            rates = self._simulator.rates(network, drops, designs, "Scanning the tilts")
            typical.append(GEOMETRIC_MEAN.of(rates[:, :, DOWNLINK_ROW]))
        parts = np.split(np.transpose(typical), np.cumsum([len(x) for x in groups[:-1]], dtype=int))
        return [combined(x / x.max(axis=0), self._combine) for x in parts]

    def curve(self, design: Design) -> tuple[tuple[float, ...], ...]:
        """At each tilt that was tried with this feed: the tilt, and the figures."""
        own = (x for x in self._figures if x == design.at_tilt(x.tilt_deg))
        return tuple(
            sorted((x.tilt_deg or 0.0, *self._figures[x].mean(axis=1).tolist()) for x in own)
        )

    def _relative(self, designs: Sequence[Design], figure: int) -> list[float]:
        self._simulate([x for x in dict.fromkeys(designs) if x not in self._figures])
        first = next((x[figure] for x in self._figures.values()), 1.0)
        scale = np.where(first > 0, first, 1)
        return [float(combined(self._figures[x][figure] / scale, self._combine)) for x in designs]

    def _simulate(self, designs: Sequence[Design]) -> None:
        if not designs:
            return
        figures, extent = [], Extent.BOTH_DIRECTIONS if self.has_uplink else Extent.DOWNLINK
        for network in self._networks:
            label = "Choosing in the network"
            rates = self._simulator.rates(network, network.choosing, designs, label, extent)
            downlink = rates[:, :, DOWNLINK_ROW]
            sector = MEAN_SUM_RATE.of(downlink) / network.sectors
            figures.append([sector, GEOMETRIC_MEAN.of(downlink), EDGE_RATE.of(downlink)])
            if self.has_uplink:
                figures[-1].append(EDGE_RATE.of(rates[:, :, UPLINK_ROW]))
        self._figures |= dict(zip(designs, np.transpose(figures), strict=True))


class TiltChoice:
    """Each design's best tilt in the whole range. No design's tilt depends on another design.

    All designs take each step together, so that a drop is loaded once for each step.

    Attributes:
        free: each design at its best tilt, whatever its side lobes.
        limited: at the best tilt that meets the side-lobe limit, if any does.
    """

    def __init__(
        self, config: Config, trials: Trials, designs: Sequence[Design], limit: SideLobeLimit | None
    ) -> None:
        self._array, self._trials = config.array, trials
        self._good = self._tops(list(dict.fromkeys(designs)))
        """Each design at the tilts that are worth considering."""
        if trials.has_uplink:
            self._add_tied_tilts()
        self.free = {design: trials.best_tilt(own) for design, own in self._good.items()}
        self.limited = dict(self.free)
        if limit:
            allowed = {x: self._within(limit, own) for x, own in self._good.items()}
            trials.merits([x for own in allowed.values() for x in own])
            self.limited |= {x: trials.best_tilt(own) for x, own in allowed.items() if own}

    def tied_range_deg(self, tilted: Design) -> tuple[float, float]:
        """The unbroken run of tilts around this one that are as good as the design's best."""
        good = self._good.get(tilted.at_tilt(None), [])
        tied = {x.tilt_deg for x in self._trials.tied(good)} if good else set()
        lowest = highest = tilted.tilt_deg or 0.0
        while highest in tied and lowest - 1 in tied:
            lowest -= 1
        while highest in tied and highest + 1 in tied:
            highest += 1
        return lowest, highest

    def _add_tied_tilts(self) -> None:
        """Goes outwards from each peak, until the rate has fallen on both sides."""
        allowed = allowed_tilts(self._array)

        def next_tilts(design: Design) -> list[Design]:
            if not depends_on_tilt(design.layout):
                return []
            tied = [round(x.tilt_deg or 0) for x in self._trials.tied(self._good[design])]
            beside = sorted({x + step for x in tied for step in (-1, 1) if x + step in allowed})
            return [x for x in map(design.at_tilt, beside) if x not in self._good[design]]

        while any((further := {x: next_tilts(x) for x in self._good}).values()):
            self._trials.merits([x for own in further.values() for x in own])
            self._good = {x: [*own, *further[x]] for x, own in self._good.items()}

    def _tops(self, designs: Sequence[Design]) -> dict[Design, list[Design]]:
        """Each design at the top of each of its peaks."""
        scans = [scanned_tilts(design.layout, self._array) for design in designs]
        groups = [list(map(x.at_tilt, tilts)) for x, tilts in zip(designs, scans, strict=True)]
        rough = self._trials.rough_merits(groups)
        # With an uplink, the search for tied tilts goes further, and crosses any dip from noise.
        reach_deg = 1 if self._trials.has_uplink else REACH_DEG
        searches = [
            (design, TiltSearch([start], self._array, reach_deg))
            for design, tilts, merits in zip(designs, scans, rough, strict=True)
            for start in peaks(tilts, merits.tolist())
        ]
        while untried := [x.at_tilt(tilt) for x, search in searches for tilt in search.untried]:
            needed_next = [x.at_tilt(tilt) for x, search in searches for tilt in search.near_best]
            self._trials.merits([*untried, *needed_next])
            for design, search in searches:
                search.record(self._trials.merits(list(map(design.at_tilt, search.untried))))
        return {x: [x.at_tilt(own.best) for y, own in searches if y is x] for x in designs}

    def _within(self, limit: SideLobeLimit, tops: Sequence[Design]) -> list[Design]:
        """The rate falls away from a peak, so the nearest allowed tilt on each side is tried."""

        def is_allowed(design: Design) -> bool:
            return limit.least_excess_db(design) <= 0 and limit.excess_db(design) <= 0

        allowed, found = allowed_tilts(self._array), []
        for top in tops:
            tilt = round(top.tilt_deg or 0)
            for tilts in (range(tilt, allowed.start - 1, -1), range(tilt, allowed.stop)):
                found += _first(is_allowed, map(top.at_tilt, tilts))
        return list(dict.fromkeys(found))


def _first(is_wanted: Callable[[Design], bool], designs: Iterable[Design]) -> list[Design]:
    return list(islice(filter(is_wanted, designs), 1))
