"""The random numbers behind clusters and rays. Their order is part of what a seed means."""

from typing import NamedTuple

import numpy as np

from cdta_gpu.channel.tr38901.parameters import RAY_OFFSETS, SUB_CLUSTERS


class RayNumbers(NamedTuple):
    """What steps 5 to 10 of TR 38.901 section 7.5 draw, before any link's parameters scale it.

    Attributes:
        delays: (link, cluster), standard exponential.
        shadowing: (link, cluster), standard normal.
        signs: (zenith or azimuth, link, cluster), ±1.
        jitter: (zenith or azimuth, link, cluster), standard normal.
        offsets: (link, cluster, ray), the rays' offsets shuffled.
        split_offsets: (link, 2, ray), the same, shuffled only within sub-clusters.
        cross_polar: (link, cluster, ray), standard normal.
        phases: (link, 2, 2, cluster, ray), in turns.
    """

    delays: np.ndarray
    shadowing: np.ndarray
    signs: np.ndarray
    jitter: np.ndarray
    offsets: np.ndarray
    split_offsets: np.ndarray
    cross_polar: np.ndarray
    phases: np.ndarray

    def of(self, links: np.ndarray, clusters: int) -> "RayNumbers":
        """The numbers of the first clusters of some links."""
        return RayNumbers(
            self.delays[links, :clusters],
            self.shadowing[links, :clusters],
            self.signs[:, links, :clusters],
            self.jitter[:, links, :clusters],
            self.offsets[links, :clusters],
            self.split_offsets[links],
            self.cross_polar[links, :clusters],
            self.phases[links, :, :, :clusters],
        )


def draw_ray_numbers(links: int, clusters: int, rng: np.random.Generator) -> RayNumbers:
    shape = links, clusters
    delays, shadowing = rng.standard_exponential(shape), rng.standard_normal(shape)
    signs, jitter = np.empty((2, 2, *shape))
    for angle in range(2):
        signs[angle] = 2 * rng.integers(2, size=shape) - 1
        jitter[angle] = rng.standard_normal(shape)
    offsets = rng.permuted(np.tile(RAY_OFFSETS, (*shape, 1)), axis=-1)
    split = np.tile(RAY_OFFSETS, (links, 2, 1))
    for rays in SUB_CLUSTERS:
        split[..., rays] = rng.permuted(split[..., rays], axis=-1)
    cross_polar = rng.standard_normal(offsets.shape, dtype=np.float32)
    phases = rng.random((links, 2, 2, *offsets.shape[1:]), np.float32)
    return RayNumbers(delays, shadowing, signs, jitter, offsets, split, cross_polar, phases)
