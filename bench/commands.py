"""Whole commands: their time and memory, and how both grow."""

import tempfile
from collections.abc import Iterator
from statistics import median

from bench.common import Options, cdta_run, measure_process, table
from cdta_gpu.support.cores import available_cores


def commands(options: Options) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as cache:
        fresh = {"CDTA_CACHE_DIR": cache}
        cold = cdta_run(options.settings(), "--no-report", environment=fresh)
    cdta_run(options.settings("tiles=L6"), "--no-report")
    runs = {
        "P search, first run (compiles)": [cold],
        "P search, `--no-report`": [cdta_run(options.settings(), "--no-report") for _ in range(5)],
        "Built-in channels, no validation or report": [
            cdta_run(["validation.drops=0"], "--no-report") for _ in range(3)
        ],
        "Built-in channels, with validation, stress table and report (`make run`)": [
            cdta_run([]) for _ in range(3)
        ],
    }
    rows = [
        [name, f"{median(x.seconds for x in done):.1f}", f"{max(x.megabytes for x in done):.0f}"]
        for name, done in runs.items()
    ]
    for drops in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["channels", "2d-uma-outdoor", f"--set=channel.drops={drops}"]
            seconds, megabytes = measure_process(
                ["-m", "cdta_gpu", *arguments, f"--out={folder}/h.npz"]
            )
        rows.append([f"`cdta channels`, {drops:,} drops", f"{seconds:.1f}", f"{megabytes:.0f}"])
    yield from table(["Command", "Seconds", "Peak MB"], rows)


def paper(_options: Options) -> Iterator[str]:
    rows = []
    for precoder in ("zf", "truncated"):
        with tempfile.TemporaryDirectory() as folder:
            arguments = ["paper", f"--precoder={precoder}", f"--out={folder}"]
            seconds, megabytes = measure_process(["-m", "cdta_gpu", *arguments])
        rows.append([f"`cdta paper --precoder {precoder}`", f"{seconds:.0f}", f"{megabytes:.0f}"])
    yield from table(["Command", "Seconds", "Peak MB"], rows)


def growth(_options: Options) -> Iterator[str]:
    """Always on built-in channels, which come in any size."""
    cases = {
        "P tiles, 8 × 12, 16 users, 200 drops": [],
        "1 thread": ["compute.threads=1"],
        "50 drops": ["channel.drops=50"],
        "800 drops": ["channel.drops=800"],
        "6 × 12, 12 users": ["array.columns=6", "channel.users=12"],
        "9 × 12, 18 users": ["array.columns=9", "channel.users=18"],
        "L tiles": ["tiles=L6"],
        "8 users": ["channel.users=8"],
        "5th-percentile objective": ["search.objective=p5_user_rate"],
    }
    rows = []
    for name, settings in cases.items():
        done = cdta_run([*settings, "validation.drops=0"], "--no-report")
        rows.append(
            [name, f"{done.summary['tilings']:,}", f"{done.seconds:.1f}", f"{done.megabytes:.0f}"]
        )
    yield from table(
        [f"Search on {available_cores()} threads", "Tilings", "Seconds", "Peak MB"], rows
    )


def examples(_options: Options) -> Iterator[str]:
    rows = []
    for name in ("dominoes-8x12", "tetrominoes-16x16"):
        done = cdta_run([], config=name)
        validation = done.summary["validation"]
        gain = "{:+z.1f} ({:+z.1f} to {:+z.1f})".format(
            validation["gain_percent"], *validation["gain_interval_percent"]
        )
        in_sample = f"{done.summary['best']['gain_percent']:+z.1f}"
        rows.append([f"`{name}`", in_sample, gain, f"{done.seconds:.0f}", f"{done.megabytes:.0f}"])
    yield from table(
        ["Config", "Gain, %", "Validated, % (95 % interval)", "Seconds", "Peak MB"], rows
    )
