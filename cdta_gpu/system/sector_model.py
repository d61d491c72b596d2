"""From a config to what every sector of the simulated network sends, and over which link."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from cdta_gpu.assess.emission import EmissionModel, emission_model, feed_losses
from cdta_gpu.channel.scenario import Scenario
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
        settings: the scenario's own `link`.
    """

    config: Config
    array: Array
    settings: Link
    emission: EmissionModel | None

    @cached_property
    def link(self) -> NetworkLink:
        system, link = self.config.system, self.settings
        is_practical = system.link == "practical"
        scheduler = Scheduler(
            _ratio(link.tx_power_dbm - link.noise_power_dbm),
            system.max_layers,
            _ratio(system.snr_gap_db),
            float(link.max_stream_rate or (MODEM_CAP if is_practical else math.inf)),
        )
        return NetworkLink(scheduler, _practical(system, link) if is_practical else None)

    @cached_property
    def basis(self) -> list[Any]:
        """All that a design's rates take from here. A drop's digest covers the array."""
        scheduler, practical = self.link
        basis: list[Any] = [scheduler]
        if practical:
            basis += [practical, self.config.system.split_loss_db]
        if self.emission:
            basis += [self.emission.digest, self.settings.tx_power_dbm, self.settings.bandwidth_hz]
        return basis

    def transmitter(self, design: Design, at_full_power: bool = False) -> Transmitter:
        """With the highest power that the mask allows, and the ports in one order."""
        ordered, backoff_db = design.relabelled(), 0.0
        if self.emission and not at_full_power:
            backoff_db = self.emission.of(design, self.settings).power_backoff_db
        feeds = ordered.feed_matrix(self.array) * feed_losses(self.config, ordered)
        return Transmitter(feeds, _ratio(-backoff_db))

    @classmethod
    def of(cls, config: Config, array: Array, link: Link) -> Self:
        built_in = any(isinstance(x.channel, Scenario) for x in config.all_scenarios())
        return cls(config, array, link, emission_model(config, built_in))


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
