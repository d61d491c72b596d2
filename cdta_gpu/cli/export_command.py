"""The command that hands a design over to other tools."""

from pathlib import Path
from typing import Annotated

import typer

from cdta_gpu.cli.common import JsonOption, print_notes, reporting_failures, show, working
from cdta_gpu.results.export_choice import ExportRequest, export_result
from cdta_gpu.support.errors import InputError


def export(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, a simulation or a design.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A .csv, .json or .mat.")],
    rank: Annotated[int | None, typer.Option(help="Which leader; by default the winner.")] = None,
    index: Annotated[int | None, typer.Option(help="Any tiling, by its index.")] = None,
    name: Annotated[str | None, typer.Option(help="A simulated design, by its name.")] = None,
    frequency_hz: Annotated[
        float | None, typer.Option(help="The carrier, for a channel file.")
    ] = None,
    recommendation: Annotated[
        bool, typer.Option("--recommendation", help="The recommended design.")
    ] = False,
    baseline: Annotated[bool, typer.Option("--baseline", help="The baseline.")] = False,
    beam: Annotated[
        str | None,
        typer.Option(
            metavar="AZ,EL", help="Write this beam's excitations: .csv for HFSS, .bas for CST."
        ),
    ] = None,
    port_name: Annotated[
        str | None, typer.Option(help="The beam's port names, such as 'P{row}_{column}'.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Write a design with its element positions and feed, or a beam's excitations."""
    with reporting_failures(as_json):
        request = ExportRequest(
            rank=rank,
            index=index,
            name=name,
            recommendation=recommendation,
            baseline=baseline,
            frequency_hz=frequency_hz,
            beam_deg=None if beam is None else _direction_deg(beam),
            port_name=port_name,
        )
        with working("Exporting"):
            paths, notes = export_result(folder, out, request)
        print_notes(notes)
        show(as_json, {"files": paths}, f"Wrote {' and '.join(map(str, paths))}")


def _direction_deg(text: str) -> tuple[float, float]:
    try:
        azimuth_deg, elevation_deg = map(float, text.replace("−", "-").split(","))
    except ValueError:
        raise InputError(
            f"Give --beam as azimuth,elevation in degrees, such as 30,-5, and not {text!r}."
        ) from None
    return azimuth_deg, elevation_deg
