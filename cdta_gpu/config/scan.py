"""The directions that an array's beams must cover, and the region where side lobes count."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from cdta_gpu.support.settings import Settings

Direction = tuple[float, float]
"""(azimuth, elevation) in degrees."""

_AZIMUTH_STEP_DEG, _ELEVATION_STEP_DEG = 22.5, 5.0
"""The largest distance between neighbouring beams."""


def _angle_range(value: Any) -> Any:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if not is_pair or not all(
        isinstance(x, int | float) and not isinstance(x, bool) and -90 <= x <= 90 for x in value
    ):
        raise ValueError(
            f"should be [lowest, highest] in degrees from -90 to 90, not {value!r:.60}"
        )
    if value[0] > value[1]:
        raise ValueError(f"the lowest angle comes first; write [{value[1]:g}, {value[0]:g}]")
    return value


def _region(value: Any) -> Any:
    lowest, highest = _angle_range(value)
    if highest - lowest < 1:
        raise ValueError("should be at least 1 degree wide, or no lobe would count; widen it")
    return value


AngleRange = Annotated[tuple[float, float], BeforeValidator(_angle_range)]
Region = Annotated[tuple[float, float], BeforeValidator(_region)]


class Scan(Settings):
    """Angles in the panel's own frame: azimuth from boresight, and elevation upwards.

    A side lobe counts if its peak lies within `lobe_azimuth_deg` and `lobe_elevation_deg`.
    """

    azimuth_deg: AngleRange
    elevation_deg: AngleRange
    lobe_azimuth_deg: Region = (-90.0, 90.0)
    lobe_elevation_deg: Region = (-90.0, 90.0)

    @property
    def beams_deg(self) -> tuple[Direction, ...]:
        """An even grid of beams that includes the range's corners."""
        return tuple(
            (azimuth, elevation)
            for elevation in _spread(*self.elevation_deg, _ELEVATION_STEP_DEG)
            for azimuth in _spread(*self.azimuth_deg, _AZIMUTH_STEP_DEG)
        )


def _spread(lowest: float, highest: float, step: float) -> list[float]:
    """Rounded to half a degree, which is the resolution of the far field."""
    angles = np.linspace(lowest, highest, math.ceil((highest - lowest) / step) + 1)
    return np.unique(np.round(2 * angles) / 2 + 0.0).tolist()
