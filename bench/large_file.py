"""Time and peak memory of a search on a wideband file, and on a tenth of it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import cdta_gpu
from bench.common import Options, cdta_run, table

_SUBCARRIERS = 12


def large_file(_options: Options) -> Iterator[str]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wideband.npz")
        for drops in (200, 2000):
            _write(path, drops)
            size_mb = path.stat().st_size / 1e6
            for name, settings in (("L", ["tiles=L6", "validation.holdout=0.3"]), ("P", [])):
                run = cdta_run([f"channel.file={path}", "link.coverage_dbm=null", *settings])
                figures = size_mb, run.seconds, run.megabytes, 2 * size_mb + 1000
                label = f"{drops:,} drops, {name} tiles" + ", 30 % held out" * bool(settings)
                rows.append([label, *(f"{figure:,.0f}" for figure in figures)])
    header = [f"{_SUBCARRIERS} subcarriers", "File MB", "Seconds", "Peak MB", "2 × file + 1,000 MB"]
    yield from table(header, rows)


def _write(path: Path, drops: int) -> None:
    """Further drops of the built-in model stand in for the subcarriers."""
    config = cdta_gpu.load_config("2d-uma-outdoor", {"channel.drops": drops * _SUBCARRIERS})
    np.savez(path, channels=cdta_gpu.load_channels(config).channels, subcarriers=_SUBCARRIERS)
