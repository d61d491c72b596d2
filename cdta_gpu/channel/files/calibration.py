"""A complex factor for each antenna, which undoes the gain and phase of its receiver."""

import math
from contextlib import closing

import numpy as np

from cdta_gpu.channel.files import variables
from cdta_gpu.channel.files.axes import described, spread_over
from cdta_gpu.channel.files.checks import to_numpy
from cdta_gpu.channel.files.container import Container
from cdta_gpu.channel.files.elements import ELEMENT_AXES
from cdta_gpu.channel.files.opening import open_container
from cdta_gpu.channel.files.settings import Calibration
from cdta_gpu.support.errors import InputError


def load_factors(container: Container, settings: Calibration | None) -> np.ndarray | None:
    """The factors that the settings name. `container` is the channel file."""
    if settings is None:
        return None
    if settings.file is None:
        return variables.companion(container, settings.variable, (), "calibration factors")
    try:
        with closing(open_container(settings.file)) as own:
            if settings.variable is None and len(own.variables) != 1:
                raise InputError(f"{own.listing()} Set channel.calibration.variable to one.")
            name = settings.variable or next(iter(own.variables))
            return to_numpy(own.load(name), "calibration factors")
    except InputError as error:
        raise InputError(f"Its calibration file {settings.file}: {error}") from None


def spread_factors(factors: np.ndarray, sizes: dict[str, int]) -> np.ndarray:
    """A view of the factors in the shape of channels with these axes."""
    if not np.iscomplexobj(factors) or not np.isfinite(factors).all():
        raise InputError(
            "The calibration is not all finite complex numbers. Give the factor that multiplies "
            "each antenna's channel: exp(−jφ) undoes a phase offset of φ radians."
        )
    antennas = {axis: size for axis, size in sizes.items() if axis in ("tx", *ELEMENT_AXES)}
    if factors.squeeze().shape == (math.prod(antennas.values()),):
        factors = factors.reshape(tuple(antennas.values()))
    further = ((), ("subcarrier",), ("base_station",), ("subcarrier", "base_station"))
    spread = spread_over(factors, sizes, [(*antennas, *axes) for axes in further])
    if spread is None:
        raise InputError(
            f"The calibration has shape {factors.shape}. Give one factor for each antenna "
            f"({described(antennas)}). It may also have the channels' subcarrier and base_station "
            "axes, in the channels' order."
        )
    return spread
