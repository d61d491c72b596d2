"""Channels from a file or from an array in memory, ready for a search."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels, NetworkChannels
from cdta_gpu.channel.files import reach, variables
from cdta_gpu.channel.files.arrange import arrange
from cdta_gpu.channel.files.axes import fit_axes
from cdta_gpu.channel.files.checks import (
    as_channel_set,
    check_array_size,
    port_peaks,
    to_numpy,
    with_checked_users,
)
from cdta_gpu.channel.files.drops import UserPool, split_channels
from cdta_gpu.channel.files.elements import as_coordinates
from cdta_gpu.channel.files.formats import interpret
from cdta_gpu.channel.files.networks import as_network
from cdta_gpu.channel.files.opening import open_container
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.channel.files.series import files_of, read_series
from cdta_gpu.channel.files.settings import ChannelFile, Pool
from cdta_gpu.channel.files.sionna import sionna_axes
from cdta_gpu.channel.files.stretches import Stretch
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.text import setting_path

_MOST_BYTES_TO_WIDEN = 2**27
"""Up to this size a gain offset is applied in double precision. A run folder identifies its
channels by their bits, so changing this limit would stop stored runs from resuming. Runs of format
version 1 had no such limit, and `widen` reads their channels as that version did."""


class Reading(NamedTuple):
    """How a file is read, beyond its own settings.

    Attributes:
        least_gain: users below it are out of reach, and are left out of a pool of one sector.
        widen: as format version 1 did, whatever the size.
        merge_unequal: joins files with unequal numbers of users as one drop, as the first release
            did.
    """

    least_gain: float | None = None
    widen: bool = False
    merge_unequal: bool = False


_PLAINLY = Reading()


def read_channels(
    settings: ChannelFile, columns: int, rows: int, how: Reading = _PLAINLY
) -> GivenChannels:
    """The file's channels for an array of this size, in canonical form. Warnings are in `notes`."""
    with _naming(settings):
        return _finished(_stored(settings, columns, rows, how), settings.pool, columns, rows)


def read_split(
    settings: ChannelFile,
    columns: int,
    rows: int,
    holdout: float,
    seed: int,
    how: Reading = _PLAINLY,
    stretch: Stretch = "auto",
) -> tuple[GivenChannels, ChannelSet | None]:
    """The file's channels for the search, and others for validation.

    `holdout` is the share of drops held out. With a pool it is the share of users, and each part
    has `pool.drops` drops. A network is returned whole.
    """
    with _naming(settings):
        stored = _stored(settings, columns, rows, how)
        if isinstance(stored, NetworkChannels):
            return as_network(stored, columns, rows), None
        if settings.pool is None:
            stored = as_channel_set(stored, columns, rows)
            return split_channels(stored, holdout, seed, stretch)
        search, validation = UserPool(stored, settings.pool).draw_split(holdout, seed, stretch)
        return as_channel_set(search, columns, rows), as_channel_set(validation, columns, rows)


def from_array(
    array: Any,
    axes: str | Sequence[str],
    columns: int,
    rows: int,
    *,
    element_order: str | Sequence[str] | None = None,
    element_positions: Any = None,
    positions: Any = None,
    base_station: int | None = None,
    pool: Pool | dict[str, int] | None = None,
    gain_offset_db: float = 0.0,
    interference_dbm: Any = None,
    panels: dict[str, int] | None = None,
    user_ports: int | Sequence[int] | None = None,
    passband_carrier_hz: float | None = None,
    delays_s: Any = None,
    electrical_downtilt_deg: float | None = None,
    calibration: Any = None,
    conjugate: bool = False,
) -> GivenChannels:
    """Channels from any array or tensor. The arguments mean what the file settings do.

    `element_positions` is (tx antenna, 3) or its transpose; `positions` is the users'
    (drop, user, 3) in metres; `interference_dbm` has the array's drop, user and rx axes;
    `delays_s` has its axes but for time, with or without the antennas'; `calibration` has the
    factors themselves. With several base stations and no `base_station`, the result has every link.
    """
    check_array_size(columns, rows)
    settings = _checked(
        axes=axes or (),
        element_order=element_order,
        base_station=base_station,
        pool=pool,
        gain_offset_db=gain_offset_db,
        panels=panels,
        user_ports=user_ports,
        passband_carrier_hz=passband_carrier_hz,
        electrical_downtilt_deg=electrical_downtilt_deg,
        conjugate=conjugate,
    )
    values, names = to_numpy(array), settings.axes or ()
    raw = RawChannels(
        values.reshape(fit_axes(values.shape, names, from_matlab=False)),
        names,
        settings,
        tool="sionna" if element_order == "sionna" else None,
        element_positions=_optional(element_positions, "element positions"),
        positions=_optional(positions, "user positions"),
        interference_dbm=_optional(interference_dbm, "interference levels"),
        delays_s=_optional(delays_s, "delays"),
        calibration=_optional(calibration, "calibration factors"),
    )
    return _finished(_adjusted(arrange(raw, columns, rows), settings), settings.pool, columns, rows)


