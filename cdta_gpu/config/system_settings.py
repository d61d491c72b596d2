"""The section `system` of a config: the simulation of a whole network."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cdta_gpu.support.limits import MAX_DROPS
from cdta_gpu.support.settings import Settings

LINK_DEFAULTS: dict[str, dict[str, float]] = {
    "ideal": {"max_layers": 16, "snr_gap_db": 0.0},
    "practical": {"max_layers": 12, "snr_gap_db": 3.0},
}
"""The defaults that depend on the link. 12 layers is the most that NR's reference signals allow."""

_FASTEST_KMH = 500


def _two_speeds(value: Any) -> Any:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    if not is_pair or not all(type(x) in (int, float) and 0 <= x <= _FASTEST_KMH for x in value):
        raise ValueError(
            f"should be [indoors, outdoors] in km/h from 0 to {_FASTEST_KMH}, such as [3, 30], "
            f"not {value!r:.60}"
        )
    return value


class SystemSettings(Settings):
    """From `user_ports` on, the settings are the practical link's. The manual gives sources."""

    drops: int = Field(20, ge=0, le=MAX_DROPS)
    sites: Literal[7, 19] = 7
    users_per_sector: int = Field(10, ge=1, le=100)
    max_layers: int = Field(16, ge=1, le=256)
    snr_gap_db: float = Field(0.0, ge=0, le=30)
    link: Literal["ideal", "practical"] = "ideal"
    user_ports: Literal[1, 2, 4] = 4
    sounding_age_ms: float = Field(7.5, ge=0, le=1000)
    speeds_kmh: Annotated[tuple[float, float], BeforeValidator(_two_speeds)] = (3.0, 30.0)
    user_power_dbm: float = Field(23.0, ge=-50, le=60)
    uplink_p0_dbm: float = Field(-92.2, ge=-202, le=24)
    uplink_alpha: float = Field(0.8, ge=0, le=1)
    base_noise_figure_db: float = Field(5.0, ge=0, le=60)
    data_share: float = Field(0.6, ge=0.01, le=1)
    downlink_share: float = Field(0.75, gt=0, lt=1)
    split_loss_db: float = Field(0.0, ge=0, le=10)

    @model_validator(mode="after")
    def _defaults_of_link(self) -> Self:
        """They are filled in, but do not count as written, so another link brings its own."""
        defaults = LINK_DEFAULTS[self.link].items()
        vars(self).update({key: x for key, x in defaults if key not in self.model_fields_set})
        return self
