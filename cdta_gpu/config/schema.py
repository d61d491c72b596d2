"""Every setting, with its default and its range."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from cdta_gpu.backends.compute import Compute
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.emission_settings import DesignSettings, Emission
from cdta_gpu.config.link_settings import NOISE_KEYS, Link
from cdta_gpu.config.scan import Scan
from cdta_gpu.config.sweep_grids import Grids
from cdta_gpu.config.system_settings import SystemSettings
from cdta_gpu.link.objective import OBJECTIVES, Objective
from cdta_gpu.support.limits import MAX_BUDGET, MAX_DROPS
from cdta_gpu.support.settings import InputPath, Settings
from cdta_gpu.support.text import printable
from cdta_gpu.tiling.cover_graph import COUNT_MEMORY_MB
from cdta_gpu.tiling.shapes import (
    Orientations,
    Outline,
    Shape,
    drawn_shape,
    named_shapes,
    names_bars,
    outline_mask,
    read_drawing,
)

GUIDED_DROPS = 2000
"""The built-in model's drops under a guided search, unless the config gives their number."""


def _drawing_lines(value: Any) -> Any:
    """A drawing may also be one block of text."""
    return value.strip("\n").splitlines() if isinstance(value, str) else value


class Array(Panel):
    aperture: Outline = "rectangle"
    mask: tuple[str, ...] | None = None
    scan: Scan | None = None

    _lines = field_validator("mask", mode="before")(_drawing_lines)

    @model_validator(mode="before")
    @classmethod
    def _size_of_mask(cls, given: Any) -> Any:
        lines = _drawing_lines(given.get("mask")) if isinstance(given, dict) else None
        if isinstance(lines, list | tuple) and all(isinstance(line, str) for line in lines):
            rows, columns = read_drawing(lines).shape
            return {"columns": columns, "rows": rows} | given
        return given

    @model_validator(mode="after")
    def _mask_fits(self) -> Self:
        rows, columns = self.places.shape
        if (rows, columns) != (self.rows, self.columns):
            raise ValueError(
                f"the mask is {columns} columns × {rows} rows, but the array is {self.columns} × "
                f"{self.rows}; make them agree, or leave out columns and rows"
            )
        if self.mask is not None and self.aperture != "rectangle":
            raise ValueError("give either aperture or mask, not both")
        return self

    @property
    def aspect(self) -> float:
        """The distance between rows over that between columns."""
        return self.spacing_z_wavelengths / self.spacing_y_wavelengths

    @property
    def places(self) -> np.ndarray:
        """Bool (row from the bottom, column): where there is an element."""
        if self.mask is not None:
            return read_drawing(self.mask)
        return outline_mask(self.aperture, self.columns, self.rows)


class Tile(Settings):
    shape: str | None = None
    cells: tuple[str, ...] | None = None
    orientations: Orientations = "all"

    _lines = field_validator("cells", mode="before")(_drawing_lines)

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, given: Any) -> Any:
        given = {"shape": given} if isinstance(given, str) else given
        is_bars = isinstance(given, dict) and names_bars(given.get("shape"))
        return {"orientations": "vertical"} | given if is_bars else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.shape is None) == (self.cells is None):
            raise ValueError("give either shape (a name) or cells (a drawing)")
        self.shapes(2)
        return self

    def shapes(self, longest: int) -> tuple[Shape, ...]:
        """`longest` bounds the family of bars."""
        bases = [drawn_shape(self.cells)] if self.cells is not None else []
        bases += named_shapes(self.shape, longest) if self.shape is not None else ()
        return tuple(shape for base in bases for shape in base.oriented(self.orientations))


class BaselineTile(Tile):
    orientations: Orientations = "fixed"


class BaselineFile(Settings):
    file: InputPath


def _baseline_kind(value: Any) -> str:
    if isinstance(value, str) and value in ("auto", "bars", "none"):
        return "<word>"
    has_file = isinstance(value, BaselineFile) or (isinstance(value, dict) and "file" in value)
    return "<file>" if has_file else "<tile>"


