"""Which of the kernels in `kernels/` suit a problem, and how to compile and launch them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cdta_gpu.backends import conditioning
from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.scaling import ZF_FEATURES
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.stream_choice import TIE
from cdta_gpu.support.folders import shipped_folder

_WARP = 32
_MAX_BLOCKS = 2**14
_WORKSPACE_BYTES = 2**28
_STATIC_REALS_PER_STREAM = 4
"""The block kernel's three shared arrays, and padding to align them."""

_MOST_OWNED = 24
"""The entries of a group's bordered matrix that fit in a thread's registers."""

_ENTRIES_PER_THREAD = 16
_C_TYPES = {"float32": "float", "float64": "double"}


def kernel_source(file: str) -> str:
    """The source with its header inlined, since CuPy's cache misses changes to included files."""
    folder = shipped_folder("kernels")
    source, header = ((folder / name).read_text(encoding="ascii") for name in (file, "common.cuh"))
    return source.replace('#include "common.cuh"', header)


@dataclass(frozen=True)
class KernelPlan(ABC):
    """One compiled kernel. `shared_limit` is the bytes of shared memory that a block may have."""

    streams: int
    tiles: int
    polarisations: int
    arithmetic: Arithmetic
    shared_limit: int

    name: ClassVar[str]
    file: ClassVar[str] = "zero_forcing.cu"
    cost: ClassVar[int] = 1
    """Roughly the work of one task, in factorisations of H."""

    @property
    def ports(self) -> int:
        return self.tiles * self.polarisations

    @property
    def real(self) -> np.dtype:
        return np.dtype(self.arithmetic)

    @property
    def complex(self) -> np.dtype:
        return np.result_type(self.real, np.complex64)

    @property
    def options(self) -> tuple[str, ...]:
        return (
            "-std=c++17",
            f"-DSTREAMS={self.streams}",
            f"-DTILES={self.tiles}",
            f"-DPOLARISATIONS={self.polarisations}",
            f"-DREAL={_C_TYPES[self.arithmetic]}",
            f"-DMIN_ROW_ENERGY={conditioning.MIN_ROW_ENERGY}",
        )

    @property
    def limit(self) -> float:
        return conditioning.stable_limit(self.arithmetic, self.ports)

    @property
    def shared_bytes(self) -> int:
        """Dynamic shared memory per block."""
        return 0

    @property
    @abstractmethod
    def threads(self) -> int: ...

    @abstractmethod
    def blocks(self, tasks: int) -> int:
        """The number of blocks to launch. `tasks` is tilings or groups, times drops."""


