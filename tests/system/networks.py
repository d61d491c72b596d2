"""Small networks that the tests of the simulation share."""

import numpy as np

from cdta_gpu.tiling.layout import Layout

SMALL = {
    "array": {"columns": 2, "rows": 4, "electrical_downtilt_deg": 8},
    "tiles": ["domino"],
    "channel": {"sites": 7, "users": 3, "drops": 16, "placement": "uniform"},
    "link": {"max_stream_rate": 7.4, "coverage_dbm": None},
    "search": {"top_k": 3},
    "validation": {"drops": 8, "stress": False},
    "system": {"drops": 3, "users_per_sector": 2},
}
PRACTICAL = SMALL | {
    "link": {"bandwidth_hz": 20e6, "noise_figure_db": 9, "coverage_dbm": None},
    "system": SMALL["system"] | {"link": "practical"},
}
MASKED = PRACTICAL | {"emission": {"mask": [[0, 10, 32], [10, 90, 17]]}}
BARS = Layout(2, 4, (1, 2, 1, 2, 3, 4, 3, 4))
ROWS = Layout(2, 4, (1, 1, 2, 2, 3, 3, 4, 4))
MIXED = Layout(2, 4, (1, 1, 2, 3, 2, 3, 4, 4))


def links_that_suit(layout, drops, seed=0, users=9, sectors=3):
    """Every link of a network whose channels are nearly equal within each tile of this layout."""
    rng = np.random.default_rng(seed)

    def fading(count):
        return rng.standard_normal((drops, users, sectors, 2, 2, 2 * count)).view(complex)

    links = fading(layout.subarrays)[..., np.array(layout.aggregation) - 1] + 0.1 * fading(8)
    gains = np.where(np.arange(users)[:, None] % sectors == np.arange(sectors), 1e-6, 1e-7)
    return (links * gains[..., None, None, None]).reshape(drops, users, sectors, 2, 2, 4, 2)


def rays(elevations_deg, drops=6, seed=0, rows=8, columns=2, users=12, sectors=3):
    """Every link of a network in which each user's own sector reaches it from near these angles.

    Angles are below the horizon, at 0.7 wavelengths between rows. Users take them in turn.
    """
    rng = np.random.default_rng(seed)
    shape = drops, users, sectors, 1, 1, 1, 1, 4
    is_own = (np.arange(users)[:, None] % sectors == np.arange(sectors)).reshape(*shape[1:-1], 1)
    own_deg = np.resize(np.repeat(elevations_deg, sectors), users).reshape(-1, 1, 1, 1, 1, 1, 1)
    below = np.radians(np.where(is_own, own_deg, 0) + rng.normal(0, 0.7, shape))
    across = np.sin(rng.uniform(-1, 1, shape))
    row, column = np.indices((rows, columns))[..., None]
    steering = np.exp(2j * np.pi * (0.5 * column * across - 0.7 * row * np.sin(below)))
    fading = rng.standard_normal((drops, users, sectors, 2, 2, 1, 1, 8)).view(complex)
    gains = np.where(is_own, 1e-7, 1e-8) * 10 ** rng.uniform(-0.2, 0.2, (*shape[:-1], 1))
    return (gains * fading * steering).sum(axis=-1)
