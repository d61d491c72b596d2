"""Works out which variable of a file holds the channels, and whose conventions it follows."""

import math
from dataclasses import replace

import numpy as np

from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import interference, quadriga, sionna
from cdta_gpu.channel.files.arrange import Source, arrange, fit_axes
from cdta_gpu.channel.files.canonical import check_version, read_canonical
from cdta_gpu.channel.files.checks import to_numpy
from cdta_gpu.channel.files.container import Container, Variable
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.support.errors import InputError

_USUAL_NAMES = {
    "canonical": ("channels",),
    "sionna": ("a", "h_freq"),
    "quadriga": ("coeff",),
    "array": (),
    "auto": ("channels", "a", "h_freq", "coeff"),
}
_ELEMENT_POSITIONS = ("element_position", "element_positions")
_NEVER_CHANNELS = {
    "tau",
    "delay",
    "positions",
    "rx_position",
    "tx_position",
    interference.VARIABLE,
    *_ELEMENT_POSITIONS,
}


def interpret(container: Container, settings: ChannelFile, columns: int, rows: int) -> ChannelSet:
    """The file's channels in canonical order, not yet checked against the limits."""
    if (
        quadriga.is_mat_save(container)
        and settings.variable is None
        and settings.format in ("auto", "quadriga")
    ):
        values, axes, positions = quadriga.read_mat_save(container, settings.axes)
        source = _source(container, settings, values, axes, "quadriga")
        found = arrange(replace(source, positions=_usable(positions)), columns, rows)
        return _described(found, container, "QuaDRiGa's mat_save")

    if settings.format == "auto" and settings.axes is None and "channels" in container.variables:
        check_version(container)
    variable = _variable(container, settings, columns * rows)
    if variable.kind not in ("numbers", "cells"):
        container.load(variable.name)  # names what is wrong with pickles and the like
        raise InputError(f"{variable} is not a numeric array. Set channel.variable.")
    form = _format(container, settings, variable)
    if form == "canonical":
        for name in ("axes", "element_order", "element_positions", "base_station"):
            if getattr(settings, name) is not None:
                raise InputError(
                    f"A canonical file has a fixed order, so channel.{name} has no use. "
                    "Remove it, or set channel.format: array and channel.axes."
                )
        found = read_canonical(container, variable.name, columns, rows, settings.pool is not None)
        found = replace(found, interference_dbm=_interference(container, settings))
    else:
        values, axes = _values(container, settings, variable, form)
        try:
            found = arrange(_source(container, settings, values, axes, form), columns, rows)
        except InputError as error:
            raise InputError(f"{error} {container.listing()}") from None
    return _described(found, container, f"{form}, variable {variable}")


def _described(found: ChannelSet, container: Container, form: str) -> ChannelSet:
    return replace(found, origin=(f"Format: {container.description}, {form}", *found.origin))


def _variable(container: Container, settings: ChannelFile, elements: int) -> Variable:
    if settings.variable is not None:
        return container.find(settings.variable)
    variables = container.variables
    for candidates in (
        [variables[name] for name in _USUAL_NAMES[settings.format] if name in variables],
        list(variables.values()),
        [
            variable
            for variable in variables.values()
            if variable.name not in _NEVER_CHANNELS
            and variable.kind in ("numbers", "cells", "pickled objects")
            and (variable.kind != "numbers" or math.prod(variable.shape) >= elements)
        ],
    ):
        if len(candidates) == 1:
            return candidates[0]
    if container.from_matlab and all(v.kind == "other" for v in variables.values()):
        raise InputError(
            f"It has no numeric array. {container.listing()} MATLAB objects cannot be read: "
            "save QuaDRiGa's channels with mat_save."
        )
    raise InputError(
        f"It does not show which variable holds the channels. {container.listing()} "
        "Set channel.variable."
    )


