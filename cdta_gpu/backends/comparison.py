"""Where there is a GPU, `auto` tries the backends on the user's problem and takes the fastest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cdta_gpu.backends.base import Arithmetic, Backend
from cdta_gpu.backends.compute import BackendChoice, Compute, has_float32
from cdta_gpu.backends.gpu.nvidia import Gpu
from cdta_gpu.backends.trial import BackendTrial, Screening, run_trial
from cdta_gpu.support.errors import AccuracyError, BackendUnavailableError

_START_SECONDS = {"cupy": 5.0, "jax": 20.0}
"""A GPU backend is not tried for a job that the CPU finishes within that backend's start and trial.

JAX also runs slower and takes more memory, so it is tried only if CuPy fails.
"""


@dataclass(frozen=True, eq=False)
class BackendComparison:
    """Times the backends. `opener` opens one on the problem; `features` covers every scenario."""

    opener: Callable[[str, Compute, Arithmetic], Backend]
    compute: Compute
    features: frozenset[str]
    sample: np.ndarray

    def run(self, gpu: Gpu, on_cpu: BackendChoice, evaluations: float | None) -> BackendChoice:
        compute = self.compute
        first = [self._try(on_cpu.name, compute, "float64")] if compute.device is None else []
        speed = first[0].evaluations_per_second if first else None
        cpu_seconds = evaluations / speed if evaluations is not None and speed else np.inf

        trials: list[BackendTrial] = []
        on_gpu = replace(compute, device=gpu.index)
        for name, start_seconds in _START_SECONDS.items():
            if cpu_seconds < start_seconds:
                reason = f"The CPU ends a job this short before {name} is ready on {gpu.label}."
                return BackendChoice(on_cpu.name, join(_details(trials), reason, on_cpu.reason))
            trials.append(self._try(name, on_gpu, "float64"))
            if trials[-1].status == "right":
                if compute.precision == "mixed" and has_float32(name, self.features):
                    trials.append(self._try(name, on_gpu, "float32"))
                # A missing library needs a warning only if it leaves the GPU idle.
                wrong = [trial for trial in first + trials if trial.status == "wrong"]
                return _fastest(first + trials, _details(wrong))

        warning = join(f"No backend can use {gpu.label}.", _details(trials + first))
        if compute.device is None:
            return _fastest(first, join(warning, on_cpu.reason))
        is_wrong = any(trial.status == "wrong" for trial in trials)
        raise AccuracyError(warning) if is_wrong else BackendUnavailableError(warning)

    def _try(self, name: str, compute: Compute, arithmetic: Arithmetic) -> BackendTrial:
        opener = partial(self.opener, name, compute)
        run = partial(Screening, opener) if arithmetic == "float32" else partial(opener, arithmetic)
        return run_trial(name, arithmetic, run, self.sample)


def join(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _details(trials: list[BackendTrial]) -> str:
    return join(*(trial.detail.removesuffix(" Use --backend auto.") for trial in trials))


def _fastest(trials: list[BackendTrial], warning: str) -> BackendChoice:
    right = [trial for trial in trials if trial.status == "right"]
    ranked = sorted(right, key=lambda trial: -(trial.evaluations_per_second or 0))
    if not ranked:
        return BackendChoice("numpy", warning)
    if len(ranked) == 1:
        return BackendChoice(ranked[0].backend, warning or "It is the first choice for this GPU.")
    figures = ", ".join(
        f"{t.backend}{' mixed' * (t.arithmetic == 'float32')} {t.evaluations_per_second:,.0f}"
        for t in ranked
    )
    reason = join(f"Fastest in a trial (evaluations/s: {figures}).", warning)
    return BackendChoice(ranked[0].backend, reason, ranked[0].arithmetic == "float32")
