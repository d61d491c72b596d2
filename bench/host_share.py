"""What `network` leaves to the host, with a stand-in GPU that takes no time."""

import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import numpy as np

import cdta_gpu
from bench.common import Options, table
from cdta_gpu.backends.cpu.numba_backend import NumbaBackend
from cdta_gpu.backends.gpu import nvidia, reduction
from cdta_gpu.backends.gpu.cupy_backend import CupyBackend

_DEVICE = "device"
_PARTS = {
    "Drawing channels": ["study.channel_model:generate_channels"],
    "The exact path, for the baseline and the winner": [
        "link.exact:solve_streams",
        "link.problem:Problem.port_channels",
    ],
    "The winner's and the baseline's weights and powers": [
        "assess.details:choose_beams",
        "assess.details:transmit",
    ],
    "The reference's check of the leaders": ["search.verify:checked_scores"],
    "Counting the tilings": ["workflows.planning:find_candidates"],
    "The channels' digest": ["study.scenario_channels:channel_digest"],
    "Errors of channel knowledge, for the stress table": ["study.scenario_channels:estimate"],
    "Numba's tables and kernels": [
        "backends.cpu.numba_backend:NumbaBackend.__init__",
        "backends.cpu.numba_backend:NumbaBackend.score",
        "backends.cpu.numba_backend:NumbaBackend.streams",
    ],
    "The GPU's host code: powers, twins, uploads and results": [
        "backends.gpu.cupy_backend:CupyBackend._form_tables",
        "backends.gpu.cupy_backend:link_levels",
        "backends.gpu.cupy_backend:zf_gains",
        "backends.gpu.cupy_backend:CupyBackend.score",
        "backends.gpu.cupy_backend:CupyBackend.streams",
    ],
}


class _Clock:
    """CPU seconds by label. A call within another counts for the outer one, unless the device's."""

    def __init__(self) -> None:
        self.seconds, self._thread = defaultdict[str | None, float](float), threading.local()

    def timed(self, label: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            if (outer := getattr(self._thread, "label", None)) and label != _DEVICE:
                return function(*arguments, **options)
            self._thread.label, began = label, time.thread_time()
            try:
                return function(*arguments, **options)
            finally:
                self._thread.label, seconds = outer, time.thread_time() - began
                self.seconds[label] += seconds
                self.seconds[outer] -= seconds

        return call


def host_share(_options: Options) -> Iterator[str]:
    """CPU seconds of the run without its simulation and report, after Python's imports."""
    cdta_gpu.run(_config("numba", "channel.drops=128", "search.budget=80", "validation.drops=128"))
    (on_cpu, expected), (on_host, found) = _run("numba"), _run("cupy")
    rows = [[name, f"{on_cpu[name]:.1f}", f"{on_host[name]:.1f}"] for name in on_cpu]
    yield from table(["CPU seconds", "`numba`", "stand-in GPU"], rows)
    same = [x.layout for x in found.leaders] == [x.layout for x in expected.leaders]
    yield (
        f"The host keeps {100 * on_host['All'] / on_cpu['All']:.0f} % of the CPU run's time. "
        f"The leaders are {'the same' if same else 'NOT the same'}.\n"
    )


def _config(backend: str, *more: str) -> cdta_gpu.Config:
    settings = ["system.drops=0", "compute.threads=1", f"compute.backend={backend}", *more]
    return cdta_gpu.load_config("network", settings)


def _run(backend: str) -> tuple[dict[str, float], cdta_gpu.RunResult]:
    clock = _Clock()
    with ExitStack() as stack, tempfile.TemporaryDirectory() as folder:
        for label, names in _PARTS.items():
            for name in names:
                timed = clock.timed(label, resolve_name(f"cdta_gpu.{name}"))
                stack.enter_context(mock.patch(f"cdta_gpu.{name.replace(':', '.')}", timed))
        if backend == "cupy":
            _stand_in(stack, partial(clock.timed, _DEVICE))
        began = time.process_time()
        result = cdta_gpu.run(_config(backend), folder, report=False)
        total = time.process_time() - began - clock.seconds[_DEVICE]
    seconds = {label: clock.seconds[label] for label in _PARTS}
    rest = {"The search's own steps, statistics and files": total - sum(seconds.values())}
    return seconds | rest | {"All": total}, result


def _stand_in(stack: ExitStack, on_device: Callable[[Callable[..., Any]], Any]) -> None:
    """CuPy's host code runs as it is, and an upload is a copy. Numba gives the kernels' results."""
    from tests.backends.emulator.fake_cupy import FakeCupy

    def score(backend: CupyBackend, _plan: Any, launch: Any) -> None:
        if "kernel" not in vars(backend):
            vars(backend)["kernel"] = NumbaBackend(backend.problem, 1)
        power_mw, rate = vars(backend)["kernel"].streams(launch.batch.tiles)
        figures = rate.sum(axis=2), power_mw.min(axis=2), np.zeros(rate.shape[:2]), power_mw, rate
        for array, values in zip(launch.solved, figures, strict=True):
            if array is not None:
                array[...] = values.reshape(array.shape)

    cupy: Any = FakeCupy(memory_bytes := 16 * 2**30)
    cupy.empty, cupy.RawKernel = on_device(cupy.empty), lambda *_, **__: lambda *_, **__: None
    hardware = nvidia.Hardware((nvidia.Gpu(0, "stand-in", memory_bytes, (8, 0)),), (12, 8))
    for patch in (
        mock.patch.dict(sys.modules, cupy=cupy),
        mock.patch.object(nvidia, "probe", return_value=hardware),
        mock.patch.object(CupyBackend, "_run", on_device(score)),
        mock.patch(f"{CupyBackend.__module__}.summarise", on_device(reduction.summarise)),
    ):
        stack.enter_context(patch)
