"""The layout that every other is compared with."""

from collections.abc import Sequence

import numpy as np

from cdta_gpu.config.schema import BaselineFile, BaselineTile, Config
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.study.design import Design
from cdta_gpu.study.given_designs import read_designs
from cdta_gpu.study.sources import least_subarrays, require_subarrays
from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.cover_graph import TileCount
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.tiling.placements import Placements
from cdta_gpu.tiling.regular import column_runs, even_bars
from cdta_gpu.tiling.retile import first_cover
from cdta_gpu.tiling.shapes import Shape, names_bars, rectangle

_BASELINE_STEPS = 500_000


def find_baseline(
    config: Config, problem_sizes: Sequence[ProblemSize], given: Sequence[Design] = ()
) -> tuple[Design | None, list[str]]:
    """The design to compare with, and a note if the default one cannot be had.

    In a config without tiles, the given layouts' sub-arrays set the default's size.
    """
    if isinstance(config.baseline, BaselineFile):
        design = read_designs(config.baseline.file, config.array)[0]
        require_subarrays(problem_sizes, design.subarrays, "the baseline has")
        return design, []
    layout, notes = _plain_baseline(config, problem_sizes, [x.layout for x in given])
    return Design(layout) if layout else None, notes


def _plain_baseline(
    config: Config, problem_sizes: Sequence[ProblemSize], given: Sequence[Layout]
) -> tuple[Layout | None, list[str]]:
    setting, array = config.baseline, config.array
    if isinstance(setting, BaselineTile):
        if not (layout := _first_layout(config, setting.shapes(array.rows))):
            raise InputError(
                f"No way was found to cover the aperture with the baseline's shape in orientations "
                f"{setting.orientations!r}. Allow more orientations, or give a layout file."
            )
    elif setting == "none":
        return None, []
    elif setting == "bars" or (config.subarrays and any(names_bars(x.shape) for x in config.tiles)):
        return _bars_baseline(config, problem_sizes, given)
    else:
        return _default_baseline(config, problem_sizes, given)
    require_subarrays(problem_sizes, layout.subarrays, "the baseline has")
    return layout, []


def usual_design(config: Config, problem_sizes: Sequence[ProblemSize]) -> Design:
    """Plain bars that replace a missing baseline, and are enough for the users."""
    places = config.array.places
    count = max(config.subarrays or 0, least_subarrays(problem_sizes), len(column_runs(places)))
    layout = even_bars(places, min(count, int(places.sum())))
    assert layout is not None
    return Design(layout)


def _bars_baseline(
    config: Config, problem_sizes: Sequence[ProblemSize], given: Sequence[Layout]
) -> tuple[Layout | None, list[str]]:
    sizes, area = {len(shape.cells) for shape in config.shapes()}, int(config.array.places.sum())
    counts = {area // size for size in sizes} or {layout.subarrays for layout in given}
    if not config.subarrays and len(counts) != 1:
        raise InputError(
            "The baseline `bars` has as many sub-arrays as the tilings, and their number is not "
            "fixed. Set `subarrays`, or another baseline."
        )
    count = config.subarrays or counts.pop()
    if layout := even_bars(config.array.places, count):
        require_subarrays(problem_sizes, count, "the baseline has")
        return layout, []
    return None, [_no_baseline(f"the aperture cannot be cut into {count} upright bars")]


def _no_baseline(reason: str) -> str:
    return (
        f"There is no baseline: {reason}. Set `baseline` to a shape or a layout file; a run then "
        "needs a new folder."
    )


def _default_baseline(
    config: Config, problem_sizes: Sequence[ProblemSize], given: Sequence[Layout]
) -> tuple[Layout | None, list[str]]:
    sizes = {len(shape.cells) for shape in config.shapes()}
    sizes = sizes or {size for layout in given for size in layout.selection.sum(axis=1).tolist()}
    area = int(config.array.places.sum())
    if config.subarrays and area % config.subarrays == 0:
        sizes = {area // config.subarrays}
    if len(sizes) != 1:
        reason = "the config gives no single tile size"
    elif (size := sizes.pop()) > config.array.rows or not (
        layout := _first_layout(config, [rectangle(1, size)])
    ):
        reason = f"vertical sub-arrays of {size} elements do not fit the aperture"
    elif layout.subarrays < least_subarrays(problem_sizes):
        reason = f"vertical sub-arrays of {size} elements are too few for the users"
    else:
        return layout, []
    return None, [_no_baseline(reason)]


def _first_layout(config: Config, shapes: Sequence[Shape]) -> Layout | None:
    placements = Placements.of(config.array.places, shapes)
    cover = first_cover(placements, TileCount(), _BASELINE_STEPS)
    return placements.layout(np.array(cover)) if cover else None
