"""The host side that the JAX and CuPy backends share: batches, memory, and doubtful matrices."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend, Progress
from cdta_gpu.backends.gpu.conditioning import ScaledTable, scale_table, tolerance_of
from cdta_gpu.backends.gpu.nvidia import one_line
from cdta_gpu.backends.gpu.reduction import DeviceArray, Solved, Statistics, rate_of
from cdta_gpu.link.exact import solve_pairs
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores, to_dbm
from cdta_gpu.support.errors import BackendUnavailableError, CdtaError

BATCHES_IN_FLIGHT = 2
"""One runs while the next waits behind it."""

_MEMORY_SHARE = 0.5
"""Of the free device memory, what the batches in flight may take."""


class Launch(NamedTuple):
    """A batch that has been queued on the device.

    Attributes:
        summary: the result of `reduction.summarise`. Rows beyond the batch are padding.
        solved: stays on the device unless a matrix is doubtful.
        stream: the queue that it is on, if the library has several.
    """

    summary: DeviceArray
    solved: Solved
    stream: Any = None


class DeviceBackend(Backend):
    """Keeps the placement table on a device, sends tile indices up and fetches reductions.

    Attributes:
        batch_size: tilings per launch. It halves whenever the device runs out of memory.
        exact_matrices: how many matrices have gone to the exact path on the host so far.
    """

    def __init__(self, problem: Problem, arithmetic: Arithmetic) -> None:
        super().__init__(problem)
        self.arithmetic = arithmetic
        self.tolerance = tolerance_of(problem, arithmetic)
        self.exact_matrices = 0
        self._statistics = Statistics(problem.users, problem.outage_rank, problem.edge_rate)
        with self._failures_explained():
            self.batch_size = self._prepare(scale_table(problem))

    @abstractmethod
    def _prepare(self, table: ScaledTable) -> int:
        """Uploads the table and returns the first batch size."""

    @abstractmethod
    def _launch(self, indices: np.ndarray) -> Launch:
        """Queues at most `batch_size` rows of int32 indices into the table, without waiting."""

    @abstractmethod
    def _fetch(self, launch: Launch, array: DeviceArray) -> np.ndarray:
        """Waits for one of a launch's arrays and copies it to the host."""

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        parts: list[Scores] = []
        done = 0
        while done < len(tilings):
            for part in self._stream(tilings[done:]):
                parts.append(part)
                done += len(part.mean_sum_rate)
                if progress:
                    progress(len(part.mean_sum_rate))
        return Scores.join(parts)

    def _stream(self, tilings: np.ndarray) -> Iterator[Scores]:
        """Scores batch after batch. Out of memory, it halves the batch size and stops early."""
        size = self.batch_size
        queue: deque[tuple[np.ndarray, Launch]] = deque()
        with self._failures_explained():
            try:
                for start in range(0, len(tilings), size):
                    batch = tilings[start : start + size]
                    queue.append((batch, self._launch(self._table_indices(batch))))
                    if len(queue) == BATCHES_IN_FLIGHT:
                        yield self._collect(*queue.popleft())
                while queue:
                    yield self._collect(*queue.popleft())
            except Exception as error:
                if size == 1 or not _is_out_of_memory(error):
                    raise
                self.batch_size = size // 2

    def _table_indices(self, batch: np.ndarray) -> np.ndarray:
        zero_placement = len(self.problem.placements)
        return np.where(batch < 0, zero_placement, batch).astype(np.int32, order="C")

    def _collect(self, batch: np.ndarray, launch: Launch) -> Scores:
        """The scores of a launch, with its doubtful matrices solved on the exact path."""
        problem, count = self.problem, len(batch)
        total_rate, lowest, covered, edge, doubts = self._fetch(launch, launch.summary)[:, :count]
        lowest_mw, covered_mw = self._power_mw(lowest), self._power_mw(covered)
        if not doubts.any():
            return Scores(total_rate / problem.drops, to_dbm(lowest_mw), to_dbm(covered_mw), edge)

        rows, drops = np.nonzero(self._fetch(launch, launch.solved.doubtful)[:count])
        exact_mw, exact_rate = solve_pairs(problem, batch[rows], drops)
        self.exact_matrices += len(rows)
        if not problem.needs_streams:
            total_rate = total_rate + np.bincount(rows, exact_rate.sum(axis=1), count)
            np.minimum.at(lowest_mw, rows, exact_mw.min(axis=1))
            return Scores.from_totals(total_rate / problem.drops, lowest_mw)

        levels = self._fetch(launch, launch.solved.levels)[:count].astype(float)
        power_mw, rate = self._power_mw(levels), rate_of(np, levels)
        power_mw[rows, drops], rate[rows, drops] = exact_mw, exact_rate
        return Scores.from_streams(problem, power_mw, rate)

    def _power_mw(self, levels: np.ndarray) -> np.ndarray:
        return self.problem.noise_mw * np.exp(levels)

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        """Turns whatever the GPU libraries raise into one line for the user."""
        try:
            yield
        except CdtaError:
            raise
        except Exception as error:
            if _is_out_of_memory(error):
                raise BackendUnavailableError(
                    f"The {self.name} backend ran out of memory on {self.device}. "
                    "Stop other programs that use it, use fewer drops, or pass --backend numba."
                ) from error
            raise BackendUnavailableError(
                f"The {self.name} backend failed on {self.device} ({one_line(error)}). "
                "Run `cdta doctor`, or pass --backend numba."
            ) from error


def fit_batch(free_bytes: int, bytes_per_tiling: int, most: int) -> int:
    """The largest batch size, from 1 to `most`, that the free memory allows."""
    fitting = int(free_bytes * _MEMORY_SHARE) // (BATCHES_IN_FLIGHT * bytes_per_tiling)
    return max(1, min(fitting, most))


def _is_out_of_memory(error: Exception) -> bool:
    """CuPy's pool raises a MemoryError. XLA, cuBLAS, Thrust and the driver only say so in words."""
    signs = ("resource_exhausted", "out of memory", "alloc_failed", "bad_alloc")
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)
