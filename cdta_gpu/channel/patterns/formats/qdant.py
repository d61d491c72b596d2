"""QuaDRiGa's array antennas: XML with each element's gain in dB and phase, by elevation."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from cdta_gpu.channel.patterns import units
from cdta_gpu.channel.patterns.far_field import FarField, PatternError
from cdta_gpu.channel.patterns.grid import onto_grid
from cdta_gpu.channel.patterns.lines import finite_db, nearest_frequency, words, xml_root
from cdta_gpu.channel.tr38901.path_loss import LIGHT_SPEED_M_PER_S
from cdta_gpu.support.limits import MAX_ELEMENTS

SIGNATURE = r"<(?:\w+:)?qdant\b"

_UNSTATED_HZ = (LIGHT_SPEED_M_PER_S, 300e6)
"""QuaDRiGa's default, which makes a metre a wavelength."""


def parse(text: str, frequency_hz: float) -> Iterator[FarField]:
    antenna, stated = _antenna(xml_root(finite_db(text)), frequency_hz)
    elements = int(_numbers(antenna.find("NoElements"), 1, default=1)[0])
    if not 1 <= elements <= 2 * MAX_ELEMENTS:
        raise PatternError(f"has {elements:,} elements. Give 1 to {2 * MAX_ELEMENTS:,}")
    places = _numbers(antenna.find("ElementPosition"), 3 * elements).reshape(-1, 3)
    places = places * (stated or LIGHT_SPEED_M_PER_S) / LIGHT_SPEED_M_PER_S
    elevation, azimuth = (_numbers(antenna.find(f"{x}Grid")) for x in ("Elevation", "Azimuth"))
    size = len(elevation) * len(azimuth)
    tables = {(node.tag, node.get("el", "1").strip()): node for node in antenna}

    def field(element: int, part: str) -> np.ndarray:
        """An element's θ or φ component. A missing magnitude or phase counts as zero."""
        level, phase = (tables.get((f"E{part}{x}", str(element + 1))) for x in ("Mag", "Phase"))
        if level is None:
            return np.zeros(size)
        return units.from_db(_numbers(level, size)) * units.phasors(_numbers(phase, size))

    if not 0 < size <= len(text):
        raise PatternError("has no grid of elevations and azimuths that fits it. Write it again")
    theta, phi = np.meshgrid(90 - elevation, azimuth, indexing="ij")
    for weights in _coupling(antenna, elements):
        fed = np.flatnonzero(weights).tolist()
        if not fed or np.ptp(places[fed], axis=0).max() > 1e-3:
            raise PatternError(
                "has a port that feeds no element, or several places. Set its coupling to the "
                "identity, since the search chooses the sub-arrays"
            )
        parts = [sum(weights[at] * field(at, part) for at in fed) for part in ("theta", "phi")]
        fields, position = np.column_stack(parts), places[fed[0]]
        yield onto_grid(theta.ravel(), phi.ravel(), fields, frequency_hz=stated, position=position)


def _antenna(root: Element, frequency_hz: float) -> tuple[Element, float | None]:
    antennas = root.findall("arrayant")
    frequencies = [_numbers(x.find("CenterFrequency"), 1, _UNSTATED_HZ[0])[0] for x in antennas]
    if len(antennas) == 1 and frequencies[0] in _UNSTATED_HZ:
        return antennas[0], None
    if not antennas or len(set(frequencies)) < len(antennas):
        raise PatternError(f"holds {len(antennas)} antennas. Write one, or one for each frequency")
    chosen = nearest_frequency(frequencies, frequency_hz)
    return antennas[chosen], frequencies[chosen]


def _coupling(antenna: Element, elements: int) -> np.ndarray:
    """The complex coupling matrix, as (port, element)."""
    sizes = _numbers(antenna.find("CouplingAbs"))
    if not len(sizes):
        return np.eye(elements, dtype=np.int8)
    if len(sizes) % elements:
        raise PatternError(
            f"has a CouplingAbs that does not fit {elements} elements. Write it again"
        )
    phases = _numbers(antenna.find("CouplingPhase"), len(sizes))
    return (sizes * units.phasors(phases)).reshape(-1, elements)


def _numbers(node: Element | None, count: int | None = None, default: float = 0) -> np.ndarray:
    if node is None:
        return np.full(count or 0, default, float)
    try:
        values = np.array(words(node.text or ""), float)
    except ValueError:
        values = np.array([np.nan])
    if not (np.abs(values) < 1e30).all() or count not in (None, len(values)):
        wanted = "finite numbers" if count is None else f"{count:,} finite numbers"
        raise PatternError(f"does not have {wanted} in its {node.tag}. Write it again")
    return values
