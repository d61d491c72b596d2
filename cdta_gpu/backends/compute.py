"""The requested backend, precision and device, and the backend that is chosen."""

from dataclasses import dataclass

from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.scaling import ZF_FEATURES

BACKENDS = ("cupy", "jax", "numba", "numpy")
GPU_BACKENDS = ("cupy", "jax")


@dataclass(frozen=True)
class Compute:
    """Where and how to score.

    Attributes:
        backend: "auto" or one of `BACKENDS`.
        precision: "float64", or "mixed" to screen in float32 where the backend can.
        device: the GPU's number. Giving one rules out the CPU.
        threads: for all work on the CPU. None takes every core.
        preferred_device: the GPU to take if any is taken, such as a worker's own.
    """

    backend: str = "auto"
    precision: str = "float64"
    device: int | None = None
    threads: int | None = None
    preferred_device: int = 0

    def gpu(self, hardware: nvidia.Hardware) -> nvidia.Gpu | None:
        """The GPU to use, or None if the machine has no GPU and none was requested."""
        if self.device is not None:
            return hardware.gpu(self.device)
        return hardware.gpu(self.preferred_device) if hardware.gpus else None


@dataclass(frozen=True)
class BackendChoice:
    """A backend's name, a sentence or two for the user on why, and whether to screen in float32."""

    name: str
    reason: str
    screens: bool = False


def has_float32(name: str, features: frozenset[str] = frozenset()) -> bool:
    """Whether the backend can screen such a link in float32."""
    return name in GPU_BACKENDS and features <= ZF_FEATURES
