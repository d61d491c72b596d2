"""The random numbers behind clusters and rays. Reordering them changes a seed's channels."""

from collections.abc import Sequence
from itertools import accumulate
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
        """The random numbers of the first `clusters` clusters of these links."""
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


def draw_ray_numbers(
    counts: Sequence[int], clusters: int, rngs: Sequence[np.random.Generator]
) -> RayNumbers:
    """The random numbers of consecutive links, `counts[i]` links from generator `rngs[i]`."""
    links, rays = sum(counts), len(RAY_OFFSETS)
    delays, shadowing = np.empty((2, links, clusters))
    bits, jitter = np.empty((2, 2, links, clusters))
    offsets = np.tile(RAY_OFFSETS, (links, clusters, 1))
    groups = [np.tile(RAY_OFFSETS[list(group)], (links, 2, 1)) for group in SUB_CLUSTERS]
    cross_polar = np.empty((links, clusters, rays), np.float32)
    phases = np.empty((links, 2, 2, clusters, rays), np.float32)
    for count, stop, rng in zip(counts, accumulate(counts), rngs, strict=True):
        own = slice(stop - count, stop)
        rng.standard_exponential(out=delays[own])
        rng.standard_normal(out=shadowing[own])
        for angle in range(2):
            bits[angle, own] = rng.integers(2, size=(count, clusters))
            rng.standard_normal(out=jitter[angle, own])
        for shuffled in offsets, *groups:
            rng.permuted(part := shuffled[own], axis=-1, out=part)
        rng.standard_normal(dtype=np.float32, out=cross_polar[own])
        rng.random(dtype=np.float32, out=phases[own])
    split = np.empty((links, 2, rays))
    split[..., np.concatenate(SUB_CLUSTERS)] = np.concatenate(groups, axis=-1)
    return RayNumbers(delays, shadowing, 2 * bits - 1, jitter, offsets, split, cross_polar, phases)
