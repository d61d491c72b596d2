"""The results that users hold, each of which is also a piece of `summary.json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Self

from pydantic import BaseModel

from cdta_gpu.tiling.layout import Layout

Interval = tuple[float, float] | None


def optional_field() -> Any:
    """A field that only some records have. Where it is None, it is not stored."""
    return field(default=None, repr=False, metadata={"optional": True})


@dataclass(frozen=True)
class ScenarioScore:
    """One layout in one scenario. The names mean what they do in `ScoredLayout`."""

    name: str
    mean_sum_rate: float
    p5_user_rate: float
    min_power_dbm: float
    covered_power_dbm: float
    covers: bool
    gain_percent: float | None


@dataclass(frozen=True)
class ScoredLayout:
    """A layout with its float64 figures on the search's drops.

    Over several scenarios, rates are means, powers are minima, and coverage is in all of them.

    Attributes:
        index: its row in the run's scores; None for a baseline or a given layout.
        mean_sum_rate: equation 12, in bit/s/Hz.
        p5_user_rate: the 5th percentile of a user's rate, in bit/s/Hz.
        min_power_dbm: the lowest desired power at any port in any drop.
        covered_power_dbm: the lowest once the allowed outage is set aside.
        covers: whether that reaches the coverage threshold.
        gain_percent: the objective's gain over the baseline, if there is one.
        electrical_downtilt_deg: the tilt that these figures hold for.
        unserved_share: the share of users, over all drops, that get no stream.
        side_lobe_db: the worst side lobe against the main lobe, over the beams of `array.scan`, at
            this tilt. None if there is no side lobe, and in folders of earlier releases.
        meets_side_lobe_limit: False if that lies above `search.max_side_lobe_db`.
        amplitude: with `phase_deg`, each element's weight if the feed is shaped, as in an export.
        expected_eirp_dbm_per_mhz: under an emission mask, in each window at the config's power.
            `emission_margin_db` is the least distance below the mask, and `power_backoff_db` what
            must be given up to meet it.
    """

    layout: Layout
    index: int | None
    mean_sum_rate: float
    p5_user_rate: float
    min_power_dbm: float
    covered_power_dbm: float
    covers: bool
    gain_percent: float | None
    scenarios: tuple[ScenarioScore, ...]
    electrical_downtilt_deg: float = 0.0
    unserved_share: float = 0.0
    side_lobe_db: float | None = None
    meets_side_lobe_limit: bool = True
    amplitude: tuple[float, ...] | None = optional_field()
    phase_deg: tuple[float, ...] | None = optional_field()
    expected_eirp_dbm_per_mhz: tuple[float, ...] | None = optional_field()
    emission_margin_db: float | None = optional_field()
    power_backoff_db: float | None = optional_field()

    @property
    def aggregation(self) -> tuple[int, ...]:
        return self.layout.aggregation


@dataclass(frozen=True)
class ValidatedLeader:
    """One of a search's leaders on the validation drops.

    Attributes:
        rank: its place in the search, from 1.
        lead_percent: how far its objective lies above the winner's.
        lead_interval_percent: a paired 95 % interval for that.
        outage: the share of served streams below the coverage threshold.
    """

    rank: int
    mean_sum_rate: float
    gain_percent: float | None
    gain_interval_percent: tuple[float, float] | None
    lead_percent: float | None
    lead_interval_percent: tuple[float, float] | None
    outage: float


@dataclass(frozen=True)
class Validation:
    """The winner on drops that took no part in the search.

    Attributes:
        source: "fresh" drops of the built-in model, or drops "held out" of the given ones.
        drops: independent drops per scenario; the fewest, if they differ.
        gain_interval_percent: a paired 95 % interval; None without a baseline or a second drop.
        outage: the share of served streams below the coverage threshold, in the worst scenario.
        drop_outage: the share of drops with any such stream.
        indistinguishable: the ranks of the leaders whose interval against the winner includes 0.
        better: the ranks of those whose interval lies wholly above it.
        missed_streams: the count behind `outage`, out of `served_streams`. Version 1 has neither.
        unserved_share: the share of users that get no stream, in the worst scenario.
    """

    source: str
    drops: int
    mean_sum_rate: float
    baseline_mean_sum_rate: float | None
    gain_percent: float | None
    gain_interval_percent: tuple[float, float] | None
    outage: float
    drop_outage: float
    baseline_outage: float | None
    indistinguishable: tuple[int, ...]
    better: tuple[int, ...]
    leaders: tuple[ValidatedLeader, ...]
    missed_streams: int | None = None
    served_streams: int | None = None
    unserved_share: float = 0.0
    baseline_unserved_share: float | None = None

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        leaders = tuple(
            ValidatedLeader(**known_fields(ValidatedLeader, x)) for x in content["leaders"]
        )
        return cls(**known_fields(cls, content, leaders=leaders))


@dataclass(frozen=True)
class StressRow:
    """The winner against the baseline under one link, on drops that took no part in the search.

    Attributes:
        gain_percent: of the mean sum rate, whatever the search's objective.
        gain_interval_percent: a paired 95 % interval; None without a second drop.
        tilt_deg: the winner's electrical downtilt, and `baseline_tilt_deg` the baseline's.
    """

    name: str
    drops: int
    mean_sum_rate: float
    baseline_mean_sum_rate: float | None
    gain_percent: float | None
    gain_interval_percent: tuple[float, float] | None
    tilt_deg: float
    baseline_tilt_deg: float

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        return cls(**known_fields(cls, content))


def to_json(record: Any) -> Any:
    """A record as the plain values that are stored. A layout becomes its `aggregation`."""
    if isinstance(record, BaseModel):
        return record.model_dump(mode="json")
    if isinstance(record, list | tuple):
        return [to_json(item) for item in record]
    if isinstance(record, dict):
        return {name: to_json(value) for name, value in record.items()}
    if not is_dataclass(record):
        return record
    content = {
        x.name: getattr(record, x.name)
        for x in fields(record)
        if not (x.metadata.get("optional") and getattr(record, x.name) is None)
    }
    if isinstance(content.get("layout"), Layout):
        content["aggregation"] = content.pop("layout").aggregation
    return to_json(content)


def scored_from_json(
    content: Mapping[str, Any], columns: int, rows: int, tilt_deg: float
) -> ScoredLayout:
    """`tilt_deg` is the search's, which in version 1 every layout has."""
    content = {"electrical_downtilt_deg": tilt_deg, **content}
    layout = Layout(columns, rows, tuple(int(label) for label in content["aggregation"]))
    scenarios = tuple(ScenarioScore(**known_fields(ScenarioScore, x)) for x in content["scenarios"])
    return ScoredLayout(**known_fields(ScoredLayout, content, layout=layout, scenarios=scenarios))


def known_fields(record: type, content: Mapping[str, Any], **built: Any) -> dict[str, Any]:
    """The record's own fields, with JSON's lists as tuples, and then those already built."""
    values = {x.name: content[x.name] for x in fields(record) if x.name in content}
    return {key: tuple(x) if isinstance(x, list) else x for key, x in values.items()} | built
