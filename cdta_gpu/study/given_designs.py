"""The designs that users bring, and how their tilts meet the config's."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from cdta_gpu.config.schema import Array
from cdta_gpu.study.design import Design, mean_slope_tilt_deg
from cdta_gpu.support.notes import warning
from cdta_gpu.support.text import degrees
from cdta_gpu.tiling.files.feeds import StoredLayout
from cdta_gpu.tiling.files.order_check import order_notes
from cdta_gpu.tiling.files.reading import read_layouts

Named = tuple[str, Design]

_SAME_TILT_DEG = 0.005
_FAR_FROM_SLOPE_DEG = 3.0
"""Ours. Shaping a feed moves its mean phase slope by much less than this."""


def read_designs(path: Path, array: Array) -> list[Design]:
    stored = read_layouts(path, array.columns, array.rows, array.places)
    return [given_design(x, array) for x in stored]


def given_design(stored: StoredLayout, array: Array) -> Design:
    """It keeps its file's tilt, unless the config sets one."""
    layout, weights, tilt_deg = stored.layout, stored.weights, stored.tilt_deg
    if weights is None:
        design = Design(layout, tilt_deg)
    elif not stored.has_phases:
        design = Design.with_weights(layout, tilt_deg, weights)
    else:
        tilt_deg = mean_slope_tilt_deg(layout, weights, array) if tilt_deg is None else tilt_deg
        design = Design.with_excitations(layout, tilt_deg or 0.0, weights, array)
    design = replace(design, file_tilt_deg=tilt_deg, stored=stored)
    return design.at_tilt(None if array.has_written_tilt else tilt_deg)


def remade(named: Iterable[Named], array: Array) -> list[Named]:
    """The designs once the channels have settled the spacing, by which phases make a tilt."""
    return [
        (name, given_design(x.stored, array) if x.stored and x.stored.has_phases else x)
        for name, x in named
    ]


def feed_notes(
    used: Iterable[tuple[str, Design, float]], array: Array, usual_tilt_deg: float
) -> list[str]:
    """What became of the tilts in users' files, and warnings about their layouts.

    Args:
        used: each given design with its name, and the tilt at which it was measured.
        usual_tilt_deg: the tilt of a layout that has none of its own.
    """
    notes = []
    for name, design, used_deg in used:
        notes += order_notes(name, design.layout, design.stored.order if design.stored else None)
        if (own_deg := design.file_tilt_deg) is None:
            continue
        if abs(used_deg - own_deg) > _SAME_TILT_DEG:
            notes.append(
                f"The feed of {name} is tilted {degrees(own_deg)}°. array.electrical_downtilt_deg "
                f"replaces that with {degrees(used_deg)}°, as a remote tilt would. To keep the "
                "feed's own tilt, leave that setting out."
            )
        elif not array.has_written_tilt and abs(usual_tilt_deg - own_deg) > _SAME_TILT_DEG:
            notes.append(
                f"The feed of {name} keeps its own tilt of {degrees(own_deg)}°, while layouts "
                f"without one have {degrees(usual_tilt_deg)}°. To give all the same tilt, or each "
                "its best, set array.electrical_downtilt_deg."
            )
        notes += _slope_warnings(name, design.at_tilt(own_deg), own_deg, array)
    return list(dict.fromkeys(notes))


def _slope_warnings(name: str, design: Design, stated_deg: float, array: Array) -> list[str]:
    if design.weights is None:
        return []
    slope_deg = mean_slope_tilt_deg(design.layout, design.excitations(array), array)
    if slope_deg is None or abs(slope_deg - stated_deg) <= _FAR_FROM_SLOPE_DEG:
        return []
    text = (
        f"The file of {name} states a tilt of {degrees(stated_deg)}°, but its phases make "
        f"{slope_deg:.1f}°. Phases are taken to include the tilt, and to rise upwards for a "
        "downtilt. Check them, and array.spacing_z_wavelengths."
    )
    return [warning(text)]
