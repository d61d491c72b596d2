"""The pieces of `sweep.json`. docs/sweeps.md describes each field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from cdta_gpu.results.records import ScoredLayout, Validation, known_fields, scored_from_json
from cdta_gpu.results.system_records import SimulatedLayout, Simulation
from cdta_gpu.tiling.layout import Layout

DONE, NO_TILING, TOO_FEW, NO_COVERAGE = "done", "no tiling", "too few sub-arrays", "no coverage"
NO_BASELINE, HIGH_SIDE_LOBES = "no baseline", "side lobes too high"

SIDE_LOBE_LIMIT = "search.max_side_lobe_db"

SEARCH_DROPS = "search"
"""The `source` of a point without validation. Others are "fresh" and "held out"."""


@dataclass(frozen=True)
class RatedLayout:
    """A layout on a point's validation drops, or on the search's where it has none.

    Attributes:
        interval: 95 %, for the mean sum rate; None without a second drop.
        covers: whether it meets coverage on the search's drops.
        shapes: how many different tiles it has, if turned and mirrored ones count as the same.
        orientations: how many, if they do not.
        side_lobe_db: the worst among the beams of `array.scan`.
    """

    name: str
    layout: Layout
    electrical_downtilt_deg: float
    mean_sum_rate: float
    interval: tuple[float, float] | None
    covers: bool
    shapes: int
    orientations: int
    side_lobe_db: float | None
    meets_side_lobe_limit: bool = field(default=True, repr=False)


@dataclass(frozen=True)
class Difference:
    """One rate against another, with a 95 % interval. `paired` if on the same drops."""

    percent: float
    interval_percent: tuple[float, float] | None
    paired: bool

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        return cls(**known_fields(cls, content))


def is_gain(found: Difference | None) -> bool:
    """Whether it is shown to be above zero."""
    return bool(found and found.interval_percent and found.interval_percent[0] > 0)


Differences = Mapping[tuple[int, int], Difference]


@dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """One combination of the varied settings.

    Attributes:
        folder: its run folder, from the sweep's. One that cannot be run has none.
        status: "done", or else "no tiling", "too few sub-arrays", "no baseline", "no coverage" or
            "side lobes too high".
        message: why it is not done.
        notes: what its run told the user.
        best: its run's winner, and `validation` its run's validation.
        found: that winner again, and `regular` the best regular layout of as many sub-arrays.
        independent_drops: how many of the `drops`, or stretches of them, are independent.
        larger_regular: under a side-lobe limit, the regular layouts of the next counts.
        system: its run's simulation of a whole network, if it has one.
        search_decides: whether the sweep varies a setting that the simulation does not use.
        aspect: the distance between rows over that between columns.
    """

    settings: dict[str, Any]
    folder: str | None
    status: str
    message: str | None = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    subarrays: int | None
    transceivers: int | None = None
    columns: int = field(repr=False)
    rows: int = field(repr=False)
    aspect: float = field(repr=False)
    best: ScoredLayout | None = field(repr=False)
    validation: Validation | None = field(repr=False)
    source: str | None = None
    drops: int | None = None
    found: RatedLayout | None = field(default=None, repr=False)
    regular: RatedLayout | None = field(default=None, repr=False)
    gain_over_regular: Difference | None = field(default=None, repr=False)
    fully_digital_mean_sum_rate: float | None = None
    system: Simulation | None = field(default=None, repr=False)
    independent_drops: int | None = field(default=None, repr=False)
    larger_regular: tuple[RatedLayout, ...] = field(default=(), repr=False)
    search_decides: bool = field(default=False, repr=False)

    @property
    def recommended(self) -> SimulatedLayout | None:
        return self.system.recommended if self.system else None

    @property
    def searched_gain(self) -> Difference | None:
        """In the network, of the best searched layout over the best regular one."""
        chosen = self.system.recommendation if self.system else None
        if not chosen or chosen.searched_gain_percent is None:
            return None
        return Difference(chosen.searched_gain_percent, chosen.searched_gain_interval_percent, True)

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> Self:
        size = content["columns"], content["rows"]

        def rated(stored: Mapping[str, Any]) -> RatedLayout:
            return RatedLayout(
                **known_fields(
                    RatedLayout, stored, layout=Layout(*size, tuple(stored["aggregation"]))
                )
            )

        readers: dict[str, Any] = {
            "best": lambda stored: scored_from_json(stored, *size, 0.0),
            "validation": Validation.from_json,
            "found": rated,
            "regular": rated,
            "gain_over_regular": Difference.from_json,
            "system": lambda stored: Simulation.from_json(stored, *size),
        }
        built = {key: content.get(key) and read(content[key]) for key, read in readers.items()}
        built["larger_regular"] = tuple(map(rated, content.get("larger_regular", ())))
        return cls(**known_fields(cls, content, **built))


def is_simulated(points: Sequence[SweepPoint]) -> bool:
    """Whether the simulation decides: there are winners, and each was simulated."""
    with_winner = [point for point in points if point.best]
    return bool(with_winner) and all(x.recommended and not x.search_decides for x in with_winner)


def is_practical(points: Sequence[SweepPoint]) -> bool:
    """Whether the simulation decides, and every point has the practical link."""
    return is_simulated(points) and all(x.recommended.uplink for x in points if x.recommended)
