"""The list of commands. Each parses, calls the API and prints."""

from typing import Annotated

import typer

from cdta_gpu._version import __version__
from cdta_gpu.cli.channel_commands import channels, inspect
from cdta_gpu.cli.export_command import export
from cdta_gpu.cli.layout_commands import compare, count, evaluate
from cdta_gpu.cli.run_commands import report, run, sweep
from cdta_gpu.cli.setup_commands import configs, doctor, init, paper
from cdta_gpu.cli.simulate_command import design, simulate

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _command in (
    *(run, sweep, simulate, design, count, evaluate, compare, channels, inspect, report, export),
    *(init, configs, paper, doctor),
):
    app.command()(_command)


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
