"""Reads text files as people and their editors save them."""

import codecs
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_TEXT_BYTES

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufffe\uffff]")
_TYPE_NAME = re.compile(r"<.*>|[\w-]+\[.*\]|constrained-\w+|int|float|str|bool")


class NotTextError(InputError):
    """A file that should be text is binary."""


def read_text(path: Path, what: str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, with `\\n` line ends. `what` names it in errors, such as "config"."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > max_bytes else file.read(max_bytes + 1)
        too_large = max(len(data), path.stat().st_size) > max_bytes
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the {what} {path}: {cause}. Check the path.") from None
    if too_large:
        raise InputError(
            f"The {what} {path} is over the limit of {max_bytes // 2**20:,} MiB. "
            "Check that it is the right file."
        )
    text = _decode(data)
    if text is None or "\0" in text:
        raise NotTextError(
            f"The {what} {path} is not a text file. Check that it is the right file."
        )
    # Old editors end a file with Ctrl-Z, and some tools write the byte-order mark twice.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise InputError(f"The {what} {path} is empty. Check that it was saved.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def readable(text: str) -> str:
    """Text that any encoder takes, from a file name or argument that the system could not decode.

    Python keeps such bytes as lone surrogates. They are read as a file's content would be.
    """

    def decoded(run: re.Match[str]) -> str:
        return _decode_bytes(run[0].encode("utf-8", "surrogateescape"))

    return re.sub("[\ud800-\udfff]", "\ufffd", re.sub("[\udc80-\udcff]+", decoded, text))


def printable(text: str, keep_lines: bool = False) -> str:
    """`readable`, with escapes such as \\x1b for what would steer a terminal or break XML."""

    def escaped(match: re.Match[str]) -> str:
        is_kept = keep_lines and match[0] in "\n\t"
        return match[0] if is_kept else match[0].encode("unicode_escape").decode()

    return _CONTROL.sub(escaped, readable(text))


def setting_path(location: Iterable[str | int]) -> tuple[str | int, ...]:
    """The keys in the location of pydantic's error, without its names for the types of a union."""
    return tuple(part for part in location if not _TYPE_NAME.fullmatch(str(part)))


def _decode_bytes(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page, so only free text can be affected.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _decode(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding) if encoding else _decode_bytes(data)
    except UnicodeDecodeError:
        return None


def interval_words(interval: tuple[float, float] | None) -> str:
    """What follows a gain in per cent."""
    return f" (95 % interval {interval[0]:+z.1f} to {interval[1]:+z.1f} %)" if interval else ""


def typical_user_gain(
    percent: float, interval: tuple[float, float] | None, layout: str, other: str
) -> str:
    """A simulated gain as a sentence, which says whether the gain is shown to be real."""
    change = f"{abs(percent):.1f} % {'more' if percent >= 0 else 'less'}"
    rates = f"{change} from {layout} than from {other}"
    if round(percent, 1) == 0:
        rates = f"about as much from {layout} as from {other}"
    text = f"In a whole network, a typical user gets {rates}"
    if interval is None:
        return f"{text}, but one drop is too few to show that this is real, and so are alike drops."
    doubt = ", which may be chance" * (interval[0] <= 0 <= interval[1])
    return f"{text}{interval_words(interval)}{doubt}."


def degrees(angle_deg: float) -> str:
    """An angle to at most two decimals, without its unit."""
    return f"{round(angle_deg, 2):zg}"


def listed(names: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
