"""Opens a backend by name, and chooses one for `auto`. Heavy libraries load only when opened."""

import os
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.backends.trial import Trial, run_trial
from cdta_gpu.link.problem import Problem
from cdta_gpu.support.errors import AccuracyError, BackendUnavailableError, InputError

BACKENDS = ("cupy", "jax", "numba", "numpy")
GPU_BACKENDS = ("cupy", "jax")
"""CuPy comes first, so that it is tried before JAX reserves device memory."""

_CLASSES = {
    "cupy": ("gpu.cupy_backend", "CupyBackend"),
    "jax": ("gpu.jax_backend", "JaxBackend"),
    "numba": ("cpu.numba_backend", "NumbaBackend"),
    "numpy": ("numpy_backend", "NumpyBackend"),
}


@dataclass(frozen=True)
class Compute:
    """Where and how to score.

    Attributes:
        backend: "auto" or one of `BACKENDS`.
        precision: "float64", or "mixed" to screen in float32 where the backend can.
        device: the GPU's number. Giving one rules out the CPU.
        threads: for the numba backend. None takes every core.
    """

    backend: str = "auto"
    precision: str = "float64"
    device: int | None = None
    threads: int | None = None


@dataclass(frozen=True)
class Choice:
    """A backend's name, and a sentence or two for the user on why it was taken."""

    name: str
    reason: str


def has_float32(name: str) -> bool:
    """Whether the backend can screen in float32."""
    return name in GPU_BACKENDS


def share_gpu_memory() -> None:
    """Stops JAX from reserving 75 % of every GPU, unless the user's environment says otherwise.

    This holds for the whole process, so it is for a program's entry point to call, not a library.
    """
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def open_backend(
    name: str, problem: Problem, compute: Compute, arithmetic: Arithmetic = "float64"
) -> Backend:
    """Sets a backend up for the problem. The caller closes it."""
    gpu = _locate(name, compute.device)
    if arithmetic == "float32" and not has_float32(name):
        raise InputError(f"The {name} backend has no float32 arithmetic. Use jax or cupy.")
    if lack := lacking(name, problem):
        raise BackendUnavailableError(lack)
    if name == "cupy" and gpu:
        from cdta_gpu.backends.gpu.cupy_backend import CupyBackend

        return CupyBackend(problem, arithmetic, gpu)
    if name == "jax":
        from cdta_gpu.backends.gpu.jax_backend import JaxBackend

        return JaxBackend(problem, arithmetic, gpu)
    if name == "numba":
        from cdta_gpu.backends.cpu.numba_backend import NumbaBackend

        return NumbaBackend(problem, threads=compute.threads)
    return NumpyBackend(problem)


def lacking(name: str, problem: Problem) -> str:
    """What to tell the user if the backend cannot score this link, or else nothing."""
    module, kind = _CLASSES[name]
    missing = problem.features - getattr(import_module(f"cdta_gpu.backends.{module}"), kind).offers
    if not missing:
        return ""
    return (
        f"The {name} backend has no kernel for {' or '.join(sorted(missing))}. Use --backend auto."
    )


def try_backend(
    name: str, problem: Problem, compute: Compute, arithmetic: Arithmetic, sample: np.ndarray
) -> Trial:
    """Opens, checks, times and closes a backend."""
    opener = partial(open_backend, name, problem, compute, arithmetic)
    return run_trial(name, arithmetic, opener, sample)


def choose_backend(problem: Problem, compute: Compute, sample: np.ndarray) -> Choice:
    """The backend that was asked for, or the best one here. `sample` is consecutive tilings."""
    if compute.backend != "auto":
        return _confirm(compute)
    hardware = nvidia.probe()
    if hardware.gpus or compute.device is not None:
        return _race(problem, compute, sample, hardware.gpu(compute.device))
    reason = "No GPU was found."
    if hardware.idle_card:
        reason = f"An NVIDIA card is present but cannot be used. {hardware.obstacle}"
    try:
        _locate("numba", None)
    except BackendUnavailableError as error:
        return Choice("numpy", f"{reason} {error}")
    if lack := lacking("numba", problem):
        return Choice("numpy", f"{reason} {lack.removesuffix(' Use --backend auto.')}")
    return Choice("numba", reason)


