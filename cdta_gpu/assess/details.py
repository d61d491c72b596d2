"""What the report draws, stored so that it needs neither the channels nor the pattern files."""

from collections.abc import Sequence

import numpy as np

from cdta_gpu.channel.element import element_fields
from cdta_gpu.config.schema import Config
from cdta_gpu.link.reference import Downlink
from cdta_gpu.link.scores import to_dbm
from cdta_gpu.results.folder import Arrays
from cdta_gpu.study.carrier import USUAL_FREQUENCY_HZ, carrier_hz
from cdta_gpu.study.cases import Case

ELEMENT_ANGLES_DEG = np.linspace(-90, 90, 61)
"""The elevations and azimuths at which the element's field is kept."""


def gather_details(
    config: Config, cases: Sequence[Case], links: dict[str, list[Downlink]]
) -> Arrays:
    """`links` has the downlinks in each scenario of "best" and "baseline", or none."""
    elevation, azimuth = np.radians(np.meshgrid(*[ELEMENT_ANGLES_DEG] * 2, indexing="ij"))
    frequency_hz = carrier_hz(config, any(case.model for case in cases)) or USUAL_FREQUENCY_HZ
    fields = element_fields(config.array, frequency_hz, np.pi / 2 - elevation, azimuth)
    details = {"element_field": fields[:, 0].astype(np.complex64)}
    for number, case in enumerate(cases, 1):
        if case.drops.positions is not None:
            details[f"positions_m_{number}"] = case.drops.positions
    for name, downlinks in links.items():
        for number, (case, link) in enumerate(zip(cases, downlinks, strict=False), 1):
            by_user = link.rate.reshape(*case.drops.channels.shape[:3])
            details[f"{name}_user_rate_{number}"] = by_user.sum(axis=2)
            details[f"{name}_power_dbm_{number}"] = to_dbm(link.power_mw)
            details[f"{name}_received_dbm_{number}"] = to_dbm(link.received_mw.mean(axis=0))
    return details
