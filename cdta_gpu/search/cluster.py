"""Scores index ranges on a dask.distributed cluster."""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, TypeVar

from cdta_gpu._version import __version__
from cdta_gpu.backends.base import Progress
from cdta_gpu.backends.dask_client import (
    WorkerPlugin,
    get_worker,
    open_client,
    require_version,
    run_calls,
    worker_compute,
)
from cdta_gpu.search.scorer import BackendInfo, ScoringJob
from cdta_gpu.search.workers import InProcessWorker, ScoredRange, Span
from cdta_gpu.support.errors import CdtaError, InputError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.tiling.space import TilingSpace

Result = TypeVar("Result")


class _ScoringPlugin(WorkerPlugin):
    """Sends the job once to each worker, even one that joins late, and keeps its backend open.

    `gpus` is the number of GPUs that our own local workers share, and None on the user's cluster.
    """

    def __init__(
        self, job: ScoringJob, space: TilingSpace, keep_all: bool, gpus: int | None
    ) -> None:
        self.job, self.space, self.keep_all, self.gpus = job, space, keep_all, gpus
        self.version = __version__

    def setup(self, worker: Any) -> None:
        self.turn, self.ended = threading.Lock(), False
        self.process: InProcessWorker | None = None
        self.compute = worker_compute(worker, self.job.compute, self.gpus)
        threading.Thread(target=self._warm_up, daemon=True).start()

    def _warm_up(self) -> None:
        with suppress(Exception):  # the first task meets the same failure, and reports it
            self.call(lambda process: process.backend_info)

    def teardown(self, worker: Any) -> None:
        self.ended = True
        threading.Thread(target=self._close, daemon=True).start()

    def _close(self) -> None:
        with self.turn:
            if self.process:
                self.process.close()

    def stop_if_ended(self, _count: int = 0) -> None:
        if self.ended:
            raise CdtaError("The search has ended.")

    def call(self, action: Callable[[InProcessWorker], Result]) -> Result:
        """One action at a time, since each uses all of the worker's cores or its GPU."""
        require_version(self.version)
        with self.turn:
            self.stop_if_ended()
            job = replace(self.job, compute=self.compute)
            self.process = self.process or InProcessWorker(job, self.space, self.keep_all)
            return action(self.process)


def _engine(name: str) -> BackendInfo:
    return get_worker().plugins[name].call(lambda process: process.backend_info)


def _seconds_per_tiling(name: str) -> float:
    return get_worker().plugins[name].call(InProcessWorker.seconds_per_tiling)


def _score(name: str, span: Span) -> ScoredRange:
    plugin = get_worker().plugins[name]
    return plugin.call(lambda process: next(process.score([span], plugin.stop_if_ended)))


class Cluster:
    """The workers of a Dask cluster. `cluster` is as for `open_client`."""

    def __init__(
        self, cluster: Any, job: ScoringJob, space: TilingSpace, keep_all: bool, monitor: Monitor
    ) -> None:
        self._name = f"cdta-{uuid.uuid4().hex}"
        with ExitStack() as stack:
            self._client, gpus = open_client(cluster, job.compute, stack)
            stack.callback(self._unregister)
            try:
                self._client.register_plugin(
                    _ScoringPlugin(job, space, keep_all, gpus), name=self._name
                )
            except ImportError as error:
                raise InputError(
                    f"The cluster cannot load the search ({error}). Install cdta-gpu beside the "
                    "scheduler and every worker."
                ) from None
            if not self._client.nthreads():
                monitor.note("Waiting for the cluster's first worker.")
            self.backend_info: BackendInfo = self._once(_engine)
            self._opened = stack.pop_all()
        self.count = max(1, len(self._client.nthreads()))
        reason = f"{self.backend_info.reason} Dask workers: {self.count}."
        self.backend_info = replace(self.backend_info, reason=reason)

    def close(self) -> None:
        self._opened.close()

    def seconds_per_tiling(self) -> float:
        return self._once(_seconds_per_tiling) / self.count

    def score(self, spans: Iterable[Span], progress: Progress) -> Iterator[ScoredRange]:
        for _, part in run_calls(self._client, _score, ((self._name, span) for span in spans)):
            progress(part.totals.evaluated)
            yield part

    def _once(self, function: Callable[[str], Result]) -> Result:
        ((_, result),) = run_calls(self._client, function, iter([(self._name,)]))
        return result

    def _unregister(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):  # the scheduler may be gone, or never have had the plugin
                self._client.unregister_worker_plugin(self._name)
