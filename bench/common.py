"""What the benchmarks share: the problem, the clocks and the tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import cdta_gpu
from cdta_gpu.assess.preparation import load_scenarios
from cdta_gpu.link.problem import Problem
from cdta_gpu.study.candidates import tiling_space
from cdta_gpu.tiling.space import TilingSpace


@dataclass(frozen=True)
class Options:
    """`channels` is a canonical file for the paper's array, or None for the built-in model."""

    channels: Path | None
    p_and_l: Path | None

    def settings(self, *more: str) -> list[str]:
        source = [f"channel.file={self.channels}"] if self.channels else []
        return [*source, "validation.drops=0", *more]

    def config(self, *more: str) -> cdta_gpu.Config:
        return cdta_gpu.load_config("2d-uma-outdoor", self.settings(*more))

    def p_search(self) -> tuple[Problem, TilingSpace]:
        config = self.config()
        space = tiling_space(config)
        return load_scenarios(config)[0].problem(space.placements, space.tiles, False), space


@dataclass(frozen=True)
class Finished:
    seconds: float
    megabytes: float
    summary: dict[str, Any]


def cdta_run(
    settings: Sequence[str],
    *flags: str,
    config: str = "2d-uma-outdoor",
    environment: Mapping[str, str] | None = None,
) -> Finished:
    """The whole command in a new folder, with its wall time and its peak resident memory."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["run", config, "--out", folder, *flags, *(f"--set={x}" for x in settings)]
        seconds, megabytes = measure_process(["-m", "cdta_gpu", *arguments], environment)
        return Finished(seconds, megabytes, json.loads(Path(folder, "summary.json").read_text()))


# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_maxrss, used.ru_utime + used.ru_stime)
"""


def measure_process(
    arguments: Sequence[str], environment: Mapping[str, str] | None = None
) -> tuple[float, float]:
    """Seconds and peak MB of Python with these arguments."""
    return measure_usage(arguments, environment)[:2]


def measure_usage(
    arguments: Sequence[str], environment: Mapping[str, str] | None = None
) -> tuple[float, float, float]:
    """Seconds, peak MB and CPU seconds."""
    done = subprocess.run(
        [sys.executable, "-c", _MEASURE, *arguments],
        env={**os.environ, **(environment or {})},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds, peak, cpu_seconds = map(float, done.stdout.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, cpu_seconds


def in_turns(
    tasks: Mapping[str, Callable[[], object]], rounds: int
) -> dict[str, tuple[float, float]]:
    """Each task's median (CPU, wall) seconds. They take turns, so that drift hits all alike."""
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in tasks}
    for _ in range(rounds):
        for name, task in tasks.items():
            cpu, wall = time.process_time(), time.perf_counter()
            task()
            times[name].append((time.process_time() - cpu, time.perf_counter() - wall))
    return {
        name: (median(cpu for cpu, _ in pairs), median(wall for _, wall in pairs))
        for name, pairs in times.items()
    }


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    for row in [header, ["---", *["--:"] * (len(header) - 1)], *rows]:
        yield f"| {' | '.join(row)} |"
    yield ""
