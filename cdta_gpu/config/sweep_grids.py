"""The setting `sweep`: for each varied key, the values that it takes."""

import os
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from cdta_gpu.config.yaml_text import fold_key

Grid = dict[str, tuple[Any, ...]]
"""A grid stands for every combination of its keys' values."""


def dotted(key: object) -> str:
    """The one spelling of a key, as in `tiles.0.orientations`."""
    return ".".join(map(fold_key, str(key).replace("[", ".").replace("]", "").split(".")))


def as_grid(given: Any) -> Grid:
    """The checked grid. Keys may be dotted, or nested as in the config. Raises ValueError."""
    if not isinstance(given, Mapping):
        raise ValueError("give each varied setting its values, as in {subarrays: [16, 24]}")
    grid: Grid = {}
    for key, values in _flat(_plain(given), ""):
        if not isinstance(values, list) or not values:
            raise ValueError(f"{key} needs a list of values, as [a, b]")
        if key in grid:
            raise ValueError(f"{key} is varied twice; give all its values in one list")
        if key.split(".")[0] == "sweep":
            raise ValueError("a sweep cannot vary `sweep`; name other settings")
        grid[key] = tuple(values)
    return grid


def _flat(given: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, values in given.items():
        if isinstance(values, dict) and values:
            yield from _flat(values, f"{prefix}{dotted(key)}.")
        else:
            yield prefix + dotted(key), values


def _plain(value: Any) -> Any:
    """The value converted to types that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike) or (isinstance(value, float) and not np.isfinite(value)):
        return str(value)
    if not isinstance(value, str | int | float | None):
        raise ValueError(f"use numbers, text, lists and mappings, not {type(value).__name__}")
    return value


def _as_grids(given: Any) -> list[Grid]:
    return [as_grid(grid) for grid in (given if isinstance(given, list | tuple) else [given])]


Grids = Annotated[tuple[Grid, ...], BeforeValidator(_as_grids)]
"""One grid, or several whose points are taken one after another."""
