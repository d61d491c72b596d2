"""The element: the files that hold its patterns and how to place them, or its beam's figures."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cdta_gpu.channel.tr38901.antenna import ElementBeam, standard_beam
from cdta_gpu.support.settings import InputPath, Settings

_PLACEHOLDER = re.compile(r"\{(element|column|row|polari[sz]ation)(?::0(\d))?\}")


def _signed(axis: Any) -> Any:
    return f"+{axis}" if axis in ("x", "y", "z") else axis


Axis = Annotated[Literal["+x", "-x", "+y", "-y", "+z", "-z"], BeforeValidator(_signed)]
Format = Literal["ffd", "ffs", "csv", "cst", "hfss", "ffe", "qdant", "cut", "uan", "satimo"]


class ElementSettings(Settings):
    """Far-field files, or the figures of a beam, that replace the 38.901 element."""

    file: InputPath | None = Field(
        None,
        description="A pattern file or an index; a name may hold placeholders such as {row}.",
    )
    files: tuple[InputPath, ...] | None = Field(
        None, description="In place of file: one per polarisation, or per polarisation and element."
    )
    ports_together: bool = Field(
        False, description="Whether files lists each element's two ports next to each other."
    )
    format: Format | None = Field(
        None, description="The files' format; by default told by their content."
    )
    incident_power_w: float | None = Field(
        None, ge=1e-15, le=1e9, description="What the solver fed each port, for files in volts."
    )
    frequency_hz: float | None = Field(
        None, gt=0, description="The frequency to take from the files; by default the carrier's."
    )
    boresight: Axis | None = Field(
        None, description="The file's axis that faces the cell; by default the one it radiates to."
    )
    up: Axis | None = Field(
        None, description="The file's axis that points up; by default +z, or +y if boresight is ±z."
    )
    gain: Literal["realised", "directivity"] = Field(
        "realised", description="Keep the files' losses, or scale each port to radiate all power."
    )
    peak_gain_dbi: float | None = Field(
        None, ge=-30, le=40, description="Scale all ports alike, so that the highest gain is this."
    )
    phase_reference: Literal["fitted", "element", "array"] = Field(
        "fitted", description="The files' origin: found from the phase, the element, or the centre."
    )
    slanting: Literal["element", "field"] = Field(
        "element", description="What is turned to ±45° when one file serves both polarisations."
    )
    slant_deg: float | None = Field(
        None,
        ge=-180,
        le=180,
        description="That one file's own slant from the vertical; by default read at boresight.",
    )
    gain_dbi: float | None = Field(
        None, ge=-30, le=40, description="In place of files: the peak gain; by default 8."
    )
    azimuth_width_deg: float | None = Field(
        None, ge=1, le=360, description="The horizontal 3 dB beam width; by default 65."
    )
    elevation_width_deg: float | None = Field(
        None, ge=1, le=360, description="The vertical 3 dB beam width; by default 65."
    )
    front_to_back_db: float | None = Field(
        None, ge=0, le=100, description="The most that the gain lies below its peak; by default 30."
    )
    side_lobe_db: float | None = Field(
        None, ge=0, le=100, description="The same for the vertical cut alone; by default no less."
    )

    @property
    def beam(self) -> ElementBeam | None:
        """The element's figures, with those of TR 38.901 where none is given; None with files."""
        given = {name: x for name in ElementBeam._fields if (x := getattr(self, name)) is not None}
        return standard_beam()._replace(**given) if given else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.beam:
            given = self.model_dump(exclude_defaults=True)
            if of_files := [name for name in given if name not in ElementBeam._fields]:
                figure = next(name for name in given if name in ElementBeam._fields)
                raise ValueError(
                    f"{of_files[0]} is for pattern files, and {figure} for an element without "
                    "them; remove one of the two (peak_gain_dbi sets the gain of a file)"
                )
        elif (self.file is None) == (not self.files):
            raise ValueError(
                "an element needs either file or files, or figures such as gain_dbi; give exactly "
                "one of them"
            )
        if self.ports_together and not self.files:
            raise ValueError("ports_together describes a list of files; give files, or remove it")
        if self.boresight and self.up and self.boresight[1] == self.up[1]:
            raise ValueError(
                f"boresight {self.boresight} and up {self.up} are parallel; name two different axes"
            )
        return self

    def paths(self, columns: int, rows: int, polarisations: int) -> tuple[tuple[Path, ...], ...]:
        """The files by (polarisation or 1, element or 1); element = column + row·columns."""
        elements = columns * rows
        if self.file is None:
            files = self.files or ()
            if len(files) not in (1, polarisations, polarisations * elements):
                raise ValueError(
                    f"element.files lists {len(files)} files; give one per polarisation "
                    f"({polarisations}) or per polarisation and element "
                    f"({polarisations * elements})"
                )
            if self.ports_together and len(files) > polarisations:
                return tuple(files[port::polarisations] for port in range(polarisations))
            step = max(1, len(files) // polarisations)
            return tuple(files[start : start + step] for start in range(0, len(files), step))

        names = {match[1].replace("z", "s") for match in _PLACEHOLDER.finditer(str(self.file))}
        per_element, per_polarisation = bool(names - {"polarisation"}), "polarisation" in names
        if per_element and "element" not in names:
            for name, count in (("column", columns), ("row", rows)):
                if count > 1 and name not in names:
                    raise ValueError(f"element.file lacks {{{name}}}; add it, or use {{element}}")
        if per_element and polarisations > 1 and not per_polarisation:
            raise ValueError(
                "element.file names one file per element but not per polarisation; "
                "add {polarisation} to it, or set polarisations: 1"
            )
        return tuple(
            tuple(
                _filled(self.file, polarisation, element, columns)
                for element in range(elements if per_element else 1)
            )
            for polarisation in range(polarisations if per_polarisation else 1)
        )


def _filled(template: Path, polarisation: int, element: int, columns: int) -> Path:
    index = {"element": element, "column": element % columns, "row": element // columns}

    def number(match: re.Match[str]) -> str:
        return str(index.get(match[1], polarisation) + 1).zfill(int(match[2] or 0))

    return Path(_PLACEHOLDER.sub(number, str(template)))
