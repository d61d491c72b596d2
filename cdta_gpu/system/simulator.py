"""Simulates drop after drop, on all cores or on a cluster, and stores each drop as it finishes."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from cdta_gpu._version import __version__
from cdta_gpu.assess.bootstrap import TiltedLayout
from cdta_gpu.backends.compute import Compute
from cdta_gpu.results.folder import SYSTEM
from cdta_gpu.results.stored_files import Arrays, WorkStore, digest_of
from cdta_gpu.support.cores import available_cores, in_parallel, serial_blas
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.system.networks import Drop, NetworkDrops
from cdta_gpu.system.one_drop import choose_compute, simulate_drop
from cdta_gpu.system.scheduling import Scheduler
from cdta_gpu.tiling.layout import relabelled

Tasks = dict[Drop, list[np.ndarray]]
"""The feeds of the layouts that each drop still lacks."""

Store = Callable[[Drop, np.ndarray], None]

_METHOD = 1
"""Raise this when the simulation's results change, so that stored drops are not reused."""

_KEPT_BYTES = 2**29
"""The most that drawn drops may take while they are kept for further tilts and layouts."""

_WORKING_BYTES = 2**32
"""Threads are limited so that the drops that they work on take no more than this."""


class Simulator:
    """Gives users' rates, and simulates only what is not yet stored.

    A rate depends on its drop, layout and tilt alone, and not on what else is simulated or where.
    """

    def __init__(
        self,
        folder: Path | None,
        compute: Compute,
        cluster: Any,
        monitor: Monitor,
        kept_drops: int = 8,
    ) -> None:
        """`folder` gets a file for each drop. Up to `kept_drops` drawn drops stay in memory."""
        self._folder, self._compute, self._cluster = folder, compute, cluster
        self._monitor, self._kept_drops = monitor, kept_drops
        self._rates: dict[str, Arrays] = {}
        self._channels: dict[str, np.ndarray] = {}
        self._lock, self._opened = threading.Lock(), ExitStack()
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def rates(
        self,
        network: NetworkDrops,
        drops: Sequence[Drop],
        layouts: Sequence[TiltedLayout],
        label: str,
    ) -> np.ndarray:
        """(layout, drop, user), with NaN for a user that has no channel."""
        keys = [digest_of([relabelled(x).aggregation, float(tilt)]) for x, tilt in layouts]
        feeds = {key: network.feeds(*x) for key, x in zip(keys, layouts, strict=True)}
        names = {drop: digest_of([_METHOD, drop.digest, network.scheduler]) for drop in drops}
        missing = {
            drop: wanted
            for drop in drops
            if (wanted := [key for key in feeds if key not in self._stored(names[drop])])
        }

        def store(drop: Drop, rates: np.ndarray) -> None:
            known = self._rates[names[drop]] | dict(zip(missing[drop], rates, strict=True))
            if self._folder:
                WorkStore.write(self._folder / SYSTEM / f"{names[drop]}.npz", names[drop], known)
            self._rates[names[drop]] = known
            advance(1)

        tasks = {drop: [feeds[key] for key in wanted] for drop, wanted in missing.items()}
        done = len(drops) - len(tasks)
        with self._monitor.stage(label, "drops", len(drops), done, quiet=True) as advance:
            if tasks:
                (self._here if self._cluster is None else self._on_cluster)(network, tasks, store)
        return np.array([[self._rates[names[drop]][key] for drop in drops] for key in keys])

    def _stored(self, name: str) -> Arrays:
        if name not in self._rates:
            stored = self._folder and WorkStore(self._folder, self._monitor.note).read(
                self._folder / SYSTEM / f"{name}.npz", name
            )
            self._rates[name] = stored or {}
        return self._rates[name]

    def _here(self, network: NetworkDrops, tasks: Tasks, store: Store) -> None:
        compute = choose_compute(self._compute)

        def simulate(drop: Drop) -> None:
            channels = self._load(network, drop)
            store(drop, simulate_drop(channels, tasks[drop], network.scheduler, compute))

        most = max(1, _WORKING_BYTES // (4 * network.drop_bytes))
        in_parallel(simulate, tasks, min(compute.threads or available_cores(), most))

    def _load(self, network: NetworkDrops, drop: Drop) -> np.ndarray:
        if (channels := self._channels.get(drop.digest)) is not None:
            return channels
        channels = drop.load()
        with self._lock:
            size = channels.nbytes + sum(x.nbytes for x in self._channels.values())
            if network.is_drawn and len(self._channels) < self._kept_drops and size <= _KEPT_BYTES:
                self._channels[drop.digest] = channels
        return channels

    def _on_cluster(self, network: NetworkDrops, tasks: Tasks, store: Store) -> None:
        from cdta_gpu.backends.dask_client import open_client, run_calls

        self._client = self._client or open_client(self._cluster, self._compute, self._opened)[0]
        common = network.scheduler, self._compute, __version__
        calls = ((drop, feeds, *common) for drop, feeds in tasks.items())
        for (drop, *_), rates in run_calls(self._client, _on_worker, calls):
            store(drop, rates)


def _on_worker(
    drop: Drop, feeds: list[np.ndarray], scheduler: Scheduler, compute: Compute, version: str
) -> np.ndarray:
    from cdta_gpu.backends.dask_client import require_version

    require_version(version)
    with serial_blas():
        return simulate_drop(drop.load(), feeds, scheduler, choose_compute(compute))
