"""Starts JAX and finds its devices. Only in a process of our own is JAX configured on the way."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cdta_gpu.backends.gpu.nvidia import Gpu, one_line
from cdta_gpu.support.folders import cache_root

may_configure = False
"""Whether the process is ours; see `registry.share_gpu_memory`."""

_plugin_errors: list[str] = []
"""Why JAX's plug-ins did not start. JAX reports that only once, in its log."""


def find(gpu: Gpu | None) -> Any:
    """JAX's handle on the GPU, or on the CPU for None. Raises RuntimeError if JAX cannot use it."""
    import jax

    if may_configure:
        _configure(gpu)
    with _log_kept():
        if gpu is None:
            return jax.local_devices(backend="cpu")[0]
        try:
            devices = jax.local_devices(backend="cuda")
        except RuntimeError as error:
            raise RuntimeError(_plugin_errors[0] if _plugin_errors else error) from error
    for device in devices:
        if device.local_hardware_id == gpu.index:
            return device
    raise RuntimeError(f"JAX was started without device {gpu.index}")


@cache
def _configure(gpu: Gpu | None) -> None:
    import jax

    config = jax.config
    if gpu is None and not config.values["jax_platforms"]:
        config.update("jax_platforms", "cpu")
    if gpu and config.values["jax_cuda_visible_devices"] == "all":
        config.update("jax_cuda_visible_devices", str(gpu.index))
    if config.values["jax_compilation_cache_dir"] is None:
        root = cache_root()
        with suppress(OSError):  # where nothing is writable, each run compiles
            (folder := Path(root, "jax")).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            config.update("jax_compilation_cache_dir", str(folder))
            config.update("jax_persistent_cache_min_compile_time_secs", 0)


@contextmanager
def _log_kept() -> Iterator[None]:
    """JAX logs a traceback for a plug-in that finds no driver. We give cause and remedy instead."""

    def keep(record: logging.LogRecord) -> bool:
        if record.exc_info and record.exc_info[1]:
            _plugin_errors.append(one_line(record.exc_info[1]))
        return record.levelno < logging.WARNING

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