def _channel_kind(value: Any) -> str:
    has_file = isinstance(value, ChannelFile) or (isinstance(value, dict) and "file" in value)
    return "<file>" if has_file else "<model>"


Baseline = Annotated[
    Annotated[Literal["auto", "bars", "none"], Tag("<word>")]
    | Annotated[BaselineTile, Tag("<tile>")]
    | Annotated[BaselineFile, Tag("<file>")],
    Discriminator(_baseline_kind),
]
Channel = Annotated[
    Annotated[Scenario, Tag("<model>")] | Annotated[ChannelFile, Tag("<file>")],
    Discriminator(_channel_kind),
]


class NamedScenario(Settings):
    name: str = Field(min_length=1)
    channel: Channel
    link: Link


class Search(Settings):
    method: Literal["exhaustive", "guided", "local", "auto"] = "exhaustive"
    objective: Literal["mean_sum_rate", "p5_user_rate"] = "mean_sum_rate"
    combine: Literal["mean", "worst"] = "mean"
    top_k: int = Field(10, ge=1, le=1000)
    keep: Literal["all", "leaders"] = "all"
    budget: int | None = Field(None, ge=1, le=MAX_BUDGET)
    time_limit_s: float | None = Field(None, gt=0)
    seed: int = Field(0, ge=0)
    max_hours: float = Field(24.0, gt=0)
    force: bool = False
    count_memory_mb: float = Field(COUNT_MEMORY_MB, gt=0)
    range_size: int | None = Field(None, ge=1, le=2**22)
    max_side_lobe_db: float | None = Field(None, ge=-100, le=100)

    @property
    def maximised(self) -> Objective:
        return OBJECTIVES[self.objective]

    @model_validator(mode="after")
    def _budget_has_a_use(self) -> Self:
        if self.method == "exhaustive" and (self.budget or self.time_limit_s):
            raise ValueError(
                "budget and time_limit_s need method: local, guided or auto; add it, or remove them"
            )
        return self


class ComputeSettings(Settings):
    backend: Literal["auto", "numba", "numpy", "jax", "cupy"] = "auto"
    precision: Literal["float64", "mixed"] = "float64"
    device: int | None = Field(None, ge=0)
    threads: int | None = Field(None, ge=1, le=4096)


def compute_of(config: "Config") -> Compute:
    """The config's `compute`, as the backends take it."""
    return Compute(**config.compute.model_dump())


class ValidationSettings(Settings):
    drops: int = Field(2000, ge=0, le=MAX_DROPS)
    holdout: float = Field(0.0, ge=0, lt=1)
    seed: int = Field(0, ge=0)
    stretch: Annotated[int, Field(ge=1)] | Literal["auto"] = "auto"
    stress: bool = True
    stress_drops: int = Field(500, ge=1, le=MAX_DROPS)


