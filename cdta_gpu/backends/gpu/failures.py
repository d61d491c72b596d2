"""What the errors of the GPU libraries mean for the user."""

from collections.abc import Iterator
from contextlib import contextmanager

from cdta_gpu.backends.gpu.nvidia import one_line
from cdta_gpu.support.errors import BackendUnavailableError, CdtaError, raise_if_interrupted


@contextmanager
def failures_explained(backend: str, device: str) -> Iterator[None]:
    """Turns whatever the GPU libraries raise into one line for the user."""
    try:
        yield
    except CdtaError:
        raise
    except Exception as error:
        raise_if_interrupted(error)
        if is_out_of_memory(error):
            raise BackendUnavailableError(
                f"The {backend} backend ran out of memory on {device}. "
                "Stop other programs that use it, use fewer drops, or pass --backend numba."
            ) from error
        raise BackendUnavailableError(
            f"The {backend} backend failed on {device} ({one_line(error)}). "
            "Run `cdta doctor`, or pass --backend numba."
        ) from error


def is_out_of_memory(error: Exception) -> bool:
    """CuPy's pool raises a MemoryError. XLA, cuBLAS, Thrust and the driver only say so in words."""
    signs = ("resource_exhausted", "out of memory", "alloc_failed", "bad_alloc")
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)
