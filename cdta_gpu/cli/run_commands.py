"""The commands that make a run folder, or read one."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from cdta_gpu import api
from cdta_gpu.cli import INTERRUPTED, display
from cdta_gpu.cli.common import (
    ConfigArgument,
    DeviceOption,
    JsonOption,
    OutFolder,
    SetOption,
    print_notes,
    reporting_failures,
    show,
    working,
)
from cdta_gpu.config.loading import load_config
from cdta_gpu.report.wording import answer
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_export import export_run
from cdta_gpu.results.run_result import load_run
from cdta_gpu.results.sweep_folder import holds_sweep
from cdta_gpu.results.sweep_result import load_sweep
from cdta_gpu.support.errors import NoTilingError
from cdta_gpu.workflows.interruption import SearchInterrupted

RunArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A finished run folder.")]
BackendOption = Annotated[str | None, typer.Option(help="auto, numba, numpy, jax or cupy.")]
PrecisionOption = Annotated[str | None, typer.Option(help="float64 or mixed.")]
ThreadsOption = Annotated[int | None, typer.Option(help="For numba; by default all cores.")]
ClusterOption = Annotated[str | None, typer.Option(help="A Dask scheduler's address, or local.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Start however long it takes.")]
NoReportOption = Annotated[bool, typer.Option("--no-report", help="Skip the report.")]


def run_overrides(settings: list[str] | None, force: bool, compute: dict[str, Any]) -> list[str]:
    """The flags of a search as settings."""
    overrides = [*(settings or []), *(["search.force=true"] if force else [])]
    return overrides + [f"compute.{key}={x}" for key, x in compute.items() if x is not None]


def quieten_dask(cluster: str | None) -> None:
    if cluster:
        logging.disable(logging.ERROR)  # Dask logs tracebacks for what we report in one line


def results_line(out: Path) -> str:
    return f"Results: {out / files.REPORT if (out / files.REPORT).exists() else out}"


def run(
    config: ConfigArgument,
    out: OutFolder,
    backend: BackendOption = None,
    precision: PrecisionOption = None,
    device: DeviceOption = None,
    threads: ThreadsOption = None,
    cluster: ClusterOption = None,
    force: ForceOption = False,
    no_report: NoReportOption = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Search for the best tiling, or go on with the search that DIR holds."""
    flags = {"backend": backend, "precision": precision, "device": device, "threads": threads}
    quieten_dask(cluster)
    with reporting_failures(as_json):
        checked = load_config(config, run_overrides(settings, force, flags))
        try:
            result = api.run(checked, out, cluster=cluster, report=not no_report, progress=True)
        except SearchInterrupted as stop:
            _tell_interruption(stop, out, as_json)
            raise typer.Exit(INTERRUPTED) from None
        except NoTilingError as error:
            print_notes([f"Error: {error}"])
            if as_json:
                show(True, files.read_json(out / files.SUMMARY), "")
            raise typer.Exit(error.exit_status) from None
        show(as_json, result.summary, f"\n{display.run_text(result)}\n{results_line(out)}")
        if result.best is None:
            print_notes([answer(result)])
            raise typer.Exit(NoTilingError.exit_status)


def _tell_interruption(stop: SearchInterrupted, out: Path, as_json: bool) -> None:
    print_notes([f"\nStopped, with {stop.evaluated:,} tilings scored and stored in {out}."])
    if stop.best:
        print_notes(display.beside_baseline(stop.best, None, "Best so far"))
    print_notes(["Run the same command again to go on."])
    if as_json:
        best = to_json(stop.best)
        show(True, {"interrupted": True, "evaluated": stop.evaluated, "best": best}, "")


def report(folder: RunArgument, as_json: JsonOption = False) -> None:
    """Draw the report of a finished run or sweep again, without searching."""
    with reporting_failures(as_json):
        with working("Drawing the report"):
            path = api.write_report(load_sweep(folder) if holds_sweep(folder) else load_run(folder))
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
        print_notes(notes)
        show(as_json, {"files": paths}, f"Wrote {' and '.join(map(str, paths))}")
