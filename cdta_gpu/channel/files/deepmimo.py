"""DeepMIMO's channels: the array that `compute_channels` returns, and the structs of v2 and v3."""

from typing import Any

import numpy as np

from cdta_gpu.channel.files.cells import stack_cells
from cdta_gpu.channel.files.container import Container
from cdta_gpu.channel.files.settings import NAMED_ORDERS, ChannelFile
from cdta_gpu.channel.files.variables import USUAL_NAMES
from cdta_gpu.support.errors import InputError

AXES = ("user", "rx", "tx", "subcarrier")

_SCALING = (
    "divides the power in the frequency domain by its ofdm.subcarriers, which the array does not "
    "show"
)


def read_structs(
    container: Container, settings: ChannelFile
) -> tuple[np.ndarray, tuple[str, ...]] | None:
    """The channels and their axes, if the file has a struct of users for each base station.

    MATLAB's generator gives `{bs}.user{j}.channel`, and Python's `{bs}.user.channel` for all users.
    """
    is_unknown = not settings.axes and container.variables.keys().isdisjoint(USUAL_NAMES["auto"])
    if settings.format != "deepmimo" and not (settings.format == "auto" and is_unknown):
        return None
    stations: list[Any] = []
    for name, variable in container.variables.items():
        is_named = settings.variable in (None, name, name.removesuffix(".user"))
        if variable.kind == "cells" and is_named:
            structs = container.structs(name)
            found: list[Any] = [container.field(struct, "user") for struct in structs]
            found = [structs] if name.endswith(".user") else found  # one base station's struct
            if found and all(isinstance(users, list) and users for users in found):
                if stations or len(found) > max(variable.shape) or min(variable.shape) > 1:
                    raise InputError(
                        "It holds several DeepMIMO data sets or scenes. Save one scene in each "
                        "file, or name one data set in channel.variable."
                    )
                stations = found
    if not stations:
        return None
    if settings.format == "auto":
        raise InputError(
            f"It holds the structs of DeepMIMO, which {_SCALING}. Set channel.format: deepmimo, "
            "and channel.ofdm_subcarriers to that, which is 512 unless you changed it."
        )
    inner = tuple(axis for axis in settings.axes or AXES if axis not in ("base_station", "user"))
    links = [_channels(container, users) for users in stations]
    if len({len(users) for users in links}) > 1:
        raise InputError("Its base stations have different numbers of users. Give all the same.")
    cells = np.empty((len(links), len(links[0])), object)
    for station, user in np.ndindex(cells.shape):
        cells[station, user] = links[station][user]
    values, axes = stack_cells(cells, ("base_station", "user"), inner)
    check_level(settings, dict.fromkeys(inner, 1) | dict(zip(axes, values.shape, strict=True)))
    return values, axes


def _channels(container: Container, users: list[Any]) -> list[Any]:
    """Each user's array. A single array with four axes holds all users along the first."""
    channels = [container.field(user, "channel") for user in users]
    if any(not isinstance(channel, np.ndarray) for channel in channels):
        raise InputError(
            "Not every user has a numeric field named channel. Save the whole data set once its "
            "channels are generated, or save them as one array of (user, rx, tx, subcarrier)."
        )
    first: Any = channels[0]
    return list(first) if len(channels) == 1 and first.ndim == 4 else channels


def check_level(settings: ChannelFile, sizes: dict[str, int]) -> None:
    """Checks that the absolute level is known: the frequency domain needs `ofdm_subcarriers`."""
    total = settings.ofdm_subcarriers
    if "path" in sizes:
        if total is not None:
            raise InputError(
                "DeepMIMO's paths are at their true level. Remove channel.ofdm_subcarriers."
            )
    elif total is None:
        raise InputError(
            f"DeepMIMO {_SCALING}. Set channel.ofdm_subcarriers to that, which is 512 unless you "
            "changed it. For time-domain channels set channel.axes: [user, rx, tx, path] instead."
        )
    elif total < sizes.get("subcarrier", 1):
        raise InputError(
            f"The array has {sizes['subcarrier']} subcarriers, so channel.ofdm_subcarriers cannot "
            f"be {total}. Give DeepMIMO's ofdm.subcarriers, which is 512 unless you changed it."
        )


def warning(settings: ChannelFile) -> str | None:
    """A warning if the axes and order are DeepMIMO's, but its power scaling is not undone."""
    is_alike = (settings.axes or ())[:4] == AXES and settings.element_order == NAMED_ORDERS[
        "deepmimo"
    ]
    if settings.format != "auto" or settings.gain_offset_db or not is_alike:
        return None
    return (
        f"These are the axes and the order of DeepMIMO, which {_SCALING}. If the file comes from "
        "it, set channel.format: deepmimo and channel.ofdm_subcarriers, which is 512 unless you "
        "changed it. If not, set channel.format: array."
    )
