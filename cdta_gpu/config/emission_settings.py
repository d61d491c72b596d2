"""The sections `emission` and `design` of a config."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from cdta_gpu.support.settings import Settings

Window = tuple[float, float, float]
"""The lowest and highest elevation in degrees, and the limit in dBm/MHz."""

WRC_23: tuple[Window, ...] = (
    (0, 5, 27),
    (5, 10, 23),
    (10, 15, 19),
    (15, 20, 18),
    (20, 30, 16),
    (30, 60, 15),
    (60, 90, 15),
)
"""The limits of Resolution 220 (WRC-23) on expected EIRP, for 6425 to 7075 MHz."""

_MOST_WINDOWS, _MOST_BEAMS = 90, 2000


def _rows_of_numbers(value: Any, lengths: tuple[int, ...]) -> bool:
    def is_row(row: Any) -> bool:
        is_list = isinstance(row, list | tuple) and len(row) in lengths
        return is_list and all(type(x) in (int, float) and math.isfinite(x) for x in row)

    return isinstance(value, list | tuple) and all(map(is_row, value))


def _mask(value: Any) -> Any:
    if value is None or value == "wrc-23":
        return value
    if not _rows_of_numbers(value, (3,)) or not 0 < len(value) <= _MOST_WINDOWS:
        raise ValueError(
            f"should be wrc-23, or a list of 1 to {_MOST_WINDOWS} windows [lowest elevation, "
            f"highest elevation, dBm/MHz] such as [[0, 5, 27], [5, 90, 20]], not {value!r:.60}"
        )
    for lowest, highest, limit in value:
        if not -90 <= lowest < highest <= 90:
            raise ValueError(
                f"the window from {lowest:g}° to {highest:g}° has no meaning; give the lowest "
                "elevation first, then a higher one, both from -90 to 90, and then the limit"
            )
        if not -150 <= limit <= 150:
            raise ValueError(f"{limit:g} is no limit in dBm/MHz; give one from -150 to 150")
    for below, above in pairwise(sorted(map(tuple, value))):
        if above[0] < below[1]:
            raise ValueError(
                f"the windows {below[0]:g}° to {below[1]:g}° and {above[0]:g}° to {above[1]:g}° "
                "overlap; let each begin at or above the end of the one before"
            )
    return value


def _beams(value: Any) -> Any:
    if value is None:
        return None
    if isinstance(value, list | tuple) and not value:
        raise ValueError("the list is empty; give at least one beam, or leave the setting out")
    if not _rows_of_numbers(value, (2, 3)) or len(value) > _MOST_BEAMS:
        raise ValueError(
            f"should be a list of up to {_MOST_BEAMS:,} beams [azimuth, elevation] or [azimuth, "
            f"elevation, weight], such as [[0, -5], [30, -5]], not {value!r:.60}"
        )
    if len({len(beam) for beam in value}) > 1:
        raise ValueError("only some beams have a weight; give each one a weight, or none")
    if outside := [beam for beam in value if max(map(abs, beam[:2])) > 90]:
        raise ValueError(
            f"the beam {list(outside[0])} does not lie before the panel; give the azimuth from "
            "boresight and the elevation from the horizon, each from -90 to 90"
        )
    weights = [beam[2] for beam in value if len(beam) > 2]
    if weights and (min(weights) < 0 or not max(weights) > 0):
        raise ValueError("the beams' weights must be 0 or more, and at least one above 0")
    return value


class Emission(Settings):
    """The limit on expected EIRP above the horizon, and the beams over which it is averaged."""

    mask: Annotated[Literal["wrc-23"] | tuple[Window, ...] | None, BeforeValidator(_mask)] = None
    beams: Annotated[tuple[tuple[float, ...], ...] | None, BeforeValidator(_beams)] = None

    @property
    def windows(self) -> tuple[Window, ...]:
        """In the order given. There are none without a mask."""
        return WRC_23 if self.mask == "wrc-23" else self.mask or ()


class DesignSettings(Settings):
    max_taper_db: float = Field(6.0, ge=0, le=40)
