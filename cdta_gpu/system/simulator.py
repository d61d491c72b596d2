"""Works on drop after drop, on all cores or on a cluster, and stores each drop as it finishes."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from cdta_gpu._version import __version__
from cdta_gpu.backends.compute import Compute
from cdta_gpu.channel.panel import Panel
from cdta_gpu.results.folder import SYSTEM
from cdta_gpu.results.stored_files import Arrays, WorkStore
from cdta_gpu.study.design import Design
from cdta_gpu.support.cores import available_cores, in_parallel, serial_blas
from cdta_gpu.support.digests import digest_of
from cdta_gpu.support.monitor import Monitor
from cdta_gpu.system.drop import DropChannels, Extent
from cdta_gpu.system.engines import open_engine, second_engine, simulate_drop
from cdta_gpu.system.link_gains import serving_gains
from cdta_gpu.system.networks import Drop, NetworkDrops
from cdta_gpu.system.sector_model import SectorModel

Measure = Callable[[DropChannels, Sequence[Design], Compute], Sequence[np.ndarray]]
"""Gives an array for each design on one drop. It can be sent to another process."""

Tasks = dict[Drop, list[Design]]
"""The designs that each drop still lacks."""

Store = Callable[[Drop, Sequence[np.ndarray]], None]

_KEPT_BYTES = 3 * 2**28
"""The most that drawn drops may take while they are kept for further tilts and layouts."""

_WORKING_BYTES = 2**32
"""Threads are limited so that the drops that they work on take no more than this."""


class Simulator:
    """Gives users' rates, and simulates only what is not yet stored.

    A rate depends on its drop and design alone, and not on what else is simulated or where.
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
        self._results: dict[str, Arrays] = {}
        self._channels: dict[str, DropChannels] = {}
        self._lock, self._opened = threading.Lock(), ExitStack()
        self._client: Any = None
        self._local_gpus: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def rates(
        self,
        network: NetworkDrops,
        drops: Sequence[Drop],
        designs: Sequence[Design],
        label: str,
        extent: Extent = Extent.DOWNLINK,
        at_full_power: bool = False,
    ) -> np.ndarray:
        """(design, drop, row of `extent`, user), with NaN for a user that has no channel.

        `at_full_power` disregards any emission mask.
        """
        measure = partial(_rates, network.sector_model, extent, at_full_power)
        is_plain = extent == Extent.DOWNLINK and not at_full_power
        what = [] if is_plain else ["rates", int(extent), at_full_power]
        rates = self._measured(network, drops, designs, measure, what, label)
        return rates.reshape(len(designs), len(drops), extent, -1)

    def second_rates(
        self, network: NetworkDrops, drop: Drop, design: Design, extent: Extent
    ) -> np.ndarray:
        """(row of `extent`, user) from another engine. It has no rows if there is none."""
        measure = partial(_second_rates, network.sector_model, extent)
        what = ["second engine", int(extent)]
        return self._measured(network, [drop], [design], measure, what, "Checking one drop")[0, 0]

    def link_gains(
        self, network: NetworkDrops, design: Design, tilts_deg: Sequence[float]
    ) -> np.ndarray:
        """(drop, tilt, user), as `serving_gains` gives them on the drops that make the choices."""
        measure, what = (
            partial(_gains, network.sector_model.array, tilts_deg),
            ["gains", list(tilts_deg)],
        )
        label, designs = "Checking the weakest users", [design.at_tilt(0)]
        return self._measured(network, network.choosing, designs, measure, what, label)[0]

    def _measured(
        self,
        network: NetworkDrops,
        drops: Sequence[Drop],
        designs: Sequence[Design],
        measure: Measure,
        what: list[Any],
        label: str,
    ) -> np.ndarray:
        """(design, drop, …). `what` tells this measure from all others."""
        keys = {x: digest_of([x.digest, what]) if what else x.digest for x in designs}
        names = {drop: network.digest_of(drop) for drop in drops}
        tasks = {
            drop: wanted
            for drop in drops
            if (wanted := [x for x, key in keys.items() if key not in self._stored(names[drop])])
        }

        def store(drop: Drop, arrays: Sequence[np.ndarray]) -> None:
            name, new = names[drop], zip(tasks[drop], arrays, strict=True)
            known = self._results[name] | {keys[design]: array for design, array in new}
            if self._folder:
                WorkStore.write(self._folder / SYSTEM / f"{name}.npz", name, known)
            self._results[name] = known
            advance(1)

        done = len(drops) - len(tasks)
        with self._monitor.stage(label, "drops", len(drops), done, quiet=True) as advance:
            if tasks and self._cluster is None:
                self._here(network, measure, tasks, store)
            elif tasks:
                self._on_cluster(network, measure, tasks, store)
        return np.array([[self._results[names[drop]][keys[x]] for drop in drops] for x in designs])

    def _stored(self, name: str) -> Arrays:
        if name not in self._results:
            stored = self._folder and WorkStore(self._folder, self._monitor.note).read(
                self._folder / SYSTEM / f"{name}.npz", name
            )
            self._results[name] = stored or {}
        return self._results[name]

    def _here(self, network: NetworkDrops, measure: Measure, tasks: Tasks, store: Store) -> None:
        def work(drop: Drop) -> None:
            store(drop, measure(self.load(network, drop), tasks[drop], self._compute))

        open_engine(self._compute)  # which loads its library on this thread
        in_parallel(work, tasks, min(self._compute.threads or available_cores(), _at_once(network)))

    def load(self, network: NetworkDrops, drop: Drop) -> DropChannels:
        if (channels := self._channels.get(drop.digest)) is not None:
            return channels
        channels = drop.load(open_engine(self._compute))
        with self._lock:
            size = sum(x.links.nbytes for x in (channels, *self._channels.values()))
            if network.is_drawn and len(self._channels) < self._kept_drops and size <= _KEPT_BYTES:
                self._channels[drop.digest] = channels
        return channels

    def _on_cluster(
        self, network: NetworkDrops, measure: Measure, tasks: Tasks, store: Store
    ) -> None:
        from cdta_gpu.backends.dask_client import open_client, run_calls

        if not self._client:
            self._client, self._local_gpus = open_client(self._cluster, self._compute, self._opened)
        common = measure, self._compute, self._local_gpus, __version__
        calls = ((drop, designs, *common) for drop, designs in tasks.items())
        for (drop, *_), arrays in run_calls(self._client, _on_worker, calls, _at_once(network)):
            store(drop, arrays)


