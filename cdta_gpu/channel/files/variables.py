"""Finds the variable that holds a file's channels, and those that go with it."""

import itertools
import math
import re
from collections import Counter

import numpy as np

from cdta_gpu.channel.files import interference
from cdta_gpu.channel.files.checks import to_numpy
from cdta_gpu.channel.files.container import Container, Variable
from cdta_gpu.channel.files.series import natural_order
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.support.errors import InputError

ELEMENT_POSITIONS = ("element_position", "element_positions")
DELAYS = ("tau", "delay", "delays")

USUAL_NAMES = {
    "canonical": ("channels",),
    "sionna": ("a", "h_freq"),
    "quadriga": ("coeff",),
    "auto": ("channels", "a", "h_freq", "coeff"),
}
_POSITIONS = ("positions", "rx_position", "tx_position", *ELEMENT_POSITIONS)
_PART_NAMES = (
    *(("r", "i"), ("re", "im"), ("real", "imag"), ("real", "im"), ("real", "imaginary")),
    *(("real", "img"), ("i", "q")),
)
_CARRIER = re.compile(
    r"((channel_\d+_)?(cent(er|re)|carrier)_?)?(freq(uency)?|f_?c)(_hz)?|carrier(_hz)?",
    re.IGNORECASE,
)
_WAVELENGTH = re.compile(r"(wavelength|lambda)(_m)?", re.IGNORECASE)
_PLAUSIBLE_CARRIER_HZ = (1e8, 1e12)
_NUMBER = r"_?[0-9]+"


def last_name(name: str) -> str:
    """A variable's name without the structs or groups around it."""
    return re.split("[./]", name)[-1]


def numbered(container: Container, settings: ChannelFile) -> list[str]:
    """The variables that `settings.variable` names but for a number, with 2 before 10.

    The number is written as *, or is left out. Structs around the name may be left out too.
    """
    name = settings.variable
    if not isinstance(name, str) or name in container.variables:
        return []
    parts = (re.escape(part).replace(r"\*", "[0-9]+") for part in re.split("[./]", name))
    pattern = re.compile(r"(.*[./])?" + "[./]".join(f"{part}({_NUMBER})?" for part in parts))
    found = sorted(filter(pattern.fullmatch, container.variables), key=natural_order)
    forms = [natural_order(x) for x in found]
    varying = [set(column) for column in itertools.zip_longest(*forms) if len(set(column)) > 1]
    if len(varying) > 1 or not all(isinstance(x, int) for column in varying for x in column):
        raise InputError(
            f"The variables that fit {name!r}, from {found[0]} to {found[-1]}, differ in more than "
            "one number. In channel.variable write the whole name, with * for one of them."
        )
    return found


def carrier_hz(container: Container) -> float | None:
    """From a single number with a usual name for the carrier in hertz, or the wavelength in m."""
    for name, variable in container.variables.items():
        is_wavelength = _WAVELENGTH.fullmatch(last_name(name))
        is_named = is_wavelength or _CARRIER.fullmatch(last_name(name))
        if is_named and variable.kind == "numbers" and math.prod(variable.shape) == 1:
            value = float(abs(container.load(name).item()))
            value = LIGHT_SPEED_M_PER_S / value if is_wavelength and value else value
            if _PLAUSIBLE_CARRIER_HZ[0] <= value <= _PLAUSIBLE_CARRIER_HZ[1]:
                return value
    return None


