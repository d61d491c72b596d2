"""The JAX backend, on a CUDA device if JAX has one and on the CPU otherwise."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.gpu import jax_buffers, jax_devices, jax_kernel, jax_links
from cdta_gpu.backends.gpu.device_backend import DeviceBackend, Launch, Limits
from cdta_gpu.backends.gpu.jax_buffers import padded, padded_length, round_down, round_up, take
from cdta_gpu.backends.gpu.jax_kernel import MatrixResults, Method
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.gpu.open_device import OpenDevice
from cdta_gpu.backends.gpu.reduction import OrderStatistics, Solved
from cdta_gpu.backends.grouping import MAX_FLIPS, Cubes, GroupBatch, cubes
from cdta_gpu.backends.scaling import AnyArray, Rows, link_levels, zf_gains
from cdta_gpu.link.problem import Problem

_BUCKETS = (0, 4, MAX_FLIPS)
"""The numbers of flips that groups are padded to. Each takes seconds to compile."""

# One call of a kernel takes this many matrices of 32 × 32 or less, and fewer of larger ones. That
# far outlasts the host's work for the next call.
_CPU_MATRICES, _GPU_MATRICES = 2**10, 2**13
_MATRIX_ENTRIES = 32 * 32
_CALLS_PER_BATCH = 8

_CPU_PIECE = 2**5
"""Within a call, the CPU works on so many at a time, and skips the padding."""

_MEMBERS_PER_MATRIX = 16
"""So many members of a group take as much memory as one H."""

_BYTES_PER_ENTRY = 256
"""Half of the free memory stays free beside H, its factors, and the changes of layout."""

_FEWER_AGAIN = 16
"""Under zero forcing few matrices are doubtful, so the second pass's calls are so much smaller."""

_GREEDY_ROUNDS = 4
"""In the second pass. Each starts from a fresh inverse of the streams that are left."""

Work = tuple[int, AnyArray]
"""A kernel's last two arguments: the items in a piece, and how many are not padding."""

_CPU_LOCK = threading.Lock()


