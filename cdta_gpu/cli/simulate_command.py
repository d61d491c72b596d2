"""The commands that simulate a whole network."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from cdta_gpu import api
from cdta_gpu.cli import display
from cdta_gpu.cli.common import TilingOption, show
from cdta_gpu.cli.run_commands import SearchFlags, results_line, resumable, with_search_flags
from cdta_gpu.config.loading import load_config
from cdta_gpu.results.folder import MANIFEST
from cdta_gpu.results.records import to_json
from cdta_gpu.results.run_result import load_search
from cdta_gpu.results.system_records import Simulation

OptionalOut = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where the page and the drops go.")
]


ConfigOrRun = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A YAML file, a shipped config, or a run folder.")
]


@partial(with_search_flags, without=("precision", "force"))
def simulate(
    flags: SearchFlags, config: ConfigOrRun, tiling: TilingOption = None, out: OptionalOut = None
) -> None:
    """Compare layouts in a whole network, where every sector has the same one."""
    _show_simulation(api.simulate, flags, config, tiling, out)


@partial(with_search_flags, without=("precision", "force"))
def design(
    flags: SearchFlags, config: ConfigOrRun, tiling: TilingOption = None, out: OptionalOut = None
) -> None:
    """Shape a layout's feed for the best rate within the emission mask."""
    _show_simulation(api.design, flags, config, tiling, out)


def _show_simulation(
    work: Callable[..., Simulation], flags: SearchFlags, config: str, tiling: Any, out: Path | None
) -> None:
    source = load_search(Path(config)).config if (Path(config) / MANIFEST).exists() else config
    with resumable(flags) if out else nullcontext():
        simulation = work(load_config(source, flags.overrides), tiling, out, **flags.options)
    text = display.simulation_text(simulation, flags.verbose)
    if out:
        text += f"\n{results_line(out)}"
    show(flags.as_json, to_json(simulation), f"\n{text}")
