"""The options and the handling of failures that all commands share."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from cdta_gpu.cli import INTERRUPTED
from cdta_gpu.support.errors import CdtaError
from cdta_gpu.support.monitor import terminal_monitor
from cdta_gpu.support.text import printable

ConfigArgument = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A YAML file, or the name of a shipped config.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Overrides a setting; may be repeated."),
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on standard output, and nothing else.")
]
TilingOption = Annotated[
    list[str] | None,
    typer.Option(
        "--tiling",
        metavar="FILE",
        help="Layouts as CSV, JSON, text or .mat, or a run folder; may be repeated.",
    ),
]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where results go.")]
DeviceOption = Annotated[int | None, typer.Option(help="The GPU's number in `cdta doctor`.")]


def show(as_json: bool, content: dict[str, Any], text: str) -> None:
    print(
        json.dumps(content, allow_nan=False, default=str)
        if as_json
        else printable(text, keep_lines=True)
    )


def print_notes(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line, keep_lines=True), file=sys.stderr)


def working(label: str) -> AbstractContextManager[None]:
    """Shows that the command is busy. Nothing may be printed meanwhile."""
    return terminal_monitor().phase(label)


@contextmanager
def reporting_failures(as_json: bool) -> Iterator[None]:
    """Turns a failure into one message and an exit status."""
    try:
        yield
        return
    except BrokenPipeError:
        raise
    except CdtaError as error:
        message, status = str(error), error.exit_status
    except MemoryError:
        message, status = "The machine ran out of memory. Use fewer drops, shapes or users.", 1
    except OSError as error:
        place = f" {error.filename}" if error.filename else ""
        message, status = f"Cannot use{place or ' a file'}: {error.strerror or error}.", 1
    except KeyboardInterrupt:
        message, status = "Stopped.", INTERRUPTED
    print_notes([message if status == INTERRUPTED else f"Error: {message}"])
    if as_json:
        print(json.dumps({"error": message}))
    raise typer.Exit(status)
