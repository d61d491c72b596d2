"""The shipped sweeps: their time and memory, their answers, and what a finished one costs."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.common import Options, measure_process, table
from cdta_gpu import load_sweep
from cdta_gpu.report.sweep_tables import main_table


def sweeps(_options: Options) -> Iterator[str]:
    for name in ("transceivers", "side-lobes"):
        yield from _sweep(name)


def _sweep(config: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["-m", "cdta_gpu", "sweep", config, "--out", folder]
        runs = {name: measure_process(arguments) for name in ("Whole", "Again, finished")}
        result = load_sweep(folder)
        searching = sum(
            json.loads(path.read_text())["seconds"]
            for path in Path(folder).glob("points/*/summary.json")
        )
    rows = [[name, f"{seconds:.0f}", f"{peak:.0f}"] for name, (seconds, peak) in runs.items()]
    rows.insert(1, [f"Of that, the {len(result.points)} runs", f"{searching:.0f}", ""])
    yield from table([f"`cdta sweep {config}`", "Seconds", "Peak MB"], rows)
    yield from table(*main_table(result)[1:])
    yield result.finding