def _format(container: Container, settings: ChannelFile, variable: Variable) -> str:
    if settings.format != "auto":
        return settings.format
    name, dimensions = variable.name, len(variable.shape)
    if variable.kind == "cells":
        if name == "coeff":
            return "quadriga"
    elif settings.axes is not None:
        return "array"
    elif name == "channels" and (dimensions == 6 or "format_version" in container.variables):
        return "canonical"
    elif (name == "a" and "tau" in container.variables) or (name == "h_freq" and dimensions == 7):
        return "sionna"
    raise InputError(
        f"It does not show what the axes of {variable} mean. {container.listing()} Set "
        "channel.format to canonical (drop, user, rx polarisation, tx polarisation, row, column), "
        "sionna or quadriga; or name them, such as channel.axes: [drop, user, rx, tx], and set "
        "channel.element_order."
    )


def _values(
    container: Container, settings: ChannelFile, variable: Variable, form: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The variable with one axis for each name, and the names."""
    if variable.kind == "cells":
        if form != "quadriga":
            raise InputError(
                f"{variable} is a cell array. If each cell is (rx, tx, path), set "
                "channel.format: quadriga; otherwise save one numeric array."
            )
        return quadriga.stack_cells(container.load(variable.name), settings.axes)
    axes = settings.axes or _usual_axes(container, variable, form)
    shape = fit_axes(variable.shape, axes, container.from_matlab)
    values = to_numpy(container.load(variable.name)).reshape(shape)
    if form == "sionna" and settings.axes is None:
        sionna.check_complex(values)
    return values, tuple(axes)


def _usual_axes(container: Container, variable: Variable, form: str) -> tuple[str, ...]:
    name, shape = variable.name, variable.shape
    example = "[drop, user, rx, tx]"
    if form == "sionna":
        if container.from_matlab:
            # Without its trailing axes, a tensor with drops looks like one without.
            example = "[drop, user, rx, base_station, tx, path, time]"
        if not container.from_matlab or len(shape) == 7:
            axes = sionna.sionna_axes(shape, ofdm=name == "h_freq")
            # Paths are summed and time steps are not, and the shape alone cannot tell which is
            # which, unless the last axis is too short to be subcarriers.
            if name in ("a", "h_freq") or shape[-1] == 1:
                return axes
            link = ", ".join(axes[:-2])
            example = f"[{link}, path, time] or [{link}, time, subcarrier]"
    elif form == "quadriga":
        if name.lower() not in ("coeff", "coeffs") and len(shape) == 4:
            return ("rx", "tx", "user", "drop")
        example = "[rx, tx, user] or [rx, tx, path, time]"
    raise InputError(
        f"It does not show what the axes of {variable} mean. {container.listing()} "
        f"Name them, such as channel.axes: {example}."
    )


def _source(
    container: Container,
    settings: ChannelFile,
    values: np.ndarray,
    axes: tuple[str, ...],
    form: str,
) -> Source:
    name = settings.element_positions or next(
        (name for name in _ELEMENT_POSITIONS if container.holds_numbers(name)), None
    )
    return Source(
        values,
        axes,
        element_order=settings.element_order,
        usual_order=None if form == "array" else form,
        element_positions=to_numpy(container.load(name), "element positions") if name else None,
        positions=_user_positions(container, dict(zip(axes, values.shape, strict=True))),
        base_station=settings.base_station,
        interference_dbm=_interference(container, settings),
    )


def _interference(container: Container, settings: ChannelFile) -> np.ndarray | None:
    if settings.interference is None and interference.VARIABLE not in container.variables:
        return None
    stored = container.load(settings.interference or interference.VARIABLE)
    return to_numpy(stored, "interference levels")


def _user_positions(container: Container, sizes: dict[str, int]) -> np.ndarray | None:
    """From `positions` (drop, user, 3) or `rx_position` (3, user, drop), where the shape fits."""
    shape = (sizes.get("drop", 1), sizes.get("user", 1), 3)
    fitting = [shape, shape[1:]] if shape[0] == 1 else [shape]
    for name, step in (("positions", 1), ("rx_position", -1)):
        if container.holds_numbers(name) and container.find(name).shape[::step] in fitting:
            stored = container.load(name)
            return _usable((stored if step == 1 else stored.T).reshape(shape))
    return None


def _usable(positions: np.ndarray | None) -> np.ndarray | None:
    """Positions only feed figures, so those that happen to be in a file never stop a run."""
    if positions is None or positions.dtype.kind not in "iuf":
        return None
    return positions if np.isfinite(positions).all() else None
