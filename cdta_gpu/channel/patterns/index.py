"""The index of an HFSS array export, which gives each port's file, place and incident power.

The index is HFSS's own text or XML file, or the JSON that PyAEDT makes of either.
"""

import json
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from cdta_gpu.channel.patterns.far_field import PatternError
from cdta_gpu.channel.patterns.formats import detect_format, pattern_text
from cdta_gpu.channel.patterns.lines import content_lines, numbers, words, xml_root
from cdta_gpu.channel.patterns.units import in_hertz, quantity
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_TEXT_BYTES

_PYAEDT_NAME = "pyaedt_antenna_metadata.json"
_CELL = re.compile(r'"[^"]*"|(?:\[[^\]\s]{0,20}\]|[^\s,;"])+')  # a source may be A[1,2]1:1
_NUMBER = re.compile(r"[-+]?(?:[\d.]+(?:e[-+]?\d+)?|nan(?:\(\w*\))?|inf(?:inity)?)", re.IGNORECASE)


class PortFile(NamedTuple):
    """A pattern file, and what an index says of its port.

    Attributes:
        powers: pairs of a frequency in Hz and the incident power in W.
    """

    path: Path
    position_m: tuple[float, ...] | None = None
    powers: tuple[tuple[float, float], ...] = ()

    def power_w(self, frequency_hz: float) -> float | None:
        return min(self.powers, key=lambda x: abs(x[0] - frequency_hz))[1] if self.powers else None


def port_files(paths: list[Path], find_powers: bool) -> tuple[PortFile, ...]:
    """The files that a single index lists, or else `paths`, with powers from an index nearby."""
    listed = _index(paths[0], stamp(paths[0])) if len(paths) == 1 else ()
    beside = [folder / _PYAEDT_NAME for folder in {path.parent for path in paths} if find_powers]
    powers = {
        port.path: port.powers
        for index in filter(Path.is_file, beside)
        for port in _index(index, stamp(index))
    }
    return tuple(
        port._replace(powers=port.powers or powers.get(port.path, ()))
        for port in listed or map(PortFile, paths)
    )


def stamp(path: Path) -> tuple[int, int]:
    """The file's size and modification time, to detect a change."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(
            f"Cannot read the element pattern {path}: {error.strerror}. Check the path."
        ) from None
    return status.st_size, status.st_mtime_ns


@lru_cache(maxsize=8)
def _index(path: Path, stamp: tuple[int, int]) -> tuple[PortFile, ...]:
    """The ports that an index file lists; empty if the file is not an index."""
    if stamp[0] > MAX_TEXT_BYTES:
        return ()
    text = pattern_text(path)
    if '"element_pattern"' in text:
        records = _json_records(text)
    elif "<ElementPatterns" in text:
        records = _xml_records(text)
    elif _is_text_index(text) and not detect_format(text):
        records = _text_records(text)
    else:
        return ()
    try:
        ports = tuple(_port(path.parent, *record) for record in records)
        if not ports:
            raise PatternError("lists no port. Export it again")
    except PatternError as error:
        raise InputError(f"The index of element patterns {path} {error}.") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        raise InputError(
            f"The index of element patterns {path} does not give each port a file name, three "
            "coordinates and positive powers as HFSS and PyAEDT do. Export it again."
        ) from None
    return ports


def _port(folder: Path, name: str, location: Any, powers: Any) -> PortFile:
    position = None if location is None else tuple(float(value) for value in location)
    pairs = [(float(in_hertz(*quantity(key))), float(x)) for key, x in (powers or {}).items()]
    if position is not None and (len(position) != 3 or not all(map(math.isfinite, position))):
        raise ValueError(position)
    if not all(0 < power_w < math.inf for _, power_w in pairs):
        raise ValueError(pairs)
    listed = PurePosixPath(name.strip().replace("\\", "/"))
    # PyAEDT moves the files out of HFSS's folders, to lie beside the index.
    path = folder / listed if (folder / listed).is_file() else folder / listed.name
    return PortFile(path, position, tuple(pairs))


def _json_records(text: str) -> Iterator[tuple[str, Any, Any]]:
    for port in json.loads(text)["element_pattern"].values():
        yield port["file_name"], port.get("location"), port.get("incident_power")


def _xml_records(text: str) -> Iterator[tuple[str, Any, Any]]:
    for source in xml_root(text).iterfind(".//ElementPatterns/Source"):
        location = source.findtext("ReferenceLocation")
        powers = {x.get("Freq"): x.findtext("IncidentPower") for x in source.iter("Power")}
        yield source.findtext("Filename", ""), location and words(location), powers


def _is_text_index(text: str) -> bool:
    """Whether the text has a header, then rows of source name, file name and three numbers."""
    rows = [_cells(line.text) for line in content_lines(text[:2048])[1:3]]
    are_numbers = [[bool(_NUMBER.fullmatch(cell)) for cell in cells[-4:]] for cells in rows]
    if not rows or len(rows[0]) < 5 or are_numbers[-1] == [True] * 4:
        return False  # a table of numbers, perhaps with a bad cell in its first row
    return are_numbers[0] == [False, True, True, True]


def _text_records(text: str) -> Iterator[tuple[str, Any, Any]]:
    for line in content_lines(text)[1:]:
        if len(cells := _cells(line.text)) < 5:
            raise PatternError(
                f"has {line.shown()} where a source, a file, x, y and z should be. Export it again"
            )
        name, location = cells[-4], numbers([line], [cells[-3:]], "a coordinate")[0]
        yield name if name.lower().endswith(".ffd") else f"{name}.ffd", location, None


def _cells(text: str) -> list[str]:
    return [cell.strip('"') for cell in _CELL.findall(text)]
