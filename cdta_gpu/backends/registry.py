"""Opens a backend by name, and chooses one for `auto`. Heavy libraries load only when opened."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.backends import nvidia
from cdta_gpu.backends.base import Arithmetic, Backend, Problem
from cdta_gpu.errors import BackendUnavailableError

BACKENDS = ("cupy", "jax", "numba", "numpy")
GPU_BACKENDS = ("cupy", "jax")


@dataclass(frozen=True)
class Compute:
    """Where and how to score."""

    backend: str = "auto"
    precision: str = "float64"
    device: int | None = None
    threads: int | None = None


@dataclass(frozen=True)
class Choice:
    """A backend's name, and a sentence for the user on why it was taken."""

    name: str
    reason: str


def has_float32(name: str) -> bool:
    """Whether the backend can screen in float32."""
    return name in GPU_BACKENDS


def open_backend(
    name: str, problem: Problem, compute: Compute, arithmetic: Arithmetic = "float64"
) -> Backend:
    """Sets a backend up for the problem."""
    if name == "numpy":
        from cdta_gpu.backends.numpy_backend import NumpyBackend

        return NumpyBackend(problem)
    if name == "numba":
        try:
            from cdta_gpu.backends.numba_backend import NumbaBackend
        except ImportError as error:
            raise BackendUnavailableError(f"numba cannot be loaded: {error}") from error
        return NumbaBackend(problem, threads=compute.threads)
    raise BackendUnavailableError(f"the {name} backend cannot run here")


def choose_backend(problem: Problem, compute: Compute, sample: np.ndarray) -> Choice:
    """The backend that was asked for, or the best one for this machine."""
    if compute.device is not None:
        nvidia.probe().gpu(compute.device)
    if compute.backend != "auto":
        return Choice(compute.backend, "as requested")
    try:
        import cdta_gpu.backends.numba_backend  # noqa: F401
    except ImportError:
        return Choice("numpy", "no GPU found, and numba cannot be loaded")
    return Choice("numba", "no GPU found")
