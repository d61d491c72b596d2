"""Every link by name, as a change to a problem."""

from dataclasses import replace

import numpy as np

from cdta_gpu.link.csi import estimate
from cdta_gpu.link.precoding import Precoding

CAP = 7.4

LINKS = {
    "cap": {"max_stream_rate": CAP},
    "interference": {"interference": True},
    "rzf": {"precoder": "rzf"},
    "rzf, cap, interference": {"precoder": "rzf", "max_stream_rate": CAP, "interference": True},
    "greedy": {"streams": "greedy"},
    "greedy, cap": {"streams": "greedy", "max_stream_rate": CAP},
    "network": {
        "precoder": "rzf",
        "streams": "greedy",
        "max_stream_rate": CAP,
        "interference": True,
    },
    "truncated": {"precoder": "truncated", "cutoff": 0.2},
    "truncated, greedy": {"precoder": "truncated", "cutoff": 0.2, "streams": "greedy"},
    "zf, csi error": {"csi_error_db": -25},
    "rzf, greedy, csi error": {"precoder": "rzf", "streams": "greedy", "csi_error_db": -25},
}


def linked(problem, *, interference=False, csi_error_db=None, **precoding):
    """Interference lies from 10 dB under the noise to 60 dB over it."""
    problem = replace(problem, precoding=Precoding(**precoding))
    if interference:
        levels = np.random.default_rng(5).uniform(-1, 6, (problem.drops, problem.streams))
        problem = replace(problem, interference_mw=problem.noise_mw * 10**levels)
    if csi_error_db is not None:
        every = np.ones(problem.channels.shape[-1], bool)
        estimates, powers = estimate(problem.channels, csi_error_db, 0, every, every)
        problem = replace(problem, estimates=estimates, leakage_mw=powers * problem.tx_power_mw)
    return problem
