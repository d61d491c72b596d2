"""Sums the elements' channels into the ports', using that each element feeds one sub-array."""

import numpy as np

from cdta_gpu.support.jit import Kernel
from cdta_gpu.system.cpu.vectors import abs2


def links_and_gains(
    channels: np.ndarray, feeds: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `port_links.port_links` and `port_links.port_gains`."""
    users, sectors, user_ports, polarisations, _ = channels.shape
    links = np.empty((sectors, polarisations * len(feeds), user_ports, users), complex)
    gains = np.empty((sectors, user_ports, users))
    subarray, element = np.nonzero(feeds)
    starts = np.searchsorted(subarray, np.arange(len(feeds) + 1))
    weights = feeds[subarray, element].astype(complex)
    channels, scale = np.ascontiguousarray(channels), np.ascontiguousarray(scale)
    _SUMS[channels.dtype.type](channels, starts, element.copy(), weights, scale, links, gains)
    return links, gains


def _sum_elements(
    channels: np.ndarray,
    starts: np.ndarray,
    elements: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    links: np.ndarray,
    gains: np.ndarray,
) -> None:
    users, sectors, user_ports, polarisations, _ = channels.shape
    subarrays = len(starts) - 1
    for sector in range(sectors):
        for user in range(users):
            for rx in range(user_ports):
                power, factor = 0.0, scale[rx, user]
                for tx in range(polarisations):
                    row = channels[user, sector, rx, tx]
                    for n in range(subarrays):
                        total = 0j
                        for k in range(np.uint64(starts[n]), np.uint64(starts[n + 1])):
                            total += row[np.uint64(elements[k])] * weights[k]
                        total = complex(total.real * factor, total.imag * factor)
                        links[sector, tx * subarrays + n, rx, user] = total
                        power += abs2(total)
                gains[sector, rx, user] = power / links.shape[1]


_SUMS = {kind: Kernel(_sum_elements) for kind in (np.complex64, np.complex128)}
