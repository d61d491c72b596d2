"""The inputs from which the first release with a simulation wrote `stored/v2-simulated/`."""

import numpy as np

from tests.system.networks import ROWS, SMALL

# Whole numbers over a power of two, so that they have the same bits on every machine.
_SHAPE = 6, 6, 3, 2, 2, 4, 2
_WHOLE = (np.arange(2 * np.prod(_SHAPE)) ** 3 % 1009 - 504).reshape(2, *_SHAPE)
_OWN_SECTOR = np.arange(6)[:, None] % 3 == np.arange(3)
LINKS = (_WHOLE[0] + 1j * _WHOLE[1]) / np.where(_OWN_SECTOR, 2**28, 2**31).reshape(6, 3, 1, 1, 1, 1)

DRAWN = SMALL | {"system": {"drops": 2, "users_per_sector": 1}}
GIVEN = {key: SMALL[key] for key in ("tiles", "link", "search")} | {
    "array": {"columns": 2, "rows": 4},
    "validation": {"stress": False},
}
LAYOUT = ROWS
VARY = {"system.snr_gap_db": [0, 3]}