def channel_variable(container: Container, settings: ChannelFile, elements: int) -> Variable:
    """The variable that is named, or the only candidate. Real and imaginary parts are joined."""
    if isinstance(settings.variable, str):
        return container.find(settings.variable)
    if settings.variable is not None:
        real, imaginary = settings.variable
        if _named_as_parts(imaginary, real):
            raise InputError(
                f"The real part comes first. Set channel.variable: [{imaginary}, {real}]."
            )
        return container.join(real, imaginary)
    variables = container.variables
    others = {*DELAYS, *_POSITIONS, interference.VARIABLE, settings.interference, settings.delays}
    others |= {settings.element_positions, getattr(settings.calibration, "variable", None)}
    large = [
        variable
        for variable in variables.values()
        if variable.name not in others
        and variable.kind in ("numbers", "cells", "pickled objects")
        and (variable.kind != "numbers" or math.prod(variable.shape) >= elements)
    ]
    usual = [variables[name] for name in USUAL_NAMES.get(settings.format, ()) if name in variables]
    if not usual and "coeff" in USUAL_NAMES.get(settings.format, ()):
        usual = [x for x in large if x.kind == "cells" and last_name(x.name) == "coeff"]
    for candidates in (usual, list(variables.values()), large):
        if len(candidates) == 1:
            return candidates[0]
    if len(large) == 2 and (parts := _parts(container, large[0])):
        return container.join(*parts)
    if container.from_matlab and all(v.kind == "other" for v in variables.values()):
        raise InputError(
            f"It has no numeric array. {container.listing()} MATLAB objects cannot be read: "
            "save QuaDRiGa's channels with mat_save."
        )
    raise InputError(
        f"It does not show which variable holds the channels. {container.listing()} "
        "Set channel.variable, to [REAL, IMAGINARY] if the two parts are stored apart."
        + _numbered_advice(large)
    )


def _numbered_advice(candidates: list[Variable]) -> str:
    patterns = Counter(re.sub(r"[0-9]+(?=\D*$)", "*", x.name) for x in candidates)
    if not patterns or max(patterns.values()) < 2:
        return ""
    example = max(patterns, key=patterns.__getitem__)
    return f" To join numbered ones, write * for the number, as in {example!r}."


def check_whole(container: Container, variable: Variable, values: np.ndarray) -> None:
    """Refuses a real or an imaginary part whose other part is in another variable."""
    if not np.iscomplexobj(values) and (parts := _parts(container, variable)):
        raise InputError(
            f"{variable} is only one part of complex channels. "
            f"Set channel.variable: [{', '.join(parts)}]."
        )


def _parts(container: Container, variable: Variable) -> tuple[str, str] | None:
    for other in container.variables.values():
        if (other.shape, other.kind) == (variable.shape, "numbers"):
            for real, imaginary in itertools.permutations((variable.name, other.name)):
                if _named_as_parts(real, imaginary):
                    return real, imaginary
    return None


def _named_as_parts(real: str, imaginary: str) -> bool:
    """Whether these name a real and an imaginary part, such as H_r and H_i, or realH and imagH."""
    names = [real.lower(), imaginary.lower()]
    for _ in ("from the front", "from the back"):
        shared = len(list(itertools.takewhile(bool, map(str.__eq__, *names))))
        names = [name[shared:][::-1] for name in names]
    return tuple(names) in _PART_NAMES


def companion(
    container: Container, named: str | None, usual: tuple[str, ...], what: str
) -> np.ndarray | None:
    """The variable that a setting names, or the first of the usual ones that holds numbers."""
    name = named or next(filter(container.holds_numbers, usual), None)
    return None if name is None else to_numpy(container.load(name), what)


def interference_levels(container: Container, settings: ChannelFile) -> np.ndarray | None:
    """The interference, if any. An unreadable `interference_dbm` is refused, not skipped."""
    usual = interference.VARIABLE if interference.VARIABLE in container.variables else None
    return companion(container, settings.interference or usual, (), "interference levels")


def user_positions(container: Container, sizes: dict[str, int]) -> np.ndarray | None:
    """User positions from `positions` (drop, user, 3) or `rx_position` (3, user, drop), or None
    if neither shape fits."""
    shape = (sizes.get("drop", 1), sizes.get("user", 1), 3)
    fitting = [shape, shape[1:]] if shape[0] == 1 else [shape]
    for name, step in (("positions", 1), ("rx_position", -1)):
        if container.holds_numbers(name) and container.find(name).shape[::step] in fitting:
            stored = container.load(name)
            return usable((stored if step == 1 else stored.T).reshape(shape))
    return None


def usable(positions: np.ndarray | None) -> np.ndarray | None:
    """The positions if real and finite, else None. Only figures use them, so they stop no run."""
    if positions is None or positions.dtype.kind not in "iuf":
        return None
    return positions if np.isfinite(positions).all() else None
