"""The results of a system-level simulation. docs/simulation.md describes each field."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from cdta_gpu.results.recorded_designs import content_of
from cdta_gpu.results.records import Interval, known_fields, optional_field
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.picture import shapes_in

LEADER = "leader"
"""A run names the layouts from its search by this word and their rank."""


@dataclass(frozen=True)
class UplinkRates:
    """The names mean what they do in `SimulatedLayout`."""

    sector_rate: float
    geometric_mean_user_rate: float
    p5_user_rate: float
    gain_percent: float | None
    gain_interval_percent: Interval
    geometric_mean_by_drop: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True)
class LoadRates:
    """The downlink at one load. A user's rate is what it gets while it has data."""

    users_per_sector: float
    geometric_mean_user_rate: float
    gain_percent: float | None
    gain_interval_percent: Interval
    geometric_mean_by_drop: tuple[float, ...] = field(repr=False)


@dataclass(frozen=True)
class FeedTolerance:
    """What random errors in each element's amplitude and phase do to a shaped feed.

    Attributes:
        amplitude_db: with `phase_deg`, the errors' standard deviations.
        gain_percent: a typical user's gain over the plain feed, if both have such errors.
        median_margin_db: against the emission mask. 5 % of panels have less than `low_margin_db`.
    """

    amplitude_db: float
    phase_deg: float
    gain_percent: float | None
    median_margin_db: float | None
    low_margin_db: float | None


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
            on the selection drops. The practical link adds the uplink's cell-edge rate.
        side_lobe_db: the worst one at this tilt, as a scored layout has it.
        amplitude: with `phase_deg`, each element's weight if the feed is shaped, as in an export.
        subarray_kinds: how many different sub-arrays it needs, by shape, orientation and weights.
        uplink: under the practical link, as are the next two.
        by_load: from the heaviest load to the lightest.
        tied_tilts_deg: the lowest and highest tilt that are within 1 % of its best.
        expected_eirp_dbm_per_mhz: under an emission mask, in each window at the config's power.
            `emission_margin_db` is the least distance below the mask, and `power_backoff_db` what
            must be given up to meet it.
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
    subarray_kinds: int = field(default=1, repr=False)
    uplink: UplinkRates | None = optional_field()
    by_load: tuple[LoadRates, ...] | None = optional_field()
    tied_tilts_deg: tuple[float, float] | None = optional_field()
    expected_eirp_dbm_per_mhz: tuple[float, ...] | None = optional_field()
    emission_margin_db: float | None = optional_field()
    power_backoff_db: float | None = optional_field()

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
        is_searched: whether the search found it, or `design` shaped it. Otherwise it is a regular
            layout or the baseline.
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
        users: in a drop, on average, without those that have no channel.
        fully_digital: the array in which every element is a sub-array. Only a run has it.
        recommendation: only a run and a feed's design have one.
        stretches: for each drop, a number that it shares with any that are too alike to it.
        checked_rate_error: the most by which a second implementation differs in any user's rate,
            on one drop of the chosen design.
        airtime_mhz: under the practical link, the bandwidth times the downlink's and the uplink's
            share of the time. It turns bit/s/Hz into Mbit/s. None if the scenarios differ in it.
        emission_mask: its windows, if there is one.
        backoff_cost_percent: what the chosen design's back-off costs a typical user.
        feed_tolerance: only a feed's design has one.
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
    airtime_mhz: tuple[float, float] | None = optional_field()
    emission_mask: tuple[tuple[float, float, float], ...] | None = optional_field()
    backoff_cost_percent: float | None = optional_field()
    feed_tolerance: FeedTolerance | None = optional_field()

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
        def laid_out(record: type, stored: Mapping[str, Any], **built: Any) -> Any:
            layout = Layout(columns, rows, tuple(stored["aggregation"]))
            return _read(record, stored, layout=layout, **built)

        def entry(stored: Mapping[str, Any]) -> SimulatedLayout:
            found = laid_out(
                SimulatedLayout,
                stored,
                tilt_curve=tuple(map(tuple, stored["tilt_curve"])),
                uplink=_read(UplinkRates, stored.get("uplink")),
                by_load=tuple(_read(LoadRates, x) for x in stored.get("by_load", ())) or None,
            )
            if "subarray_kinds" not in stored:  # then the feed is plain
                found = replace(found, subarray_kinds=len(set(shapes_in(found.layout.grid))))
            return found

        baseline, digital, chosen = (
            content[key] for key in ("baseline", "fully_digital", "recommendation")
        )
        return _read(
            cls,
            content,
            layouts=tuple(map(entry, content["layouts"])),
            baseline=baseline and entry(baseline),
            fully_digital=digital and entry(digital),
            recommendation=chosen and laid_out(Recommendation, chosen),
            emission_mask=tuple(map(tuple, content.get("emission_mask", ()))) or None,
            feed_tolerance=_read(FeedTolerance, content.get("feed_tolerance")),
        )


def _read(record: type, stored: Mapping[str, Any] | None, **built: Any) -> Any:
    return None if stored is None else record(**known_fields(record, stored, **built))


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
