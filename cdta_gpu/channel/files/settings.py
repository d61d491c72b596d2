"""The `channel:` section of a config that names a file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, model_validator

from cdta_gpu.support.limits import MAX_DROPS, MAX_SIDE, MAX_STREAMS, MAX_USER_PORTS
from cdta_gpu.support.settings import InputPath, Settings

SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")

ElementAxis = Literal[
    "polarisation", "row_from_bottom", "row_from_top", "column", "column_reversed"
]
OtherAxis = Literal[
    "drop", "user", "rx", "tx", "subcarrier", "time", "path", "base_station", "real_imag"
]
Axis = Literal[OtherAxis, ElementAxis]

NAMED_ORDERS: dict[str, tuple[ElementAxis, ...]] = {
    "sionna": ("polarisation", "column", "row_from_top"),
    "quadriga": ("column", "row_from_bottom", "polarisation"),
    "deepmimo": ("row_from_bottom", "column"),
    "canonical": ("polarisation", "row_from_bottom", "column"),
}
"""What the tx index runs over, the slowest-changing part first."""


def split_words(value: object) -> object:
    """Axis names as a tuple, from a list or one string, in any case and either spelling."""
    words = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(words, list | tuple):
        return value
    return tuple(
        word.strip().lower().replace("polarization", "polarisation")
        if isinstance(word, str)
        else word
        for word in words
    )


def expand_order(value: object) -> object:
    """An element order as a tuple of its parts, from a list of parts or the name of a tool."""
    words = split_words(value)
    if isinstance(words, tuple) and len(words) == 1 and isinstance(words[0], str):
        return NAMED_ORDERS.get(words[0], words)
    return words


def _one_or_two_names(value: object) -> object:
    names = value if isinstance(value, list | tuple) else [value]
    if value is not None and (
        len(names) not in (1, 2) or not all(isinstance(n, str) for n in names)
    ):
        raise ValueError("should be a variable's name, or two as [real part, imaginary part]")
    return names[0] if len(names) == 1 else tuple(names)


def _distinct_ports(value: object) -> object:
    ports = [value] if isinstance(value, int) else value
    if isinstance(ports, list | tuple) and (
        not 1 <= len(ports) <= MAX_USER_PORTS or max(map(ports.count, ports)) > 1
    ):
        raise ValueError(
            "should be one port, or two different ones, such as [0, 1]; for every link of a "
            f"network, up to {MAX_USER_PORTS}"
        )
    return ports


class PanelGrid(Settings):
    """The equal panels that make up the array, whose antennas a file counts panel by panel."""

    columns: int = Field(default=1, ge=1, le=MAX_SIDE, description="Panels side by side.")
    rows: int = Field(default=1, ge=1, le=MAX_SIDE, description="Panels above each other.")


class Pool(Settings):
    """How drops are drawn from all the users in a file."""

    users: int = Field(ge=1, le=MAX_STREAMS, description="Users in each drop.")
    drops: int = Field(default=200, ge=1, le=MAX_DROPS, description="Drops to draw.")
    seed: int = Field(default=0, ge=0, description="Seed of the draw.")
    distinct: bool = Field(
        default=False, description="Leave out users whose channel repeats an earlier one's."
    )


class Calibration(Settings):
    """Where the complex factor of each antenna is stored."""

    file: InputPath | None = Field(default=None, description="By default the channel file.")
    variable: str | None = Field(default=None, description="By default that file's only one.")

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, given: Any) -> Any:
        if isinstance(given, str | Path):
            return {"file" if Path(given).suffix.lower() in SUFFIXES else "variable": given}
        return given

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.file is None and self.variable is None:
            raise ValueError("give a variable of the channel file, or a file")
        return self


class ChannelFile(Settings):
    """Channels that the user brings."""

    file: InputPath = Field(
        description="A .npz, .npy, .mat or HDF5 file, or a folder or pattern of them."
    )
    format: Literal["auto", "canonical", "sionna", "quadriga", "deepmimo", "array"] = Field(
        default="auto",
        description="Whose conventions the file follows; auto where the file shows it.",
    )
    variable: Annotated[str | tuple[str, str] | None, BeforeValidator(_one_or_two_names)] = Field(
        default=None,
        description="The variable with the channels, with * for a number; or [real, imaginary].",
    )
    axes: Annotated[tuple[Axis, ...] | None, BeforeValidator(split_words)] = Field(
        default=None, description="What each axis of that variable runs over."
    )
    element_order: Annotated[tuple[ElementAxis, ...] | None, BeforeValidator(expand_order)] = Field(
        default=None, description="What the tx axis runs over, slowest first, or a tool's name."
    )
    element_positions: str | None = Field(
        default=None, description="The variable that holds x, y and z of each tx antenna."
    )
    panels: PanelGrid | None = Field(
        default=None, description="The panels that the array is made of."
    )
    sectors_per_site: int | None = Field(
        default=None, ge=1, le=64, description="How many sectors follow each other along tx."
    )
    user_ports: Annotated[tuple[NonNegativeInt, ...] | None, BeforeValidator(_distinct_ports)] = (
        Field(default=None, description="The ports of each user to take, counted from 0.")
    )
    passband_carrier_hz: float | None = Field(
        default=None,
        ge=1e6,
        le=1e13,
        description="The carrier, for paths that lack their delay's phase.",
    )
    delays: str | None = Field(
        default=None, description="The variable that holds the paths' delays in seconds."
    )
    ofdm_subcarriers: int | None = Field(
        default=None,
        ge=1,
        le=2**20,
        description="DeepMIMO's ofdm.subcarriers, by which it divides the power.",
    )
    interference: str | None = Field(
        default=None, description="The variable that holds each port's interference in dBm."
    )
    base_station: int | None = Field(
        default=None, ge=0, description="The only base station to take, counted from 0."
    )
    pool: Pool | None = Field(
        default=None, description="Draws drops from all the users in the file."
    )
    gain_offset_db: float = Field(
        default=0.0,
        ge=-400,
        le=400,
        description="Added to every gain, such as −100 for normalised data.",
    )

    calibration: Calibration | None = Field(
        default=None, description="The complex factors that multiply the antennas' channels."
    )
    conjugate: bool = Field(default=False, description="Takes the channels' complex conjugate.")
    electrical_downtilt_deg: float | None = Field(
        default=None, ge=-90, le=90, description="The tilt that the channels already include."
    )

    @model_validator(mode="after")
    def _each_has_a_use(self) -> Self:
        if self.ofdm_subcarriers and self.format != "deepmimo":
            raise ValueError("ofdm_subcarriers needs format: deepmimo; add that, or remove it")
        if self.delays and not self.passband_carrier_hz:
            raise ValueError(
                "delays are used only with passband_carrier_hz; add that, or remove them"
            )
        return self
