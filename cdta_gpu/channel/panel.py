"""The base station's antenna panel: its lattice, tilt and element."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from cdta_gpu.channel.patterns.settings import ElementSettings
from cdta_gpu.support.limits import MAX_ELEMENTS, MAX_SIDE
from cdta_gpu.support.settings import Polarisations, Settings


def _tilt(value: Any) -> Any:
    if value != "auto" and not (isinstance(value, int | float) and -90 <= value <= 90):
        raise ValueError(f"should be auto, or degrees from -90 to 90, not {value!r:.60}")
    return value


def _tilt_range(value: Any) -> Any:
    if value is None:
        return None
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if not is_pair or any(isinstance(x, bool) or x not in range(-90, 91) for x in value):
        raise ValueError(
            f"should be [lowest, highest] in whole degrees from -90 to 90, not {value!r:.60}"
        )
    if value[0] > value[1]:
        raise ValueError(f"the lowest tilt comes first; write [{value[1]:g}, {value[0]:g}]")
    return value


class Panel(Settings):
    """Columns along y by rows along z, facing +x before the mechanical tilt."""

    columns: int = Field(ge=1, le=MAX_SIDE, description="Elements side by side, the paper's M.")
    rows: int = Field(ge=1, le=MAX_SIDE, description="Elements above each other, the paper's N.")
    spacing_y_wavelengths: float = Field(
        0.5, gt=0, le=10, description="Distance between columns, in wavelengths."
    )
    spacing_z_wavelengths: float = Field(
        0.7, gt=0, le=10, description="Distance between rows, in wavelengths."
    )
    polarisations: Polarisations = Field(
        2, description="Ports per element: 2 are slanted by ∓45°, 1 is vertical."
    )
    mechanical_downtilt_deg: float = Field(
        0, ge=-90, le=90, description="How far the whole panel is turned below the horizon."
    )
    electrical_downtilt_deg: Annotated[float | Literal["auto"], BeforeValidator(_tilt)] = Field(
        0.0,
        description="How far a fixed phase slope steers each sub-array down; auto for the best.",
    )
    downtilt_range_deg: Annotated[tuple[int, int] | None, BeforeValidator(_tilt_range)] = Field(
        None, description="The lowest and highest electrical downtilt that auto may choose."
    )
    element: ElementSettings | None = Field(
        None,
        description="The element's pattern files, or its gain and widths; by default 38.901's.",
    )

    @field_validator("element", mode="before")
    @classmethod
    def _bare_file_name(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.columns * self.rows > MAX_ELEMENTS:
            raise ValueError(
                f"{self.columns} columns × {self.rows} rows is over the limit of "
                f"{MAX_ELEMENTS:,} elements; use a smaller array"
            )
        if self.downtilt_range_deg and self.electrical_downtilt_deg != "auto":
            raise ValueError(
                "downtilt_range_deg limits the automatic tilt; set electrical_downtilt_deg: auto, "
                "or remove the range"
            )
        if self.element is not None and not self.element.beam:
            self.element.paths(self.columns, self.rows, self.polarisations)
        return self

    @property
    def tilt_deg(self) -> float:
        """The electrical downtilt that generated channels include: 0 until `auto` is resolved."""
        return 0.0 if self.electrical_downtilt_deg == "auto" else self.electrical_downtilt_deg

    @property
    def has_written_tilt(self) -> bool:
        """Whether the config sets the electrical downtilt, to a number or to auto."""
        return "electrical_downtilt_deg" in self.model_fields_set

    def at_tilt(self, tilt_deg: float) -> Self:
        """A copy with this fixed electrical downtilt, and so with no `downtilt_range_deg`."""
        fixed = {"electrical_downtilt_deg": float(tilt_deg), "downtilt_range_deg": None}
        return self.model_copy(update=fixed)


def element_offsets_wavelengths(panel: Panel) -> np.ndarray:
    """Positions about the panel's centre, in its own frame, as (element, xyz).

    Element = column + row·columns, with columns by rising y and rows from the bottom. These are the
    paper's equations 3 and 4 but for a common shift, which no rate depends on.
    """
    row, column = np.divmod(np.arange(panel.columns * panel.rows), panel.columns)
    y = (column - (panel.columns - 1) / 2) * panel.spacing_y_wavelengths
    z = (row - (panel.rows - 1) / 2) * panel.spacing_z_wavelengths
    return np.stack([np.zeros_like(y), y, z], axis=-1)


def electrical_tilt_weights(panel: Panel) -> np.ndarray:
    """The fixed unit weight of each element, exp(−j 2π z cos θ_tilt), as (element,).

    TR 38.901 equation 7.3-1, with θ_tilt = 90° + downtilt. Generated channels include it.
    """
    return np.exp(1j * tilt_phase_rad(element_offsets_wavelengths(panel)[:, 2], panel.tilt_deg))


def tilt_phase_rad(z_wavelengths: np.ndarray, tilt_deg: float) -> np.ndarray:
    """The phase that an electrical downtilt gives elements at these heights."""
    return 2 * np.pi * z_wavelengths * np.sin(np.radians(tilt_deg))
