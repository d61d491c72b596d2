"""The tuned engine for the CPU. Its uplink is a few large matrix products, which NumPy does."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from cdta_gpu.channel.plane_waves import Waves
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.cpu import ray_sums
from cdta_gpu.system.cpu.port_sums import links_and_gains
from cdta_gpu.system.cpu.slots import simulate_downlink
from cdta_gpu.system.drop import NetworkLink, Support
from cdta_gpu.system.port_links import Downlink, Schedule


class NumbaEngine(NumpyEngine):
    support: ClassVar[Support] = Support("numba", designs_at_once=1, checked_by=("numpy",))

    def sum_waves(self, waves: Waves, rows: int, columns: int) -> np.ndarray:
        return ray_sums.sum_waves(waves, rows, columns)

    def sum_ports(
        self, channels: np.ndarray, feeds: Sequence[np.ndarray], scales: Sequence[np.ndarray]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        return [links_and_gains(channels, *own) for own in zip(feeds, scales, strict=True)]

    def downlink_rates(
        self, link: NetworkLink, errors: np.ndarray | None, downlinks: Sequence[Downlink]
    ) -> np.ndarray:
        return np.array([simulate_downlink(link, errors, x)[0] for x in downlinks])

    def schedule(
        self, link: NetworkLink, errors: np.ndarray | None, downlink: Downlink, last_slots: int
    ) -> tuple[np.ndarray, Schedule]:
        rates, schedule = simulate_downlink(link, errors, downlink)
        return rates, Schedule(*(x[-last_slots:] for x in schedule))
