"""The CuPy backend: the host code of the fused CUDA kernels in `kernels/`."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import wraps
from itertools import cycle
from typing import Any, TypeVar, cast

import numpy as np

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.gpu.cuda_plan import (
    ByBlock,
    ByGroup,
    ByLink,
    KernelPlan,
    TileSums,
    kernel_source,
    plan_passes,
)
from cdta_gpu.backends.gpu.device_backend import BATCHES_IN_FLIGHT, DeviceBackend, Launch, Limits
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.gpu.open_device import OpenDevice
from cdta_gpu.backends.gpu.reduction import OrderStatistics, Solved, summarise
from cdta_gpu.backends.grouping import MAX_FLIPS, GroupBatch
from cdta_gpu.backends.scaling import ZF_FEATURES, AnyArray, Rows, link_levels, zf_gains
from cdta_gpu.link.problem import Problem

Method = TypeVar("Method", bound=Callable[..., Any])

_MAX_WORK = 2**32
"""Σ streams² × ports over a launch's heads, kept small for Ctrl-C and for a display's watchdog."""

_MAX_EVALUATIONS = 2**21
_NULL = np.uint64(0)
"""CuPy passes a NumPy scalar as its bytes, which makes this a null pointer."""

_own = threading.local()
"""Only a device's own thread holds its `streams`, so they are destroyed as that thread ends.

On any other thread GPU 0 may be current, and destroying a stream would open it.
"""


def _on_own_thread(method: Method) -> Method:
    """CuPy's current device belongs to the thread, and starts as GPU 0.

    To select ours and then put the caller's back would open GPU 0, which may be full or reserved.
    So every call to CuPy is made on a thread that only ever selects our device.
    """

    @wraps(method)
    def call(self: "CupyBackend", *arguments: Any) -> Any:
        return self._open.thread.submit(method, self, *arguments).result()

    return cast(Method, call)


class CudaDevice(OpenDevice):
    """Also shares the thread that calls CuPy, that thread's streams, and the compiled kernels."""

    def __init__(self, gpu: Gpu, room_bytes: int = 0) -> None:
        import cupy

        super().__init__(gpu, room_bytes)
        self.cupy, self.index, self.thread = cupy, gpu.index, ThreadPoolExecutor(1, "cdta-cupy")
        self.kernels: dict[KernelPlan | TileSums, Any] = {}
        self.is_selected = False

    def close(self) -> None:
        super().close()
        if self.is_selected:
            with suppress(RuntimeError):  # as in `CupyBackend.close`
                self.thread.submit(self._free).result()
        self.thread.shutdown()

    def _free(self) -> None:
        self.cupy.get_default_memory_pool().free_all_blocks()


