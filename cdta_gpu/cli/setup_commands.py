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
from cdta_gpu.paper.markdown import markdown, titled
from cdta_gpu.paper.readings import Reading
from cdta_gpu.paper.records import TABLES, load_rerun
from cdta_gpu.results.stored_files import write_json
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
        write_text(file, (shipped_folder("configs") / "urban.yaml").read_text("utf-8"))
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
    precoder: Annotated[
        Reading,
        typer.Option(
            case_sensitive=False,
            help="zf fits the noise to the paper's baselines. truncated fits one cutoff instead.",
        ),
    ] = Reading.ZF,
    fit_noise: Annotated[
        bool, typer.Option(help="Under zf, match the paper's baseline rates.")
    ] = True,
    compare: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="An earlier rerun, to show in the table and figure too."),
    ] = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun the paper's eight searches, and set its Tables II to IV beside ours."""
    with reporting_failures(as_json):
        earlier = [load_rerun(compare)] if compare else []
        with working("Rerunning the paper"):
            from cdta_gpu.paper.figure import write_figure

            rerun = rerun_paper(out, precoder, fit_noise, settings or [], progress=True)
            columns = titled([*earlier, rerun])
            write_json(out / TABLES, asdict(rerun))
            write_text(out / "tables.md", markdown(columns))
            write_figure(out / "gains.png", columns)
        show(as_json, asdict(rerun), markdown(columns))


def doctor(device: DeviceOption = None, as_json: JsonOption = False) -> None:
    """List devices and backends, check each against the reference, and time it."""
    with reporting_failures(as_json):
        with working("Checking the backends"):
            from cdta_gpu.backends.doctor import diagnose
            from cdta_gpu.system.doctor_check import with_simulation_check

            diagnosis = with_simulation_check(diagnose(device), device)
        show(as_json, asdict(diagnosis), diagnosis.describe())
        raise typer.Exit(0 if diagnosis.ok else 1)