class Config(Settings):
    """A checked config. Get one from `load_config`."""

    title: str = ""
    array: Array
    tiles: tuple[Tile, ...] = ()
    subarrays: int | None = Field(None, ge=1)
    baseline: Baseline = "auto"
    channel: Channel | None = None
    link: Link = Field(default_factory=lambda: Link.model_validate({}))
    scenarios: tuple[NamedScenario, ...] = ()
    search: Search = Field(default_factory=lambda: Search.model_validate({}))
    compute: ComputeSettings = Field(default_factory=lambda: ComputeSettings.model_validate({}))
    validation: ValidationSettings = Field(
        default_factory=lambda: ValidationSettings.model_validate({})
    )
    system: SystemSettings = Field(default_factory=lambda: SystemSettings.model_validate({}))
    emission: Emission = Field(default_factory=lambda: Emission.model_validate({}))
    design: DesignSettings = Field(default_factory=lambda: DesignSettings.model_validate({}))
    sweep: Grids = ()

    @model_validator(mode="before")
    @classmethod
    def _expand_short_forms(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = dict(given)
        if isinstance(given.get("tiles"), str | dict):
            given["tiles"] = [given["tiles"]]
        for key in ("channel", "baseline"):
            value = given.get(key)
            if isinstance(value, Path) or (isinstance(value, str) and Path(value).suffix):
                given[key] = {"file": value}
        if not given.get("scenarios"):
            given["channel"] = given.get("channel") or {}
        elif isinstance(given["scenarios"], list | tuple):
            given["scenarios"] = [_inherit(one, given.get("link")) for one in given["scenarios"]]
        if isinstance(given.get("search"), dict) and given["search"].get("method") == "guided":
            given = _with_guided_drops(given)
            if isinstance(given.get("scenarios"), list):
                given["scenarios"] = [_with_guided_drops(one) for one in given["scenarios"]]
        return given

    @model_validator(mode="after")
    def _scenarios_are_clear(self) -> Self:
        if self.scenarios and self.channel is not None:
            raise ValueError("give either channel or scenarios, not both")
        names = [scenario.name for scenario in self.scenarios]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two scenarios are named {repeated[0]!r}; rename one")
        return self

    @model_validator(mode="after")
    def _objective_has_a_meaning(self) -> Self:
        greedy = any(scenario.link.streams == "greedy" for scenario in self.all_scenarios())
        if greedy and self.search.maximised.needs_user_rates:
            raise ValueError(
                f"search.objective {self.search.objective} has no meaning with link.streams "
                "greedy, which leaves the weakest users unserved at rate zero; set "
                "search.objective=mean_sum_rate or link.streams=all"
            )
        return self

    @model_validator(mode="after")
    def _has_any_needed_bandwidth(self) -> Self:
        uses = {
            "system.link: practical": self.system.link == "practical",
            "emission.mask": self.emission.mask is not None,
        }
        needing = [name for name, is_set in uses.items() if is_set]
        if needing and any(x.link.bandwidth_hz is None for x in self.all_scenarios()):
            raise ValueError(
                f"{needing[0]} needs the bandwidth; in place of link.noise_dbm (set it to null), "
                "give link.bandwidth_hz and link.noise_figure_db, such as 20e6 and 9"
            )
        return self

    def all_scenarios(self) -> tuple[NamedScenario, ...]:
        """The scenarios, or the one that `channel` and `link` make."""
        if self.channel is None:
            return self.scenarios
        source = self.channel
        name = printable(source.file.stem) if isinstance(source, ChannelFile) else source.model
        return (NamedScenario(name=name or "channels", channel=source, link=self.link),)

    def shapes(self) -> tuple[Shape, ...]:
        rows, side = self.array.rows, max(self.array.rows, self.array.columns)
        each = (
            x.shapes(rows if x.orientations in ("vertical", "fixed") else side) for x in self.tiles
        )
        return tuple(sorted({shape for shapes in each for shape in shapes}))


def lists_every_setting(config: Config) -> bool:
    """Whether it is a stored config, in which defaults look as if they had been written."""
    sections = {"title", "array", "tiles", "subarrays", "baseline", "channel", "link", "scenarios"}
    return sections | {"search", "compute", "validation"} <= config.model_fields_set


def _with_guided_drops(holder: Any) -> Any:
    channel = holder.get("channel") if isinstance(holder, dict) else None
    if not isinstance(channel, dict) or "file" in channel:
        return holder
    return holder | {"channel": {"drops": GUIDED_DROPS} | channel}


def _inherit(scenario: Any, link: Any) -> Any:
    """A scenario's link falls back on the config's, the noise settings as one."""
    own = scenario.get("link", {}) if isinstance(scenario, dict) else None
    if not isinstance(own, dict):
        return scenario
    common = link if isinstance(link, dict) else {}
    if any(key in own for key in NOISE_KEYS):
        common = {key: value for key, value in common.items() if key not in NOISE_KEYS}
    return scenario | {"link": common | own}
