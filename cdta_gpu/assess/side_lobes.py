"""A config's far field, and its limit on side lobes."""

import hashlib
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from cdta_gpu.assess.array_pattern import ArrayPattern
from cdta_gpu.assess.details import element_field
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.config.schema import Config
from cdta_gpu.study.design import Design
from cdta_gpu.study.scenario_channels import Scenarios

if TYPE_CHECKING:
    from cdta_gpu.assess.lobe_bound import LobeBound

_KEPT_PATTERNS = 4
_patterns: dict[tuple[object, ...], ArrayPattern] = {}


def array_pattern(config: Config, built_in: bool | None = None) -> ArrayPattern:
    """The same panel and element give the same object, with the side lobes that it remembers.

    `built_in` is as for `element_field`. By default the config's channels are taken to be used.
    """
    if built_in is None:
        built_in = any(isinstance(x.channel, Scenario) for x in config.all_scenarios())
    panel, field = config.array.at_tilt(0), element_field(config, built_in)
    key = panel.model_dump_json(exclude={"element"}), hashlib.sha256(field.tobytes()).digest()
    if len(_patterns) > _KEPT_PATTERNS:
        _patterns.clear()
    return _patterns.get(key) or _patterns.setdefault(key, ArrayPattern(panel, field))


@dataclass(frozen=True, eq=False)
class SideLobeLimit:
    """`search.max_side_lobe_db`. A layout's excess is how far its worst side lobe lies above it."""

    pattern: ArrayPattern
    max_db: float

    @property
    def bound(self) -> "LobeBound":
        return _bound(self.pattern)

    def excess_db(self, design: Design) -> float:
        """By the report's own far field, which has the final word."""
        level = self.pattern.worst_side_lobe_db(design)
        return -math.inf if level is None else level - self.max_db

    def least_excess_db(self, design: Design) -> float:
        """Quick, and never above `excess_db`."""
        return self.bound.of_design(design) - self.max_db


def side_lobe_limit(config: Config, scenarios: Scenarios) -> SideLobeLimit | None:
    if (max_db := config.search.max_side_lobe_db) is None:
        return None
    return SideLobeLimit(array_pattern(config, any(x.model for x in scenarios)), max_db)


@lru_cache(_KEPT_PATTERNS)
def _bound(pattern: ArrayPattern) -> "LobeBound":
    from cdta_gpu.assess.lobe_bound import LobeBound  # which loads Numba

    return LobeBound(pattern)