class CupyBackend(DeviceBackend):
    """Each batch in flight has a CUDA stream, so that fetching one never waits for the next."""

    name = "cupy"
    link_features = ZF_FEATURES | {"rzf", "greedy", "csi_error_db"}
    device_class = CudaDevice

    def __init__(
        self,
        problem: Problem,
        arithmetic: Arithmetic,
        gpu: Gpu,
        max_flips: int = MAX_FLIPS,
        shared: CudaDevice | None = None,
    ) -> None:
        self._open, self._is_shared = shared or CudaDevice(gpu), shared is not None
        self._cupy = self._open.cupy
        self._next_streams = cycle(range(BATCHES_IN_FLIGHT))
        self.device = gpu.label
        super().__init__(problem, arithmetic, max_flips)

    @_on_own_thread
    def _prepare(self, max_flips: int) -> Limits:
        cupy, problem = self._cupy, self.problem
        self._device = device = cupy.cuda.Device(self._open.index)
        if not self._open.is_selected:
            device.use()
            _own.streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(BATCHES_IN_FLIGHT)]
            self._open.is_selected = True
        rows, levels = zf_gains(problem) if self._is_plain_zf else link_levels(problem)
        any_off = not rows.scale.all()
        shared_limit = device.attributes["MaxSharedMemoryPerBlockOptin"]
        self._plans = plan_passes(problem, self.arithmetic, max_flips, any_off, shared_limit)
        self._tables = self._form_tables(rows, [self._upload(x, x.dtype) for x in levels])

        first = self._plans[0]
        work = first.cost * problem.streams**2 * first.ports * problem.drops
        return Limits(
            flips=first.flips if isinstance(first, ByGroup) else 0,
            groups=max(1, _MAX_WORK // work),
            evaluations=_MAX_EVALUATIONS,
            free_bytes=device.mem_info[0] + cupy.get_default_memory_pool().free_bytes(),
        )

    def _form_tables(self, rows: Rows, levels: list[AnyArray]) -> dict[np.dtype, list[AnyArray]]:
        """A kernel's first arguments, by its type."""
        problem = self.problem
        channels, drops = self._open.channels(problem, lambda x: self._upload(x, x.real.dtype))
        first, elements, weights = problem.sparse_feeds
        shape = problem.drops, len(problem.feeds), problem.tx_polarisations, problem.streams
        arguments = (
            *(self._upload(x, "i4") for x in (drops, rows.stream)),
            self._upload(rows.scale, float),
            *(self._upload(x, "i4") for x in (first, elements)),
            self._upload(weights, float),
            *map(np.int32, (*shape, problem.channels.shape[-1])),
        )

        def summed(given: AnyArray, kind: np.dtype) -> AnyArray:
            columns, plan = self._cupy.empty(shape, kind), TileSums(given.dtype, kind)
            launch = (plan.blocks(columns.size),), (plan.threads,), (columns, given, *arguments)
            self._kernel(plan)(*launch, shared_mem=0)
            return columns

        tables = {}
        for kind in {plan.complex for plan in self._plans}:
            sums = [summed(x, kind) for x in channels]
            tables[kind] = [*(sums if self._is_plain_zf else (sums[0], sums[-1])), *levels]
        self._device.synchronize()  # the sums must end before another stream reads them
        return tables

    def _upload(self, values: np.ndarray, kind: Any) -> AnyArray:
        """Complex values go as pairs of real numbers."""
        values = values.view(kind) if np.iscomplexobj(values) else values
        return self._cupy.asarray(np.ascontiguousarray(values, kind), blocking=True)

    def _passes(self, batch: GroupBatch) -> list[KernelPlan]:
        return [plan for plan in self._plans if len(batch.pairs) or not isinstance(plan, ByGroup)]

    @_on_own_thread
    def _launch(self, batch: GroupBatch, keeps_streams: bool) -> Launch:
        cupy, problem = self._cupy, self.problem
        shape = (len(batch.rows), *problem.channels.shape[:3])
        with _own.streams[stream := next(self._next_streams)]:
            indices = self._upload(batch.tiles, np.int32)
            solved = Solved(
                sum_rate=cupy.empty(shape[:2], np.float64),
                lowest_mw=cupy.empty(shape[:2], np.float64),
                doubtful=cupy.ones(shape[:2], np.bool_),
                power_mw=cupy.empty(shape, np.float64) if keeps_streams else None,
                rate=cupy.empty(shape, np.float64) if keeps_streams else None,
            )
            launch = Launch(batch, solved, stream=stream, indices=indices)
            self._run(self._passes(batch)[0], launch)
        return launch

    def _run(self, plan: KernelPlan, launch: Launch) -> None:
        batch, precoding = launch.batch, self.problem.precoding
        (tilings, drops), tables = launch.solved.doubtful.shape, self._tables[plan.complex]
        count = len(batch.first_flip) - 1 if isinstance(plan, ByGroup) else tilings
        blocks = plan.blocks(count * drops)
        arguments = [
            *tables,
            launch.indices,  # BATCH_PARAMETERS in the source start here
            *(_NULL if array is None else array for array in launch.solved),
            *map(np.int32, (tilings, drops, tables[0].shape[1])),
            *map(plan.real.type, (precoding.max_stream_rate, plan.limit)),
        ]
        if isinstance(plan, ByGroup):
            arguments += [self._upload(x, float if x is batch.weights else "i4") for x in batch[2:]]
            arguments.append(np.int32(count))
        if isinstance(plan, ByLink):
            arguments += map(np.int32, (precoding.streams == "greedy", precoding.precoder == "rzf"))
        if isinstance(plan, ByBlock):
            shape = (blocks, plan.matrix_bytes // plan.complex.itemsize)
            arguments.append(_NULL if plan.shared_bytes else self._cupy.empty(shape, plan.complex))
        kernel = self._kernel(plan)
        kernel((blocks,), (plan.threads,), tuple(arguments), shared_mem=plan.shared_bytes)

    def _kernel(self, plan: KernelPlan | TileSums) -> Any:
        """The plan's kernel, compiled on first use. CuPy caches it in the process and on disk."""
        if plan not in self._open.kernels:
            kernel = self._cupy.RawKernel(kernel_source(plan.file), plan.name, options=plan.options)
            if plan.shared_bytes:  # more than 48 KiB has to be asked for
                kernel.max_dynamic_shared_size_bytes = plan.shared_bytes
            self._open.kernels[plan] = kernel
        return self._open.kernels[plan]

    @_on_own_thread
    def _second_pass(self, launch: Launch, statistics: OrderStatistics) -> Launch:
        with _own.streams[launch.stream]:
            for plan in self._passes(launch.batch)[1:]:
                self._run(plan, launch)
            return launch._replace(summary=summarise(self._cupy, statistics, launch.solved))

    @_on_own_thread
    def _fetch(self, launch: Launch, array: AnyArray) -> np.ndarray:
        with _own.streams[launch.stream]:
            return array.get()

    def close(self) -> None:
        # After a fault every CUDA call fails, and that must not hide the first error.
        with suppress(RuntimeError):
            self._free()
        if not self._is_shared:
            self._open.close()

    @_on_own_thread
    def _free(self) -> None:
        self._device.synchronize()  # an interrupted search leaves a batch running on the table
        self._tables = {}