def _confirm(compute: Compute) -> Choice:
    name = compute.backend
    gpu = _locate(name, compute.device)
    if compute.device is not None and not gpu:
        raise BackendUnavailableError(
            f"The {name} backend runs only on the CPU. Leave out --device, or use jax or cupy."
        )
    if name == "jax" and not gpu:
        hardware = nvidia.probe()
        if hardware.gpus or hardware.idle_card:
            remedy = hardware.obstacle or hardware.install_advice
            return Choice(name, f"As requested, but JAX cannot use the NVIDIA card. {remedy}")
    return Choice(name, "As requested.")


def _race(problem: Problem, compute: Compute, sample: np.ndarray, gpu: nvidia.Gpu) -> Choice:
    """Tries the GPU backends and numba on the user's own problem."""
    on_gpu = replace(compute, device=gpu.index)
    trials = [_try_at_precision(name, problem, on_gpu, sample) for name in GPU_BACKENDS]
    gpu_usable = any(trial.status == "right" for trial in trials)
    if compute.device is None:
        trials.append(_try_at_precision("numba", problem, compute, sample))

    # A missing library is worth a warning only if it leaves the GPU idle.
    faults = [t for t in trials if t.status == "wrong" or (t.detail and not gpu_usable)]
    warning = " ".join(trial.detail for trial in faults)
    if not gpu_usable:
        warning = f"No backend can use {gpu.label}. {warning}"
    if not gpu_usable and compute.device is not None:
        wrong = any(trial.status == "wrong" for trial in trials)
        raise AccuracyError(warning) if wrong else BackendUnavailableError(warning)

    speeds = {t.backend: t.evaluations_per_second or 0.0 for t in trials if t.status == "right"}
    ranked = sorted(speeds, key=speeds.__getitem__, reverse=True) or ["numpy"]
    if len(ranked) == 1:
        return Choice(ranked[0], warning or "It is the only usable backend for this GPU.")
    figures = ", ".join(f"{name} {speeds[name]:,.0f}" for name in ranked)
    return Choice(ranked[0], f"Fastest in a trial (evaluations/s: {figures}). {warning}".strip())


def _try_at_precision(name: str, problem: Problem, compute: Compute, sample: np.ndarray) -> Trial:
    """In mixed precision both arithmetics must be right, and float32 sets the pace."""
    trial = try_backend(name, problem, compute, "float64", sample)
    if trial.status == "right" and compute.precision == "mixed" and has_float32(name):
        return try_backend(name, problem, compute, "float32", sample)
    return trial


def _locate(name: str, device: int | None) -> nvidia.Gpu | None:
    """Loads the backend's library, and returns the GPU it will run on or None for the CPU."""
    if name == "cupy":
        hardware = nvidia.probe()
        if not hardware.gpus:
            raise BackendUnavailableError(f"The cupy backend needs a GPU. {hardware.obstacle}")
        _load("cupy", "CuPy", hardware.install_advice)
        return hardware.gpu(device)
    if name == "jax":
        return _locate_jax(device)
    if name == "numba":
        _load("cdta_gpu.backends.cpu.numba_backend", "Numba", "Run `pip install --upgrade numba`.")
    elif name != "numpy":
        raise InputError(f"There is no backend {name!r}. Choose from auto, {', '.join(BACKENDS)}.")
    return None


def _locate_jax(device: int | None) -> nvidia.Gpu | None:
    hardware = nvidia.probe()
    gpu = hardware.gpu(device) if hardware.gpus or device is not None else None
    _load("jax", "JAX", hardware.install_advice if gpu else "Run `pip install --upgrade jax`.")
    if gpu is None:
        return None
    from cdta_gpu.backends.gpu import jax_backend

    try:
        jax_backend.cuda_device(gpu)
    except RuntimeError as error:
        if device is None:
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
        raise BackendUnavailableError(
            f"{library} cannot be loaded ({nvidia.one_line(error)}). {advice}"
        ) from error
