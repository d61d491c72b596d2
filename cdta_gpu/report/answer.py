"""The form of every answer, and the phrases that answers share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cdta_gpu.results.records import Interval
from cdta_gpu.support.notes import is_warning, text_of, warning
from cdta_gpu.support.text import degrees

Fact = tuple[str, str]
"""A label and a text."""

_WARNING = "Warning"


@dataclass(frozen=True)
class Answer:
    """One short sentence that decides, its reason with one figure, and then labelled facts.

    Attributes:
        details: facts about a search whose result the simulation has overruled or confirmed.
    """

    decision: str
    reason: str
    facts: Sequence[Fact] = ()
    details: Sequence[Fact] = ()

    @property
    def warnings(self) -> list[str]:
        """They could reverse the decision, so they are shown right after its reason."""
        return [warning(text) for label, text in self.facts if label == _WARNING]

    @property
    def other_facts(self) -> list[Fact]:
        return [fact for fact in self.facts if fact[0] != _WARNING]

    def __str__(self) -> str:
        facts = map(": ".join, [*self.other_facts, *self.details])
        return "\n".join([self.decision, self.reason, *self.warnings, *facts])


def note_facts(notes: Iterable[str]) -> list[Fact]:
    return [(_WARNING if is_warning(note) else "Note", text_of(note)) for note in notes]


def in_words(name: str) -> str:
    """An entry's name as the object of a sentence."""
    if name.endswith(("bars", "blocks", "feed")):
        return f"the {'vertical ' * (name == 'bars')}{name}"
    return "the baseline" if name == "baseline" else name


def tilted(tilt_deg: float) -> str:
    """What follows a layout's name."""
    return f", tilted {degrees(tilt_deg)}°" if tilt_deg else ""


def gain_cell(percent: float | None, interval: Interval) -> str:
    """A gain ± the half width of its interval, for a table."""
    if percent is None:
        return "-"
    half = interval[1] - percent if interval else None
    digits = 2 if half and half < 0.2 else 1
    return f"{percent:+z.{digits}f}" + ("" if half is None else f" ± {half:.{digits}f}")
