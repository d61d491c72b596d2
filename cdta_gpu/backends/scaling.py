"""A problem laid out for the NumPy, JAX and CUDA kernels, with each stream's path gain taken out.

In the tables every row of a tiling's H has a norm of at most 1, so float32 holds them too. Their
columns have the axes (drop, placement + 1, tx polarisation, stream); the last placement is zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.twins import kept_twins
from cdta_gpu.link.problem import Problem

AnyArray = Any
"""An array of NumPy, JAX or CuPy. A function that takes `xp` is given that library as well."""

ZF_FEATURES = frozenset({"max_stream_rate", "interference"})
"""The `Problem.features` under which d = diag((H Hᴴ)⁻¹) still determines every power and rate."""

_CHUNK_BYTES = 2**24


class Rows(NamedTuple):
    """What each row of the columns holds, as (drop, row): which stream, and times what factor."""

    stream: AnyArray
    scale: AnyArray


class Gains(NamedTuple):
    """The arrays that turn d into powers and rates, each (drop, stream).

    Silent streams and all but one of each set of twins are switched off. In the columns they come
    last and are zero, and a kernel gives each a diagonal entry of 1.

    Attributes:
        power_mw: the stream's desired power is this over the d of row `source`.
        per_mw: the reciprocal of its noise plus interference.
        twins: how many other streams share its beam, each as strong as its own signal.
        off: 1 for a row of the columns that is switched off.
    """

    power_mw: AnyArray
    per_mw: AnyArray
    source: AnyArray
    twins: AnyArray
    off: AnyArray


class StreamLevels(NamedTuple):
    """What any link needs beside the columns, each (drop, stream).

    Attributes:
        amplitude: a row of the columns times this is in the units of `PortChannels`.
        noise_mw: noise plus interference.
        leakage: as in `PortChannels`.
        heard: whether the base station knows of any channel.
        distinct: whether a greedy choice starts with it: it is heard and has no stronger twin.
    """

    amplitude: AnyArray
    noise_mw: AnyArray
    leakage: AnyArray
    heard: AnyArray
    distinct: AnyArray


def zf_table(problem: Problem) -> tuple[np.ndarray, Gains]:
    """The columns on the host, and the gains, for zero forcing of all streams."""
    (stream, scale), gains = zf_gains(problem)
    shape = problem.drops, len(problem.feeds), problem.tx_polarisations, problem.streams
    columns = np.empty(shape, complex)
    step = max(1, _CHUNK_BYTES // (16 * math.prod(shape[2:]) * max(problem.feeds.shape)))
    for start in range(0, problem.drops, step):
        columns[start : start + step] = problem.placement_channels(slice(start, start + step))
    for drop in np.flatnonzero(gains.off.any(axis=1)):
        columns[drop] = columns[drop][..., stream[drop]]
    columns *= scale[:, None, None]
    return columns, gains


def zf_gains(problem: Problem) -> tuple[Rows, Gains]:
    """For zero forcing of all streams on channels that are known."""
    norms, kept = _norms(problem), kept_twins(problem)
    off = (norms == 0) | (kept != np.arange(problem.streams))
    order = np.argsort(off, axis=1, kind="stable")
    scale = np.take_along_axis(1 / np.where(off, np.inf, norms), order, axis=1)
    source = np.take_along_axis(np.argsort(order, axis=1), kept, axis=1)
    twins = (kept[:, :, None] == kept[:, None]).sum(axis=2) - 1
    whole = (x.astype(np.int32) for x in (source, twins, np.sort(off, axis=1)))
    gains = Gains(problem.beam_power_mw * norms**2, 1 / problem.port_noise_mw(), *whole)
    return Rows(order.astype(np.int32), scale), gains


def link_levels(problem: Problem) -> tuple[Rows, StreamLevels]:
    """For any link. The true columns and the known ones have the same rows."""
    norms, streams = _norms(problem), np.arange(problem.streams, dtype=np.int32)
    norms[norms == 0] = 1
    noise_mw, heard = problem.port_noise_mw(), problem.strength > 0
    return Rows(np.tile(streams, (problem.drops, 1)), 1 / norms), StreamLevels(
        amplitude=norms * np.sqrt(problem.tx_power_mw / noise_mw),
        noise_mw=noise_mw,
        leakage=(0.0 if problem.leakage_mw is None else problem.leakage_mw) / noise_mw,
        heard=heard,
        distinct=heard & (kept_twins(problem) == streams),
    )


def zf_figures(xp: Any, d: AnyArray, gains: Gains, cap: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Desired power and rate (…, member, stream), from d of that shape and gains (…, stream)."""
    power_mw, per_mw, source, twins, _ = (values[..., None, :] for values in gains)
    power_mw = power_mw / xp.take_along_axis(d, source, axis=-1)
    snr = power_mw * per_mw
    return power_mw, rate_of(xp, snr / (1 + twins * snr), cap)


def rate_of(xp: Any, sinr: AnyArray, cap: AnyArray) -> AnyArray:
    return xp.minimum(xp.log1p(sinr) * (1 / math.log(2)), cap)


def abs2(values: AnyArray) -> AnyArray:
    return values.real**2 + values.imag**2


def _norms(problem: Problem) -> np.ndarray:
    """(drop, stream): the true channel's norm over all elements."""
    whole, drops = problem.source
    return np.sqrt(whole.power[drops])
