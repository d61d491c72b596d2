"""The one way in which tilts are searched: step by step, to a whole degree."""

from collections.abc import Iterable, Sequence

from cdta_gpu.channel.panel import Panel

_USUAL_RANGE_DEG = -30, 45
"""The tilts that may be chosen, unless the config gives a range."""

_REACH_DEG = 2
"""A mean over a few hundred drops is noisy, so more than the next degree is tried."""


def allowed_tilts(panel: Panel) -> range:
    lowest, highest = panel.downtilt_range_deg or _USUAL_RANGE_DEG
    return range(lowest, highest + 1)


class TiltSearch:
    """Tries the tilts `first`, then those around the best one, until none of them is better.

    Attributes:
        untried: the tilts whose merits `record` needs next. Empty once the search has ended.
        best: the best tilt so far.
    """

    def __init__(self, first: Iterable[int], panel: Panel) -> None:
        allowed = allowed_tilts(panel)
        self._allowed, self._merits = allowed, dict[int, float]()
        self.untried = list(dict.fromkeys(min(max(x, allowed[0]), allowed[-1]) for x in first))
        # Where tilt makes no difference, the search stays where it began, or nearest to zero.
        self.best = self._preferred = self.untried[0] if len(self.untried) == 1 else 0

    def record(self, merits: Sequence[float]) -> None:
        self._merits.update(zip(self.untried, merits, strict=True))
        level = max(self._merits.values())
        tied = [tilt for tilt, value in self._merits.items() if value >= level - 1e-9 * abs(level)]
        self.best = min(tied, key=lambda tilt: (abs(tilt - self._preferred), tilt))
        near = range(self.best - _REACH_DEG, self.best + _REACH_DEG + 1)
        self.untried = [x for x in near if x in self._allowed and x not in self._merits]
