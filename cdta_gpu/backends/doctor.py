"""`cdta doctor`: what this machine has, and whether each backend is usable, right and fast."""

import platform
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.registry import BACKENDS, Compute, has_float32, try_backend
from cdta_gpu.backends.trial import Trial
from cdta_gpu.link.problem import Problem
from cdta_gpu.tiling.shapes import named_shape
from cdta_gpu.tiling.space import TilingSpace

_PACKAGES = (
    *("cdta-gpu", "numpy", "numba", "jax", "jaxlib"),
    *("jax-cuda12-plugin", "jax-cuda13-plugin", "cupy", "cupy-cuda12x", "cupy-cuda13x"),
)
_ROWS, _COLUMNS, _USERS, _DROPS = 12, 8, 16, 64


@dataclass(frozen=True)
class Diagnosis:
    """Plain data, so that `dataclasses.asdict` gives JSON.

    Attributes:
        ok: false when a usable backend gives wrong numbers.
        versions: of the installed packages that matter to the backends.
        advice: what to do about a GPU that is not fully used. Empty if there is nothing to do.
    """

    ok: bool
    system: str
    versions: dict[str, str]
    hardware: nvidia.Hardware
    trials: tuple[Trial, ...]
    advice: str

    def describe(self) -> str:
        """The diagnosis as text for a terminal."""
        packages = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        verdict = "Every usable backend agrees with the reference."
        lines = [
            self.system,
            packages,
            "",
            *_describe_hardware(self.hardware),
            "",
            f"Backends, on {2 * _USERS} × {2 * _USERS} channel matrices:",
            *(f"  {t.backend:<5}  {t.arithmetic}  {_outcome(t)}" for t in self.trials),
            "",
            verdict if self.ok else "A backend gives wrong numbers. Do not use it on this machine.",
            self.advice,
        ]
        return "\n".join(lines).rstrip()


def diagnose(device: int | None = None) -> Diagnosis:
    """Tries every backend in every arithmetic it has, on GPU `device` or else the first."""
    hardware = nvidia.probe()
    gpu = hardware.gpu(device) if hardware.gpus or device is not None else None
    problem, sample = _test_problem()
    arithmetics: tuple[Arithmetic, ...] = ("float64", "float32")
    trials: list[Trial] = []
    for name in BACKENDS:
        for arithmetic in arithmetics if has_float32(name) else arithmetics[:1]:
            trials.append(try_backend(name, problem, Compute(device=device), arithmetic, sample))
            if trials[-1].status == "unusable":
                break

    advice = ""
    if gpu:
        on_gpu = {trial.backend for trial in trials if trial.device == gpu.label}
        if idle := [name for name in BACKENDS if has_float32(name) and name not in on_gpu]:
            advice = f"{gpu.label} is out of reach of {' and '.join(idle)}. "
            advice += hardware.install_advice
    return Diagnosis(
        ok=all(trial.status != "wrong" for trial in trials),
        system=f"Python {platform.python_version()} on {platform.system()} {platform.machine()}",
        versions=_versions(),
        hardware=hardware,
        trials=tuple(trials),
        advice=advice,
    )


def _test_problem() -> tuple[Problem, np.ndarray]:
    """The paper's array and L tile, on random channels with path gains from 1e-7 to 1e-3.

    In the first drop two users nearly coincide, which float32 has to pass on to float64.
    """
    space = TilingSpace(np.ones((_ROWS, _COLUMNS), bool), named_shape("L6").oriented("all"))
    rng = np.random.default_rng(0)
    channels = rng.standard_normal((_DROPS, _USERS, 2, 2, 2 * _ROWS * _COLUMNS)).view(complex)
    channels[0, 1] = channels[0, 0] + 1e-4 * channels[0, 1]
    channels *= 10 ** rng.uniform(-7, -3, (_DROPS, _USERS, 1, 1, 1))
    problem = Problem(channels, space.placements, space.tiles, tx_power_dbm=43.0, noise_dbm=-92.0)
    return problem, space.range(0, space.count)


def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _describe_hardware(hardware: nvidia.Hardware) -> list[str]:
    if not hardware.gpus or not hardware.cuda_version:
        lead = "An NVIDIA card is present but cannot be used." if hardware.idle_card else "No GPU."
        return [f"{lead} {hardware.obstacle}"]
    return [
        "NVIDIA driver for CUDA {}.{}:".format(*hardware.cuda_version),
        *(
            f"  {gpu.label}, {gpu.memory_bytes / 2**30:.1f} GiB, "
            f"compute capability {gpu.capability[0]}.{gpu.capability[1]}"
            for gpu in hardware.gpus
        ),
    ]


def _outcome(trial: Trial) -> str:
    if trial.status != "right":
        return f"{trial.status:<8}  {trial.detail}"
    return f"{trial.status:<8}  {trial.evaluations_per_second:,.0f} evaluations/s on {trial.device}"
