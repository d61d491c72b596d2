"""The section `link` of a config."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from cdta_gpu.link.precoding import Precoder, Precoding, StreamChoice
from cdta_gpu.link.problem import ProblemSize
from cdta_gpu.support.settings import Settings

NOISE_KEYS = ("noise_dbm", "bandwidth_hz", "noise_figure_db")

_THERMAL_NOISE_DBM_PER_HZ = -174.0


def thermal_noise_dbm(bandwidth_hz: float) -> float:
    return _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(bandwidth_hz)


class Link(Settings):
    tx_power_dbm: float = Field(43.0, ge=-150, le=150)
    noise_dbm: float | None = Field(None, ge=-250, le=100)
    bandwidth_hz: float | None = Field(None, ge=1, le=1e12)
    noise_figure_db: float | None = Field(None, ge=0, le=60)
    coverage_dbm: float | None = -120.0
    outage: float = Field(0.0, ge=0, lt=1)
    precoder: Precoder = "zf"
    cutoff: float | None = Field(None, ge=1e-6, lt=1)
    streams: StreamChoice = "all"
    max_stream_rate: float | None = Field(None, gt=0, le=100)
    csi_error_db: float | None = Field(None, ge=-100, le=30)

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("coverage_dbm") == -math.inf:
            given = given | {"coverage_dbm": None}
        if all(given.get(key) is None for key in NOISE_KEYS):
            given = given | {"noise_dbm": -92.0}
        return given

    @model_validator(mode="after")
    def _one_noise(self) -> Self:
        parts = [value is not None for value in (self.bandwidth_hz, self.noise_figure_db)]
        if self.noise_dbm is not None and any(parts):
            raise ValueError(
                "give either noise_dbm, or bandwidth_hz and noise_figure_db; "
                "set the other to null or leave it out"
            )
        if any(parts) and not all(parts):
            raise ValueError("bandwidth_hz and noise_figure_db go together; give both")
        return self

    @model_validator(mode="after")
    def _cutoff_truncates(self) -> Self:
        if self.precoder == "truncated" and self.cutoff is None:
            raise ValueError("precoder truncated needs a cutoff; add one, such as cutoff: 0.015")
        if self.precoder != "truncated" and self.cutoff is not None:
            raise ValueError("only precoder truncated has a cutoff; set that, or remove the cutoff")
        return self

    @property
    def precoding(self) -> Precoding:
        cap = self.max_stream_rate or math.inf
        return Precoding(self.precoder, self.streams, self.cutoff or 0.0, cap)

    def problem_size(self, shape: tuple[int, ...]) -> ProblemSize:
        """For canonical channels of this shape."""
        drops, users, ports, polarisations = shape[:4]
        has_csi_error = self.csi_error_db is not None
        return ProblemSize(drops, users, ports, polarisations, self.precoding, has_csi_error)

    @property
    def noise_power_dbm(self) -> float:
        if self.noise_dbm is not None:
            return self.noise_dbm
        assert self.bandwidth_hz is not None
        assert self.noise_figure_db is not None
        return thermal_noise_dbm(self.bandwidth_hz) + self.noise_figure_db
