"""Brings an array with named axes into canonical order."""

import math
from itertools import product

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet, GivenChannels, NetworkChannels
from cdta_gpu.channel.files import checks, elements, passband
from cdta_gpu.channel.files.antenna_order import element_pitch, place_antennas
from cdta_gpu.channel.files.axes import described, in_order
from cdta_gpu.channel.files.calibration import spread_factors
from cdta_gpu.channel.files.chunks import blocks
from cdta_gpu.channel.files.interference import arrange_interference
from cdta_gpu.channel.files.order_check import order_warning
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.channel.files.sectors import check_one_sector, split_sectors
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.limits import MAX_USER_PORTS
from cdta_gpu.support.notes import warning

_USER_AXES = ("drop", "time", "subcarrier", "user")
_ORDER = ("base_station", "real_imag", *_USER_AXES, "rx", *elements.ELEMENT_AXES, "tx", "path")
_SAMPLED_USERS = 1000


def arrange(raw: RawChannels, columns: int, rows: int) -> GivenChannels:
    """Canonical channels, not yet checked against the limits, since they may be a pool.

    They are a network's if there are several base stations and the settings pick none.
    """
    _check_sizes(raw.sizes, columns, rows)
    raw = split_sectors(raw)
    sizes = raw.sizes
    _check_downlink(raw, columns * rows)
    check_one_sector(raw, columns * rows)
    checks.check_bytes(raw.values.shape, 8, "The channels")
    stations = _stations(raw)
    ports = _ports(raw, MAX_USER_PORTS if len(stations) > 1 else 2)
    antennas = place_antennas(raw, columns, rows)
    links = _gathered(raw, stations, ports, antennas.table)
    channels = links[:, :, 0]

    subcarriers = sizes.get("time", 1) * sizes.get("subcarrier", 1)
    is_complex = np.iscomplexobj(raw.values) or "real_imag" in sizes
    is_picked = len(stations) < sizes.get("base_station", 1)
    doubts = [
        antennas.order and order_warning(channels, subcarriers, antennas.table, antennas.order),
        passband.warning(raw, columns * rows),
        is_picked and _station_warning(raw, stations[0]),
    ]
    notes = [*[checks.REAL_NOTE] * (not is_complex), *antennas.notes]
    notes += [warning(text) for text in doubts if isinstance(text, str)]
    carrier_hz = raw.settings.passband_carrier_hz
    origin = [
        f"Axes: {described(sizes)}",
        is_picked and f"Base station: {stations[0]}",
        _picks_ports(raw, ports) and f"User ports: {', '.join(map(str, ports))}",
        carrier_hz and f"Passband: each path gets its delay's phase at {carrier_hz / 1e9:g} GHz",
        "path" in sizes and "Paths: summed, which gives the channel at the carrier frequency",
        raw.calibration is not None and "Calibration: each antenna is multiplied by its factor",
        f"Elements: {antennas.how}",
    ]
    positions, levels = raw.positions, raw.interference_dbm
    if positions is not None:
        positions = np.repeat(np.atleast_1d(positions), subcarriers, axis=0)
    return (NetworkChannels if len(stations) > 1 else ChannelSet)(
        links if len(stations) > 1 else channels,
        positions=positions,
        subcarriers=subcarriers,
        notes=tuple(notes),
        origin=tuple(line for line in origin if isinstance(line, str)),
        interference_dbm=None
        if levels is None
        else arrange_interference(levels, sizes)[..., ports],
        element_pitch=element_pitch(raw, antennas.table),
    )


def _picks_ports(raw: RawChannels, ports: list[int]) -> bool:
    return bool(raw.settings.user_ports) or ports != sorted(ports)


def _gathered(raw: RawChannels, stations: range, ports: list[int], table: np.ndarray) -> np.ndarray:
    """The links in canonical order: the only copy made, filled a block of users at a time."""
    parts = in_order(raw.values, raw.axes, _ORDER)
    delays_s, carrier_hz = None, raw.settings.passband_carrier_hz
    if carrier_hz:
        delays_s = in_order(passband.delays_of(raw), raw.axes, _ORDER)[:, 0]
    factors = None
    if raw.calibration is not None:
        factors = in_order(spread_factors(raw.calibration, raw.sizes), raw.axes, _ORDER)[:, 0]
    shape = (*parts.shape[2:6], len(stations), len(ports), *table.shape)
    kind = checks.summed_type(parts.dtype, parts.shape[-1])
    checks.check_bytes(shape, kind.itemsize, "The channels")
    links = np.empty(shape, kind)
    for station, users in product(stations, blocks(shape[:4], parts[0, :, 0, 0, 0, 0].size)):
        picked = (*users, ports if _picks_ports(raw, ports) else slice(None))
        block = parts[station, 0][picked]
        with np.errstate(over="ignore", invalid="ignore"):
            if parts.shape[1] == 2:
                block = block + 1j * parts[station, 1][picked]
            if not np.isfinite(block).all():
                _name_non_finite(raw, station)
            if carrier_hz and delays_s is not None:
                block = block * passband.carrier_phasors(delays_s[station][picked], carrier_hz)
            if factors is not None:
                block = block * factors[station][picked]
            block = checks.sum_paths(block, axis=-1)
        block = block.reshape(*block.shape[:5], -1)
        links[(*users, stations.index(station))] = block.take(table, axis=-1)
    links[..., table == elements.NO_ANTENNA] = 0
    return links.reshape(-1, *shape[3:])


