"""Opens a backend by name, and chooses one for `auto`. Heavy libraries load only when opened."""

import os
from importlib import import_module
from typing import Any

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend
from cdta_gpu.backends.comparison import BackendComparison, join
from cdta_gpu.backends.compute import BACKENDS, GPU_BACKENDS, BackendChoice, Compute, has_float32
from cdta_gpu.backends.gpu import jax_devices, nvidia
from cdta_gpu.backends.gpu.open_device import OpenDevice
from cdta_gpu.backends.trial import in_whole_groups
from cdta_gpu.link.problem import Problem
from cdta_gpu.support.errors import BackendUnavailableError, InputError, raise_if_interrupted

_CLASSES = {
    "cupy": ("gpu.cupy_backend", "CupyBackend"),
    "jax": ("gpu.jax_backend", "JaxBackend"),
    "numba": ("cpu.numba_backend", "NumbaBackend"),
    "numpy": ("numpy_backend", "NumpyBackend"),
}


def share_gpu_memory() -> None:
    """Sets JAX up for a process of our own, unless the user's environment says otherwise.

    It then opens only the GPU in use, does not reserve 75 % of it, and keeps its compilations. This
    holds for the whole process, so it is for a program's entry point to call, not a library.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax_devices.may_configure = True


def open_backend(
    name: str, problem: Problem, compute: Compute, arithmetic: Arithmetic = "float64"
) -> Backend:
    """Sets a backend up for the problem. The caller closes it."""
    gpu = locate(name, compute, problem.features)
    if name in GPU_BACKENDS:
        return _class_of(name)(problem, arithmetic, gpu)
    if arithmetic == "float32":
        raise InputError(f"The {name} backend has no float32 arithmetic. Use jax or cupy.")
    return _class_of(name)(problem, threads=compute.threads)


def open_device(name: str, compute: Compute, share: float) -> OpenDevice | None:
    """The backend's GPU, if it has one. That share of its memory may hold element channels."""
    gpu = locate(name, compute, frozenset())
    return _class_of(name).device_class(gpu, int(share * gpu.memory_bytes)) if gpu else None


def open_on(device: OpenDevice, name: str, problem: Problem, arithmetic: Arithmetic) -> Backend:
    """As `open_backend`, on a GPU from `open_device`, which stays open after the backend."""
    _require_link(name, problem.features)
    return _class_of(name)(problem, arithmetic, device.gpu, shared=device)


def lacking(name: str, features: frozenset[str]) -> str:
    """What to tell the user if the backend has no kernel for such a link, or else nothing."""
    missing = " or ".join(sorted(features - _class_of(name).link_features))
    return missing and f"The {name} backend has no kernel for {missing}."


def choose_backend(
    problem: Problem,
    compute: Compute,
    sample: np.ndarray,
    evaluations: float | None = None,
    features: frozenset[str] = frozenset(),
) -> BackendChoice:
    """The backend that was asked for, or the best one here.

    Args:
        sample: consecutive tilings.
        evaluations: tilings × drops of the whole job, if known.
        features: what the backend must offer besides this problem's, for other scenarios.
    """
    features |= problem.features
    if compute.backend != "auto":
        return confirm_backend(compute, features)

    def opener(name: str, where: Compute, arithmetic: Arithmetic) -> Backend:
        if name != "jax":  # it has every link, and may fail to load
            _require_link(name, features)
        return open_backend(name, problem, where, arithmetic)

    hardware = nvidia.probe()
    gpu, on_cpu = compute.gpu(hardware), _choose_for_cpu(features)
    if gpu:
        comparison = BackendComparison(
            opener, compute, features, in_whole_groups(problem.placements, sample)
        )
        return comparison.run(gpu, on_cpu, evaluations)
    reason = "No GPU was found."
    if hardware.idle_card:
        reason = f"An NVIDIA card is present but cannot be used. {hardware.obstacle}"
    return BackendChoice(on_cpu.name, join(reason, on_cpu.reason))


def confirm_backend(compute: Compute, features: frozenset[str]) -> BackendChoice:
    """Raises unless the backend that `compute` names can score such a link here."""
    name = compute.backend
    gpu = locate(name, compute, features)
    if compute.device is not None and not gpu:
        raise BackendUnavailableError(
            f"The {name} backend runs only on the CPU. Leave out --device, or use jax or cupy."
        )
    reason = "As requested."
    if name == "jax" and not gpu:
        hardware = nvidia.probe()
        if hardware.gpus or hardware.idle_card:
            remedy = hardware.obstacle or hardware.install_advice
            reason = f"As requested, but JAX cannot use the NVIDIA card. {remedy}"
    return BackendChoice(name, reason, compute.precision == "mixed" and has_float32(name, features))


def _choose_for_cpu(features: frozenset[str]) -> BackendChoice:
    try:
        locate("numba", Compute(), frozenset())
    except BackendUnavailableError as error:
        return BackendChoice("numpy", str(error))
    lack = lacking("numba", features)
    return BackendChoice("numpy" if lack else "numba", lack)


def _require_link(name: str, features: frozenset[str]) -> None:
    if lack := lacking(name, features):
        raise BackendUnavailableError(f"{lack} Use --backend auto.")


def _class_of(name: str) -> Any:
    module, kind = _CLASSES[name]
    return getattr(import_module(f"cdta_gpu.backends.{module}"), kind)


def locate(name: str, compute: Compute, features: frozenset[str]) -> nvidia.Gpu | None:
    """Loads the backend's library, and returns the GPU it will run on or None for the CPU."""
    if name not in BACKENDS:
        raise InputError(f"There is no backend {name!r}. Choose from auto, {', '.join(BACKENDS)}.")
    gpu = None
    if name == "jax":
        gpu = _locate_jax(compute)
    elif name == "numba":
        _load("cdta_gpu.backends.cpu.numba_backend", "Numba", "Run `pip install --upgrade numba`.")
    _require_link(name, features)
    if name == "cupy":
        hardware = nvidia.probe()
        if not hardware.gpus:
            raise BackendUnavailableError(f"The cupy backend needs a GPU. {hardware.obstacle}")
        _load("cupy", "CuPy", hardware.install_advice)
        gpu = compute.gpu(hardware)
    return gpu


def _locate_jax(compute: Compute) -> nvidia.Gpu | None:
    hardware = nvidia.probe()
    gpu = compute.gpu(hardware)
    _load("jax", "JAX", hardware.install_advice if gpu else "Run `pip install --upgrade jax`.")
    if gpu is None:
        return None
    try:
        jax_devices.find(gpu)
    except RuntimeError as error:
        if compute.device is None:
            return None
        raise BackendUnavailableError(
            f"JAX cannot use {gpu.label} ({nvidia.one_line(error)}). {hardware.install_advice}"
        ) from error
    return gpu


def _load(module: str, library: str, advice: str) -> None:
    try:
        import_module(module)
    except ModuleNotFoundError as error:
        missing = library if error.name == library.lower() else f"{error.name}, for {library},"
        raise BackendUnavailableError(f"{missing} is not installed. {advice}") from error
    except Exception as error:  # mismatched binary wheels fail to import in many ways
        raise_if_interrupted(error)
        raise BackendUnavailableError(
            f"{library} cannot be loaded ({nvidia.one_line(error)}). {advice}"
        ) from error
