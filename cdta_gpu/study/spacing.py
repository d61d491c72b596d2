"""The element spacing of given channels, on which tilts and side lobes depend."""

from collections.abc import Mapping, Sequence

from cdta_gpu.channel.channel_set import ElementPitch
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.config.schema import Array
from cdta_gpu.support.notes import warning
from cdta_gpu.support.text import listed

Spacings = Mapping[str, float]
"""In wavelengths, by the name of the array's setting."""

ACROSS, UP = "spacing_y_wavelengths", "spacing_z_wavelengths"

# Ours.
_TOLERANCE = 0.02
_PLAUSIBLE_WAVELENGTHS = (0.1, 3.0)
_ALREADY_WAVELENGTHS = (0.3, 0.99)
"""As metres these would be for under 500 MHz, and a step of 1 may be a mere index."""


def spacings_to_adopt(array: Array, pitches: Sequence[ElementPitch | None]) -> Spacings:
    """Those that all scenarios' positions agree on, where they differ from an unset default."""
    shown = [_shown(array, pitch)[0] for pitch in pitches]
    return {
        name: value
        for name, value in shown[0].items()
        if name not in array.model_fields_set
        and _differ(value, getattr(array, name))
        and not any(_differ(value, other.get(name, 0)) for other in shown)
    }


def spacing_notes(array: Array, pitch: ElementPitch | None, adopted: Spacings) -> list[str]:
    """What was taken from the positions, what conflicts with them, and what had to be assumed."""
    shown, basis = _shown(array, pitch)
    notes, agreed = [], []
    for name, value in shown.items():
        used, lines = adopted.get(name, getattr(array, name)), "rows" if name == UP else "columns"
        if _differ(value, used):
            text = (
                f"The element positions put the {lines} {value:g} wavelengths apart, {basis}. But "
                f"array.{name} is {used:g} and is used, so tilts and side lobes may be wrong. Set "
                f"it to {value:g}, or correct the positions."
            )
            notes.append(warning(text))
        elif name not in array.model_fields_set:
            agreed.append(f"array.{name} is {used:g}")
    if agreed:
        notes.append(f"From the element positions, {listed(agreed)}, {basis}.")
    if array.rows > 1 and UP not in shown and UP not in array.model_fields_set:
        notes.append(
            "The channels do not show their element spacing, so their rows are assumed to be "
            f"{array.spacing_z_wavelengths:g} wavelengths apart. Tilts and side lobes depend on "
            f"that, and Sionna, QuaDRiGa and DeepMIMO use 0.5 by default. Set array.{UP}."
        )
    return notes


def _shown(array: Array, pitch: ElementPitch | None) -> tuple[Spacings, str]:
    """The spacings that positions in any unit show, and on what basis."""
    if pitch is None:
        return {}, ""
    steps = {name: x for name, x in ((ACROSS, pitch.columns), (UP, pitch.rows)) if x}
    smallest = min(steps.values(), default=0)
    wavelength_m = LIGHT_SPEED_M_PER_S / pitch.carrier_hz if pitch.carrier_hz else None
    if wavelength_m and _within(smallest / wavelength_m, _PLAUSIBLE_WAVELENGTHS):
        unit, basis = wavelength_m, f"at {LIGHT_SPEED_M_PER_S / wavelength_m / 1e9:.4g} GHz"
    elif _within(smallest, _ALREADY_WAVELENGTHS):
        unit, basis = 1.0, "if the positions are in wavelengths"
    elif len(steps) == 2:  # only their ratio is known
        known = UP if array.model_fields_set & {ACROSS, UP} == {UP} else ACROSS
        unit = steps.pop(known) / getattr(array, known)
        basis = f"given that array.{known} is {getattr(array, known):g}"
    else:
        return {}, ""
    spacings = {name: float(f"{step / unit:.3g}") for name, step in steps.items()}
    return {name: x for name, x in spacings.items() if x <= 10}, basis


def _within(value: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= value <= bounds[1]


def _differ(value: float, other: float) -> bool:
    return abs(other / value - 1) > _TOLERANCE
