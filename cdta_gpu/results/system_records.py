"""The results of a system-level simulation. docs/simulation.md describes each field."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from cdta_gpu.results.recorded_designs import content_of
from cdta_gpu.results.records import Interval, known_fields, optional_field
from cdta_gpu.tiling.layout import Layout

LEADER = "leader"
"""A run names the layouts from its search by this word and their rank."""


@dataclass(frozen=True)
class SimulatedLayout:
    """One layout in every sector of the network. Rates are in bit/s/Hz, and intervals are 95 %.

    Attributes:
        sector_rate: the sum of all users' rates over the number of sectors.
        p5_user_rate: the cell-edge rate, which is the 5th percentile of the users' rates.
        gain_percent: of the geometric mean over the baseline's, with a paired interval.
        sector_rate_by_drop: each reported drop's own sector rate.
        user_rate_percentiles: at 0, 2, 4, … 100 %.
        tilt_curve: (tilt, sector rate, geometric mean, cell-edge rate) at each tilt that was tried
            on the selection drops.
        side_lobe_db: the worst one at this tilt, as a scored layout has it.
        amplitude: with `phase_deg`, each element's weight if the feed is shaped, as in an export.
    """

    name: str
    layout: Layout = field(repr=False)
    electrical_downtilt_deg: float
    sector_rate: float
    geometric_mean_user_rate: float
    p5_user_rate: float
    sector_gain_percent: float | None
    gain_percent: float | None
    gain_interval_percent: Interval
    sector_gain_interval_percent: Interval = field(repr=False)
    sector_rate_interval: Interval = field(repr=False)
    p5_user_rate_interval: Interval = field(repr=False)
    sector_rate_by_drop: tuple[float, ...] = field(repr=False)
    user_rate_percentiles: tuple[float, ...] = field(repr=False)
    tilt_curve: tuple[tuple[float, ...], ...] = field(repr=False)
    side_lobe_db: float | None = field(default=None, repr=False)
    meets_side_lobe_limit: bool = field(default=True, repr=False)
    amplitude: tuple[float, ...] | None = optional_field()
    phase_deg: tuple[float, ...] | None = optional_field()

    @property
    def is_leader(self) -> bool:
        """Whether it has the name that a run gives a layout from its search."""
        return self.name.rpartition(" ")[0] == LEADER

    @property
    def aggregation(self) -> tuple[int, ...]:
        return self.layout.aggregation


@dataclass(frozen=True)
class Recommendation:
    """The layout, tilt and feed to build.

    Attributes:
        name: that of its entry in the simulation.
        is_searched: whether the search found it. Otherwise it is a regular layout or the baseline.
        searched_gain_percent: of the best searched layout over the best regular one, whichever is
            recommended. It is that of the geometric mean, and None unless there are both within
            the side-lobe limit.
    """

    name: str
    layout: Layout = field(repr=False)
    electrical_downtilt_deg: float
    reason: str
    is_searched: bool
    searched_gain_percent: float | None
    searched_gain_interval_percent: Interval
    amplitude: tuple[float, ...] | None = optional_field()
    phase_deg: tuple[float, ...] | None = optional_field()

    @property
    def aggregation(self) -> tuple[int, ...]:
        return self.layout.aggregation


@dataclass(frozen=True)
class Simulation:
    """Layouts on the same drops of a whole network.

    Attributes:
        layouts: in the order given.
        drops: how many the figures are measured on.
        selection_drops: how many others chose the tilts and the recommendation.
        users: in each drop.
        fully_digital: the array in which every element is a sub-array. Only a run has it.
        recommendation: only a run has one.
        stretches: for each drop, a number that it shares with any that are too alike to it.
        checked_rate_error: the most by which a second implementation differs in any user's rate,
            on one drop of the chosen design.
    """

    layouts: tuple[SimulatedLayout, ...]
    baseline: SimulatedLayout | None
    drops: int
    selection_drops: int
    sectors: int
    users: int
    notes: tuple[str, ...]
    fully_digital: SimulatedLayout | None = None
    recommendation: Recommendation | None = None
    stretches: tuple[int, ...] = field(default=(), repr=False)
    checked_rate_error: float | None = field(default=None, repr=False, compare=False)

    @property
    def distinct(self) -> list[SimulatedLayout]:
        """The baseline first, and then the layouts that do not repeat an earlier one."""
        first: dict[object, SimulatedLayout] = {}
        for entry in filter(None, (self.baseline, *self.layouts)):
            first.setdefault(content_of(entry), entry)
        return list(first.values())

    @property
    def recommended(self) -> SimulatedLayout | None:
        """The recommendation's entry."""
        if not (chosen := self.recommendation):
            return None
        entries = filter(None, (self.baseline, *self.layouts))
        same = [x for x in entries if content_of(x) == content_of(chosen)]
        return next((x for x in same if x.name == chosen.name), same[0])

    @classmethod
    def from_json(cls, content: Mapping[str, Any], columns: int, rows: int) -> Self:
        def read(record: type, stored: Mapping[str, Any] | None) -> Any:
            if stored is None:
                return None
            own = known_fields(
                record, stored, layout=Layout(columns, rows, (*stored["aggregation"],))
            )
            if "tilt_curve" in own:
                own["tilt_curve"] = tuple(map(tuple, own["tilt_curve"]))
            return record(**own)

        built = {key: read(SimulatedLayout, content[key]) for key in ("baseline", "fully_digital")}
        built["layouts"] = tuple(read(SimulatedLayout, x) for x in content["layouts"])
        built["recommendation"] = read(Recommendation, content["recommendation"])
        return cls(**known_fields(cls, content, **built))


def best_challenger(simulation: Simulation) -> SimulatedLayout | None:
    """Of the designs that differ from the baseline, the one with the best claim to replace it."""
    others = simulation.distinct[1:] if simulation.baseline else []
    return max(others, key=_claim, default=None)


def chosen_entry(simulation: Simulation) -> SimulatedLayout:
    """The design that the answer names: the recommendation, if there is one.

    Otherwise it is the baseline, unless another is shown to beat it or alone meets the limit.
    """
    if simulation.recommended:
        return simulation.recommended
    baseline, challenger = simulation.baseline, best_challenger(simulation)
    if baseline is None or challenger is None:
        return max(
            simulation.distinct, key=lambda x: (x.meets_side_lobe_limit, x.geometric_mean_user_rate)
        )
    is_allowed, gains, _ = _claim(challenger)
    return challenger if is_allowed and (gains or not baseline.meets_side_lobe_limit) else baseline


def _claim(entry: SimulatedLayout) -> tuple[bool, bool, float]:
    """Whether it meets the side-lobe limit, whether its gain is shown to be real, and that gain."""
    ends = entry.gain_interval_percent
    return entry.meets_side_lobe_limit, bool(ends and ends[0] > 0), entry.gain_percent or 0.0
