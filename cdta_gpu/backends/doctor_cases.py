"""The problems that `cdta doctor` tries, which between them reach every kernel."""

from dataclasses import replace

import numpy as np

from cdta_gpu.backends.grouping import FEWEST_TO_GROUP
from cdta_gpu.backends.trial import in_whole_groups
from cdta_gpu.link.csi import estimate
from cdta_gpu.link.precoding import Precoding
from cdta_gpu.link.problem import Problem
from cdta_gpu.tiling.shapes import named_shape
from cdta_gpu.tiling.space import TilingSpace

_COLUMNS = 8


def cases() -> dict[str, tuple[Problem, np.ndarray]]:
    """Each problem and its tilings, by what it tries. The first is the one to time."""
    square, every = _problem(rows=12, users=16, drops=64)
    grouped = in_whole_groups(square.placements, every)
    few = grouped[: FEWEST_TO_GROUP - 1]

    large, singles = _problem(rows=18, users=20, drops=8)
    odd = square.take(np.arange(8))
    odd.channels[1, 1], odd.channels[2, 0] = 2j * odd.channels[1, 0], 0

    small = replace(odd, channels=odd.channels[:, :4], tx_power_dbm=20.0)
    network = replace(
        odd,
        tx_power_dbm=20.0,
        precoding=Precoding("rzf", "greedy", max_stream_rate=7.4),
        interference_mw=np.full((odd.drops, odd.streams), odd.noise_mw),
    )
    present = np.ones(odd.channels.shape[-1], bool)
    estimates, errors = estimate(odd.channels, -25.0, 0, present, present)
    estimated = replace(network, estimates=estimates, leakage_mw=errors * network.tx_power_mw)
    return {
        "the paper's sizes": (square, grouped),
        "tilings on their own": (square.take(slice(8)), few),
        "twin and silent users": (odd, few),
        "40 × 48, outage and cell edge": (replace(large, outage=0.05, edge_rate=True), singles[:3]),
        "rzf, greedy, cap and interference": (network, few[:3]),
        "rzf, greedy and estimates": (estimated, few[:3]),
        "truncated": (replace(small, precoding=Precoding("truncated", cutoff=0.01)), few),
    }


def _problem(rows: int, users: int, drops: int) -> tuple[Problem, np.ndarray]:
    """L tiles on random channels with path gains from 1e-7 to 1e-3.

    In the first drop two users nearly coincide, which the first pass has to leave to the second.
    """
    space = TilingSpace(np.ones((rows, _COLUMNS), bool), named_shape("L6").oriented("all"))
    rng = np.random.default_rng(0)
    channels = rng.standard_normal((drops, users, 2, 2, 2 * rows * _COLUMNS)).view(complex)
    channels[0, 1] = channels[0, 0] + 1e-5 * channels[0, 1]
    channels *= 10 ** rng.uniform(-7, -3, (drops, users, 1, 1, 1))
    problem = Problem(channels, space.placements, space.tiles, tx_power_dbm=43.0, noise_dbm=-92.0)
    return problem, space.range(0, 2**12)
