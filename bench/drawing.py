"""The built-in channel model: what a drop costs in each setting, and how threads share the work."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from bench.common import Options, in_turns, table
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.network import Sectors
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.support.cores import available_cores

_DROPS = 256
_PIECE = 32
_CITY = {"placement": "uniform", "heights": "indoor_floors", "indoor_share": 0.8, "release": 19}


def drawing(options: Options) -> Iterator[str]:
    panel = Panel(columns=8, rows=12, electrical_downtilt_deg=8)
    sectors = Sectors(np.kron(np.eye(2).repeat(6, axis=1), np.eye(8)) / np.sqrt(6), 43)
    tasks = {
        name: partial(generate_channels, panel, scenario, drops=_PIECE, sectors=sectors)
        for name, scenario in {
            "The paper's cell, line of sight": Scenario(los="los"),
            "The same, no line of sight": Scenario(los="nlos"),
            "Release 19, 80 % indoors": Scenario.model_validate(_CITY),
            "The same, 19 sites": Scenario.model_validate(_CITY | {"sites": 19}),
        }.items()
    }

    def times(threads: int) -> dict[str, tuple[float, float]]:
        with ThreadPoolExecutor(threads) as pool:

            def whole(name: str) -> None:
                list(pool.map(tasks[name], range(0, _DROPS, _PIECE)))

            return in_turns({name: partial(whole, name) for name in tasks}, 5)

    alone, together = times(1), times(available_cores())
    first_cpu = next(iter(alone.values()))[0]
    yield from table(
        ["16 users on 8 × 12", "CPU ms a drop", "× the first", "Speed-up on all cores"],
        [
            [
                name,
                f"{1e3 * cpu / _DROPS:.2f}",
                f"{cpu / first_cpu:.2f}",
                f"{wall / together[name][1]:.1f}",
            ]
            for name, (cpu, wall) in alone.items()
        ],
    )
