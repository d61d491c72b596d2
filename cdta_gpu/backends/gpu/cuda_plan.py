"""Which kernel of `kernels/zero_forcing.cu` suits a problem, and how to compile and launch it."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.gpu import conditioning
from cdta_gpu.link.problem import Problem
from cdta_gpu.support.resources import shipped_folder

_WARP = 32
_WARP_KERNEL_THREADS = 128
_MAX_BLOCKS = 2**14
_WORKSPACE_BYTES = 2**28
_STATIC_REALS_PER_STREAM = 4
"""The block kernel's three shared arrays, and room to align them."""

_C_TYPES = {"float32": "float", "float64": "double"}


def kernel_source() -> str:
    return (shipped_folder("kernels") / "zero_forcing.cu").read_text(encoding="ascii")


@dataclass(frozen=True)
class KernelPlan:
    """One compiled variant of the kernel.

    Attributes:
        arithmetic: what it computes in.
        stored: what it writes its results in.
        shared_limit: the shared memory that the device allows a block, in bytes.
    """

    streams: int
    tiles: int
    polarisations: int
    arithmetic: Arithmetic
    stored: Arithmetic
    shared_limit: int

    @property
    def by_warp(self) -> bool:
        return self.streams <= _WARP and self.streams == self.tiles * self.polarisations

    @property
    def name(self) -> str:
        return "score_by_warp" if self.by_warp else "score_by_block"

    @property
    def options(self) -> tuple[str, ...]:
        return (
            "-std=c++17",
            f"-DSTREAMS={self.streams}",
            f"-DTILES={self.tiles}",
            f"-DPOLARISATIONS={self.polarisations}",
            f"-DREAL={_C_TYPES[self.arithmetic]}",
            f"-DSTORED={_C_TYPES[self.stored]}",
            f"-DMIN_ROW_ENERGY={conditioning.MIN_ROW_ENERGY}",
        )

    @property
    def real(self) -> np.dtype:
        return np.dtype(self.arithmetic)

    @property
    def complex(self) -> np.dtype:
        return np.result_type(self.real, np.complex64)

    @property
    def limit(self) -> np.floating:
        ports = self.tiles * self.polarisations
        return self.real.type(conditioning.stable_limit(self.arithmetic, ports))

    @property
    def entries(self) -> int:
        """Of one H."""
        return self.streams * self.tiles * self.polarisations

    @property
    def shared_bytes(self) -> int:
        """Dynamic shared memory per block: H, if it belongs there and fits."""
        matrix = self.entries * self.complex.itemsize
        static = _STATIC_REALS_PER_STREAM * self.streams * self.real.itemsize + 64
        return matrix if not self.by_warp and matrix + static <= self.shared_limit else 0

    @property
    def needs_workspace(self) -> bool:
        """Whether H fits neither in registers nor in shared memory."""
        return not self.by_warp and not self.shared_bytes

    @property
    def threads(self) -> int:
        return _WARP_KERNEL_THREADS if self.by_warp else -(-self.streams // _WARP) * _WARP

    def blocks(self, matrices: int) -> int:
        if self.by_warp:
            return -(-matrices * _WARP // self.threads)
        most = _MAX_BLOCKS
        if self.needs_workspace:
            most = max(1, _WORKSPACE_BYTES // (self.entries * self.complex.itemsize))
        return min(matrices, most)


def plan_passes(problem: Problem, arithmetic: Arithmetic, shared_limit: int) -> list[KernelPlan]:
    """The kernels to run on each batch. In float32 a float64 one follows, on doubtful matrices."""
    sizes = (problem.streams, problem.tiles, problem.tx_polarisations)
    passes: list[Arithmetic] = ["float32", "float64"] if arithmetic == "float32" else ["float64"]
    return [KernelPlan(*sizes, each, arithmetic, shared_limit) for each in passes]