class ByWarp(KernelPlan):
    """For a square H of up to 32 streams."""

    name = "score_by_warp"

    @property
    def options(self) -> tuple[str, ...]:
        return (*super().options, "-DBY_WARP")

    @property
    def threads(self) -> int:
        return 4 * _WARP

    def blocks(self, tasks: int) -> int:
        return -(-tasks * _WARP // self.threads)


class ByBlock(KernelPlan):
    """For any H, in shared memory if it fits and else in a workspace."""

    name = "score_by_block"

    @property
    def matrix_bytes(self) -> int:
        """The working memory of one block."""
        return self.streams * self.ports * self.complex.itemsize

    @property
    def shared_bytes(self) -> int:
        static = _STATIC_REALS_PER_STREAM * self.streams * self.real.itemsize + 64
        return self.matrix_bytes if self.matrix_bytes + static <= self.shared_limit else 0

    @property
    def threads(self) -> int:
        return -(-self.streams // _WARP) * _WARP

    def blocks(self, tasks: int) -> int:
        most = _MAX_BLOCKS if self.shared_bytes else _WORKSPACE_BYTES // self.matrix_bytes
        return min(tasks, max(1, most))


class ByLink(ByBlock):
    """For `rzf`, `greedy` and estimated channels, in float64."""

    name = "score_links"
    file = "links.cu"
    cost = 4

    @property
    def options(self) -> tuple[str, ...]:
        constants = {
            "THREADS": self.threads,
            "WORK_BYTES": self.matrix_bytes,
            "IN_SHARED": int(self.shared_bytes > 0),
            "TIE": TIE,
            "SNR_ERROR_PER_AMPLIFICATION": conditioning.SNR_ERROR_PER_AMPLIFICATION,
        }
        return (*super().options, *(f"-D{name}={value}" for name, value in constants.items()))

    @property
    def limit(self) -> float:
        return conditioning.gram_limit(self.streams, self.ports)

    @property
    def matrix_bytes(self) -> int:
        """The size of `Work` in the source, which does not compile if this is too small."""
        each = 16 * (self.ports + self.streams + 1 + self.threads // _WARP) + 4 * 8 + 4
        return 16 * (self.streams * each // 16 + 1)

    @property
    def threads(self) -> int:
        """A warp for every four columns of H Hᴴ, up to eight warps."""
        return min(-(-self.streams // 4), 8) * _WARP


@dataclass(frozen=True)
class ByGroup(KernelPlan):
    """For groups of up to `flips` flips, in float64."""

    flips: int

    name = "score_groups"
    file = "flip_groups.cu"

    @property
    def options(self) -> tuple[str, ...]:
        sizes = {"FLIPS": self.flips, "THREADS": self.threads, "SHARED_BYTES": self.shared_bytes}
        return (*super().options, *(f"-D{name}={size}" for name, size in sizes.items()))

    @property
    def limit(self) -> float:
        return conditioning.gram_limit(self.streams, self.ports)

    @property
    def shared_bytes(self) -> int:
        """The size of `Shared` in the source, which does not compile if this is too small."""
        width, flips = 2 * self.polarisations, self.flips
        stack = sum(self._entries(left) - self._entries(0) for left in range(flips, 0, -2))
        panels = (width + 1) * (self.streams + width * flips) + width**2 * (flips + 1)
        return 16 * (stack + panels) + 8 * (flips + 2) * (self.streams + 1)

    @property
    def threads(self) -> int:
        return 8 * _WARP

    @property
    def fits(self) -> bool:
        in_registers = self._entries(self.flips) <= _MOST_OWNED * self.threads
        return in_registers and self.shared_bytes <= self.shared_limit

    def blocks(self, tasks: int) -> int:
        return tasks

    def _entries(self, flips: int) -> int:
        rows = self.streams + 2 * self.polarisations * flips
        return rows * (rows + 1) // 2


@dataclass(frozen=True)
class TileSums:
    """Forms the table, of type `complex`, from element channels whose parts have type `given`."""

    given: np.dtype
    complex: np.dtype

    name = "sum_tiles"
    file = "tile_sums.cu"
    threads = 4 * _WARP
    shared_bytes = 0

    @property
    def options(self) -> tuple[str, ...]:
        given, real = (_C_TYPES[np.finfo(x).dtype.name] for x in (self.given, self.complex))
        return "-std=c++17", f"-DGIVEN={given}", f"-DREAL={real}"

    def blocks(self, entries: int) -> int:
        return min(-(-entries // (_ENTRIES_PER_THREAD * self.threads)), _MAX_BLOCKS)


def plan_passes(
    problem: Problem, arithmetic: Arithmetic, max_flips: int, any_off: bool, shared_limit: int
) -> list[KernelPlan]:
    """The kernels to run on each batch. Each takes the matrices that are still doubtful."""
    sizes = (problem.streams, problem.tiles, problem.tx_polarisations)
    if not problem.features <= ZF_FEATURES:
        return [ByLink(*sizes, "float64", shared_limit)]
    grouped = (ByGroup(*sizes, "float64", shared_limit, f) for f in range(max_flips, 0, -1))
    passes: list[KernelPlan] = [*[plan for plan in grouped if plan.fits][:1]]
    by_warp = problem.streams == problem.tiles * problem.tx_polarisations <= _WARP
    kind = ByWarp if by_warp else ByBlock
    if arithmetic == "float32":
        passes.append(kind(*sizes, "float32", shared_limit))
    passes.append(kind(*sizes, "float64", shared_limit))
    if by_warp and any_off:
        passes.append(ByBlock(*sizes, "float64", shared_limit))
    return passes
