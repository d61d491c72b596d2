"""`cdta doctor`: what this machine has, and whether each backend is usable, right and fast."""

import platform
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata

from cdta_gpu.backends import doctor_cases
from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.backends.compute import BACKENDS, Compute, has_float32
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.registry import lacking, open_backend
from cdta_gpu.backends.trial import REPORT_FAULT, BackendTrial, run_trial
from cdta_gpu.support.cores import available_cores

_PACKAGES = (
    *("cdta-gpu", "numpy", "numba", "jax", "jaxlib"),
    *("jax-cuda12-plugin", "jax-cuda13-plugin", "cupy", "cupy-cuda12x", "cupy-cuda13x"),
)

_MOST_IN_SECOND_PASS = 0.5
"""No case has so many difficult matrices, so a larger share shows a faulty first pass."""


@dataclass(frozen=True)
class Diagnosis:
    """Plain data, so that `dataclasses.asdict` gives JSON.

    Attributes:
        ok: false when a usable backend gives wrong numbers or fails a check.
        versions: of the installed packages that matter to the backends.
        advice: what to do about a GPU that is not fully used. Empty if there is nothing to do.
        trials: timed, on the paper's sizes and link.
        checks: trials that are not timed, keyed by the case that they test.
        format: the version of this layout.
    """

    ok: bool
    system: str
    versions: dict[str, str]
    hardware: nvidia.Hardware
    trials: tuple[BackendTrial, ...]
    advice: str
    checks: dict[str, list[BackendTrial]]
    cores: int
    format: int = 1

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
            "Backends, on 32 × 32 channel matrices:",
            *(f"  {t.backend:<5}  {t.arithmetic}  {_outcome(t)}" for t in self.trials),
            "",
            "Further checks:",
            *(f"  {case}: {_outcomes(trials)}" for case, trials in self.checks.items()),
            "",
            verdict if self.ok else "A backend is wrong or fails. Do not use it on this machine.",
            self.advice,
        ]
        return "\n".join(lines).rstrip()


def diagnose(device: int | None = None) -> Diagnosis:
    """Tries every backend in every arithmetic it has, on GPU `device` or else the first."""
    hardware = nvidia.probe()
    compute = Compute(device=device)
    gpu, cases = compute.gpu(hardware), doctor_cases.cases()
    timed_case = next(iter(cases))

    def attempt(name: str, arithmetic: Arithmetic, case: str) -> BackendTrial:
        problem, sample = cases[case]
        opener = partial(open_backend, name, problem, compute, arithmetic)
        timed = case == timed_case
        return _judged(run_trial(name, arithmetic, opener, sample, timed, counts_second_pass=True))

    trials: list[BackendTrial] = []
    checks: dict[str, list[BackendTrial]] = {case: [] for case in cases if case != timed_case}
    for name in BACKENDS:
        arithmetics: tuple[Arithmetic, ...] = ("float64", "float32")
        for arithmetic in arithmetics[: 1 + has_float32(name)]:
            trials.append(attempt(name, arithmetic, timed_case))
            if trials[-1].status == "unusable":
                break
            for case, results in checks.items():
                features = cases[case][0].features
                in_range = arithmetic == "float64" or has_float32(name, features)
                if in_range and not lacking(name, features):
                    results.append(attempt(name, arithmetic, case))

    advice = ""
    if gpu:
        on_gpu = {trial.backend for trial in trials if trial.device == gpu.label}
        if idle := [name for name in BACKENDS if has_float32(name) and name not in on_gpu]:
            advice = f"{gpu.label} is out of reach of {' and '.join(idle)}. "
            advice += hardware.install_advice
    return Diagnosis(
        ok=all(trial.status != "wrong" for trial in trials)
        and all(trial.status == "right" for results in checks.values() for trial in results),
        system=f"Python {platform.python_version()} on {platform.system()} {platform.machine()}",
        versions=_versions(),
        hardware=hardware,
        trials=tuple(trials),
        advice=advice,
        checks=checks,
        cores=available_cores(),
    )


def _judged(trial: BackendTrial) -> BackendTrial:
    """A broken first pass can give right scores, because the second pass solves its matrices."""
    share = trial.second_pass_share or 0
    if trial.status != "right" or share <= _MOST_IN_SECOND_PASS:
        return trial
    detail = (
        f"The {trial.backend} backend has a faulty kernel in {trial.arithmetic} on {trial.device}: "
        f"{_percent(share)} of the matrices needed the second pass. {REPORT_FAULT}"
    )
    return replace(trial, status="wrong", detail=detail, evaluations_per_second=None)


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


def _outcomes(trials: list[BackendTrial]) -> str:
    if faults := [trial.detail for trial in trials if trial.status != "right"]:
        return " ".join(faults)
    return f"right on {', '.join(dict.fromkeys(trial.backend for trial in trials))}"


def _outcome(trial: BackendTrial) -> str:
    if trial.status != "right":
        return f"{trial.status:<8}  {trial.detail}"
    speed = (
        f"{trial.status:<8}  {trial.evaluations_per_second:,.0f} evaluations/s on {trial.device}"
    )
    share = trial.second_pass_share
    return speed if share is None else f"{speed}, {_percent(share)} in the second pass"


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"
