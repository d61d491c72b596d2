"""Keeps the output legible where it cannot be Unicode, as in a pipe on Windows."""

import codecs
import sys
import unicodedata

from cdta_gpu.support.text import readable

_IN_ASCII = {
    **dict.fromkeys("─−–—", "-"),
    **dict.fromkeys("│╵╷", "|"),
    **dict.fromkeys("╶╴└┌├┘┴┐┤┬┼", "+"),
    **{"×": "x", "°": " deg", "…": "...", "µ": "u", "±": "+/-", "∓": "-/+", "≥": ">=", "≤": "<="},
    **{"θ": "theta", "φ": "phi", "λ": "lambda", "π": "pi", "√": "sqrt ", "→": "->", "·": "*"},
}


def fall_back_to_ascii() -> None:
    """Where an output stream lacks a character, it gets the nearest in ASCII."""
    codecs.register_error("cdta", _substitute)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="cdta")


def _substitute(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = readable(error.object[error.start : error.end])
    if error.encoding == "utf-8":  # only the undecodable bytes of a file's name fail here
        return text.encode(), error.end
    return "".join(map(_nearest, text)), error.end


def _nearest(character: str) -> str:
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(character) or plain or "?"
