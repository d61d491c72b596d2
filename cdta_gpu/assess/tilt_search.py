"""The one way in which tilts are searched, to a whole degree.

The rate can have several peaks over the tilt. So a coarse scan of the whole range, on a few drops,
finds the peaks first. Each is then climbed step by step on all drops.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from cdta_gpu.channel.panel import Panel
from cdta_gpu.tiling.layout import Layout

_USUAL_RANGE_DEG = -30, 45
"""The tilts that may be chosen, unless the config gives a range."""

REACH_DEG = 2
"""A mean over a few hundred drops is noisy, so more than the next degree is tried."""

_WIDEST_STEP_DEG = 6
_HALF_BEAM_WIDTH_DEG = 26
"""Of a uniform sub-array that is one wavelength high. No peak is narrower than its beam."""

_LEAST_PEAK_SHARE, _MOST_PEAKS = 0.88, 3
"""Ours. A peak further below the highest than this cannot be the best by a scan's error."""

_SAME_MERIT = 1e-9


def allowed_tilts(panel: Panel) -> range:
    lowest, highest = panel.downtilt_range_deg or _USUAL_RANGE_DEG
    return range(lowest, highest + 1)


def depends_on_tilt(layout: Layout) -> bool:
    """A tilt changes only the phase of a sub-array that lies within one row."""
    return _most_rows(layout) > 1


def _most_rows(layout: Layout) -> int:
    """The height of the highest sub-array."""
    has_row = np.asarray(layout.selection.reshape(-1, layout.rows, layout.columns).any(axis=2))
    return int((layout.rows - has_row.argmax(axis=1) - has_row[:, ::-1].argmax(axis=1)).max())


def scan_step_deg(layout: Layout, panel: Panel) -> int:
    """Half the beam width of the highest sub-array."""
    step_deg = _HALF_BEAM_WIDTH_DEG / (_most_rows(layout) * panel.spacing_z_wavelengths)
    return int(np.clip(step_deg, 1, _WIDEST_STEP_DEG))


def scanned_tilts(layout: Layout, panel: Panel) -> list[int]:
    """A coarse grid over the whole range, with its ends."""
    allowed, step_deg = allowed_tilts(panel), scan_step_deg(layout, panel)
    return sorted({allowed[0], allowed[-1], *(x for x in allowed if x % step_deg == 0)})


def peaks(tilts: Sequence[int], merits: Sequence[float]) -> list[int]:
    """Where a scan's high peaks lie, the highest first. Merits are rates, or grow with them."""
    values = np.array(merits)
    if np.ptp(values) <= _SAME_MERIT * abs(values.max()):
        return [min(tilts, key=abs)]
    padded = np.r_[-np.inf, values, -np.inf]
    is_peak = (values > padded[:-2]) & (values >= padded[2:])
    places = np.flatnonzero(is_peak & (values >= _LEAST_PEAK_SHARE * values.max()))
    found = []
    for at in sorted(places.tolist(), key=lambda at: -values[at])[:_MOST_PEAKS]:
        if 0 < at < len(tilts) - 1:  # the top of the parabola through its neighbours
            curvature, slope, _ = np.polyfit(tilts[at - 1 : at + 2], values[at - 1 : at + 2], 2)
            found.append(round(-slope / (2 * curvature)))
        else:
            found.append(tilts[at])
    return found


class TiltSearch:
    """Tries the tilts `first`, then those around the best one, until none of them is better.

    Attributes:
        untried: the tilts whose merits `record` needs next. Empty once the search has ended.
        best: the best tilt so far.
    """

    def __init__(self, first: Iterable[int], panel: Panel, reach_deg: int = REACH_DEG) -> None:
        allowed, self._reach_deg = allowed_tilts(panel), reach_deg
        self._allowed, self._merits = allowed, dict[int, float]()
        self.untried = list(dict.fromkeys(min(max(x, allowed[0]), allowed[-1]) for x in first))
        # Where tilt makes no difference, the search stays where it began, or nearest to zero.
        self.best = self._preferred = self.untried[0] if len(self.untried) == 1 else 0

    def record(self, merits: Sequence[float]) -> None:
        self._merits.update(zip(self.untried, merits, strict=True))
        level = max(self._merits.values())
        tied = [x for x, value in self._merits.items() if not is_better(level, value)]
        self.best = min(tied, key=lambda tilt: (abs(tilt - self._preferred), tilt))
        self.untried = self.near_best

    @property
    def near_best(self) -> list[int]:
        """The tilts around the best one that have no merit yet."""
        near = range(self.best - self._reach_deg, self.best + self._reach_deg + 1)
        return [x for x in near if x in self._allowed and x not in self._merits]


def is_better(merit: float, other: float) -> bool:
    """By more than rounding."""
    return other < merit - _SAME_MERIT * abs(merit)