def from_sionna(
    a: Any, columns: int, rows: int, *, ofdm: bool = False, **options: Any
) -> GivenChannels:
    """Channels from Sionna's downlink tensor.

    `a` is (drop, user, rx antenna, base station, tx antenna, path, time), or with `ofdm` a
    frequency response (…, OFDM symbol, subcarrier). The ray tracer's lack the drop axis.
    `options` are those of `from_array`; several panels need `panels` or `element_positions`, and
    an uplink needs `axes`.
    """
    values, delays_s = to_numpy(a), _optional(options.get("delays_s"), "delays")
    if stated := options.pop("axes", None):
        axes: tuple[str, ...] = _checked(axes=stated).axes or ()
        values = values.reshape(fit_axes(values.shape, axes, from_matlab=False))
    else:
        axes = sionna_axes(values, ofdm, delays_s, options.get("passband_carrier_hz"))
    places = _optional(options.get("element_positions"), "element positions")
    antennas = dict(zip(axes, values.shape, strict=True)).get("tx", 0)
    if places is None:
        options.setdefault("element_order", "sionna")
    elif 2 * places.size == 3 * antennas:
        options["element_positions"] = np.tile(as_coordinates(places, antennas), (2, 1))
    return from_array(values, axes, columns, rows, **options)


def _optional(tensor: Any, what: str) -> np.ndarray | None:
    return None if tensor is None else to_numpy(tensor, what)


def stated_size(path: Path) -> dict[str, int]:
    """The columns and rows of the array, which only a canonical file's shape gives."""
    with (
        _naming(ChannelFile.model_validate({"file": path})),
        closing(open_container((files_of(path) or [path])[0])) as file,
    ):
        variable = file.variables.get("channels")
        if variable is None or len(variable.shape) not in (6, 7):
            raise InputError(
                "It does not show the array's size. Add --set array.columns=M --set array.rows=N."
            )
    return {"columns": variable.shape[-1], "rows": variable.shape[-2]}


def _stored(settings: ChannelFile, columns: int, rows: int, how: Reading) -> GivenChannels:
    check_array_size(columns, rows)

    def merges(part: GivenChannels) -> bool:
        """A pool of one sector takes users from all drops anyway."""
        return how.merge_unequal or (isinstance(part, ChannelSet) and settings.pool is not None)

    def read(path: Path) -> GivenChannels:
        with closing(open_container(path)) as container:

            def read_variable(name: str) -> GivenChannels:
                named = settings.model_copy(update={"variable": name})
                return interpret(container, named, columns, rows)

            if names := variables.numbered(container, settings):
                readers = [(name, partial(read_variable, name)) for name in names]
                return read_series(readers, "variable", merges)
            return interpret(container, settings, columns, rows)

    if files := files_of(settings.file):
        found = read_series([(file.name, partial(read, file)) for file in files], "file", merges)
    else:
        found = read(settings.file)
    found = replace(found, origin=(f"File: {settings.file}", *found.origin))
    found = _adjusted(found, settings, how.widen)
    if isinstance(found, ChannelSet) and settings.pool and how.least_gain is not None:
        found = with_checked_users(found)
        port_peaks(found.channels)  # refuses what is not finite, which would seem out of reach
        return reach.left_out(found, reach.in_reach(found, how.least_gain))
    return found


def _adjusted(stored: GivenChannels, settings: ChannelFile, widen: bool = False) -> GivenChannels:
    """The channels with what the settings add to any format."""
    recorded, stated = stored.electrical_downtilt_deg, settings.electrical_downtilt_deg
    if recorded is None:
        stored = replace(stored, electrical_downtilt_deg=stated)
    elif stated is not None and not math.isclose(stated, recorded, abs_tol=1e-4):
        raise InputError(
            f"It records an electrical downtilt of {recorded:g}°, but "
            f"channel.electrical_downtilt_deg says {stated:g}°. Remove that setting. "
            "array.electrical_downtilt_deg is the one that chooses a tilt."
        )
    if isinstance(stored, NetworkChannels):
        stored = replace(stored, pool=settings.pool)
    if settings.conjugate:  # in place: only `arrange` reads the caller's array, and it copies
        channels = np.conjugate(stored.channels, out=stored.channels)
        stored = replace(stored, channels=channels, origin=(*stored.origin, "Conjugated: yes"))
    return _offset(stored, settings, widen)


def _offset(stored: GivenChannels, settings: ChannelFile, widen: bool) -> GivenChannels:
    gain_offset_db = settings.gain_offset_db + 10 * math.log10(settings.ofdm_subcarriers or 1)
    if gain_offset_db == 0:
        return stored
    factor: Any = 10 ** (gain_offset_db / 20)
    if widen or stored.channels.nbytes <= _MOST_BYTES_TO_WIDEN:
        factor = np.float64(factor)
    with np.errstate(over="ignore", invalid="ignore"):
        channels = stored.channels * factor
    origin = (*stored.origin, f"Gain offset: {gain_offset_db:+g} dB")
    return replace(stored, channels=channels, origin=origin)


def _finished(stored: GivenChannels, pool: Pool | None, columns: int, rows: int) -> GivenChannels:
    if isinstance(stored, NetworkChannels):
        return as_network(stored, columns, rows)
    return as_channel_set(stored if pool is None else UserPool(stored, pool).draw(), columns, rows)


def _checked(**arguments: Any) -> ChannelFile:
    try:
        return ChannelFile.model_validate({"file": "memory", **arguments})
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(part for part in setting_path(first["loc"]) if isinstance(part, str))
        raise InputError(f"{name} cannot be {first['input']!r}. {first['msg']}.") from None


@contextmanager
def _naming(settings: ChannelFile) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Channel file {settings.file}: {error}") from None
    except MemoryError:
        raise InputError(
            f"Channel file {settings.file}: There is not enough memory for it. "
            "Use fewer drops, subcarriers or paths."
        ) from None
