"""The canonical channel file: an .npz that needs no settings to be read."""

from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import checks, interference
from cdta_gpu.channel.files.container import Container
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import atomic_write

FORMAT_VERSION = 2
"""Only a file with interference is written as 2, since a reader of 1 would leave that out."""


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
    container: Container, name: str, columns: int, rows: int, is_pool: bool
) -> ChannelSet:
    check_version(container)
    shape = container.find(name).shape
    if container.from_matlab:
        shape += (1,) * (6 - len(shape))
    if container.holds_numbers(name):
        checks.check_shape(shape, columns, rows)
        checks.check_bytes(shape, 16, "The channels")
        if not is_pool:
            checks.check_counts(shape)
    channels = checks.to_numpy(container.load(name)).reshape(shape)
    positions = container.load("positions") if "positions" in container.variables else None
    layout = ", ".join(f"{a} {n}" for a, n in zip(checks.CANONICAL_AXES, shape, strict=True))
    subcarriers = _whole_number(container, "subcarriers")
    return ChannelSet(channels, positions, subcarriers, origin=(f"Axes: {layout}",))


def _whole_number(container: Container, name: str) -> int:
    """A scalar of the file, 1 where it is absent."""
    if name not in container.variables:
        return 1
    value = container.load(name)
    if value.size != 1 or value.dtype.kind not in "iuf" or value.item() < 1 or value.item() % 1:
        raise InputError(f"Its {name} is not one whole number from 1 up. Correct or remove it.")
    return int(value.item())
