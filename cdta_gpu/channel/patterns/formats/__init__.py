"""The far-field formats. Each is a module with a regex `SIGNATURE` that detects it, and `parse`."""

import re
from collections.abc import Iterator
from pathlib import Path

from cdta_gpu.channel.patterns.far_field import FarField, PatternError
from cdta_gpu.channel.patterns.formats import (
    cst_text,
    cut,
    ffd,
    ffe,
    ffs,
    hfss_report,
    qdant,
    satimo,
    table,
    uan,
)
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_PATTERN_BYTES
from cdta_gpu.support.text import NotTextError, read_text

# Tried in this order, because the later signatures are less specific.
_FORMATS = {
    "qdant": qdant,
    "ffe": ffe,
    "uan": uan,
    "ffs": ffs,
    "ffd": ffd,
    "satimo": satimo,
    "csv": table,
    "cst": cst_text,
    "hfss": hfss_report,
    "cut": cut,
}
_NUMBERS_ONLY = ("ffd", "cut")
"""Formats whose signature an unknown table of numbers can have too."""
_HEAD_CHARACTERS = 2**14

_GAINS_ONLY = r'BASTA_AA_WP|"MagAttenuation|^\s*(HORIZONTAL|VERTICAL)\s+\d+\s*$|^PATCUT:'
"""Vendors' formats: NGMN's BASTA, Planet's MSI and TIA-804's ADF."""
_PHASES = r'"Phase(Co|Cr)"'
_BEAM_ADVICE = (
    "describe the element by its gain and beam widths instead, as in array.element: "
    "{gain_dbi: 7, azimuth_width_deg: 90, elevation_width_deg: 65}."
)
_ADVICE = f"{table.CONVERSION_ADVICE} If it has gains but no phase, {_BEAM_ADVICE}"


def read_patterns(
    path: Path, frequency_hz: float, file_format: str | None = None
) -> Iterator[FarField]:
    """The pattern of each port in a file, whose format is by default detected from its content."""
    text = pattern_text(path)
    shown, suffix = detect_format(text), path.suffix.lower().lstrip(".")
    chosen = file_format or shown or suffix
    if not shown and _has_only_gains(text):
        raise InputError(
            f"The element pattern {path} has gains but no phase, which a pattern file needs. So "
            f"{_BEAM_ADVICE} Give a single element's figures, not those of a whole column."
        )
    if chosen not in _FORMATS:
        raise InputError(
            f"The element pattern {path} is in no format that is known by its content. If it is "
            f"in one of {', '.join(_FORMATS)}, set array.element.format. {_ADVICE}"
        )
    try:
        yield from parse_patterns(text, frequency_hz, chosen)
    except PatternError as error:
        hint = ""
        if shown not in (None, chosen):
            hint = f" It looks like {shown}: remove array.element.format."
        elif shown is None or (shown in _NUMBERS_ONLY and shown != suffix):
            hint = f" {_ADVICE}"
        elif "phases" in str(error):
            hint = f" If you have no phases, {_BEAM_ADVICE}"
        raise InputError(f"The element pattern {path}, read as {chosen}, {error}.{hint}") from None


def _has_only_gains(text: str) -> bool:
    return bool(re.search(_GAINS_ONLY, text, re.MULTILINE)) and not re.search(_PHASES, text)


def pattern_text(path: Path) -> str:
    """The text of a pattern file or an index. A binary file is refused as an unknown format."""
    try:
        return read_text(path, "element pattern", MAX_PATTERN_BYTES)
    except NotTextError as error:
        raise InputError(f"{error} {_ADVICE}") from None


def detect_format(text: str) -> str | None:
    head, flags = text[:_HEAD_CHARACTERS], re.IGNORECASE | re.MULTILINE
    return next((name for name, x in _FORMATS.items() if re.search(x.SIGNATURE, head, flags)), None)


def parse_patterns(text: str, frequency_hz: float, file_format: str) -> Iterator[FarField]:
    """The patterns in a file's text. Raises `PatternError`."""
    yield from _FORMATS[file_format].parse(text, frequency_hz)
