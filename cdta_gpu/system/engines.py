"""Chooses a slot engine, and simulates one drop with it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.gpu import nvidia
from cdta_gpu.backends.registry import locate
from cdta_gpu.support.errors import AccuracyError, BackendUnavailableError, InputError
from cdta_gpu.system.array_engine import NumpyEngine
from cdta_gpu.system.drop import DropChannels, Extent, NetworkLink, SlotEngine, Transmitter


def open_engine(compute: Compute) -> NumpyEngine:
    """The one that was asked for. Otherwise JAX on a GPU, or else Numba, or else NumPy."""
    gpu = None
    if compute.backend == "jax":
        gpu = locate("jax", compute, frozenset())
    elif compute.backend in ("auto", "cupy") and compute.gpu(nvidia.probe()):
        with suppress(BackendUnavailableError):
            gpu = locate("jax", compute, frozenset())
    if gpu or compute.backend == "jax":
        from cdta_gpu.system.jax_engine import JaxEngine

        return JaxEngine(gpu)
    if compute.backend == "numpy":
        locate("numpy", compute, frozenset())
        return NumpyEngine()
    try:
        locate("numba", Compute(), frozenset())
    except BackendUnavailableError:
        return NumpyEngine()
    from cdta_gpu.system.numba_engine import NumbaEngine

    return NumbaEngine()


def second_engine(first: SlotEngine) -> SlotEngine | None:
    """A fast engine that shares no slot code with the first, if this machine can run one."""
    others = (open_engine(Compute(name)) for name in first.support.checked_by)
    return next((x for x in others if x.support.backend in first.support.checked_by), None)


def simulate_drop(
    drop: DropChannels,
    transmitters: Sequence[Transmitter],
    link: NetworkLink,
    engine: SlotEngine,
    extent: Extent = Extent.DOWNLINK,
) -> np.ndarray:
    """As `SlotEngine.user_rates`, but with NaN for a user that has no channel."""
    if (ports := drop.links.shape[3]) > (most := engine.support.most_user_ports):
        raise InputError(
            f"The users have {ports} ports, and the simulation takes up to {most}. Pick some with "
            "channel.user_ports."
        )
    with engine.working():
        rates = engine.user_rates(drop, transmitters, link, extent)
    if not np.isfinite(rates).all():
        raise AccuracyError(
            "The simulation gave rates that are not numbers. Check the channels' level with "
            "`cdta inspect`, and link.tx_power_dbm and link.noise_dbm."
        )
    for user in np.flatnonzero(~rates.any(axis=(0, 1))):
        if not np.asarray(drop.links)[:, user].any():
            rates[..., user] = np.nan
    return rates
