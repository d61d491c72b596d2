"""Capacity-driven design of tiled antenna arrays. These names are the whole public interface."""

from cdta_gpu._version import __version__
from cdta_gpu.api import Evaluation, compare, count, evaluate, load_channels, run, write_report
from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files import from_array, from_sionna
from cdta_gpu.config.loading import load_config
from cdta_gpu.config.schema import Config
from cdta_gpu.results.records import ScoredLayout, Validation
from cdta_gpu.results.run_result import RunResult, load_run
from cdta_gpu.support.errors import AccuracyError, CdtaError, InputError, NoTilingError
from cdta_gpu.tiling.layout import Layout
from cdta_gpu.workflows.interruption import SearchInterrupted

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
    "Validation",
    "__version__",
    "compare",
    "count",
    "evaluate",
    "from_array",
    "from_sionna",
    "load_channels",
    "load_config",
    "load_run",
    "run",
    "write_report",
]
