"""The system-level simulation and the feed's design: their speed, and where the time goes."""

import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import cdta_gpu
from bench.common import Options, in_turns, measure_usage, table
from cdta_gpu.backends.compute import Compute
from cdta_gpu.study.design import Design
from cdta_gpu.system import simulator
from cdta_gpu.system.drawn_network import drawn_network
from cdta_gpu.system.drop import Extent, SlotEngine
from cdta_gpu.system.engines import open_engine, simulate_drop
from cdta_gpu.system.networks import NetworkDrops
from cdta_gpu.system.numba_engine import NumbaEngine
from cdta_gpu.system.reference import ReferenceEngine
from cdta_gpu.tiling.regular import even_bars

_ENGINE = "system.numba_engine:NumbaEngine"
_ON_DEVICE = {
    "Summing rays": [f"{_ENGINE}.sum_waves", "system.drop:SlotEngine.gathered"],
    "Applying feeds": [f"{_ENGINE}.sum_ports", f"{_ENGINE}.each"],
    "Downlink": [f"{_ENGINE}.downlink_rates", f"{_ENGINE}.schedule"],
    "Uplink": [f"{_ENGINE}.uplink_rates"],
    "The feed's gradient": ["system.shaping.gradient:FeedMerit.gradient"],
}
"""The steps that the JAX engine runs on its device. None of them calls another."""


def system_speed(_options: Options) -> Iterator[str]:
    """16 bars on one drop of 21 sectors: of `network`, and of `urban` in both directions."""
    numba, ideal, practical = open_engine(Compute("numba")), _network("network"), _network("urban")
    serving = practical.reported[0].load(numba).links[0].var(axis=(2, 3, 4)).argmax(axis=1)
    tasks: dict[str, Callable[[], Any]] = {
        "Drawing, ideal": partial(ideal.reported[0].load, numba),
        "Drawing, practical": lambda: practical.reported[0].load(numba).as_sounded(serving),
        "`numba`, ideal": _one_design(ideal, numba, Extent.DOWNLINK),
    }
    for name in ("numba", "numpy", "jax"):
        engine = open_engine(Compute(name))
        tasks[f"`{name}`, practical"] = _one_design(practical, engine, Extent.BOTH_DIRECTIONS)
    results = {name: task() for name, task in tasks.items()}  # which also compiles
    times = in_turns(tasks, 7)

    def literal() -> None:
        results["literal"] = _one_design(practical, ReferenceEngine(), Extent.BOTH_DIRECTIONS)()

    times |= in_turns({"The literal reference, practical": literal}, 1)
    rows = []
    for name, (cpu, _) in times.items():
        usual = times["Drawing, ideal" if "Drawing" in name else "`numba`, ideal"][0]
        is_checked = name.endswith("`, practical")
        error = f"{abs(results[name] - results['literal']).max():.0e}" if is_checked else ""
        rows.append([name, f"{1000 * cpu:,.0f}", f"{cpu / usual:.2f}", error])
    yield from table(["One drop", "CPU ms", "× ideal", "Largest error in a rate"], rows)


def _network(name: str) -> NetworkDrops:
    config = cdta_gpu.load_config(name)
    return drawn_network(config, config.channel, config.link)


def _one_design(network: NetworkDrops, engine: Any, extent: Extent) -> Callable[[], Any]:
    sectors = network.sector_model
    sent = [sectors.transmitter(Design(even_bars(sectors.array.places, 16), 6))]
    return partial(
        simulate_drop, network.reported[0].load(engine), sent, sectors.link, engine, extent
    )


def system_commands(_options: Options) -> Iterator[str]:
    """Each with its report. The kernels are compiled first."""
    few_users = ["system.drops=2", "system.users_per_sector=1"]
    cdta_gpu.run(
        cdta_gpu.load_config("urban", [*few_users, "channel.drops=64", "search.budget=80"])
    )
    cdta_gpu.design(cdta_gpu.load_config("upper-6ghz", few_users))
    cdta_gpu.run(cdta_gpu.load_config("2d-uma-outdoor"))
    fixed = "simulate urban --set=array.electrical_downtilt_deg=6 --set=system.drops="
    commands = ["run network", "run urban", "design upper-6ghz", "run 2d-uma-outdoor"]
    commands += [f"{fixed}10", f"{fixed}40"]
    usage = {}
    for command in commands:
        with tempfile.TemporaryDirectory() as folder:
            usage[command] = measure_usage(["-m", "cdta_gpu", *command.split(), "--out", folder])
    rows = [
        [
            f"`cdta {name}`",
            f"{wall:.0f}",
            f"{cpu:.0f}",
            f"{cpu / usage[commands[0]][2]:.2f}",
            f"{peak:,.0f}",
        ]
        for name, (wall, peak, cpu) in usage.items()
    ]
    yield from table(["Command", "Seconds", "CPU seconds", "× the first", "Peak MB"], rows)


def system_host_share(_options: Options) -> Iterator[str]:
    """The share of each step in the CPU time, on one thread with Numba and without a report."""
    shares = {
        "`simulate urban`": _shares(cdta_gpu.simulate, "urban"),
        "`design upper-6ghz`": _shares(cdta_gpu.design, "upper-6ghz"),
    }
    steps = [*_ON_DEVICE, "All else, which stays on the host"]
    rows = [
        [step, *(f"{100 * own[n]:.0f}" for own in shares.values())] for n, step in enumerate(steps)
    ]
    yield from table(["Share of the CPU time, %", *shares], rows)


def _shares(command: Callable[..., Any], name: str) -> list[float]:
    seconds, second_rates = dict.fromkeys(_ON_DEVICE, 0.0), simulator._second_rates

    def timed(step: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.process_time()
            result = function(*arguments)
            seconds[step] += time.process_time() - began
            return result

        return call

    def checked_on_host(*arguments: Any) -> Any:
        """With a card, Numba checks one drop on the host. Those steps are not the card's."""
        before = dict(seconds)
        with mock.patch.object(simulator, "second_engine", lambda first: first):
            rates = second_rates(*arguments)
        seconds.update(before)
        return rates

    def piece_by_piece(engine: SlotEngine, pieces: Iterable[Any], into: Any) -> Any:
        """Each piece is made before the clock of `gathered` starts, which the host does."""
        for piece in pieces:
            into = SlotEngine.gathered(engine, [piece], into)
        return into

    cdta_gpu.simulate(cdta_gpu.load_config("dense-urban", ["system.drops=1"]))  # loads the kernels
    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(simulator, "_second_rates", checked_on_host))
        stack.enter_context(mock.patch.object(NumbaEngine, "gathered", piece_by_piece))
        for step, targets in _ON_DEVICE.items():
            for target in targets:
                function = timed(step, resolve_name(f"cdta_gpu.{target}"))
                stack.enter_context(mock.patch(f"cdta_gpu.{target.replace(':', '.')}", function))
        began = time.process_time()
        command(cdta_gpu.load_config(name, ["compute.threads=1", "compute.backend=numba"]))
        total = time.process_time() - began
    shares = [seconds[step] / total for step in _ON_DEVICE]
    return [*shares, 1 - sum(shares)]
