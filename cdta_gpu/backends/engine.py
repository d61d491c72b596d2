"""The one object through which a run scores: its search, tilts, validation, stress and survey."""

import threading
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from cdta_gpu.backends import registry
from cdta_gpu.backends.base import Arithmetic, Backend
from cdta_gpu.backends.compute import GPU_BACKENDS, BackendChoice, Compute
from cdta_gpu.backends.gpu.open_device import OpenDevice
from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.sinr import Streams
from cdta_gpu.support.errors import BackendUnavailableError

_KERNEL_WORK = 64 * 16**3
"""Drops × streams³ from which a kernel repays the time to load it."""

_CHANNEL_SHARE, _TABLE_SHARE = 0.25, 0.125
"""Of a GPU's memory. Mixed precision takes two and a half tables."""


class Engine:
    """Holds the choice of backend, and keeps that backend's GPU open with the channels on it.

    Attributes:
        choice: the latest search's. Until there is one, `auto` scores single layouts on the CPU.
    """

    def __init__(self, compute: Compute) -> None:
        self._compute, self._lock = compute, threading.Lock()
        self._devices: dict[str, OpenDevice | None] = {}
        self.choice = BackendChoice(compute.backend, "")

    def choose(
        self,
        problem: Problem,
        sample: np.ndarray,
        evaluations: float | None,
        features: frozenset[str],
    ) -> None:
        """The arguments are those of `choose_backend`."""
        self.choice = registry.choose_backend(problem, self._compute, sample, evaluations, features)

    @property
    def table_bytes(self) -> int:
        """What the placements' channels may take on the chosen GPU. Zero on the CPU."""
        gpu = (device := self._device()) and device.gpu
        return int(_TABLE_SHARE * gpu.memory_bytes) if gpu else 0

    def open(self, problem: Problem, arithmetic: Arithmetic = "float64") -> Backend:
        """The chosen backend, for these placements, tilt and drops. The caller closes it."""
        name = self.choice.name
        if device := self._device():
            return registry.open_on(device, name, problem, arithmetic)
        return registry.open_backend(name, problem, self._compute, arithmetic)

    def streams(self, problem: Problem, tiling: np.ndarray) -> Streams:
        """One tiling's figures (drop, stream), from the run's GPU or else from the calling thread.

        The exact path serves small problems, links without a kernel, and the `numpy` backend.
        """
        if self._compute.backend != "numpy" and problem.drops * problem.streams**3 >= _KERNEL_WORK:
            if self._device() and not registry.lacking(self.choice.name, problem.features):
                return _streams(self.open(problem), tiling)
            with suppress(BackendUnavailableError):
                serial = replace(self._compute, threads=1)
                return _streams(registry.open_backend("numba", problem, serial), tiling)
        return solve_tiling(problem, tiling)

    def close(self) -> None:
        for device in filter(None, self._devices.values()):
            device.close()
        self._devices.clear()

    def _device(self) -> OpenDevice | None:
        """The chosen backend's GPU, which is opened on first use."""
        with self._lock:
            if (name := self.choice.name) in GPU_BACKENDS and name not in self._devices:
                self._devices[name] = registry.open_device(name, self._compute, _CHANNEL_SHARE)
            return self._devices.get(name)


def _streams(backend: Backend, tiling: np.ndarray) -> Streams:
    with closing(backend):
        power_mw, rate = backend.streams(tiling[None])
    return Streams(power_mw[0], rate[0])
