"""From all that a caller may give as a layout to named designs."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.config.schema import Array, Config
from cdta_gpu.results.folder import SUMMARY, refuse_sweep
from cdta_gpu.results.recorded_designs import excitations_of
from cdta_gpu.results.records import ScoredLayout
from cdta_gpu.results.system_records import Recommendation, SimulatedLayout
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import Named, given_design, read_designs
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.text import printable
from cdta_gpu.tiling.files.feeds import StoredLayout
from cdta_gpu.tiling.layout import Layout

PathLike = str | os.PathLike[str]
LayoutSource = Layout | ScoredLayout | SimulatedLayout | Recommendation | np.ndarray | PathLike
"""A layout or a result with one, an aggregation vector, a layout file, or a run folder."""


def name_designs(config: Config, sources: LayoutSource | Iterable[LayoutSource]) -> list[Named]:
    """Every design of the sources, each with the name of its file, or else its number."""
    named: list[Named] = []
    for source in listed_sources(sources):
        if isinstance(source, str | os.PathLike):
            refuse_sweep(Path(source))
            path = Path(source) / SUMMARY if os.path.isdir(source) else Path(source)
            name, found = printable(os.fspath(source)), read_designs(path, config.array)
        else:
            name, found = f"layout {len(named) + 1}", [_as_design(source, config.array)]
        named += [(name + f" {n}" * (len(found) > 1), x) for n, x in enumerate(found, 1)]
    if not named:
        raise InputError("There are no layouts to score. Give at least one.")
    return named


def _as_design(source: Any, array: Array) -> Design:
    """A result keeps its feed, and a shaped feed its tilt, as they would in a file."""
    if not isinstance(source, ScoredLayout | SimulatedLayout | Recommendation):
        return Design(_as_layout(source, array.places))
    layout, excitations = _as_layout(source.layout, array.places), excitations_of(source)
    if excitations is None:
        return Design(layout)
    return given_design(StoredLayout(layout, excitations, source.electrical_downtilt_deg), array)


def listed_sources(sources: Any) -> list[Any]:
    if isinstance(sources, str | np.ndarray) or not isinstance(sources, Iterable):
        return [sources]
    items = list(sources)
    is_vector = items and all(isinstance(item, int | np.integer) for item in items)
    return [items] if is_vector else items


def _as_layout(source: Any, places: np.ndarray) -> Layout:
    labels = np.asarray(source.aggregation if isinstance(source, Layout) else source)
    turned = isinstance(source, Layout) and (source.rows, source.columns) != places.shape
    if turned or labels.shape != (places.size,) or labels.dtype.kind not in "iu":
        raise InputError(
            f"A layout for {places.shape[1]} columns × {places.shape[0]} rows is a Layout of that "
            f"size or a flat vector of {places.size} whole numbers. Give one of those."
        )
    grid = labels.reshape(places.shape)
    if ((grid > 0) != places).any() or (grid < 0).any():
        raise InputError(
            "The layout does not cover the aperture exactly. Label every element from 1 up, and "
            "every place outside the aperture 0."
        )
    if len(np.unique(grid[places])) == grid.max():
        return Layout(places.shape[1], places.shape[0], tuple(labels.tolist()))
    return Layout.from_grid(grid)
