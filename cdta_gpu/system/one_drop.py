"""Simulates several layouts on one drop, with the backend that was asked for."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.registry import locate
from cdta_gpu.support.errors import AccuracyError, BackendUnavailableError
from cdta_gpu.system import array_slots, layers
from cdta_gpu.system.scheduling import Scheduler

_JAX_BATCH = 8


def simulate_drop(
    channels: np.ndarray, feeds: Sequence[np.ndarray], scheduler: Scheduler, compute: Compute
) -> np.ndarray:
    """(layout, user): each user's rate, averaged over the subcarriers. NaN if it has no channel.

    Args:
        channels: (subcarrier, user, sector, rx polarisation, tx polarisation, element).
        feeds: for each layout, the excitations (sub-array, element).
    """
    scaled = [np.sqrt(scheduler.snr) * x for x in feeds]
    rates = np.mean([_on_subcarrier(x, scaled, scheduler, compute) for x in channels], axis=0)
    if not np.isfinite(rates).all():
        raise AccuracyError(
            "The simulation gave rates that are not numbers. Check the channels' level with "
            "`cdta inspect`, and link.tx_power_dbm and link.noise_dbm."
        )
    for user in np.flatnonzero(~rates.any(axis=0)):
        if not channels[:, user].any():
            rates[:, user] = np.nan
    return rates


def _on_subcarrier(
    channels: np.ndarray, feeds: Sequence[np.ndarray], scheduler: Scheduler, compute: Compute
) -> list[np.ndarray]:
    ports = channels.shape[2]
    if compute.backend == "jax":
        from cdta_gpu.system import jax_slots

        rates: list[np.ndarray] = []
        for start in range(0, len(feeds), _JAX_BATCH):
            links = (layers.port_links(channels, x) for x in feeds[start : start + _JAX_BATCH])
            drops = [layers.find_layers(x, ports, scheduler) for x in links]
            rates += list(jax_slots.user_rates(drops, scheduler, compute))
        return rates
    port_links, user_rates = layers.port_links, partial(array_slots.user_rates, array_slots.NUMPY)
    if compute.backend == "numba":
        from cdta_gpu.system import numba_slots

        port_links, user_rates = numba_slots.port_links, partial(numba_slots.user_rates)
    found = (layers.find_layers(port_links(channels, x), ports, scheduler) for x in feeds)
    # No sector can send more layers than it has ports, and the array code pays for every place.
    most = (min(scheduler.max_layers, channels.shape[3] * len(x)) for x in feeds)
    return [
        user_rates(own, scheduler._replace(max_layers=count), timing)
        for (own, timing), count in zip(found, most, strict=True)
    ]


def choose_compute(compute: Compute) -> Compute:
    """JAX or NumPy if one was asked for. Otherwise Numba, or NumPy where Numba cannot be loaded."""
    if compute.backend in ("jax", "numpy"):
        locate(compute.backend, compute, frozenset())
        return compute
    with suppress(BackendUnavailableError):
        locate("numba", Compute(), frozenset())
        return replace(compute, backend="numba")
    return replace(compute, backend="numpy")
