"""The command that runs a sweep."""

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
    print_notes,
    reporting_failures,
    show,
)
from cdta_gpu.cli.run_commands import (
    BackendOption,
    ClusterOption,
    ForceOption,
    NoReportOption,
    PrecisionOption,
    ThreadsOption,
    quieten_dask,
    results_line,
    run_overrides,
)
from cdta_gpu.report.sweep_wording import TABLE_CAPTION, points_table
from cdta_gpu.results.sweep_result import SweepResult
from cdta_gpu.support.errors import NoTilingError

VaryOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=V1,V2", help="A setting and its values; may be repeated."),
]


def sweep(
    config: ConfigArgument,
    out: OutFolder,
    vary: VaryOption = None,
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
    """Search at every combination of some settings, or go on with the sweep that DIR holds."""
    flags = {"backend": backend, "precision": precision, "device": device, "threads": threads}
    quieten_dask(cluster)
    with reporting_failures(as_json):
        try:
            result = api.sweep(
                config,
                out,
                vary=vary or (),
                overrides=run_overrides(settings, force, flags),
                cluster=cluster,
                report=not no_report,
                progress=True,
            )
        except KeyboardInterrupt:
            print_notes(["\nStopped. Run the same command again to go on."])
            if as_json:
                show(True, {"interrupted": True}, "")
            raise typer.Exit(INTERRUPTED) from None
        show(as_json, result.summary, f"\n{_text(result)}\n{results_line(out)}")
        if not any(point.best for point in result.points):
            raise typer.Exit(NoTilingError.exit_status)


def _text(result: SweepResult) -> str:
    header, rows = points_table(result.points, result.differences)
    lines = [*display.table([header, *rows]), TABLE_CAPTION, ""]
    for paragraph in (result.finding, *result.summary["notes"]):
        lines += display.wrapped(paragraph)
    return "\n".join(lines)
