"""Capacity-driven design of tiled antenna arrays. These names are the whole public interface.

They are imported on first use, so that the command can catch Ctrl-C from its first moment.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cdta_gpu._version import __version__
    from cdta_gpu.api import (
        Evaluation,
        compare,
        count,
        design,
        evaluate,
        export,
        load_channels,
        run,
        simulate,
        sweep,
        write_report,
    )
    from cdta_gpu.channel.channel_set import ChannelSet
    from cdta_gpu.channel.files.reading import from_array, from_sionna
    from cdta_gpu.config.loading import load_config
    from cdta_gpu.config.schema import Config
    from cdta_gpu.results.records import ScoredLayout, Validation
    from cdta_gpu.results.run_result import RunResult, load_run
    from cdta_gpu.results.sweep_result import SweepResult, load_sweep
    from cdta_gpu.results.system_records import Simulation
    from cdta_gpu.support.errors import AccuracyError, CdtaError, InputError, NoTilingError
    from cdta_gpu.tiling.layout import Layout
    from cdta_gpu.workflows.run import SearchInterrupted

__all__ = [
    "AccuracyError",
    "CdtaError",
    "ChannelSet",
    "Config",
    "Evaluation",
    "InputError",
    "Layout",
    "NoTilingError",
    "RunResult",
    "ScoredLayout",
    "SearchInterrupted",
    "Simulation",
    "SweepResult",
    "Validation",
    "__version__",
    "compare",
    "count",
    "design",
    "evaluate",
    "export",
    "from_array",
    "from_sionna",
    "load_channels",
    "load_config",
    "load_run",
    "load_sweep",
    "run",
    "simulate",
    "sweep",
    "write_report",
]

_HOMES = {
    "_version": ["__version__"],
    "channel.channel_set": ["ChannelSet"],
    "channel.files.reading": ["from_array", "from_sionna"],
    "config.loading": ["load_config"],
    "config.schema": ["Config"],
    "results.records": ["ScoredLayout", "Validation"],
    "results.run_result": ["RunResult", "load_run"],
    "results.sweep_result": ["SweepResult", "load_sweep"],
    "support.errors": ["AccuracyError", "CdtaError", "InputError", "NoTilingError"],
    "tiling.layout": ["Layout"],
    "workflows.run": ["SearchInterrupted"],
}
"""The modules of those that are not in `api`."""


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # a type checker would take any misspelled name for one of these

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names), "api")
        return getattr(import_module(f"{__name__}.{home}"), name)
