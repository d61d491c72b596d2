"""Checkpoints, Dask, memory and Ctrl-C on searches of millions of tilings."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import cdta_gpu
from bench.common import Options, cdta_run, table
from cdta_gpu.cli import INTERRUPTED
from cdta_gpu.results.folder import RunFolder

_MINUTE = [
    "array.columns=6",
    "array.rows=10",
    "tiles=domino",
    "channel.users=16",
    "channel.drops=112",
]
_QUICK = ["tiles=domino", "channel.users=2", "channel.drops=8", "validation.drops=0"]


def long_runs(_options: Options) -> Iterator[str]:
    settings = [*_MINUTE, "validation.drops=0", "link.coverage_dbm=null"]
    ways = {"Two threads": [], "Two one-thread Dask workers": ["--cluster=local"]}
    seconds = dict.fromkeys(ways, 0.0)
    for name in [*ways, *reversed(ways)]:  # in this order a steady drift cancels
        done = cdta_run(settings, "--no-report", "--threads=2", *ways[name])
        seconds[name] += done.seconds / 2
    yield from table(
        [f"{done.summary['tilings']:,} tilings", "Seconds", "× two threads"],
        [[name, f"{x:.1f}", f"{x / seconds['Two threads']:.2f}"] for name, x in seconds.items()],
    )
    yield f"Storing its ranges takes {100 * _checkpoint_share(settings):.1f} % of the run."
    yield f"Ctrl-C ends it in {_seconds_to_stop(settings):.2f} s."
    yield ""

    rows = []
    for keep in ("all", "leaders"):
        for columns, height in ((4, 14), (8, 8)):
            size = [f"array.columns={columns}", f"array.rows={height}", f"search.keep={keep}"]
            done = cdta_run([*_QUICK, *size], "--no-report")
            rows.append(
                [f"`keep: {keep}`", f"{done.summary['tilings']:,}", f"{done.megabytes:.0f}"]
            )
    yield from table(["Memory", "Tilings", "Peak MB"], rows)


def _checkpoint_share(settings: list[str]) -> float:
    write, spent = RunFolder.write_part, [0.0]

    def timed(*arguments: Any) -> None:
        began = time.perf_counter()
        write(*arguments)
        spent[0] += time.perf_counter() - began

    with patch.object(RunFolder, "write_part", timed):
        result = cdta_gpu.run(cdta_gpu.load_config("2d-uma-outdoor", settings))
    return spent[0] / result.summary["seconds"]


def _seconds_to_stop(settings: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cdta_gpu", "run", "2d-uma-outdoor", "--out", folder]
        command += [f"--set={setting}" for setting in settings]
        # A shell's background job ignores Ctrl-C, and its children would inherit that.
        listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=listen) as process:
            time.sleep(8)
            process.send_signal(signal.SIGINT)
            began = time.perf_counter()
            if process.wait() != INTERRUPTED:
                raise SystemExit("The run was not stopped by Ctrl-C.")
            return time.perf_counter() - began
