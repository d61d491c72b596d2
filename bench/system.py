"""The system-level simulation: its speed, its memory, and the gains that it finds."""

from collections.abc import Iterator
from functools import partial

import cdta_gpu
from bench.common import Options, in_turns, measure_process, table
from cdta_gpu.backends.compute import Compute
from cdta_gpu.report.system_tables import system_table
from cdta_gpu.study.design import Design
from cdta_gpu.system.drawn_network import drawn_network
from cdta_gpu.system.engines import open_engine, simulate_drop
from cdta_gpu.system.reference import ReferenceEngine
from cdta_gpu.tiling.regular import even_bars, fully_digital

_TILTED = "array.electrical_downtilt_deg=10"


def system_speed(_options: Options) -> Iterator[str]:
    """One layout of `network` on one drop of 21 sectors."""
    config = cdta_gpu.load_config("network", [_TILTED])
    network = drawn_network(config, config.channel, config.link)
    drop, sectors = network.reported[0].load(), network.sector_model
    sent = [sectors.transmitter(Design(even_bars(config.array.places, 16), 10))]
    tasks = {
        name: partial(simulate_drop, drop, sent, sectors.link, open_engine(Compute(name)))
        for name in ("numba", "numpy", "jax")
    }
    rates = {name: task() for name, task in tasks.items()}  # which also compiles
    times = in_turns(tasks | {"Drawing the drop": network.reported[0].load}, 9)

    def literal() -> None:
        rates["Reference"] = simulate_drop(drop, sent, sectors.link, ReferenceEngine())

    times |= in_turns({"Reference": literal}, 1)
    rows = [
        [
            name,
            f"{cpu:.3f}",
            f"{times['Reference'][0] / cpu:.0f}" * (name in rates),
            f"{abs(rates[name] - rates['Reference']).max():.0e}" if name in tasks else "",
        ]
        for name, (cpu, _) in times.items()
    ]
    yield from table(["One drop", "CPU seconds", "× reference", "Largest error in a rate"], rows)


def system_growth(_options: Options) -> Iterator[str]:
    large = ["array.columns=16", "array.rows=24", "tiles=bars", "subarrays=128"]
    cases = {f"8 × 12, {n} drops": [_TILTED, f"system.drops={n}"] for n in (20, 40, 80)}
    cases["16 × 24 with 128 sub-arrays, 20 drops and automatic tilts"] = large
    rows = []
    for name, settings in cases.items():
        arguments = ["-m", "cdta_gpu", "simulate", "network", *(f"--set={x}" for x in settings)]
        rows.append([name, *(f"{x:.0f}" for x in measure_process(arguments))])
    yield from table(["`cdta simulate network`", "Seconds", "Peak MB"], rows)


def system_gains(_options: Options) -> Iterator[str]:
    """The winners of two searches, and more sub-arrays, at 10° among 7 and 19 sites."""
    quick = ["system.drops=0", "validation.drops=0"]
    winners = {
        f"Winner of `{name}`": cdta_gpu.run(cdta_gpu.load_config(name, quick)).best.layout
        for name in ("network", "2d-uma-outdoor")
    }
    places = cdta_gpu.load_config("network").array.places
    layouts = winners | {f"{n} bars": even_bars(places, n) for n in (20, 32)}
    layouts["Fully digital"] = fully_digital(places)
    for sites in (7, 19):
        config = cdta_gpu.load_config("network", [_TILTED, f"system.sites={sites}"])
        _, header, rows = system_table(cdta_gpu.simulate(config, layouts.values()))
        named = [[name, *row[1:]] for name, row in zip(["16 bars", *layouts], rows, strict=True)]
        yield from table([f"{sites} sites", *header[1:]], named)
