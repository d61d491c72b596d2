"""Warns of an element's gain that its place in the lattice, or its beam widths, cannot give."""

from functools import lru_cache

import numpy as np

from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.port_patterns import PLAUSIBLE_EFFICIENCY
from cdta_gpu.channel.tr38901.antenna import ElementBeam, element_gain_dbi

# A patch simulated alone, or the 8 dBi of TR 38.901, exceeds a dense lattice's limit too.
_MOST_EXCESS_DB = 3.0
_LONE_ELEMENT_DBI = 9.5


def cell_warning(panel: Panel, peak_dbi: float) -> list[str]:
    """Warns of a gain far above 4πA/λ², which is the most that a lattice cell of area A gives."""
    width, height = panel.spacing_y_wavelengths, panel.spacing_z_wavelengths
    cell_dbi = 10 * np.log10(4 * np.pi * width * height)
    if peak_dbi <= max(cell_dbi + _MOST_EXCESS_DB, _LONE_ELEMENT_DBI):
        return []
    return [
        f"The element has a gain of {peak_dbi:.2f} dBi, but a lattice cell of {width:g} × "
        f"{height:g} wavelengths holds about {cell_dbi:.1f} dBi, so the rates are too high. If the "
        "pattern is that of a column or sub-array, give a single element's in array.element, or "
        "set array.spacing_y_wavelengths and array.spacing_z_wavelengths to the sub-array's size."
    ]


@lru_cache(maxsize=8)
def beam_notes(beam: ElementBeam) -> tuple[str, ...]:
    """The figures in use, and a warning if they radiate more power than the element is fed."""
    summary = (
        f"Element pattern: peak gain {beam.gain_dbi:g} dBi; {beam.azimuth_width_deg:g}° wide in "
        f"azimuth and {beam.elevation_width_deg:g}° in elevation; {beam.front_to_back_db:g} dB "
        "front to back."
    )
    half_turn = np.radians(np.arange(0.25, 180, 0.5))  # the pattern is even in φ
    gains = 10 ** (element_gain_dbi(half_turn[:, None], half_turn, beam) / 10)
    efficiency = np.average(gains.mean(axis=1), weights=np.sin(half_turn))
    if efficiency <= PLAUSIBLE_EFFICIENCY[1]:
        return (summary,)
    return summary, (
        f"The element radiates {efficiency:.3g} times the power it is fed. With these beam widths, "
        f"array.element.gain_dbi can be at most {beam.gain_dbi - 10 * np.log10(efficiency):z.1f}."
    )
