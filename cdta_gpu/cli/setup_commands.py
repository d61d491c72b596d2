"""The commands for a first use: a config to start from, and checks of the installation."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from cdta_gpu.cli.common import (
    DeviceOption,
    JsonOption,
    OutFolder,
    SetOption,
    reporting_failures,
    show,
    working,
)
from cdta_gpu.config.loading import load_config, shipped_configs
from cdta_gpu.paper.experiments import rerun_paper
from cdta_gpu.paper.markdown import markdown
from cdta_gpu.results import folder as files
from cdta_gpu.support.errors import InputError
from cdta_gpu.support.folders import shipped_folder
from cdta_gpu.support.storage import write_text


def init(
    file: Annotated[Path, typer.Argument(help="The config to write.")] = Path("cdta.yaml"),
    as_json: JsonOption = False,
) -> None:
    """Write a commented config to start from."""
    with reporting_failures(as_json):
        if file.exists():
            raise InputError(f"{file} exists already. Give another name: cdta init NAME.yaml.")
        write_text(file, (shipped_folder("configs") / "network.yaml").read_text("utf-8"))
        show(as_json, {"file": file}, f"Wrote {file}. Next: cdta run {file} --out runs/first")


def configs(as_json: JsonOption = False) -> None:
    """List the shipped configs."""
    titles = {
        name: load_config(shipped_folder("configs") / f"{name}.yaml").title
        for name in shipped_configs()
    }
    show(as_json, {"configs": titles}, "\n".join(f"{name:<22}{x}" for name, x in titles.items()))


def paper(
    out: OutFolder,
    fit_noise: Annotated[bool, typer.Option(help="Match the paper's baseline rates.")] = True,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun the paper's eight searches, and set its Tables II to IV beside ours."""
    with reporting_failures(as_json):
        with working("Rerunning the paper"):
            rerun = rerun_paper(out, fit_noise, settings or [], progress=True)
        files.write_json(out / "tables.json", asdict(rerun))
        write_text(out / "tables.md", markdown(rerun))
        show(as_json, asdict(rerun), markdown(rerun))


def doctor(device: DeviceOption = None, as_json: JsonOption = False) -> None:
    """List devices and backends, check each against the reference, and time it."""
    with reporting_failures(as_json):
        with working("Checking the backends"):
            from cdta_gpu.backends.doctor import diagnose

            diagnosis = diagnose(device)
        show(as_json, asdict(diagnosis), diagnosis.describe())
        raise typer.Exit(0 if diagnosis.ok else 1)
