"""HFSS's far-field data: rE in peak volts, with θ as the outer loop. It states no power."""

from collections.abc import Iterator

import numpy as np

from cdta_gpu.channel.patterns.far_field import FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import (
    LineReader,
    content_lines,
    nearest_frequency,
    number_rows,
)
from cdta_gpu.channel.patterns.units import from_volts

_THREE_NUMBERS = r'[ \t"]*(?:[-+−\d.e]+[ \t,;"]+){2}[\d.]+[ \t,;"]*'
SIGNATURE = rf"\A(?:[ \t]*(?:(?:#|//).*)?\n)*{_THREE_NUMBERS}\n+{_THREE_NUMBERS}$"

USUAL_POWER_W = 1.0
"""HFSS's incident power at a port, unless its sources are edited."""


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    reader = LineReader(content_lines(text))
    sweeps = []
    for angle in ("θ", "φ"):
        start, stop, samples = reader.row(3, f"the start, stop and count of {angle}")
        sweeps.append((start, stop, reader.count(samples)))
    size = sweeps[0][2] * sweeps[1][2]
    announced = reader.keyword("frequencies")
    frequencies, blocks = [], []
    for _ in range(1 if announced is None else reader.count(announced)):
        frequencies.append(reader.keyword("frequency"))
        blocks.append(reader.take(size, f"its {size:,} samples"))
    reader.finish()

    stated = [frequency for frequency in frequencies if frequency is not None]
    if len(blocks) > 1 and len(stated) < len(blocks):
        raise PatternError("has patterns with no frequency. Put a Frequency line before each")
    chosen = nearest_frequency(stated, frequency_hz) if stated else 0
    parts = number_rows(blocks[chosen], 4, "Re Eθ, Im Eθ, Re Eφ and Im Eφ")
    theta, phi = np.meshgrid(*(np.linspace(*sweep) for sweep in sweeps), indexing="ij")
    yield onto_grid(
        theta.ravel(),
        phi.ravel(),
        from_volts(parts.view(complex), USUAL_POWER_W),
        frequency_hz=frequencies[chosen],
        assumed_power_w=USUAL_POWER_W,
    )
