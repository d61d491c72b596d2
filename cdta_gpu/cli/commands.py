"""The commands. Each parses, calls the API and prints."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cdta_gpu import api
from cdta_gpu._version import __version__
from cdta_gpu.channel.files import inspect_channels, write_channels
from cdta_gpu.channel.files.reading import stated_size
from cdta_gpu.cli import display
from cdta_gpu.cli.common import (
    INTERRUPTED,
    ConfigArgument,
    DeviceOption,
    JsonOption,
    SetOption,
    TilingOption,
    reporting_failures,
    show,
    tell,
)
from cdta_gpu.config.loading import load_config, shipped_configs
from cdta_gpu.config.schema import Config
from cdta_gpu.paper.experiments import rerun_paper
from cdta_gpu.paper.tables import markdown
from cdta_gpu.results import folder as files
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_export import export_run
from cdta_gpu.results.run_result import load_run
from cdta_gpu.results.wording import answer
from cdta_gpu.study.candidates import no_tiling_message
from cdta_gpu.support.errors import InputError, NoTilingError
from cdta_gpu.support.resources import shipped_folder
from cdta_gpu.support.storage import write_text
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.workflows.interruption import SearchInterrupted

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_CHANNEL_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")

OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where results go.")]
OutFile = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]
RunArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A finished run folder.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cdta-gpu {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """Choose how an antenna array is cut into sub-arrays, by multi-user MIMO capacity."""


@app.command()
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


@app.command()
def count(config: ConfigArgument, settings: SetOption = None, as_json: JsonOption = False) -> None:
    """Count the tilings without listing them."""
    with reporting_failures(as_json):
        checked = load_config(config, settings or ())
        tilings = api.count(checked)
        show(as_json, {"tilings": tilings}, f"{tilings:,} tilings")
        if not tilings:
            tell([no_tiling_message(checked)])
            raise typer.Exit(NoTilingError.exit_status)


def _named_layouts(config: Config, sources: list[str]) -> tuple[list[str], list[Layout]]:
    names, layouts = [], []
    for source in sources:
        found = api.gather_layouts(config, source)
        names += [source] if len(found) == 1 else [f"{source} {n + 1}" for n in range(len(found))]
        layouts += found
    return names, layouts


def _evaluation_json(evaluation: api.Evaluation, names: list[str]) -> dict[str, Any]:
    pairs = zip(names, evaluation.layouts, strict=True)
    return {
        "layouts": [{"name": name, **to_json(scored)} for name, scored in pairs],
        "baseline": to_json(evaluation.baseline),
        "notes": evaluation.notes,
    }


@app.command()
def evaluate(
    config: ConfigArgument,
    tiling: TilingOption,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score given layouts with the reference."""
    with reporting_failures(as_json):
        checked = load_config(config, settings or ())
        names, layouts = _named_layouts(checked, tiling)
        evaluation = api.evaluate(checked, layouts)
        tell(evaluation.notes)
        show(
            as_json, _evaluation_json(evaluation, names), display.evaluation_text(evaluation, names)
        )


@app.command()
def compare(
    configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="The scenarios.")],
    tiling: TilingOption,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Score given layouts in each of several scenarios."""
    with reporting_failures(as_json):
        checked = {config: load_config(config, settings or ()) for config in configs}
        names, layouts = _named_layouts(checked[configs[0]], tiling)
        results = api.compare(checked, layouts)
        tell(f"{name}: {note}" for name, result in results.items() for note in result.notes)
        content = {name: _evaluation_json(result, names) for name, result in results.items()}
        show(as_json, {"scenarios": content}, display.comparison_text(results, names))


@app.command()
def channels(
    config: ConfigArgument, out: OutFile, settings: SetOption = None, as_json: JsonOption = False
) -> None:
    """Write the config's channels as a canonical .npz file."""
    with reporting_failures(as_json):
        if out.suffix.lower() != ".npz":
            raise InputError(f"The canonical channel file is an .npz. Name it {out.stem}.npz.")
        checked = load_config(config, settings or ())
        sources = [getattr(scenario.channel, "file", None) for scenario in checked.all_scenarios()]
        if out.exists() and any(
            source and source.exists() and out.samefile(source) for source in sources
        ):
            raise InputError(f"{out} is the file being read. Choose another name with --out.")
        loaded = api.load_channels(checked)
        tell(loaded.notes)
        write_channels(out, loaded)
        shape = loaded.channels.shape
        show(as_json, {"file": out, "shape": shape}, f"Wrote channels of shape {shape} to {out}")


@app.command()
def inspect(
    source: Annotated[str, typer.Argument(metavar="CONFIG", help="A config, or a channel file.")],
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show how the channels were understood, and what they are like."""
    with reporting_failures(as_json):
        config: Any = source
        if Path(source).suffix.lower() in _CHANNEL_SUFFIXES:
            sized = any(text.lower().startswith("array") for text in settings or ())
            config = {
                "array": {} if sized else stated_size(Path(source)),
                "channel": {"file": source},
            }
        inspection = inspect_channels(api.load_channels(load_config(config, settings or ())))
        show(as_json, asdict(inspection), inspection.describe())


@app.command()
def report(folder: RunArgument, as_json: JsonOption = False) -> None:
    """Draw a finished run's report again, without searching."""
    with reporting_failures(as_json):
        path = api.write_report(load_run(folder))
        show(as_json, {"report": path}, f"Wrote {path}")


@app.command()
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
        paths, notes = export_run(load_run(folder), out, rank, index, frequency_hz)
        tell(notes)
        show(as_json, {"files": paths}, f"Wrote {' and '.join(map(str, paths))}")


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The config to write.")] = Path("cdta.yaml"),
    as_json: JsonOption = False,
) -> None:
    """Write a commented config to start from."""
    with reporting_failures(as_json):
        if file.exists():
            raise InputError(f"{file} exists already. Give another name: cdta init NAME.yaml.")
        write_text(file, (shipped_folder("configs") / "starter.yaml").read_text("utf-8"))
        show(as_json, {"file": file}, f"Wrote {file}. Next: cdta run {file} --out runs/first")


@app.command()
def configs(as_json: JsonOption = False) -> None:
    """List the shipped configs."""
    titles = {
        name: load_config(shipped_folder("configs") / f"{name}.yaml").title
        for name in shipped_configs()
    }
    show(as_json, {"configs": titles}, "\n".join(f"{name:<22}{x}" for name, x in titles.items()))


@app.command()
def paper(
    out: OutFolder,
    fit_noise: Annotated[bool, typer.Option(help="Match the paper's baseline rates.")] = True,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Rerun the paper's eight searches, and set its Tables II to IV beside ours."""
    with reporting_failures(as_json):
        rerun = rerun_paper(out, fit_noise, settings or [], progress=True)
        files.write_json(out / "tables.json", asdict(rerun))
        write_text(out / "tables.md", markdown(rerun))
        show(as_json, asdict(rerun), markdown(rerun))


@app.command()
def doctor(device: DeviceOption = None, as_json: JsonOption = False) -> None:
    """List devices and backends, check each against the reference, and time it."""
    with reporting_failures(as_json):
        from cdta_gpu.backends.doctor import diagnose

        diagnosis = diagnose(device)
        show(as_json, asdict(diagnosis), diagnosis.describe())
        raise typer.Exit(0 if diagnosis.ok else 1)
