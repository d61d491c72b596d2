"""CST's farfield source: rE in peak volts, with its powers and the axes of its θ and φ."""

from collections.abc import Iterator

from cdta_gpu.channel.patterns.far_field import FarField, PatternError, frame
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import (
    LineReader,
    content_lines,
    nearest_frequency,
    number_rows,
    words,
)
from cdta_gpu.channel.patterns.units import from_volts

SIGNATURE = r'^[ \t"]*[23][.,][01][ \t,;"]*\n(?:[ \t,;"]*(?://.*)?\n)*[ \t"]*farfield[ \t,;"]*$'


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    reader = LineReader(content_lines(text))
    version = reader.row(1, "the version")[0]
    kind = reader.take(1, "its header")[0]
    if version not in (2.1, 3.0) or [word.lower() for word in words(kind.text)] != ["farfield"]:
        raise PatternError(
            "does not begin with version 2.1 or 3.0 and the word Farfield. "
            "Export it from CST as a farfield source"
        )
    patterns = reader.count(reader.row(1, "the number of frequencies")[0]) if version == 3 else 1
    reader.row(3, "the position")
    axes = frame(reader.row(3, "the z axis"), reader.row(3, "the x axis"))
    what = "the powers and frequencies"
    groups = number_rows(reader.take(4 * patterns, what), 1, what).reshape(patterns, 4)
    blocks = []
    for _ in range(patterns):
        phis, thetas = map(reader.count, reader.row(2, "the counts of φ and θ"))
        blocks.append(reader.take(phis * thetas, f"its {phis * thetas:,} samples"))
    reader.finish()

    chosen = nearest_frequency(list(groups[:, 3]), frequency_hz)
    rows = number_rows(blocks[chosen], 6, "φ, θ, Re Eθ, Im Eθ, Re Eφ and Im Eφ")
    # The last known of the radiated, accepted and stimulated power; CST writes −1 for unknown.
    known_w = [power_w for power_w in groups[chosen, :3] if power_w > 1e-30]
    yield onto_grid(
        rows[:, 1],
        rows[:, 0],
        from_volts(rows[:, 2:].view(complex), known_w[-1] if known_w else 1),
        frequency_hz=groups[chosen, 3],
        axes=axes,
        assumed_power_w=None if known_w else 1,
        scaled=bool(known_w),
    )
