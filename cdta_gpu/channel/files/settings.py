"""The `channel:` section of a config that names a file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cdta_gpu.support.limits import MAX_DROPS, MAX_STREAMS
from cdta_gpu.support.settings import InputPath, Settings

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
    """An element order as a tuple of its parts, from those or from the name of a tool."""
    words = split_words(value)
    if isinstance(words, tuple) and len(words) == 1 and isinstance(words[0], str):
        return NAMED_ORDERS.get(words[0], words)
    return words


class Pool(Settings):
    """How drops are drawn from all the users in a file."""

    users: int = Field(ge=1, le=MAX_STREAMS, description="Users in each drop.")
    drops: int = Field(default=200, ge=1, le=MAX_DROPS, description="Drops to draw.")
    seed: int = Field(default=0, ge=0, description="Seed of the draw.")


class ChannelFile(Settings):
    """Channels that the user brings."""

    file: InputPath = Field(description="A .npz, .npy, .mat or HDF5 file of channels.")
    format: Literal["auto", "canonical", "sionna", "quadriga", "array"] = Field(
        default="auto",
        description="Whose conventions the file follows; auto where the file shows it.",
    )
    variable: str | None = Field(default=None, description="The variable that holds the channels.")
    axes: Annotated[tuple[Axis, ...] | None, BeforeValidator(split_words)] = Field(
        default=None, description="What each axis of that variable runs over."
    )
    element_order: Annotated[tuple[ElementAxis, ...] | None, BeforeValidator(expand_order)] = Field(
        default=None, description="What the tx axis runs over, slowest first, or a tool's name."
    )
    element_positions: str | None = Field(
        default=None, description="The variable that holds x, y and z of each tx antenna."
    )
    interference: str | None = Field(
        default=None, description="The variable that holds each port's interference in dBm."
    )
    base_station: int | None = Field(
        default=None, ge=0, description="Which base station to take, counted from 0."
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
