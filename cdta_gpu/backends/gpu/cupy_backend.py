"""The CuPy backend: the host code of the fused CUDA kernel in `kernels/zero_forcing.cu`."""

from contextlib import suppress
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.gpu.conditioning import ScaledTable
from cdta_gpu.backends.gpu.cuda_plan import KernelPlan, kernel_source, plan_passes
from cdta_gpu.backends.gpu.device_backend import BATCHES_IN_FLIGHT, DeviceBackend, Launch, fit_batch
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.gpu.reduction import DeviceArray, Solved, summarise
from cdta_gpu.link.problem import Problem

_MAX_WORK = 2**33
"""Σ streams² × ports over a launch, kept small for Ctrl-C and for a display's watchdog."""

_MAX_MATRICES = 2**20
_NULL = np.uint64(0)
"""CuPy passes a NumPy scalar as its bytes, which makes this a null pointer."""

_BYTES_PER_MATRIX = 24
_BYTES_PER_LEVEL = 48
"""The level, its rate, and the copies and keys that sorting takes."""


class _Pass(NamedTuple):
    """A compiled kernel with the table in its arithmetic."""

    plan: KernelPlan
    kernel: Any
    columns: DeviceArray
    log_snr: DeviceArray


class CupyBackend(DeviceBackend):
    """Batches alternate between two CUDA streams, so that fetching one never waits for the next.

    CuPy's current device and stream belong to the calling thread, so every method sets its own.
    """

    name = "cupy"

    def __init__(self, problem: Problem, arithmetic: Arithmetic, gpu: Gpu) -> None:
        import cupy

        self._cupy = cupy
        self._gpu = gpu
        self.device = gpu.label
        super().__init__(problem, arithmetic)

    def _prepare(self, table: ScaledTable) -> int:
        cupy, problem = self._cupy, self.problem
        with cupy.cuda.Device(self._gpu.index) as device:
            shared_limit = device.attributes["MaxSharedMemoryPerBlockOptin"]
            plans = plan_passes(problem, self.arithmetic, shared_limit)
            self._passes = [self._load(plan, table) for plan in plans]
            device.synchronize()  # the uploads must end before another stream reads them
            streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(BATCHES_IN_FLIGHT)]
            self._streams = cycle(streams)
            free = device.mem_info[0] + cupy.get_default_memory_pool().free_bytes()

        matrices = min(_MAX_MATRICES, _MAX_WORK // (problem.streams * plans[0].entries))
        each = _BYTES_PER_MATRIX + problem.needs_streams * problem.streams * _BYTES_PER_LEVEL
        return fit_batch(free, problem.drops * each + 4 * problem.tiles, matrices // problem.drops)

    def _load(self, plan: KernelPlan, table: ScaledTable) -> _Pass:
        cupy = self._cupy
        kernel = cupy.RawKernel(kernel_source(), plan.name, options=plan.options)
        kernel.compile()
        if plan.shared_bytes:  # more than 48 KiB has to be asked for
            kernel.max_dynamic_shared_size_bytes = plan.shared_bytes
        columns = cupy.asarray(table.columns.astype(plan.complex, copy=False), blocking=True)
        log_snr = cupy.asarray(table.log_snr.astype(plan.real), blocking=True)
        return _Pass(plan, kernel, columns, log_snr)

    def _launch(self, indices: np.ndarray) -> Launch:
        cupy, problem = self._cupy, self.problem
        shape, stored = (len(indices), problem.drops), np.dtype(self.arithmetic)
        stream = next(self._streams)
        with cupy.cuda.Device(self._gpu.index), stream:
            on_device = cupy.asarray(indices, blocking=True)
            levels = (
                cupy.empty((*shape, problem.streams), stored) if problem.needs_streams else None
            )
            solved = Solved(
                sum_rate=cupy.empty(shape, stored),
                lowest_level=cupy.empty(shape, stored),
                doubtful=cupy.empty(shape, np.bool_),
                levels=levels,
            )
            for number, each in enumerate(self._passes):
                self._run(each, on_device, solved, only_doubtful=number > 0)
            return Launch(summarise(cupy, self._statistics, solved), solved, stream)

    def _run(self, each: _Pass, indices: DeviceArray, solved: Solved, only_doubtful: bool) -> None:
        plan, (tilings, drops) = each.plan, solved.doubtful.shape
        blocks = plan.blocks(tilings * drops)
        workspace = _NULL
        if plan.needs_workspace:
            workspace = self._cupy.empty((blocks, plan.entries), plan.complex)
        arguments = (  # KERNEL_PARAMETERS in the source
            each.columns,
            each.log_snr,
            indices,
            solved.sum_rate,
            solved.lowest_level,
            solved.doubtful,
            _NULL if solved.levels is None else solved.levels,
            workspace,
            np.int32(tilings),
            np.int32(drops),
            np.int32(each.columns.shape[1]),
            np.int32(only_doubtful),
            plan.limit,
        )
        each.kernel((blocks,), (plan.threads,), arguments, shared_mem=plan.shared_bytes)

    def _fetch(self, launch: Launch, array: DeviceArray) -> np.ndarray:
        with self._cupy.cuda.Device(self._gpu.index), launch.stream:
            return array.get()

    def close(self) -> None:
        # After a fault every CUDA call fails, and that must not hide the first error.
        with suppress(RuntimeError), self._cupy.cuda.Device(self._gpu.index) as device:
            device.synchronize()  # an interrupted search leaves a batch running on the table
            self._passes = []
            self._cupy.get_default_memory_pool().free_all_blocks()
