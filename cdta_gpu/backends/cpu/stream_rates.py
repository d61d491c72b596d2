"""The last steps of both kernels: which lanes to trust, and what each stream receives.

A lane's peak estimates its error: every power and SINR is good to about 2e-16 times the peak,
relatively. For zero forcing the peak is Σd, since the rows of H have at most unit norm.
"""

import numpy as np

from cdta_gpu.backends.cpu.lanes import lane_sum, lanes_below, load_number, where
from cdta_gpu.backends.cpu.memory import LaneResults, LaneTables, address_at
from cdta_gpu.backends.cpu.simd import LANES, Real, spread
from cdta_gpu.support.jit import inline

MAX_PEAK = 5e10
"""No lane above this is trusted, which keeps every single power and user rate accurate."""

MEAN_PEAK_TIMES_STREAMS = 6e10
"""A lane with peak × streams under this is always trusted. Other lanes share as much again per
drop, which keeps the mean sum rate accurate however many of the drops are ill conditioned."""


@inline
def judge_lanes(
    figures: LaneResults, tables: LaneTables, tiling: int, block: int, peak: Real, doubtful: int
) -> int:
    """Records the lanes to recompute: `doubtful`, or with too high a peak. Returns the others."""
    blocks, size, _ = tables.snr.shape
    always_trusted = MEAN_PEAK_TIMES_STREAMS / size
    unused_allowance = always_trusted * (blocks - 1) - figures.sum_of_peaks[tiling] / LANES
    live = (1 << tables.drops[block]) - 1
    limit = min(max(unused_allowance, always_trusted), MAX_PEAK)
    trusted = lanes_below(peak, spread(limit)) & live & ~doubtful
    figures.sum_of_peaks[tiling] += lane_sum(where(trusted, peak, spread(0.0)))
    figures.doubtful_lanes[tiling, block] = live & ~trusted
    return trusted


@inline
def write_streams(
    figures: LaneResults,
    tables: LaneTables,
    tiling: int,
    block: int,
    slots: int,
    gains: int,
    leaks: int,
) -> None:
    """Each stream's power and SINR, from the gain of its own beam and the summed gain of the rest.

    `slots` holds each stream's index in `gains` and `leaks`, or −1 if it is not served.
    """
    signals, noises = address_at(tables.signal_mw, block), address_at(tables.noise_mw, block)
    twins = address_at(tables.twins, block)
    for lane in range(tables.drops[block]):
        drop = block * LANES + lane
        powers, sinrs = figures.power_mw[tiling, drop], figures.sinr[tiling, drop]
        for stream in range(len(powers)):
            slot = np.int64(load_number(slots, stream, lane))
            signal = load_number(signals, stream, lane)
            power = signal * load_number(gains, max(slot, 0), lane)
            others = signal * load_number(leaks, max(slot, 0), lane)
            others += load_number(twins, stream, lane) * power
            sinr = power / (load_number(noises, stream, lane) + others)
            powers[stream], sinrs[stream] = np.inf if slot < 0 else power, 0.0 if slot < 0 else sinr
