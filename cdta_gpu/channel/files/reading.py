"""Channels from a file or from an array in memory, ready for a search."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import sionna
from cdta_gpu.channel.files.arrange import Source, arrange, fit_axes
from cdta_gpu.channel.files.checks import as_channel_set, check_array_size, to_numpy
from cdta_gpu.channel.files.drops import UserPool, split_channels
from cdta_gpu.channel.files.formats import interpret
from cdta_gpu.channel.files.opening import open_container
from cdta_gpu.channel.files.settings import ChannelFile, Pool
from cdta_gpu.support.errors import InputError


def read_channels(settings: ChannelFile, columns: int, rows: int) -> ChannelSet:
    """The file's channels for an array of this size, in canonical form. Warnings are in `notes`."""
    with _naming(settings):
        return _finished(_stored(settings, columns, rows), settings.pool, columns, rows)


def read_split(
    settings: ChannelFile, columns: int, rows: int, holdout: float, seed: int
) -> tuple[ChannelSet, ChannelSet]:
    """The file's channels for the search, and others for validation.

    `holdout` is the share of drops held out. With a pool it is the share of users, and each part
    has `pool.drops` drops.
    """
    if settings.pool is None:
        return split_channels(read_channels(settings, columns, rows), holdout, seed)
    with _naming(settings):
        pool = UserPool(_stored(settings, columns, rows), settings.pool)
        search, validation = pool.draw_split(holdout, seed)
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
) -> ChannelSet:
    """Channels from any array or tensor. The arguments mean what the file settings do.

    `element_positions` is (tx antenna, 3) or its transpose; `positions` is the users'
    (drop, user, 3) in metres; `interference_dbm` has the array's drop, user and rx axes.
    """
    check_array_size(columns, rows)
    settings = _checked(
        axes=axes or (),
        element_order=element_order,
        base_station=base_station,
        pool=pool,
        gain_offset_db=gain_offset_db,
    )
    values, names = to_numpy(array), settings.axes or ()
    source = Source(
        values.reshape(fit_axes(values.shape, names, from_matlab=False)),
        names,
        element_order=settings.element_order,
        element_positions=(
            None if element_positions is None else to_numpy(element_positions, "element positions")
        ),
        positions=None if positions is None else to_numpy(positions, "user positions"),
        base_station=settings.base_station,
        interference_dbm=(
            None if interference_dbm is None else to_numpy(interference_dbm, "interference levels")
        ),
    )
    stored = _offset(arrange(source, columns, rows), settings.gain_offset_db)
    return _finished(stored, settings.pool, columns, rows)


def from_sionna(
    a: Any, columns: int, rows: int, *, ofdm: bool = False, **options: Any
) -> ChannelSet:
    """Channels from Sionna's downlink tensor for a single panel.

    `a` is (drop, user, rx antenna, base station, tx antenna, path, time), or with `ofdm` a
    frequency response (…, OFDM symbol, subcarrier). The ray tracer's lack the drop axis.
    `options` are those of `from_array`; several panels need `element_positions`.
    """
    values = to_numpy(a)
    axes = sionna.sionna_axes(values.shape, ofdm)
    sionna.check_complex(values)
    if options.get("element_positions") is None:
        options.setdefault("element_order", "sionna")
    return from_array(values, axes, columns, rows, **options)


def stated_size(path: Path) -> dict[str, int]:
    """The columns and rows of the array, which only a canonical file's shape gives."""
    with _naming(ChannelFile.model_validate({"file": path})), closing(open_container(path)) as file:
        variable = file.variables.get("channels")
        if variable is None or len(variable.shape) != 6:
            raise InputError(
                "It does not show the array's size. Add --set array.columns=M --set array.rows=N."
            )
    return {"columns": variable.shape[5], "rows": variable.shape[4]}


def _stored(settings: ChannelFile, columns: int, rows: int) -> ChannelSet:
    check_array_size(columns, rows)
    with closing(open_container(settings.file)) as container:
        found = interpret(container, settings, columns, rows)
    found = replace(found, origin=(f"File: {settings.file}", *found.origin))
    return _offset(found, settings.gain_offset_db)


def _offset(stored: ChannelSet, gain_offset_db: float) -> ChannelSet:
    if gain_offset_db == 0:
        return stored
    with np.errstate(over="ignore", invalid="ignore"):
        channels = stored.channels * np.float64(10 ** (gain_offset_db / 20))
    origin = (*stored.origin, f"Gain offset: {gain_offset_db:+g} dB")
    return replace(stored, channels=channels, origin=origin)


def _finished(stored: ChannelSet, pool: Pool | None, columns: int, rows: int) -> ChannelSet:
    return as_channel_set(stored if pool is None else UserPool(stored, pool).draw(), columns, rows)


def _checked(**arguments: Any) -> ChannelFile:
    try:
        return ChannelFile.model_validate({"file": "memory", **arguments})
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(part for part in first["loc"] if isinstance(part, str))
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
