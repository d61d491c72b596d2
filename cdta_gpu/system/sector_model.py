"""From a config to what every sector of the simulated network sends, and over which link."""

from dataclasses import dataclass
from typing import Any, Self

from cdta_gpu.config.schema import Array, Config, Link
from cdta_gpu.study.design import Design
from cdta_gpu.system.drop import NetworkLink, Transmitter
from cdta_gpu.system.scheduling import Scheduler


@dataclass(frozen=True, eq=False)
class SectorModel:
    """It can be sent to another process.

    Attributes:
        array: at the electrical downtilt that the channels include.
    """

    array: Array
    link: NetworkLink

    @classmethod
    def of(cls, config: Config, array: Array, link: Link) -> Self:
        scheduler = Scheduler(
            10 ** ((link.tx_power_dbm - link.noise_power_dbm) / 10),
            config.system.max_layers,
            10 ** (config.system.snr_gap_db / 10),
            float(link.precoding.max_stream_rate),
        )
        return cls(array, NetworkLink(scheduler))

    @property
    def basis(self) -> list[Any]:
        """All that a design's rates take from here. A drop's digest covers the array."""
        return [self.link.scheduler]

    def transmitter(self, design: Design) -> Transmitter:
        """With the ports in one order, whatever the design's labels."""
        return Transmitter(design.relabelled().feed_matrix(self.array))
