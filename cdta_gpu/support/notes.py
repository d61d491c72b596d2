"""Notes for the user. A warning is a note that could reverse the answer, and stands beside it."""

from collections.abc import Iterable

_WARNING = "Warning: "


def warning(text: str) -> str:
    """The note for a warning. Its first word marks it, so the mark survives in stored results."""
    return _WARNING + text


def is_warning(note: str) -> bool:
    return note.startswith(_WARNING)


def text_of(note: str) -> str:
    """The note without the mark of a warning."""
    return note.removeprefix(_WARNING)


def labelled(note: str) -> str:
    """The note after the word for its kind."""
    return note if is_warning(note) else f"Note: {note}"


def reworded(note: str, text: str) -> str:
    """A note of the same kind with another text."""
    return warning(text) if is_warning(note) else text


def about(subject: str, note: str) -> str:
    """The note with the name of a scenario or a layout in front."""
    return reworded(note, f"{subject}: {text_of(note)}")


def distinct(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(notes))
