"""The JAX backend, on a CUDA device if JAX has one and on the CPU otherwise."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.gpu.conditioning import ScaledTable
from cdta_gpu.backends.gpu.device_backend import DeviceBackend, Launch, fit_batch
from cdta_gpu.backends.gpu.jax_kernel import Tables, score_batch
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.gpu.reduction import DeviceArray
from cdta_gpu.link.problem import Problem

# Every batch is padded to one size, so a larger one would waste time on a local search's few
# hundred tilings. Work is counted as streams² × ports for each matrix.
_GPU_WORK, _GPU_TILINGS = 2**31, 1024
_CPU_WORK, _CPU_TILINGS = 2**26, 64

_CPU_CHUNK_BYTES = 2**19
_COPIES_OF_H = 6
"""H, its factors, the identity, the inverse, and the changes of layout between them."""

_CPU_LOCK = threading.Lock()


def cuda_device(gpu: Gpu) -> Any:
    """JAX's handle on the GPU. Raises RuntimeError if JAX cannot use it."""
    for device in jax.local_devices(backend="cuda"):
        if device.local_hardware_id == gpu.index:
            return device
    raise RuntimeError(f"JAX was started without device {gpu.index}")


class JaxBackend(DeviceBackend):
    """One jitted kernel, vmapped over tilings × drops and compiled for one batch size."""

    name = "jax"

    def __init__(
        self, problem: Problem, arithmetic: Arithmetic = "float64", gpu: Gpu | None = None
    ) -> None:
        self._gpu = gpu
        self.device = gpu.label if gpu else "CPU"
        super().__init__(problem, arithmetic)

    def _prepare(self, table: ScaledTable) -> int:
        problem = self.problem
        self._device = cuda_device(self._gpu) if self._gpu else jax.local_devices(backend="cpu")[0]
        with _own_settings():
            working = precise = jax.device_put(table.columns, self._device)
            if self.arithmetic == "float32":
                working = jax.device_put(table.columns.astype(np.complex64), self._device)
            tables = Tables(working, precise, jax.device_put(table.log_snr, self._device))
            self._tables = jax.block_until_ready(tables)

        entries = problem.streams * problem.tiles * problem.tx_polarisations
        matrix_bytes = entries * working.dtype.itemsize
        work, tilings = (_GPU_WORK, _GPU_TILINGS) if self._gpu else (_CPU_WORK, _CPU_TILINGS)
        size = max(1, min(tilings, work // (problem.drops * problem.streams * entries)))
        memory = self._device.memory_stats() or {}
        if memory.get("bytes_limit"):
            free = memory["bytes_limit"] - memory["bytes_in_use"]
            size = fit_batch(free, problem.drops * matrix_bytes * _COPIES_OF_H, size)
        self._chunk = None if self._gpu else max(1, _CPU_CHUNK_BYTES // matrix_bytes)
        return size

    def _launch(self, indices: np.ndarray) -> Launch:
        padding = max(0, self.batch_size - len(indices))
        padded = np.pad(indices, ((0, padding), (0, 0)), mode="edge")
        with _own_settings(), nullcontext() if self._gpu else _turn_on_cpu():
            batch = jax.device_put((padded, np.int32(len(indices))), self._device)
            summary, solved = score_batch(self._tables, *batch, self._statistics, self._chunk)
            summary.copy_to_host_async()
            if not self._gpu:
                summary.block_until_ready()
        return Launch(summary, solved)

    def _fetch(self, launch: Launch, array: DeviceArray) -> np.ndarray:
        with _own_settings():
            return jax.device_get(array)

    def close(self) -> None:
        for array in self._tables:
            if not array.is_deleted():
                array.delete()


@contextmanager
def _turn_on_cpu() -> Iterator[None]:
    """Lets one batch run at a time in the whole process, with BLAS on one thread.

    Each of JAX's LAPACK calls holds a thread of XLA's pool while it waits for the others, so
    several at once can deadlock. And on matrices this small, BLAS threads only spin.
    """
    with _CPU_LOCK, _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (JAX calls SciPy's BLAS, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def _own_settings() -> Iterator[None]:
    """The settings that the kernel needs, for this thread and this block only."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
    ):
        yield
