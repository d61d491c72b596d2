"""Our enumerator beside xcover."""

from collections.abc import Iterator

import numpy as np
from xcover import covers

from bench.common import Options, in_turns, table
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.tiling.placements import Placements


def listing(options: Options) -> Iterator[str]:
    config = options.config()
    rows = [list(cells) for cells in Placements.of(config.array.places, config.shapes()).cells]

    def ours() -> np.ndarray:
        space = tiling_space(config)
        return space.range(0, space.count)

    tasks = {"xcover": lambda: list(covers(rows)), "cdta-gpu": ours}
    counts = {name: len(task()) for name, task in tasks.items()}  # this compiles xcover
    times = in_turns(tasks, 7)
    yield from table(
        ["Listing the P tilings", "Tilings", "ms", "× xcover"],
        [
            [name, f"{counts[name]:,}", f"{1e3 * cpu:.0f}", f"{times['xcover'][0] / cpu:.1f}"]
            for name, (cpu, _) in times.items()
        ],
    )
