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
