"""From a config and what is varied to the checked config of each point of a sweep."""

import copy
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from cdta_gpu.config.loading import ConfigSource, Overrides, load_config, load_grids, read_overrides
from cdta_gpu.config.schema import Config
from cdta_gpu.config.sweep_grids import Grid, as_grid, dotted
from cdta_gpu.config.yaml_text import fold_key, parse_yaml
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.text import readable

MAX_POINTS = 256

Vary = Mapping[str, Any] | Iterable[str]


@dataclass(frozen=True, eq=False)
class PointConfig:
    """One point of a sweep.

    Attributes:
        settings: the varied settings, with numbers parsed.
        is_repeated: whether the varied values name this point more than once.
    """

    settings: dict[str, Any]
    config: Config
    is_repeated: bool = False


def sweep_points(
    source: ConfigSource, overrides: Overrides = (), vary: Vary = ()
) -> list[PointConfig]:
    """The config of every point. Keys of `vary` add to, or replace, the config's `sweep` keys."""
    changes, varied = read_overrides(overrides), _read_vary(vary)
    own = load_grids(source, copy.deepcopy(changes))
    if not (grids := [grid | varied for grid in own or [{}] if grid or varied]):
        raise InputError(
            "Nothing is varied. Add --vary KEY=V1,V2, as in --vary subarrays=16,24, or `sweep` in "
            "the config."
        )
    for key in map(dotted, changes):
        if any(key in grid for grid in grids):
            raise InputError(f"{key} is both set and varied. Give its values with --vary alone.")
    if (count := sum(math.prod(map(len, grid.values())) for grid in grids)) > MAX_POINTS:
        raise InputError(f"That makes {count:,} points, over the limit of {MAX_POINTS}. Vary less.")

    points: dict[str, PointConfig] = {}
    for grid in grids:
        named = []
        for values in itertools.product(*grid.values()):
            given = dict(zip(grid, values, strict=True))
            point = _point(source, changes, given)
            earlier = points.setdefault(effect := _effect(point.config), point)
            if given | point.settings in named:
                points[effect] = replace(earlier, is_repeated=True)
            named.append(given | point.settings)
            if earlier.settings != point.settings:
                raise InputError(
                    f"The points {label(earlier.settings)} and {label(point.settings)} are the "
                    "same run. Leave one out; if each scenario has its own link, vary that, as in "
                    "scenarios.0.link.noise_dbm."
                )
    return list(points.values())


def repetition_notes(points: Iterable[PointConfig]) -> list[str]:
    repeated = "; ".join(label(point.settings) for point in points if point.is_repeated)
    note = (
        f"Given more than once, and run once: {repeated}. A comma separates values, so write "
        "decimals with a point."
    )
    return [note] if repeated else []


def label(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={spelled(value)}" for key, value in settings.items())


def spelled(value: Any) -> str:
    """A value as it would be typed."""
    if isinstance(value, list):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {spelled(item)}' for key, item in value.items())}}}"
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def _read_vary(vary: Vary) -> Grid:
    """Each text is KEY=V1,V2, whose values are read as the items of a YAML list."""
    if not isinstance(vary, Mapping):
        texts, vary = [vary] if isinstance(vary, str) else vary, {}
        for text in texts:
            key, _, values = str(text).partition("=")
            if not key.strip() or not values.strip():
                raise InputError(f"Cannot vary {text!r}. Write KEY=V1,V2, as in subarrays=16,24.")
            if dotted(key) in vary:
                raise InputError(f"{dotted(key)} is varied twice. Give all its values at once.")
            vary[dotted(key)] = parse_yaml(f"[{values}]", f"The values of {key}")[0]
    try:
        return as_grid(vary)
    except ValueError as error:
        raise InputError(f"Cannot vary that: {error}.") from None


def _point(source: ConfigSource, changes: dict[str, Any], given: dict[str, Any]) -> PointConfig:
    # Where the precoder is varied, a cutoff is meant for the points with `truncated` alone.
    unused = {
        key.removesuffix("precoder") + "cutoff": None
        for key, value in given.items()
        if key.endswith("link.precoder") and fold_key(str(value)) != "truncated"
    }
    try:
        config = load_config(source, copy.deepcopy(changes | given) | unused | {"sweep": None})
    except InputError as error:
        raise InputError(f"At {label(given)}: {error}") from None
    resolved = config.model_dump(mode="json")
    settings = {key: _as_read(resolved, key, x) for key, x in given.items() if key not in unused}
    return PointConfig(settings, config)


def _as_read(resolved: Any, key: str, given: Any) -> Any:
    """A number or a switch as the config read it, and anything else as it was given."""
    try:
        for part in key.split("."):
            resolved = resolved[int(part) if isinstance(resolved, list) else part]
    except (LookupError, TypeError, ValueError):
        resolved = ""
    if isinstance(resolved, int | float | None):
        return resolved
    return json.loads(readable(json.dumps(given, ensure_ascii=False)))


def _effect(config: Config) -> str:
    """A key shared by configs that make the same run. A scenario's link includes the config's."""
    idle = {"title", "link"} if config.scenarios else {"title"}
    return json.dumps(config.model_dump(mode="json", exclude=idle))