def _at_once(network: NetworkDrops) -> int:
    """The most drops that one process may work on."""
    return max(1, _WORKING_BYTES // (4 * network.drop_bytes))


def _on_worker(
    drop: Drop,
    designs: list[Design],
    measure: Measure,
    compute: Compute,
    local_gpus: int | None,
    version: str,
) -> Sequence[np.ndarray]:
    from cdta_gpu.backends.dask_client import get_worker, require_version, worker_compute

    require_version(version)
    compute = worker_compute(get_worker(), compute, local_gpus)
    with serial_blas():
        return measure(drop.load(open_engine(compute)), designs, compute)


def _rates(
    sectors: SectorModel,
    extent: Extent,
    at_full_power: bool,
    drop: DropChannels,
    designs: Sequence[Design],
    compute: Compute,
) -> list[np.ndarray]:
    transmitters = [sectors.transmitter(design, at_full_power) for design in designs]
    rates = simulate_drop(drop, transmitters, sectors.link, open_engine(compute), extent)
    return list(rates.reshape(len(designs), -1))


def _second_rates(
    sectors: SectorModel,
    extent: Extent,
    drop: DropChannels,
    designs: Sequence[Design],
    compute: Compute,
) -> list[np.ndarray]:
    first = open_engine(compute)
    if (engine := second_engine(first)) is None:
        return [np.empty((0, drop.links.shape[1]))] * len(designs)

    def sounded(serving: np.ndarray) -> np.ndarray:
        with first.working():
            return np.asarray(drop.as_sounded(serving))

    on_host = replace(drop, links=np.asarray(drop.links), stale=sounded)
    transmitters = [sectors.transmitter(design) for design in designs]
    return list(simulate_drop(on_host, transmitters, sectors.link, engine, extent))


def _gains(
    panel: Panel,
    tilts_deg: Sequence[float],
    drop: DropChannels,
    designs: Sequence[Design],
    compute: Compute,
) -> list[np.ndarray]:
    engine = open_engine(compute)
    return [serving_gains(engine, drop, design, panel, tilts_deg) for design in designs]
