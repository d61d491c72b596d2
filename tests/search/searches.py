"""Dominoes on 6 × 6, which have 6,728 tilings, on channels where the layout matters."""

import numpy as np

import cdta_gpu
from tests.brute_force import random_channels
from tests.small import small_config


def directional_channels(seed, drops, users=8, rows=6, columns=6):
    """A plane wave for each user, from any azimuth but near the horizon, and some scatter."""
    rng = np.random.default_rng(seed)
    across, up = rng.uniform(-1, 1, (2, drops, users, 1, 1, 1, 1))
    phase = 3 * across * np.arange(columns) + (1 + up) * np.arange(rows)[:, None]
    wave = random_channels(seed, drops, users, 1, 1) * np.exp(1j * phase)
    return wave + 0.2 * random_channels(seed + 1, drops, users, rows, columns)


CHANNELS = directional_channels(0, 128)


def search(method, out=None, channels=CHANNELS, settings=None, **given):
    config = small_config(array={"columns": 6, "rows": 6}, search={"method": method, **given})
    config |= {"compute": {"threads": 1}} | (settings or {})
    return cdta_gpu.run(config, out, channels=channels, report=False)
