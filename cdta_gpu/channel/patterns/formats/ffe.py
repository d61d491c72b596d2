"""FEKO's far field: blocks of rE for whatever the sources were, with the gain beside it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cdta_gpu.channel.patterns import units
from cdta_gpu.channel.patterns.far_field import LOSS_NOTES, FarField, PatternError, frame
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import (
    Line,
    content_lines,
    finite_db,
    nearest_frequency,
    number_rows,
)
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S

SIGNATURE = r"^\W*#(?:file type:\s*far field|no\. of theta samples)"

_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_TOTALS = {"gain(total)": "gain", "directivity(total)": "directivity"}


@dataclass
class _Block:
    keys: dict[str, Line] = field(default_factory=dict)
    columns: list[str] = field(default_factory=list)
    samples: list[Line] = field(default_factory=list)

    def numbers(self, key: str, width: int = 1) -> np.ndarray:
        if key not in self.keys:
            raise PatternError(f"has a block with no line #{key.title()}. Export it again")
        return number_rows([self.keys[key]], width, f"the {key}")[0]

    def counts(self) -> list[float]:
        return [self.numbers(f"no. of {angle} samples")[0] for angle in ("theta", "phi")]


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    """Each configuration is a port. Its request of the most cuts is taken to be the sphere."""
    blocks = _blocks(text)
    frequencies = [block.numbers("frequency")[0] for block in blocks]
    stated = frequencies[nearest_frequency(frequencies, frequency_hz)]
    configurations: dict[str, list[_Block]] = {}
    for block, frequency in zip(blocks, frequencies, strict=True):
        if frequency == stated:
            name = block.keys.get("configuration name", Line(0, "")).text.strip(' \t,;"')
            configurations.setdefault(name, []).append(block)
    for requests in configurations.values():
        cuts = [min(block.counts()) for block in requests]
        if cuts.count(max(cuts)) > 1:
            raise PatternError(
                f"has {len(requests)} patterns at {stated:g} Hz that are not of different "
                "configurations. Export one request for each port"
            )
        yield _port(requests[cuts.index(max(cuts))], stated)


def _port(block: _Block, frequency_hz: float) -> FarField:
    if not set(_COLUMNS) <= set(block.columns) or any("rcs" in name for name in block.columns):
        raise PatternError(
            "does not hold Theta, Phi and the real and imaginary parts of an antenna's Etheta and "
            "Ephi. Request the far field of a driven port in spherical coordinates"
        )
    announced = np.prod(block.counts())
    if len(block.samples) != announced:
        raise PatternError(
            f"has {len(block.samples):,} of the {announced:,.0f} samples that its header "
            "announces. Copy or export it again in full"
        )
    total = next((name for name in block.columns if name.endswith(tuple(_TOTALS))), None)
    places = [block.columns.index(name) for name in (*_COLUMNS, *filter(None, [total]))]
    rows = number_rows(block.samples, len(block.columns), "a sample", places)
    fields, axes = rows[:, 2:6].view(complex), np.eye(3)
    if "u-vector" in block.keys and "v-vector" in block.keys:
        x_axis, y_axis = block.numbers("u-vector", 3), block.numbers("v-vector", 3)
        axes = frame(np.cross(x_axis, y_axis), x_axis)
    sizes = np.linalg.norm(fields, axis=1)
    if total and sizes.max() > 0:
        fields = fields * (units.from_db(rows[sizes.argmax(), 6]) / sizes.max())
        level: dict[str, Any] = {"notes": LOSS_NOTES[_TOTALS.get(total)]}
    else:
        fields, level = units.from_volts(fields, 1), {"assumed_power_w": 1, "scaled": False}
    origin_m = block.numbers("origin", 3) if "origin" in block.keys else np.zeros(3)
    level["position"] = origin_m * frequency_hz / LIGHT_SPEED_M_PER_S
    return onto_grid(rows[:, 0], rows[:, 1], fields, frequency_hz=frequency_hz, axes=axes, **level)


def _blocks(text: str) -> list[_Block]:
    """The file's blocks: lines of `#key: value`, a `#` line of column names, then the samples."""
    blocks: list[_Block] = []
    for line in content_lines(finite_db(text), comments=("**", "##")):
        start, is_header, rest = line.text.lower().partition("#")
        if not is_header or start.strip(' \t"'):
            if blocks:
                blocks[-1].samples.append(line)
            continue
        if not blocks or blocks[-1].samples:
            blocks.append(_Block())
        key, is_key, value = rest.partition(":")
        if is_key:
            blocks[-1].keys[" ".join(key.split())] = Line(line.number, re.sub(r"[()]", " ", value))
        elif not blocks[-1].columns:
            names = re.findall(r'"([^"]+)"' if '"' in rest else r"[^\s,;]+", rest)
            blocks[-1].columns = [name.replace(" ", "") for name in names]
    if not blocks:
        raise PatternError("has no block of results. Copy or export it again in full")
    return blocks
