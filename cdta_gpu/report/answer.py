"""The form of every answer, and the phrases that answers share."""

from collections.abc import Sequence
from dataclasses import dataclass

from cdta_gpu.results.records import Interval


@dataclass(frozen=True)
class Answer:
    """One short sentence that decides, its reason with one figure, and then labelled facts."""

    decision: str
    reason: str
    facts: Sequence[tuple[str, str]] = ()

    def __str__(self) -> str:
        return "\n".join([self.decision, self.reason, *(": ".join(fact) for fact in self.facts)])


def tilted(tilt_deg: float) -> str:
    """What follows a layout's name."""
    return f", tilted {tilt_deg:g}°" if tilt_deg else ""


def gain_cell(percent: float | None, interval: Interval) -> str:
    """A gain ± the half width of its interval, for a table."""
    if percent is None:
        return "-"
    half = interval[1] - percent if interval else None
    digits = 2 if half and half < 0.2 else 1
    return f"{percent:+z.{digits}f}" + ("" if half is None else f" ± {half:.{digits}f}")
