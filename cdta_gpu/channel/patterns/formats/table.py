"""Our own CSV: named columns in any order, with fields whose squared norm is the realised gain."""

import re
from collections.abc import Iterator

from cdta_gpu.channel.patterns.far_field import FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import Line, content_lines, headers, rows_at, table_below

SIGNATURE = r"^[^#/\n]*(?<![a-z])re[\W_]{0,2}e[\W_]?theta\b"

_COLUMNS = ("theta_deg", "phi_deg", "re_e_theta", "im_e_theta", "re_e_phi", "im_e_phi")
CONVERSION_ADVICE = (
    f"A pattern in any other format can be converted to a CSV file with the columns "
    f"{', '.join(_COLUMNS)}: one row for each direction of the sphere, with θ from +z, and fields "
    "scaled so that |Eθ|² + |Eφ|² is the realised gain, not in dB."
)


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    lines = content_lines(text)
    header, delimiter, names = _header(lines)
    wanted = [name for name in (*_COLUMNS, "frequency_hz") if _key(name) in names]
    for name in wanted:
        if names.count(_key(name)) > 1:
            raise PatternError(f"has the column {name} twice. Keep one")
    rows = table_below(lines[header:], delimiter, [names.index(_key(name)) for name in wanted])
    stated = None
    if "frequency_hz" in wanted:
        stated, chosen = rows_at(rows[:, 6], frequency_hz)
        rows = rows[chosen]
    yield onto_grid(rows[:, 0], rows[:, 1], rows[:, 2:6].view(complex), frequency_hz=stated)


def _header(lines: list[Line]) -> tuple[int, str, list[str]]:
    missing = list(_COLUMNS)
    for index, delimiter, cells in headers(lines):
        names = [_key(cell) for cell in cells]
        absent = [name for name in _COLUMNS if _key(name) not in names]
        if not absent:
            return index, delimiter, names
        missing = min(missing, absent, key=len)
    raise PatternError(f"has no column {missing[0]}. Its header must name {', '.join(_COLUMNS)}")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()
