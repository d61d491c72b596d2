"""The canonical channel file: an .npz that needs no settings to be read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import checks, interference, variables
from cdta_gpu.channel.files.arrange import arrange
from cdta_gpu.channel.files.axes import described
from cdta_gpu.channel.files.container import Container, Variable
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import atomic_write

FORMAT_VERSION = 2
"""Only files with interference get version 2, since a version 1 reader would ignore that data."""

_AXES = ("drop", "user", "rx", "polarisation", "row_from_bottom", "column")
_NEEDLESS_SETTINGS = (
    "axes",
    "element_order",
    "element_positions",
    "panels",
    "base_station",
    "passband_carrier_hz",
)


def write_channels(path: str | Path, channel_set: ChannelSet) -> None:
    """Writes all but the notes and the origin exactly. A failure leaves an old file intact."""
    arrays: dict[str, Any] = {
        "format_version": 1,
        "channels": checks.to_numpy(channel_set.channels),
        "subcarriers": channel_set.subcarriers,
    }
    if channel_set.positions is not None:
        arrays["positions"] = checks.to_numpy(channel_set.positions, "user positions")
    if channel_set.interference_dbm is not None:
        arrays["format_version"] = FORMAT_VERSION
        arrays[interference.VARIABLE] = checks.to_numpy(channel_set.interference_dbm)
    with atomic_write(Path(path)) as file:
        np.savez(file, **arrays)


def check_version(container: Container) -> None:
    version = _whole_number(container, "format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, but this release reads up to {FORMAT_VERSION}. "
            "Upgrade cdta-gpu."
        )


def read_canonical(
    container: Container, variable: Variable, settings: ChannelFile, columns: int, rows: int
) -> ChannelSet:
    for name in _NEEDLESS_SETTINGS:
        if getattr(settings, name) is not None:
            raise InputError(
                f"A canonical file has a fixed form, so channel.{name} has no use. "
                "Remove it, or set channel.format: array and channel.axes."
            )
    check_version(container)
    shape, ports = variable.shape, settings.user_ports
    if container.from_matlab:
        shape += (1,) * (6 - len(shape))
    if variable.kind == "numbers":
        picked = (*shape[:2], len(ports), *shape[3:]) if ports and len(shape) == 6 else shape
        checks.check_shape(picked, columns, rows)
        checks.check_bytes(shape, 16, "The channels")
        if settings.pool is None:
            checks.check_counts(picked)
    channels = checks.to_numpy(container.load(variable.name)).reshape(shape)
    variables.check_whole(container, variable, channels)
    levels = variables.interference_levels(container, settings)
    if ports:
        found = arrange(
            RawChannels(channels, _AXES, settings, interference_dbm=levels), columns, rows
        )
    else:
        layout = described(dict(zip(checks.CANONICAL_AXES, shape, strict=True)))
        found = ChannelSet(channels, origin=(f"Axes: {layout}",), interference_dbm=levels)
    positions = container.load("positions") if "positions" in container.variables else None
    return replace(found, positions=positions, subcarriers=_whole_number(container, "subcarriers"))


def _whole_number(container: Container, name: str) -> int:
    """A scalar of the file, 1 where it is absent."""
    if name not in container.variables:
        return 1
    value = container.load(name)
    if value.size != 1 or value.dtype.kind not in "iuf" or value.item() < 1 or value.item() % 1:
        raise InputError(f"Its {name} is not one whole number from 1 up. Correct or remove it.")
    return int(value.item())
