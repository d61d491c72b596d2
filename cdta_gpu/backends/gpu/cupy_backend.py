"""The CuPy backend: the host code of the fused CUDA kernels in `kernels/`."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import wraps
from itertools import cycle
from typing import Any, TypeVar, cast

import numpy as np

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.gpu.cuda_plan import ByBlock, ByGroup, KernelPlan, kernel_source, plan_passes
from cdta_gpu.backends.gpu.device_backend import BATCHES_IN_FLIGHT, DeviceBackend, Launch, Limits
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.gpu.reduction import OrderStatistics, Solved, summarise
from cdta_gpu.backends.grouping import MAX_FLIPS, GroupBatch
from cdta_gpu.backends.scaling import ZF_FEATURES, AnyArray, zf_table
from cdta_gpu.link.problem import Problem

Method = TypeVar("Method", bound=Callable[..., Any])

_MAX_WORK = 2**32
"""Σ streams² × ports over a launch's heads, kept small for Ctrl-C and for a display's watchdog."""

_MAX_EVALUATIONS = 2**21
_NULL = np.uint64(0)
"""CuPy passes a NumPy scalar as its bytes, which makes this a null pointer."""


def _on_own_thread(method: Method) -> Method:
    """CuPy's current device belongs to the thread, and starts as GPU 0.

    To select ours and then put the caller's back would open GPU 0, which may be full or reserved.
    So every call to CuPy is made on a thread that only ever selects our device.
    """

    @wraps(method)
    def call(self: "CupyBackend", *arguments: Any) -> Any:
        return self._thread.submit(method, self, *arguments).result()

    return cast(Method, call)


class CupyBackend(DeviceBackend):
    """Each batch in flight has a CUDA stream, so that fetching one never waits for the next."""

    name = "cupy"
    link_features = ZF_FEATURES

    def __init__(
        self, problem: Problem, arithmetic: Arithmetic, gpu: Gpu, max_flips: int = MAX_FLIPS
    ) -> None:
        import cupy

        self._cupy = cupy
        self._gpu = gpu
        self._thread = ThreadPoolExecutor(1, "cdta-cupy")
        self._kernels: dict[KernelPlan, Any] = {}
        self.device = gpu.label
        super().__init__(problem, arithmetic, max_flips)

    @_on_own_thread
    def _prepare(self, max_flips: int) -> Limits:
        cupy, problem = self._cupy, self.problem
        self._device = device = cupy.cuda.Device(self._gpu.index)
        device.use()
        columns, gains = zf_table(problem)
        shared_limit = device.attributes["MaxSharedMemoryPerBlockOptin"]
        self._plans = plan_passes(
            problem, self.arithmetic, max_flips, gains.off.any(), shared_limit
        )
        kinds = {plan.complex for plan in self._plans}
        self._columns = {kind: self._upload(columns, kind) for kind in kinds}
        self._gains = [self._upload(values, values.dtype) for values in gains]
        device.synchronize()  # the uploads must end before another stream reads them
        streams = [cupy.cuda.Stream(non_blocking=True) for _ in range(BATCHES_IN_FLIGHT)]
        self._next_streams = cycle(streams)

        first = self._plans[0]
        return Limits(
            flips=first.flips if isinstance(first, ByGroup) else 0,
            groups=max(1, _MAX_WORK // (problem.streams**2 * first.ports * problem.drops)),
            evaluations=_MAX_EVALUATIONS,
            free_bytes=device.mem_info[0] + cupy.get_default_memory_pool().free_bytes(),
        )

    def _upload(self, values: np.ndarray, kind: Any) -> AnyArray:
        return self._cupy.asarray(np.ascontiguousarray(values, kind), blocking=True)

    @_on_own_thread
    def _launch(self, batch: GroupBatch, keeps_streams: bool) -> Launch:
        cupy, problem = self._cupy, self.problem
        shape = (len(batch.rows), *problem.channels.shape[:3])
        with (stream := next(self._next_streams)):
            indices = self._upload(batch.tiles, np.int32)
            groups = self._upload_groups(batch)
            solved = Solved(
                sum_rate=cupy.empty(shape[:2], np.float64),
                lowest_mw=cupy.empty(shape[:2], np.float64),
                doubtful=cupy.ones(shape[:2], np.bool_),
                power_mw=cupy.empty(shape, np.float64) if keeps_streams else None,
                rate=cupy.empty(shape, np.float64) if keeps_streams else None,
            )
            for plan in self._plans:
                if groups or not isinstance(plan, ByGroup):
                    self._run(plan, indices, solved, groups)
        return Launch(batch, solved, stream=stream)

    def _upload_groups(self, batch: GroupBatch) -> list[AnyArray]:
        """The arrays that only `score_groups` takes, or none if no tiling has a flip."""
        if not len(batch.pairs):
            return []
        return [self._upload(x, np.float64 if x is batch.weights else np.int32) for x in batch[2:]]

    def _run(
        self, plan: KernelPlan, indices: AnyArray, solved: Solved, groups: list[AnyArray]
    ) -> None:
        (tilings, drops), columns = solved.doubtful.shape, self._columns[plan.complex]
        count = len(groups[-1]) - 1 if isinstance(plan, ByGroup) else tilings
        blocks = plan.blocks(count * drops)
        arguments = [  # COMMON_PARAMETERS in the source
            columns,
            *self._gains,
            indices,
            *(_NULL if array is None else array for array in solved),
            *map(np.int32, (tilings, drops, columns.shape[1])),
            *map(plan.real.type, (self.problem.precoding.max_stream_rate, plan.limit)),
        ]
        if isinstance(plan, ByGroup):
            arguments += [*groups, np.int32(count)]
        elif isinstance(plan, ByBlock):
            shape = (blocks, plan.streams, plan.ports)
            arguments.append(_NULL if plan.shared_bytes else self._cupy.empty(shape, plan.complex))
        kernel = self._kernel(plan)
        kernel((blocks,), (plan.threads,), tuple(arguments), shared_mem=plan.shared_bytes)

    def _kernel(self, plan: KernelPlan) -> Any:
        """The plan's kernel, compiled on first use. CuPy caches it in the process and on disk."""
        if plan not in self._kernels:
            kernel = self._cupy.RawKernel(kernel_source(plan.file), plan.name, options=plan.options)
            if plan.shared_bytes:  # more than 48 KiB has to be asked for
                kernel.max_dynamic_shared_size_bytes = plan.shared_bytes
            self._kernels[plan] = kernel
        return self._kernels[plan]

    @_on_own_thread
    def _second_pass(self, launch: Launch, statistics: OrderStatistics) -> Launch:
        with launch.stream:
            return launch._replace(summary=summarise(self._cupy, statistics, launch.solved))

    @_on_own_thread
    def _fetch(self, launch: Launch, array: AnyArray) -> np.ndarray:
        with launch.stream:
            return array.get()

    def close(self) -> None:
        # After a fault every CUDA call fails, and that must not hide the first error.
        with suppress(RuntimeError):
            self._free()
        self._thread.shutdown()

    @_on_own_thread
    def _free(self) -> None:
        self._device.synchronize()  # an interrupted search leaves a batch running on the table
        self._columns, self._gains = {}, []
        self._cupy.get_default_memory_pool().free_all_blocks()
