"""Detects which tool's conventions a file follows, and reads its channels accordingly."""

from dataclasses import replace

import numpy as np

from cdta_gpu.channel.channel_set import GivenChannels
from cdta_gpu.channel.files import cells, deepmimo, quadriga, variables
from cdta_gpu.channel.files.arrange import arrange
from cdta_gpu.channel.files.axes import fit_axes
from cdta_gpu.channel.files.calibration import load_factors
from cdta_gpu.channel.files.canonical import check_version, read_canonical
from cdta_gpu.channel.files.checks import to_numpy
from cdta_gpu.channel.files.container import Container, Variable
from cdta_gpu.channel.files.raw_channels import RawChannels
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.channel.files.sionna import sionna_axes
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.notes import warning


def interpret(
    container: Container, settings: ChannelFile, columns: int, rows: int
) -> GivenChannels:
    """The file's channels in canonical order, not yet checked against the limits."""
    if (
        quadriga.holds_objects(container)
        and settings.variable is None
        and settings.format in ("auto", "quadriga")
    ):
        values, axes, positions = quadriga.read_objects(container, settings.axes)
        raw = _load_raw(container, settings, values, axes, "quadriga")
        found = arrange(replace(raw, positions=variables.usable(positions)), columns, rows)
        return _described(found, container, quadriga.writer(container))

    if structs := deepmimo.read_structs(container, settings):
        found = arrange(_load_raw(container, settings, *structs, "deepmimo"), columns, rows)
        return _described(found, container, "DeepMIMO's structs")

    if settings.format == "auto" and settings.axes is None and "channels" in container.variables:
        check_version(container)
    variable = variables.channel_variable(container, settings, columns * rows)
    if variable.kind not in ("numbers", "cells"):
        container.load(variable.name)  # names what is wrong with pickles and the like
        raise InputError(f"{variable} is not a numeric array. Set channel.variable.")
    form = _format(container, settings, variable)
    if form == "canonical":
        found = read_canonical(container, variable, settings, columns, rows)
    else:
        raw = _load_raw(container, settings, *_values(container, settings, variable, form), form)
        if form == "deepmimo":
            deepmimo.check_level(settings, raw.sizes)
        try:
            found = arrange(raw, columns, rows)
        except InputError as error:
            raise InputError(f"{error} {container.listing()}") from None
        if doubt := deepmimo.warning(settings):
            found = replace(found, notes=(*found.notes, warning(doubt)))
        if form == "quadriga" and settings.axes is None and raw.sizes.get("drop", 1) > 1:
            found = replace(found, notes=(*found.notes, quadriga.drops_note(raw.sizes, variable)))
    return _described(found, container, f"{form}, variable {variable}")


def _described(found: GivenChannels, container: Container, form: str) -> GivenChannels:
    return replace(found, origin=(f"Format: {container.description}, {form}", *found.origin))


def _format(container: Container, settings: ChannelFile, variable: Variable) -> str:
    if settings.format != "auto":
        return settings.format
    name, dimensions = variable.name, len(variable.shape)
    if variable.kind == "cells" and variables.last_name(name) == "coeff":
        return "quadriga"
    if settings.axes is not None or variable.kind == "cells":
        return "array"
    if name == "channels" and (dimensions in (6, 7) or "format_version" in container.variables):
        return "canonical"
    if (name == "a" and "tau" in container.variables) or (
        name == "h_freq" and dimensions in (6, 7)
    ):
        return "sionna"
    raise InputError(
        f"It does not show what the axes of {variable} mean. {container.listing()} Set "
        "channel.format to canonical (drop, user, rx polarisation, tx polarisation, row, column), "
        "sionna, quadriga or deepmimo; or name them, such as channel.axes: [drop, user, rx, tx], "
        "and set channel.element_order."
    )


def _values(
    container: Container, settings: ChannelFile, variable: Variable, form: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The variable's values with one axis for each axis name, and those names."""
    axes: tuple[str, ...] | None = settings.axes
    if variable.kind == "cells":
        names_contents = not cells.OUTER_AXES.issuperset(axes or ())
        if axes and names_contents:
            stored = container.load(variable.name)
            return cells.stack_cells(stored, *cells.split_axes(stored, axes))
        if form == "quadriga":
            return quadriga.stack_coefficients(container.load(variable.name), axes)
        raise InputError(
            f"{variable} is a cell array. Name its own axes and then each cell's, such as "
            "channel.axes: [user, drop, time, path, tx, rx] for nrCDLChannel's path gains. If the "
            "cells are QuaDRiGa's coeff, set channel.format: quadriga."
        )
    if axes:
        fit_axes(variable.shape, axes, container.from_matlab)  # before a long wait for the values
    values = to_numpy(container.load(variable.name))
    variables.check_whole(container, variable, values)
    axes = axes or _usual_axes(container, settings, variable, values, form)
    return values.reshape(fit_axes(values.shape, axes, container.from_matlab)), axes


def _usual_axes(
    container: Container, settings: ChannelFile, variable: Variable, values: np.ndarray, form: str
) -> tuple[str, ...]:
    name, shape = variable.name, variable.shape
    example = "[drop, user, rx, tx]"
    if form == "sionna":
        if container.from_matlab:
            # Without its trailing axes, a tensor with drops looks like one without.
            example = "[drop, user, rx, base_station, tx, path, time]"
        if not container.from_matlab or len(shape) == 7:
            delays_s = _delays(container, settings)
            axes = sionna_axes(values, name == "h_freq", delays_s, settings.passband_carrier_hz)
            # Paths are summed and time steps are not, and the shape alone cannot tell which is
            # which, unless the last axis is too short to be subcarriers.
            if name in ("a", "h_freq") or shape[-1] == 1 or axes[-1] == "path":
                return axes
            link = ", ".join(axes[:-2])
            example = f"[{link}, path, time] or [{link}, time, subcarrier]"
    elif form == "quadriga":
        if name.lower() not in ("coeff", "coeffs") and len(shape) == 4:
            return ("rx", "tx", "user", "drop")
        example = "[rx, tx, user] or [rx, tx, path, time]"
    elif form == "deepmimo":
        if len(shape) == 4:
            return deepmimo.AXES
        example = "[user, rx, tx, subcarrier, time] or [base_station, user, rx, tx, subcarrier]"
    raise InputError(
        f"It does not show what the axes of {variable} mean. {container.listing()} "
        f"Name them, such as channel.axes: {example}."
    )


def _delays(container: Container, settings: ChannelFile) -> np.ndarray | None:
    return variables.companion(container, settings.delays, variables.DELAYS, "delays")


def _load_raw(
    container: Container,
    settings: ChannelFile,
    values: np.ndarray,
    axes: tuple[str, ...],
    form: str,
) -> RawChannels:
    uses_delays = "path" in axes and (form == "sionna" or settings.passband_carrier_hz)
    return RawChannels(
        values,
        axes,
        settings,
        tool=None if form == "array" else form,
        element_positions=variables.companion(
            container, settings.element_positions, variables.ELEMENT_POSITIONS, "element positions"
        ),
        positions=variables.user_positions(container, dict(zip(axes, values.shape, strict=True))),
        interference_dbm=variables.interference_levels(container, settings),
        delays_s=_delays(container, settings) if uses_delays else None,
        calibration=load_factors(container, settings.calibration),
        carrier_hz=variables.carrier_hz(container),
    )
