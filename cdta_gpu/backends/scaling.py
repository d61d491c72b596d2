"""A problem laid out for the NumPy, JAX and CUDA kernels, with each stream's path gain taken out.

In the tables every row of a tiling's H has a norm of at most 1, so float32 holds them too. Their
columns have the axes (drop, placement + 1, tx polarisation, stream); the last placement is zero.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cdta_gpu.backends.twins import kept_twins
from cdta_gpu.link.problem import Problem

AnyArray = Any
"""An array of NumPy, JAX or CuPy. A function that takes `xp` is given that library as well."""

ZF_FEATURES = frozenset({"max_stream_rate", "interference"})
"""The `Problem.features` under which d = diag((H Hᴴ)⁻¹) still determines every power and rate."""

_CHUNK_BYTES = 2**24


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
    """The columns and gains for zero forcing of all streams on channels that are known."""
    columns, norms = _scaled_columns(problem)
    kept = _kept_twins(problem)
    off = (norms == 0) | (kept != np.arange(problem.streams))
    order = np.argsort(off, axis=1, kind="stable")
    for drop in np.flatnonzero(off.any(axis=1)):
        columns[drop] = (columns[drop] * ~off[drop])[..., order[drop]]
    source = np.take_along_axis(np.argsort(order, axis=1), kept, axis=1)
    twins = (kept[:, :, None] == kept[:, None]).sum(axis=2) - 1
    whole = (x.astype(np.int32) for x in (source, twins, np.sort(off, axis=1)))
    return columns, Gains(problem.beam_power_mw * norms**2, 1 / problem.port_noise_mw(), *whole)


def link_table(problem: Problem) -> tuple[np.ndarray, np.ndarray, StreamLevels]:
    """The true columns and the known ones, which are the same array where there is no error."""
    true, norms = _scaled_columns(problem)
    known = true if problem.estimates is None else _scaled_columns(problem, known=True)[0]
    noise_mw, heard = problem.port_noise_mw(), problem.strength > 0
    ports = StreamLevels(
        amplitude=np.where(norms > 0, norms, 1.0) * np.sqrt(problem.tx_power_mw / noise_mw),
        noise_mw=noise_mw,
        leakage=(0.0 if problem.leakage_mw is None else problem.leakage_mw) / noise_mw,
        heard=heard,
        distinct=heard & (_kept_twins(problem) == np.arange(problem.streams)),
    )
    return true, known, ports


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


def _scaled_columns(problem: Problem, known: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The columns, each stream divided by its true channel's all-element norm, and the norms."""
    drops, streams = problem.drops, problem.streams
    columns = np.empty((drops, len(problem.feeds), problem.tx_polarisations, streams), complex)
    norms = np.empty((drops, streams))
    for part in _blocks(problem):
        channels = problem.channels[part].astype(complex)
        norms[part] = np.linalg.norm(channels.reshape(len(channels), streams, -1), axis=2)
        scale = 1 / np.where(norms[part] > 0, norms[part], 1.0)
        np.multiply(problem.placement_channels(part, known), scale[:, None, None], columns[part])
    return columns, norms


def _kept_twins(problem: Problem) -> np.ndarray:
    return np.concatenate([kept_twins(problem, part) for part in _blocks(problem)])


def _blocks(problem: Problem) -> Iterator[slice]:
    each = 16 * problem.streams * problem.tx_polarisations * max(problem.feeds.shape)
    step = max(1, _CHUNK_BYTES // each)
    return (slice(start, start + step) for start in range(0, problem.drops, step))
