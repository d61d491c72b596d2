"""From a design to the fields that every record of one has, and back."""

from typing import Any, Protocol

import numpy as np

from cdta_gpu.channel.panel import Panel
from cdta_gpu.study.design import Design
from cdta_gpu.tiling.layout import Layout


class DesignRecord(Protocol):
    """`amplitude` and `phase_deg` are None for a plain feed. The phases include the tilt."""

    @property
    def layout(self) -> Layout: ...
    @property
    def electrical_downtilt_deg(self) -> float: ...
    @property
    def amplitude(self) -> tuple[float, ...] | None: ...
    @property
    def phase_deg(self) -> tuple[float, ...] | None: ...


def design_fields(design: Design, panel: Panel) -> dict[str, Any]:
    """For a design whose tilt is settled."""
    fields = {"layout": design.layout, "electrical_downtilt_deg": design.tilt_deg}
    if design.weights is None:
        return fields
    excitations = design.excitations(panel)
    return fields | {
        "amplitude": tuple(np.abs(excitations).tolist()),
        "phase_deg": tuple((np.angle(excitations, deg=True) * (excitations != 0) + 0.0).tolist()),
    }


def excitations_of(record: DesignRecord) -> np.ndarray | None:
    """(element,), with the tilt's phase. None for a plain feed."""
    if record.amplitude is None or record.phase_deg is None:
        return None
    return np.array(record.amplitude) * np.exp(1j * np.radians(record.phase_deg))


def design_of(record: DesignRecord, panel: Panel) -> Design:
    layout, tilt_deg = record.layout, float(record.electrical_downtilt_deg)
    if (excitations := excitations_of(record)) is None:
        return Design(layout, tilt_deg)
    return Design.with_excitations(layout, tilt_deg, excitations, panel)


def content_of(record: DesignRecord) -> tuple[object, ...]:
    """Equal for the records of one design in one result, whatever their names and labels."""
    layout, tilt_deg = record.layout, record.electrical_downtilt_deg
    if (excitations := excitations_of(record)) is None:
        return "plain", Design(layout, tilt_deg)
    return "shaped", Design.with_weights(layout, tilt_deg, excitations)


def is_same_feed(first: DesignRecord, second: DesignRecord, panel: Panel) -> bool:
    """Whether two designs differ at most in their tilts."""
    return design_of(first, panel).at_tilt(0) == design_of(second, panel).at_tilt(0)
