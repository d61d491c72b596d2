"""What a seed gives is part of a release. A stored search resumes only if it takes the same course.

`released/searches.json` holds what `course` gave in the release, and is never regenerated.
"""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import cdta_gpu

SEARCHES = {
    "guided, on the cover graph": {"method": "guided", "budget": 120},
    "guided, by annealing": {"method": "guided", "budget": 120, "count_memory_mb": 1e-3},
    "local": {"method": "local", "budget": 120},
}


def course(search, seed):
    """The tilings that the search scored on all drops, in order, and its trials on fewer."""
    config = {
        "array": {"columns": 6, "rows": 4},
        "tiles": ["trominoes"],
        "link": {"coverage_dbm": None},
        "search": search | {"seed": seed, "top_k": 3},
        "compute": {"backend": "numpy"},
    }
    rng = np.random.default_rng(7)
    channels = 1e-5 * rng.standard_normal((96, 4, 1, 1, 4, 12)).view(complex).cumsum(axis=4)
    result = cdta_gpu.run(config, channels=channels)
    order = np.array(result.scores()["aggregation"], np.int64)
    guided = result.summary["guided"] or {}
    return {
        "scored": hashlib.sha256(order.tobytes()).hexdigest()[:16],
        "trials": [guided.get("tried"), guided.get("evaluations")],
        "winner": result.best.index,
    }


@pytest.mark.parametrize("name", SEARCHES)
def test_a_seed_takes_the_released_course(name):
    released = json.loads((Path(__file__).parents[1] / "released/searches.json").read_text())[name]
    assert released["0"] != released["5"]
    for seed, expected in released.items():
        assert course(SEARCHES[name], int(seed)) == expected
