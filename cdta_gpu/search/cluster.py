"""Scores index ranges on a dask.distributed cluster."""

import logging
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from distributed import Client, KilledWorker, LocalCluster, WorkerPlugin, get_worker, wait

from cdta_gpu._version import __version__
from cdta_gpu.backends.base import Progress
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.registry import share_gpu_memory
from cdta_gpu.search.scorer import BackendInfo, ScoringJob
from cdta_gpu.search.workers import InProcessWorker, ScoredRange, Span
from cdta_gpu.support.cores import available_cores
from cdta_gpu.support.errors import CdtaError, InputError
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.tiling.space import TilingSpace

Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_MOST_LOCAL_WORKERS = 4
"""Each worker holds its own tables, so further cores become threads of these workers."""

_MOST_TRIES = 3
"""Dask gives a task up once several workers died with it, which may be mere pre-emption."""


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
        compute = self.job.compute
        self.compute = replace(
            compute,
            threads=compute.threads or worker.state.nthreads,
            preferred_device=int(worker.name) % self.gpus if self.gpus else 0,
        )
        if self.gpus is not None:
            share_gpu_memory()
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
        if self.version != __version__:
            raise InputError(
                f"A worker has cdta-gpu {__version__} and the client {self.version}. Install the "
                "same version everywhere."
            )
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
    """`cluster` is a scheduler's address, "local", or a Client, which is left open."""

    def __init__(
        self, cluster: Any, job: ScoringJob, space: TilingSpace, keep_all: bool, monitor: Monitor
    ) -> None:
        self._name = f"cdta-{uuid.uuid4().hex}"
        with ExitStack() as stack:
            gpus = None
            if isinstance(cluster, str) and cluster.lower() == "local":
                cluster, gpus = _start_local(job, stack)
                job = replace(job, compute=replace(job.compute, threads=None))
            self._client = cluster if isinstance(cluster, Client) else _connect(cluster, stack)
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
        for part in self._run(_score, ((span,) for span in spans)):
            progress(part.totals.evaluated)
            yield part

    def _once(self, function: Callable[[str], Result]) -> Result:
        (result,) = self._run(function, iter([()]))
        return result

    def _run(
        self, function: Callable[..., Result], calls: Iterator[tuple[Any, ...]]
    ) -> Iterator[Result]:
        """Keeps two calls in flight for each worker that there is at the moment."""
        running: dict[Any, tuple[tuple[Any, ...], int]] = {}

        def submit(arguments: tuple[Any, ...], tries: int) -> None:
            future = self._client.submit(function, self._name, *arguments, pure=False)
            running[future] = arguments, tries

        try:
            while True:
                if self._client.status != "running":
                    raise OSError("the connection to the scheduler is closed")
                free_slots = 2 * max(1, len(self._client.nthreads())) - len(running)
                for _, arguments in zip(range(free_slots), calls, strict=False):
                    submit(arguments, 1)
                if not running:
                    return
                with suppress(TimeoutError), self._client.as_current():
                    wait(list(running), timeout=0.5, return_when="FIRST_COMPLETED")
                for future in [future for future in running if future.done()]:
                    arguments, tries = running.pop(future)
                    try:
                        yield future.result()
                    except KilledWorker:
                        if tries == _MOST_TRIES:
                            raise CdtaError(
                                "Every worker that takes up one of the ranges dies. Give the "
                                "workers more memory, then run the same command again."
                            ) from None
                        submit(arguments, tries + 1)
        except (OSError, CancelledError) as error:
            raise CdtaError(
                "The cluster was lost. Finished ranges are stored; run the same command again, "
                "with or without --cluster."
            ) from error
        finally:
            for future in running:
                future.release()

    def _unregister(self) -> None:
        if self._client.status == "running":
            with suppress(Exception):  # the scheduler may be gone, or never have had the plugin
                self._client.unregister_worker_plugin(self._name)


def _start_local(job: ScoringJob, stack: ExitStack) -> tuple[LocalCluster, int]:
    """A cluster on loopback with a worker for each GPU, or else for a share of the cores."""
    compute = job.compute
    may_use_gpu = compute.backend not in ("numba", "numpy") and compute.device is None
    gpus = len(nvidia.probe().gpus) if may_use_gpu else 0
    cores = compute.threads or available_cores()
    workers = gpus or min(cores, _MOST_LOCAL_WORKERS)
    with _children_ignore_ctrl_c():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=max(1, cores // workers),
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        return stack.enter_context(cluster), gpus


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Blocks Ctrl-C, which reaches every process, in new workers. The client stops them quietly."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # started any later, it would undo the mask
    usual = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)


def _connect(address: Any, stack: ExitStack) -> Client:
    try:
        return stack.enter_context(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Check that it runs and that the address is "
            "like tcp://HOST:8786, or use --cluster local."
        ) from None
