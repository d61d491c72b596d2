"""From a config to what every sector of the simulated network sends, and over which link."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cdta_gpu.config.link_settings import thermal_noise_dbm
from cdta_gpu.config.schema import Array, Config, Link
from cdta_gpu.config.system_settings import SystemSettings
from cdta_gpu.link.precoding import MODEM_CAP
from cdta_gpu.study.design import Design
from cdta_gpu.system.drop import NetworkLink, Transmitter
from cdta_gpu.system.practical import Practical
from cdta_gpu.system.scheduling import Scheduler

_RESOURCE_BLOCK_HZ = 180e3
"""P₀ is given for this bandwidth, as in TS 38.213 section 7.1."""


@dataclass(frozen=True, eq=False)
class SectorModel:
    """It can be sent to another process.

    Attributes:
        array: at the electrical downtilt that the channels include.
        split_loss_db: of the feed, for each doubling of a sub-array's elements.
    """

    array: Array
    link: NetworkLink
    split_loss_db: float

    @classmethod
    def of(cls, config: Config, array: Array, link: Link) -> Self:
        system, is_practical = config.system, config.system.link == "practical"
        scheduler = Scheduler(
            _ratio(link.tx_power_dbm - link.noise_power_dbm),
            system.max_layers,
            _ratio(system.snr_gap_db),
            float(link.max_stream_rate or (MODEM_CAP if is_practical else math.inf)),
        )
        if not is_practical:
            return cls(array, NetworkLink(scheduler), 0.0)
        return cls(array, NetworkLink(scheduler, _practical(system, link)), system.split_loss_db)

    @property
    def basis(self) -> list[Any]:
        """All that a design's rates take from here. A drop's digest covers the array."""
        scheduler, practical = self.link
        return [scheduler, practical, self.split_loss_db] if practical else [scheduler]

    def transmitter(self, design: Design) -> Transmitter:
        """With the ports in one order, whatever the design's labels."""
        ordered = design.relabelled()
        doublings = np.log2(ordered.layout.selection.sum(axis=1, keepdims=True))
        losses = 10 ** (-self.split_loss_db * doublings / 20)
        return Transmitter(ordered.feed_matrix(self.array) * losses)


def _practical(system: SystemSettings, link: Link) -> Practical:
    assert link.bandwidth_hz is not None
    noise_dbm = thermal_noise_dbm(link.bandwidth_hz) + system.base_noise_figure_db
    return Practical(
        data_share=system.data_share,
        user_power=_ratio(system.user_power_dbm - noise_dbm),
        target_power=_ratio(system.uplink_p0_dbm - noise_dbm)
        * link.bandwidth_hz
        / _RESOURCE_BLOCK_HZ,
        alpha=system.uplink_alpha,
        extra_error=0.0 if link.csi_error_db is None else _ratio(link.csi_error_db),
    )


def _ratio(level_db: float) -> float:
    return 10 ** (level_db / 10)
