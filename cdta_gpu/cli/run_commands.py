"""The commands that make the folder of a run or sweep, or read one."""

import inspect
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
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
from cdta_gpu.config.schema import ComputeSettings
from cdta_gpu.report.run_answer import run_answer
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_result import load_run
from cdta_gpu.results.sweep_result import load_sweep
from cdta_gpu.support.errors import NoTilingError
from cdta_gpu.workflows.run import SearchInterrupted

RunArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A finished run folder.")]
VaryOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=V1,V2", help="A setting and its values; may be repeated."),
]


@dataclass(frozen=True, kw_only=True)
class SearchFlags:
    """The flags of every command that searches."""

    backend: Annotated[str | None, typer.Option(help="auto, numba, numpy, jax or cupy.")] = None
    precision: Annotated[str | None, typer.Option(help="float64 or mixed.")] = None
    device: DeviceOption = None
    threads: Annotated[int | None, typer.Option(help="CPU threads; by default all cores.")] = None
    cluster: Annotated[str | None, typer.Option(help="A Dask scheduler's address, or local.")] = (
        None
    )
    force: Annotated[bool, typer.Option("--force", help="Start however long it takes.")] = False
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the report.")] = False
    verbose: Annotated[
        bool,
        typer.Option("--verbose", help="Also show the further tables and the search's figures."),
    ] = False
    settings: SetOption = None
    as_json: JsonOption = False

    @property
    def overrides(self) -> list[str]:
        """The flags that stand for settings."""
        compute = {key: getattr(self, key) for key in ComputeSettings.model_fields}
        overrides = [*(self.settings or []), *["search.force=true"] * self.force]
        return overrides + [f"compute.{key}={x}" for key, x in compute.items() if x is not None]

    @property
    def options(self) -> dict[str, Any]:
        """The other flags, as arguments of the API."""
        return {"cluster": self.cluster, "report": not self.no_report, "progress": True}


def with_search_flags(
    command: Callable[..., None], without: Sequence[str] = ()
) -> Callable[..., None]:
    """Gives a command one option for each field of its first parameter, a `SearchFlags`."""
    shared = {
        k: x for k, x in inspect.signature(SearchFlags).parameters.items() if k not in without
    }

    @wraps(command)
    def with_flags(**given: Any) -> None:
        flags = SearchFlags(**{name: given.pop(name) for name in shared})
        if flags.cluster:
            logging.disable(logging.ERROR)  # Dask logs tracebacks for what we report in one line
        with reporting_failures(flags.as_json):
            command(flags, **given)

    _, *own = inspect.signature(command).parameters.values()
    vars(with_flags)["__signature__"] = inspect.Signature([*own, *shared.values()])
    with_flags.__annotations__ = {x.name: x.annotation for x in [*own, *shared.values()]}
    return with_flags


@contextmanager
def resumable(flags: SearchFlags) -> Iterator[None]:
    """Says after Ctrl-C that the work is stored."""
    try:
        yield
    except KeyboardInterrupt:
        print_notes(["\nStopped. Run the same command again to go on."])
        if flags.as_json:
            show(True, {"interrupted": True}, "")
        raise typer.Exit(INTERRUPTED) from None


def results_line(out: Path) -> str:
    return f"Results: {out / files.REPORT if (out / files.REPORT).exists() else out}"


@with_search_flags
def run(flags: SearchFlags, config: ConfigArgument, out: OutFolder) -> None:
    """Search for the best tiling, or go on with the search that DIR holds."""
    try:
        result = api.run(load_config(config, flags.overrides), out, **flags.options)
    except SearchInterrupted as stop:
        _report_interruption(stop, out, flags.as_json)
        raise typer.Exit(INTERRUPTED) from None
    except NoTilingError as error:
        print_notes([f"Error: {error}"])
        if flags.as_json:
            show(True, files.read_json(out / files.SUMMARY), "")
        raise typer.Exit(error.exit_status) from None
    text = display.run_text(result, flags.verbose)
    show(flags.as_json, result.summary, f"\n{text}\n{results_line(out)}")
    if result.best is None:
        answer = run_answer(result)
        print_notes([f"{answer.decision} {answer.reason}"])
        raise typer.Exit(NoTilingError.exit_status)


@with_search_flags
def sweep(
    flags: SearchFlags, config: ConfigArgument, out: OutFolder, vary: VaryOption = None
) -> None:
    """Search at every combination of some settings, or go on with the sweep that DIR holds."""
    with resumable(flags):
        result = api.sweep(config, out, vary=vary or (), overrides=flags.overrides, **flags.options)
    text = display.sweep_text(result, flags.verbose)
    show(flags.as_json, result.summary, f"\n{text}\n{results_line(out)}")
    if not any(point.best for point in result.points):
        raise typer.Exit(NoTilingError.exit_status)


def _report_interruption(stop: SearchInterrupted, out: Path, as_json: bool) -> None:
    print_notes([f"\nStopped, with {stop.evaluated:,} tilings scored and stored in {out}."])
    if stop.best:
        print_notes(display.beside_baseline(stop.best, None, "Best so far"))
    print_notes(["Run the same command again to go on."])
    if as_json:
        best = to_json(stop.best)
        show(True, {"interrupted": True, "evaluated": stop.evaluated, "best": best}, "")


def report(folder: RunArgument, as_json: JsonOption = False) -> None:
    """Draw the report of a finished run, sweep or simulation again, without searching."""
    with reporting_failures(as_json):
        with working("Drawing the report"):
            if (folder / files.SIMULATION).exists():
                path = api.write_simulation_report(folder)
            else:
                load = load_sweep if files.holds_sweep(folder) else load_run
                path = api.write_report(load(folder))
        show(as_json, {"report": path}, f"Wrote {path}")