def _name_non_finite(raw: RawChannels, station: int) -> None:
    others = [axis for axis in raw.axes if axis != "base_station"]
    values = in_order(raw.values, raw.axes, ["base_station", *others])[station]
    checks.check_finite(values, others)


def _check_sizes(sizes: dict[str, int], columns: int, rows: int) -> None:
    layout = described(sizes)
    expected = {
        "row_from_bottom": (rows,),
        "row_from_top": (rows,),
        "column": (columns,),
        "column_reversed": (columns,),
        "polarisation": (1, 2),
        "real_imag": (2,),
    }
    for axis, size in sizes.items():
        if size == 0:
            raise InputError(f"The {axis} axis is empty in ({layout}). Check how it was made.")
        if size not in expected.get(axis, (size,)):
            raise InputError(
                f"The axes are read as ({layout}), but {axis} must have length "
                f"{' or '.join(map(str, expected[axis]))} for an array of {columns} columns × "
                f"{rows} rows. Check channel.axes and the array."
            )
    grid_axes = set(elements.ELEMENT_AXES[1:]) & set(sizes)
    if ("tx" in sizes) == bool(grid_axes):
        raise InputError(
            f"The axes ({layout}) do not say where the elements are. In channel.axes name "
            "either tx, or a row axis and a column axis."
        )


def _check_downlink(raw: RawChannels, places: int) -> None:
    """Refuses axes that have the array at the receiving end."""
    sizes, fitting = raw.sizes, (places, 2 * places)
    if sizes.get("rx", 1) not in fitting or sizes.get("tx", places) in fitting or places < 3:
        return
    swaps = {"rx": "tx", "tx": "rx"}
    if "base_station" in sizes and "user" in sizes and raw.tool != "quadriga":
        swaps |= {"user": "base_station", "base_station": "user"}
    axes = raw.axes
    if "rx" in (raw.settings.axes or ()):
        axes = raw.settings.axes or ()
    elif raw.tool == "quadriga" and axes[-1] == "time":
        axes = (*axes[:-1], "path", "time")  # the reader has summed the paths
    form = f"channel.format: {raw.tool} and " if raw.tool else ""
    raise InputError(
        f"The axes are read as ({described(sizes)}), where rx and not tx fits the array, so this "
        "looks like an uplink. By reciprocity it also gives the downlink, in which tx is the "
        f"array. Set {form}channel.axes: [{', '.join(swaps.get(axis, axis) for axis in axes)}]."
    )


def _stations(raw: RawChannels) -> range:
    stations, chosen = raw.sizes.get("base_station", 1), raw.settings.base_station
    if (chosen or 0) >= stations:
        raise InputError(
            f"The number of base stations is {stations}. Remove channel.base_station to take all, "
            f"or set channel.base_station to a number from 0 to {stations - 1}."
        )
    return range(stations) if chosen is None else range(chosen, chosen + 1)


def _station_warning(raw: RawChannels, station: int) -> str | None:
    """A warning if most users that hear this base station hear another more strongly."""
    parts = in_order(raw.values, raw.axes, _ORDER)[:, :, :, 0, 0]
    users = np.random.default_rng(0).permutation(math.prod(parts.shape[2:4]))[:_SAMPLED_USERS]
    with np.errstate(over="ignore", invalid="ignore"):
        links = (parts[:, :, *divmod(user, parts.shape[3])] for user in users)
        gains = np.array([np.linalg.norm(x.reshape(len(x), -1), axis=1) for x in links])
    gains = np.nan_to_num(gains[gains[:, station] > 0])
    others = np.count_nonzero(gains.max(axis=1) > gains[:, station])
    if 2 * others <= len(gains):
        return None
    return (
        f"{100 * others / len(gains):.0f} % of the users hear another sector more strongly than "
        f"base station {station}, which serves them all here, and the other sectors do not "
        "interfere. Remove channel.base_station to put each user on its strongest sector, with the "
        "others as interference."
    )


def _ports(raw: RawChannels, most: int) -> list[int]:
    count, chosen = raw.sizes.get("rx", 1), raw.settings.user_ports
    if chosen is None and count > most:
        # Sionna counts all of a user's antennas in one polarisation before the other.
        second = count // 2 if raw.tool == "sionna" else 1
        raise InputError(
            f"The axes are read as ({described(raw.sizes)}), but rx must have length 1 or 2. "
            f"If users do have {count} ports, pick one or two, counted from 0: set "
            f"channel.user_ports: [0, {second}]. Otherwise correct channel.axes."
        )
    if chosen and max(chosen) >= count:
        raise InputError(
            f"Users have {count} ports, so there is no port {max(chosen)}. "
            f"In channel.user_ports count from 0 to {count - 1}."
        )
    if chosen is None and count == 4 and raw.tool == "sionna":
        return [0, 2, 1, 3]  # the search takes the first two, which are then one antenna's
    return list(chosen or range(count))
