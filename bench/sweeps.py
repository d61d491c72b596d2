"""The shipped sweep: its time and memory, its answer, and what a finished one costs."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.common import Options, measure_process, table
from cdta_gpu import load_sweep
from cdta_gpu.report.sweep_wording import points_table


def sweeps(_options: Options) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["-m", "cdta_gpu", "sweep", "transceivers", "--out", folder]
        runs = {name: measure_process(arguments) for name in ("Whole", "Again, finished")}
        result = load_sweep(folder)
        searching = sum(
            json.loads(path.read_text())["seconds"]
            for path in Path(folder).glob("points/*/summary.json")
        )
    rows = [[name, f"{seconds:.0f}", f"{peak:.0f}"] for name, (seconds, peak) in runs.items()]
    rows.insert(1, [f"Of that, the {len(result.points)} runs", f"{searching:.0f}", ""])
    yield from table(["`cdta sweep transceivers`", "Seconds", "Peak MB"], rows)
    yield from table(*points_table(result.points, result.differences))
    yield result.finding