class JaxBackend(DeviceBackend):
    """Jitted kernels, each vmapped over a fixed number of (group, drop) and called again and again.

    A second pass, which is compiled only once it is needed, takes the doubtful matrices.
    """

    name = "jax"
    link_features = frozenset(
        {"rzf", "truncated", "greedy", "max_stream_rate", "interference", "csi_error_db"}
    )
    device_class = OpenDevice

    def __init__(
        self,
        problem: Problem,
        arithmetic: Arithmetic = "float64",
        gpu: Gpu | None = None,
        max_flips: int = MAX_FLIPS,
        shared: OpenDevice | None = None,
    ) -> None:
        self._open = shared or OpenDevice(gpu)
        self._gpu, self._sorts_on_device = gpu, gpu is not None  # on the CPU, NumPy is far faster
        self.device = gpu.label if gpu else "CPU"
        super().__init__(problem, arithmetic, max_flips)

    def _prepare(self, max_flips: int) -> Limits:
        problem = self.problem
        self._device = jax_devices.find(self._gpu)
        ports = problem.tiles * problem.tx_polarisations
        self._method: Method = "gram"
        rows, levels = zf_gains(problem) if self._is_plain_zf else link_levels(problem)
        with self._own_settings():
            self._form_tables(rows, levels)
        if self.arithmetic == "float32":
            self._method = "lu" if ports == problem.streams and rows.scale.all() else "qr"

        memory = self._device.memory_stats() or {}
        free = (memory.get("bytes_limit") or sys.maxsize) - memory.get("bytes_in_use", 0)
        entries, most = problem.streams * ports, _GPU_MATRICES if self._gpu else _CPU_MATRICES
        share = min(1.0, _MATRIX_ENTRIES / entries)
        self._matrices = round_down(min(int(most * share), free // (_BYTES_PER_ENTRY * entries)))
        self._piece = self._matrices if self._gpu else round_down(int(_CPU_PIECE * share))
        self._buckets = sorted({min(flips, max_flips) for flips in _BUCKETS})
        matrices = _CALLS_PER_BATCH * self._matrices
        groups = max(1, matrices // problem.drops)
        return Limits(max_flips, groups, 2 * _MEMBERS_PER_MATRIX * matrices, free)

    def _form_tables(self, rows: Rows, levels: AnyArray) -> None:
        """Beams are worked out from `_working`: estimates, float32, or `_true` itself."""
        problem, put = self.problem, partial(jax.device_put, device=self._device)
        channels, drops = self._open.channels(
            problem, lambda x: put(padded(x, padded_length(len(x), x[0].nbytes)))
        )
        *recipe, self._per_drop = put(
            jax.tree.map(padded, (drops, rows, problem.sparse_feeds, levels))
        )

        def summed(given: AnyArray, kind: type) -> AnyArray:
            row_bytes = np.dtype(kind).itemsize * problem.tx_polarisations * problem.streams
            length = padded_length(problem.drops * len(problem.feeds), row_bytes)
            return jax_buffers.sum_tiles(length, kind, given, *recipe, len(problem.feeds))

        self._true = self._working = summed(channels[0], np.complex128)
        if len(channels) > 1 or self.arithmetic == "float32":
            kind = np.complex64 if self.arithmetic == "float32" else np.complex128
            self._working = summed(channels[-1], kind)
        jax.block_until_ready((self._true, self._working, self._per_drop))

    def _launch(self, batch: GroupBatch, keeps_streams: bool) -> Launch:
        problem = self.problem
        rows = round_up(len(batch.rows), 2 if keeps_streams and len(batch.rows) > 64 else 8)
        shape = (rows, round_up(problem.drops), *problem.channels.shape[1:3])
        with self._own_settings():
            solved = jax.device_put(jax_buffers.blank(shape, keeps_streams), self._device)
        for cube in cubes(batch, self._buckets):
            drops, groups = np.divmod(np.arange(len(cube.tiles) * problem.drops), len(cube.tiles))
            solved = self._run(solved, cube, groups, drops, again=False)
        return Launch(batch, solved)

    def _second_pass(self, launch: Launch, statistics: OrderStatistics) -> Launch:
        solved = launch.solved
        if self._is_plain_zf or self.problem.precoding.streams == "greedy":
            members, drops = np.nonzero(self._unpadded(launch, solved.doubtful))
            solved = self._run(solved, Cubes.of_single(launch.batch.tiles), members, drops, True)
        with self._own_settings():
            summary = jax_buffers.summarise(statistics, solved)
            summary.copy_to_host_async()
        return Launch(launch.batch, solved, summary)

    def _run(
        self, solved: Solved, cube: Cubes, groups: np.ndarray, drops: np.ndarray, again: bool
    ) -> Solved:
        """Scores `groups[i]` on `drops[i]`. The last call is padded."""
        weight = max(1, cube.members.shape[1] // _MEMBERS_PER_MATRIX)
        step = max(1, self._matrices // (_FEWER_AGAIN if again and self._is_plain_zf else weight))
        piece = min(step, max(1, self._piece // weight))
        with self._own_settings(), nullcontext() if self._gpu else _turn_on_cpu():
            for start in range(0, len(groups), step):
                items = np.minimum(np.arange(start, start + step), len(groups) - 1)
                group, drop = groups[items], drops[items]
                places = drop[:, None] * len(self.problem.feeds) + cube.tiles[group]
                per_drop = take(self._per_drop, drop)
                work = piece, min(step, len(groups) - start)
                if self._is_plain_zf:
                    figures = self._force(places, cube.weights[group], per_drop, again, work)
                else:
                    figures = self._serve(places, per_drop, again, work)
                members = cube.members[group]
                members[work[1] :] = -1
                solved = jax_buffers.store(solved, figures, members, drop)
                if not self._gpu:
                    solved.doubtful.block_until_ready()
        return solved

    def _force(
        self, places: np.ndarray, weights: np.ndarray, gains: AnyArray, again: bool, work: Work
    ) -> MatrixResults:
        columns = take(self._true if again else self._working, places)
        cap = float(self.problem.precoding.max_stream_rate)
        if weights.size:
            return jax_kernel.score_groups(columns, weights, gains, cap, *work)
        return jax_kernel.score_single(columns, gains, cap, "qr" if again else self._method, *work)

    def _serve(self, places: np.ndarray, ports: AnyArray, again: bool, work: Work) -> MatrixResults:
        precoding, cap = self.problem.precoding, float(self.problem.precoding.max_stream_rate)
        true = known = take(self._true, places)
        if self._working is not self._true:
            known = take(self._working, places)
        if precoding.streams == "greedy":
            choice = jax_links.choose_greedily(known, ports, ports.distinct, cap, *work)
            for _ in range(_GREEDY_ROUNDS - 1 if again else 0):
                choice = jax_links.choose_greedily(known, ports, choice.served, cap, *work)
        else:
            every: AnyArray = np.ones(ports.heard.shape, bool)
            choice = jax.device_put(jax_links.StreamSelection(every, ~every[:, 0]), self._device)
        truncates = precoding.precoder == "truncated"
        level = float(precoding.cutoff if truncates else precoding.precoder == "rzf")
        return jax_links.serve(true, known, ports, choice, cap, level, truncates, *work)

    def _shrink(self) -> bool:
        before, self._matrices = self._matrices, max(1, self._matrices // 2)
        return super()._shrink() or self._matrices < before

    def _fetch(self, launch: Launch, array: AnyArray) -> np.ndarray:
        with self._own_settings():
            return np.asarray(array)

    def close(self) -> None:
        for array in (self._true, self._working, *self._per_drop):
            if not array.is_deleted():
                array.delete()

    @contextmanager
    def _own_settings(self) -> Iterator[None]:
        """The settings that the kernels need, for this thread and this block only."""
        with (
            jax.default_device(self._device),
            jax.enable_x64(True),
            jax.default_matmul_precision("highest"),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
            jax.debug_nans(False),
            jax.debug_infs(False),
            jax.transfer_guard("allow"),
        ):
            yield


@contextmanager
def _turn_on_cpu() -> Iterator[None]:
    """Lets one kernel run at a time in the whole process, with BLAS on one thread.

    Each of JAX's LAPACK calls holds a thread of XLA's pool while it waits for the others, so
    several at once can deadlock. And on matrices this small, BLAS threads only spin.
    """
    with _CPU_LOCK, _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (JAX calls SciPy's BLAS, which must be loaded to be found)

    return ThreadpoolController()
