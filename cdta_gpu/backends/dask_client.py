"""Connects to a dask.distributed cluster, or starts a local one, and runs calls on it."""

import logging
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from cdta_gpu._version import __version__
from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.registry import share_gpu_memory
from cdta_gpu.support.cores import available_cores
from cdta_gpu.support.errors import CdtaError, InputError

try:
    from distributed import Client, KilledWorker, LocalCluster, wait
    from distributed import WorkerPlugin as WorkerPlugin  # for `search.cluster`
    from distributed import get_worker as get_worker
except ImportError:
    raise InputError(
        'A cluster needs Dask. Run `pip install ".[dask]"` in the cdta-gpu checkout.'
    ) from None

Result = TypeVar("Result")
Arguments = tuple[Any, ...]

_CONNECT_SECONDS = 10
_MOST_LOCAL_WORKERS = 4
"""Each worker holds its own tables, so further cores become threads of these workers."""

_MOST_TRIES = 3
"""Dask gives a task up once several workers died with it, which may be mere pre-emption."""


def open_client(cluster: Any, compute: Compute, stack: ExitStack) -> tuple[Client, int | None]:
    """The client, and how many GPUs our own local workers share; None on the user's cluster.

    `cluster` is a scheduler's address, "local", or a Client, which is left open.
    """
    gpus = None
    if isinstance(cluster, str) and cluster.lower() == "local":
        cluster, gpus = _start_local(compute, stack)
    return cluster if isinstance(cluster, Client) else _connect(cluster, stack), gpus


def require_version(of_client: str) -> None:
    """For a worker to call."""
    if of_client != __version__:
        raise InputError(
            f"A worker has cdta-gpu {__version__} and the client {of_client}. Install the same "
            "version everywhere."
        )


def worker_compute(worker: Any, compute: Compute, local_gpus: int | None) -> Compute:
    """For a worker to call: its own threads and GPU. `local_gpus` is from `open_client`.

    On the user's cluster each worker takes the first GPU that it can see.
    """
    if local_gpus is not None:
        share_gpu_memory()
    return replace(
        compute,
        threads=(compute.threads if local_gpus is None else None) or worker.state.nthreads,
        preferred_device=int(worker.name) % local_gpus if local_gpus else 0,
    )


def run_calls(
    client: Client,
    function: Callable[..., Result],
    calls: Iterator[Arguments],
    most_at_once: int = 1,
) -> Iterator[tuple[Arguments, Result]]:
    """Yields each call with its result, in any order.

    Each worker has a call in flight for each of its threads, up to `most_at_once`, and one more.
    """
    running: dict[Any, tuple[Arguments, int]] = {}

    def submit(arguments: Arguments, tries: int) -> None:
        future = client.submit(function, *arguments, pure=False)
        running[future] = arguments, tries

    try:
        while True:
            if client.status != "running":
                raise OSError("the connection to the scheduler is closed")
            threads = client.nthreads().values() or [1]
            free_slots = sum(min(x, most_at_once) + 1 for x in threads) - len(running)
            for _, arguments in zip(range(free_slots), calls, strict=False):
                submit(arguments, 1)
            if not running:
                return
            with suppress(TimeoutError), client.as_current():
                wait(list(running), timeout=0.5, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                arguments, tries = running.pop(future)
                try:
                    yield arguments, future.result()
                except KilledWorker:
                    if tries == _MOST_TRIES:
                        raise CdtaError(
                            "Every worker that takes up one of the tasks dies. Give the "
                            "workers more memory, then run the same command again."
                        ) from None
                    submit(arguments, tries + 1)
    except (OSError, CancelledError) as error:
        raise CdtaError(
            "The cluster was lost. Finished work is stored; run the same command again, "
            "with or without --cluster."
        ) from error
    finally:
        for future in running:
            future.release()


def _start_local(compute: Compute, stack: ExitStack) -> tuple[LocalCluster, int]:
    """A cluster on loopback with a worker for each GPU, or else for a share of the cores."""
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
