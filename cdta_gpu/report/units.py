"""Rates as they are shown: in Mbit/s under the practical link, and otherwise in bit/s/Hz."""

import math
from typing import NamedTuple

from cdta_gpu.results.system_records import Simulation


class Units(NamedTuple):
    """`downlink` and `uplink` multiply a rate in bit/s/Hz."""

    name: str
    downlink: float
    uplink: float

    @classmethod
    def of(cls, simulation: Simulation) -> "Units":
        airtime_mhz = simulation.airtime_mhz
        return cls("Mbit/s", *airtime_mhz) if airtime_mhz else cls("bit/s/Hz", 1.0, 1.0)

    def down(self, rate: float) -> str:
        return three_figures(rate * self.downlink)

    def up(self, rate: float) -> str:
        return three_figures(rate * self.uplink)


def three_figures(value: float) -> str:
    """With at most three decimals."""
    decimals = 2 - math.floor(math.log10(value)) if value > 0 else 2
    return f"{value:,.{min(max(decimals, 0), 3)}f}"


def users_a_sector(load: float) -> str:
    return f"{round(load, 1):g} user{'s' * (round(load, 1) != 1)} a sector"
