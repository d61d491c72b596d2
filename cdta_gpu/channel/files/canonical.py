"""The canonical channel file: an .npz that needs no settings to be read."""

import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels, NetworkChannels
from cdta_gpu.channel.files import checks, interference, networks, variables
from cdta_gpu.channel.files.arrange import arrange
from cdta_gpu.channel.files.axes import described
from cdta_gpu.channel.files.calibration import load_factors
from cdta_gpu.channel.files.container import Container, Variable
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import atomic_write

FORMAT_VERSION = 3
"""A file gets the lowest version whose readers ignore none of its data: 2 with interference, and 3
with a tilt other than 0."""

TILT_VARIABLE = "electrical_downtilt_deg"

_AXES = ("drop", "user", "rx", "polarisation", "row_from_bottom", "column")
_NETWORK_AXES = (*_AXES[:2], "base_station", *_AXES[2:])
_NEEDLESS_SETTINGS = (
    *("axes", "element_order", "element_positions", "panels", "sectors_per_site"),
    "passband_carrier_hz",
)


def write_channels(path: str | Path, channel_set: GivenChannels) -> None:
    """Writes all but the notes and the origin exactly. A failure leaves an old file intact."""
    levels = channel_set.interference_dbm
    arrays: dict[str, Any] = {
        **_scalars(channel_set.electrical_downtilt_deg, levels is not None),
        "channels": checks.to_numpy(channel_set.channels),
        "subcarriers": channel_set.subcarriers,
    }
    if channel_set.positions is not None:
        arrays["positions"] = checks.to_numpy(channel_set.positions, "user positions")
    if levels is not None:
        arrays[interference.VARIABLE] = checks.to_numpy(levels)
    with atomic_write(Path(path)) as file:
        np.savez(file, **arrays)


def write_network(
    path: str | Path, drops: Iterable[np.ndarray], count: int, electrical_downtilt_deg: float | None
) -> tuple[int, ...]:
    """Writes `count` drops of (user, sector, rx, tx, row, column), and returns the file's shape.

    Only one drop is in memory at a time. All get the type of the first.
    """
    with atomic_write(Path(path)) as file, zipfile.ZipFile(file, "w") as archive:
        for name, value in _scalars(electrical_downtilt_deg, has_interference=False).items():
            with archive.open(f"{name}.npy", "w") as member:
                npy.write_array(member, np.asarray(value))
        with archive.open("channels.npy", "w", force_zip64=True) as member:
            for number, drop in zip(range(count), drops, strict=True):
                if number == 0:
                    shape, kind = (count, *drop.shape), checks.complex_type(drop.dtype)
                    checks.check_bytes(shape, kind.itemsize, "The channels")
                    header = {"descr": kind.str, "fortran_order": False, "shape": shape}
                    npy.write_array_header_1_0(member, header)
                if drop.shape != shape[1:]:
                    raise ValueError(f"Drop {number} has shape {drop.shape}, not {shape[1:]}.")
                member.write(np.ascontiguousarray(drop, kind).data)
    return shape


def _scalars(tilt_deg: float | None, has_interference: bool) -> dict[str, float]:
    checks.check_tilt(tilt_deg)
    version = {"format_version": 3 if tilt_deg else 2 if has_interference else 1}
    return {**version} if tilt_deg is None else {**version, TILT_VARIABLE: float(tilt_deg)}


def check_version(container: Container) -> None:
    version = _whole_number(container, "format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"It has format version {version}, but this release reads up to {FORMAT_VERSION}. "
            "Upgrade cdta-gpu."
        )


def read_canonical(
    container: Container, variable: Variable, settings: ChannelFile, columns: int, rows: int
) -> GivenChannels:
    shape, ports = variable.shape, settings.user_ports
    is_network = len(shape) == len(_NETWORK_AXES)
    for name in (*_NEEDLESS_SETTINGS, *["base_station"] * (not is_network)):
        if getattr(settings, name) is not None:
            raise InputError(
                f"A canonical file has a fixed form, so channel.{name} has no use. "
                "Remove it, or set channel.format: array and channel.axes."
            )
    check_version(container)
    if container.from_matlab:
        shape += (1,) * (6 - len(shape))
    picked = (*shape[:-4], len(ports), *shape[-3:]) if ports and len(shape) >= 6 else shape
    if is_network:
        networks.check_shape(picked, columns, rows)
    elif variable.kind == "numbers":
        checks.check_shape(picked, columns, rows)
        checks.check_bytes(shape, 16, "The channels")
        if settings.pool is None:
            checks.check_counts(picked)
    channels = checks.to_numpy(container.load(variable.name)).reshape(shape)
    variables.check_whole(container, variable, channels)
    levels = variables.interference_levels(container, settings)
    factors = load_factors(container, settings.calibration)
    if ports or settings.base_station is not None or factors is not None:
        axes = _NETWORK_AXES if is_network else _AXES
        raw = RawChannels(channels, axes, settings, interference_dbm=levels, calibration=factors)
        found = arrange(raw, columns, rows)
    else:
        names = networks.AXES if is_network else checks.CANONICAL_AXES
        origin = (f"Axes: {described(dict(zip(names, shape, strict=True)))}",)
        form = NetworkChannels if is_network else ChannelSet
        found = form(channels, origin=origin, interference_dbm=levels)
    return replace(
        found,
        positions=container.load("positions") if "positions" in container.variables else None,
        subcarriers=_whole_number(container, "subcarriers"),
        electrical_downtilt_deg=_recorded_tilt_deg(container),
    )


def _recorded_tilt_deg(container: Container) -> float | None:
    if TILT_VARIABLE not in container.variables:
        return None
    value = container.load(TILT_VARIABLE).squeeze().tolist()
    checks.check_tilt(value)
    return float(value)


def _whole_number(container: Container, name: str) -> int:
    """A scalar of the file, 1 where it is absent."""
    if name not in container.variables:
        return 1
    value = container.load(name)
    if value.size != 1 or value.dtype.kind not in "iuf" or value.item() < 1 or value.item() % 1:
        raise InputError(f"Its {name} is not one whole number from 1 up. Correct or remove it.")
    return int(value.item())
