"""The commands that make a run folder, or read one."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from cdta_gpu import api
from cdta_gpu.cli import INTERRUPTED, display
from cdta_gpu.cli.common import (
    ConfigArgument,
    DeviceOption,
    JsonOption,
    OutFolder,
    SetOption,
    reporting_failures,
    show,
    tell,
    working,
)
from cdta_gpu.config.loading import load_config
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_export import export_run
from cdta_gpu.results.run_result import load_run
from cdta_gpu.results.wording import answer
from cdta_gpu.support.errors import NoTilingError
from cdta_gpu.workflows.interruption import SearchInterrupted

RunArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A finished run folder.")]


def run(
    config: ConfigArgument,
    out: OutFolder,
    backend: Annotated[str | None, typer.Option(help="auto, numba, numpy, jax or cupy.")] = None,
    precision: Annotated[str | None, typer.Option(help="float64 or mixed.")] = None,
    device: DeviceOption = None,
    threads: Annotated[int | None, typer.Option(help="For numba; by default all cores.")] = None,
    cluster: Annotated[
        str | None, typer.Option(help="A Dask scheduler's address, or local.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Start however long it takes.")] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the report.")] = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Search for the best tiling, or go on with the search that DIR holds."""
    flags = {"backend": backend, "precision": precision, "device": device, "threads": threads}
    overrides = [*(settings or []), *(["search.force=true"] if force else [])]
    overrides += [f"compute.{key}={value}" for key, value in flags.items() if value is not None]
    if cluster:
        logging.disable(logging.ERROR)  # Dask logs tracebacks for what we report in one line
    with reporting_failures(as_json):
        checked = load_config(config, overrides)
        try:
            result = api.run(checked, out, cluster=cluster, report=not no_report, progress=True)
        except SearchInterrupted as stop:
            _tell_interruption(stop, out, as_json)
            raise typer.Exit(INTERRUPTED) from None
        except NoTilingError as error:
            tell([f"Error: {error}"])
            if as_json:
                show(True, files.read_json(out / files.SUMMARY), "")
            raise typer.Exit(error.exit_status) from None
        place = out / files.REPORT if (out / files.REPORT).exists() else out
        show(as_json, result.summary, f"\n{display.run_text(result)}\nResults: {place}")
        if result.best is None:
            tell([answer(result)])
            raise typer.Exit(NoTilingError.exit_status)


def _tell_interruption(stop: SearchInterrupted, out: Path, as_json: bool) -> None:
    tell([f"\nStopped, with {stop.evaluated:,} tilings scored and stored in {out}."])
    if stop.best:
        tell(display.beside_baseline(stop.best, None, "Best so far"))
    tell(["Run the same command again to go on."])
    if as_json:
        best = to_json(stop.best)
        show(True, {"interrupted": True, "evaluated": stop.evaluated, "best": best}, "")


def report(folder: RunArgument, as_json: JsonOption = False) -> None:
    """Draw a finished run's report again, without searching."""
    with reporting_failures(as_json):
        with working("Drawing the report"):
            path = api.write_report(load_run(folder))
        show(as_json, {"report": path}, f"Wrote {path}")


def export(
    folder: RunArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .csv, .json or .mat.")],
    rank: Annotated[int | None, typer.Option(help="Which leader; by default the winner.")] = None,
    index: Annotated[int | None, typer.Option(help="Any tiling, by its index.")] = None,
    frequency_hz: Annotated[
        float | None, typer.Option(help="The carrier, for a channel file.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a layout with its element positions, and the winner's weights."""
    with reporting_failures(as_json):
        with working("Exporting"):
            paths, notes = export_run(load_run(folder), out, rank, index, frequency_hz)
        tell(notes)
        show(as_json, {"files": paths}, f"Wrote {' and '.join(map(str, paths))}")
