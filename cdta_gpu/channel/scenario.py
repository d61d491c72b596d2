"""The settings of the built-in channel model."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from cdta_gpu.support.limits import MAX_DROPS, MAX_STREAMS
from cdta_gpu.support.settings import Polarisations, Settings

# TR 38.901 Table 7.2-1
_DEFAULTS = {
    "uma": {"isd_m": 500.0, "bs_height_m": 25.0, "min_distance_m": 35.0},
    "umi": {"isd_m": 200.0, "bs_height_m": 10.0, "min_distance_m": 10.0},
}
_BS_HEIGHTS_M = {"uma": (10.0, 150.0), "umi": (3.0, 25.0)}
_TOP_FLOOR_M = 22.5
_EVEN_MIX = 0.5


class Scenario(Settings):
    """One cell of a TR 38.901 deployment, alone or among others, and the users drawn in it."""

    model: Literal["uma", "umi"] = Field(
        "uma", description="Urban macro cell, or urban micro cell in a street canyon."
    )
    release: Literal[16, 19] = Field(16, description="The version of TR 38.901.")
    sites: Literal[1, 7, 19] = Field(
        1, description="A lone cell, or so many three-sector sites that interfere."
    )
    users: int = Field(16, ge=1, description="Users served at once, the paper's U.")
    drops: int = Field(
        200, ge=1, le=MAX_DROPS, description="Independent sets of users, the paper's P."
    )
    seed: int = Field(0, ge=0, description="Selects the random drops.")
    frequency_hz: float = Field(3.5e9, description="Carrier frequency, from 0.5 to 100 GHz.")
    isd_m: float = Field(500.0, description="Inter-site distance; 500 for uma, 200 for umi.")
    bs_height_m: float = Field(25.0, description="Panel centre's height; 25 for uma, 10 for umi.")
    min_distance_m: float = Field(
        35.0, description="Least ground distance to a user; 35 for uma, 10 for umi."
    )
    placement: Literal["paper", "uniform"] = Field(
        "paper", description="Uniform in radius about the cell's centre, or uniform in area."
    )
    heights: Literal["ground", "floors", "indoor_floors"] = Field(
        "ground", description="At 1.5 m, or on random floors up to 22.5 m: all, or those indoors."
    )
    los: Literal["random", "los", "nlos"] = Field(
        "random", description="Line of sight of the outdoor path: drawn by distance, or forced."
    )
    indoor_share: float = Field(0.0, ge=0, le=1, description="Probability that a user is indoors.")
    wall_loss: Literal["none", "legacy", "low", "high", "mixed"] = Field(
        "low", description="The building penetration model for indoor users."
    )
    high_loss_share: float = Field(
        _EVEN_MIX, ge=0, le=1, description="With mixed walls, the probability of a high-loss one."
    )
    user_polarisations: Polarisations = Field(
        2, description="Ports per user: 2 are slanted by ∓45°, 1 is vertical."
    )

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_model(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        defaults = _DEFAULTS.get(str(given.get("model", "uma")), {})
        return given | {key: value for key, value in defaults.items() if given.get(key) is None}

    @model_validator(mode="after")
    def _radio_in_range(self) -> Self:
        if self.users * self.user_polarisations > MAX_STREAMS:
            raise ValueError(
                f"{self.users} users × {self.user_polarisations} ports is over the limit of "
                f"{MAX_STREAMS} streams; use fewer users"
            )
        if not 0.5e9 <= self.frequency_hz <= 100e9:
            raise ValueError(
                f"frequency_hz {self.frequency_hz:g} is outside TR 38.901's 0.5 to 100 GHz; "
                "give it in Hz, such as 3.5e9"
            )
        if self.wall_loss == "legacy" and self.frequency_hz > 6e9:
            raise ValueError("wall_loss legacy holds only up to 6 GHz; use low or high")
        if self.high_loss_share != _EVEN_MIX and self.wall_loss != "mixed":
            raise ValueError(
                f"high_loss_share has no effect with wall_loss {self.wall_loss}; "
                "set wall_loss to mixed, or leave the share out"
            )
        return self

    @model_validator(mode="after")
    def _cell_in_range(self) -> Self:
        if self.min_distance_m < 10:
            raise ValueError(
                f"min_distance_m {self.min_distance_m:g} is below the 10 m where TR 38.901's "
                "path loss begins; use at least 10"
            )
        if self.isd_m > 7500:
            raise ValueError(
                f"isd_m {self.isd_m:g} puts users beyond the 5 km where TR 38.901's path loss "
                "ends; use at most 7500"
            )
        if self.isd_m < 3 * self.min_distance_m:
            raise ValueError(
                f"isd_m {self.isd_m:g} puts the cell's centre within min_distance_m "
                f"{self.min_distance_m:g} of the mast; use at least {3 * self.min_distance_m:g}"
            )
        lowest, highest = _BS_HEIGHTS_M[self.model]
        if self.model == "uma" and self.heights != "ground":
            lowest = _TOP_FLOOR_M  # the breakpoint distance needs the mast above the environment
        if not lowest <= self.bs_height_m <= highest:
            raise ValueError(
                f"bs_height_m {self.bs_height_m:g} does not suit {self.model} with heights "
                f"{self.heights}; use {lowest:g} to {highest:g}, or the other model"
            )
        return self
