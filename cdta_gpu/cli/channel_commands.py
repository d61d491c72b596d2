"""The commands that write and describe channels."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from cdta_gpu import api
from cdta_gpu.channel.files.canonical import write_channels
from cdta_gpu.channel.files.inspection import inspect_channels
from cdta_gpu.channel.files.reading import stated_size
from cdta_gpu.channel.files.series import files_of
from cdta_gpu.channel.files.settings import SUFFIXES
from cdta_gpu.cli.common import (
    ConfigArgument,
    JsonOption,
    SetOption,
    print_notes,
    reporting_failures,
    show,
    working,
)
from cdta_gpu.config.loading import load_config
from cdta_gpu.config.schema import Config
from cdta_gpu.support.errors import InputError

OutFile = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]


def channels(
    config: ConfigArgument,
    out: OutFile,
    every_link: Annotated[
        bool,
        typer.Option(
            "--every-link", help="Write a whole network, from every sector to every user."
        ),
    ] = False,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the config's channels as a canonical .npz file."""
    with reporting_failures(as_json):
        if out.suffix.lower() != ".npz":
            raise InputError(f"The canonical channel file is an .npz. Name it {out.stem}.npz.")
        checked = load_config(config, settings or ())
        sources = [getattr(scenario.channel, "file", None) for scenario in checked.all_scenarios()]
        if out.exists() and any(
            file.exists() and out.samefile(file)
            for source in filter(None, sources)
            for file in files_of(source) or [source]
        ):
            raise InputError(f"{out} is the file being read. Choose another name with --out.")
        if every_link:
            with working("Writing the channels"):
                from cdta_gpu.workflows.simulate import write_every_link

                shape = write_every_link(checked, out)
        else:
            with working("Loading the channels"):
                loaded, notes = api.channels_and_notes(checked)
            print_notes(notes)
            with working("Writing the channels"):
                write_channels(out, loaded)
            shape = loaded.channels.shape
        show(as_json, {"file": out, "shape": shape}, f"Wrote channels of shape {shape} to {out}")


def inspect(
    source: Annotated[str, typer.Argument(metavar="CONFIG", help="A config, or a channel file.")],
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show how the channels were understood, and what they are like."""
    with reporting_failures(as_json):
        with working("Inspecting the channels"):
            loaded, notes = api.channels_and_notes(_config_of(source, settings or []))
            inspection = inspect_channels(replace(loaded, notes=notes))
        show(as_json, asdict(inspection), inspection.describe())


def _config_of(source: str, settings: list[str]) -> Config:
    if Path(source).suffix.lower() not in SUFFIXES:
        return load_config(source, settings)
    sized = any(text.lower().startswith("array") for text in settings)
    array = {} if sized else stated_size(Path(source))
    return load_config({"array": array, "channel": {"file": source}}, settings)
