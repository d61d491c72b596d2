"""How the GPU backends scale a problem, and when they trust their own arithmetic.

Each kernel works out d = diag((H Hᴴ)⁻¹) and, from it, the *amplification* of its matrix:

    A = Σ d of H with unit rows ≈ cond(H)², times the squared growth of the pivots where over 1

With unit roundoff u, a stable factorisation of H leaves a relative error in d of about u·√A, and
the Gram form one of about u·A. A matrix whose A passes the limit of the method is *doubtful*, and
is solved again by a better one.
"""

import math
from dataclasses import dataclass

import numpy as np

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Tolerance

_FLOAT32_ERROR = 0.01
"""The relative error in d that screening may make."""

_FULL_RANK_LIMIT = 1e14
"""Beyond this the rank of H is in question, which only the exact path can settle."""

MIN_ROW_ENERGY = 1e-12
"""A row of the scaled H with a smaller squared norm has cancelled to nothing, and is doubtful."""

_CHUNK_BYTES = 2**24


def stable_limit(arithmetic: Arithmetic, ports: int) -> float:
    """The limit for a stable factorisation of an H with that many columns."""
    if arithmetic == "float64":
        return _FULL_RANK_LIMIT
    return (_FLOAT32_ERROR / (_safety(ports) * 2.0**-24)) ** 2


def gram_limit(streams: int, ports: int) -> float:
    """The limit for the Gram form in float64, which keeps even a single drop within tolerance."""
    error = FLOAT64_TOLERANCE.rate * math.log(2) / streams
    return error / (_safety(ports) * 2.0**-53)


def _safety(ports: int) -> float:
    """The error in d is taken to be at most this many times its estimate.

    Rounding H alone can cost 2·√ports at the very worst. The rest is for the factorisation.
    """
    return 20 + 2 * math.sqrt(ports)


def tolerance_of(problem: Problem, arithmetic: Arithmetic) -> Tolerance:
    """What the scores may be off by if every d errs as far as is allowed, all the same way."""
    if arithmetic == "float64":
        return FLOAT64_TOLERANCE
    ratio = 1 / (1 - _FLOAT32_ERROR)
    return Tolerance(rate=problem.streams * math.log2(ratio), power_db=10 * math.log10(ratio))


@dataclass(frozen=True, eq=False)
class ScaledTable:
    """The placement channels with each stream's path gain taken out, so that float32 holds them.

    With d from the scaled columns, a stream's *level* ln(desired power / σ²) is `log_snr` − ln d.

    Attributes:
        columns: complex128 (drop, placement + 1, tx polarisation, stream). The last placement is
            zero. Every row of a tiling's H has a norm of at most 1.
        log_snr: float64 (drop, stream), ln((Ψ / streams) · gain² / σ²).
    """

    columns: np.ndarray
    log_snr: np.ndarray


def scale_table(problem: Problem) -> ScaledTable:
    """Divides each stream by the norm of its channel over all elements."""
    drops, streams = problem.drops, problem.streams
    columns = np.empty((drops, len(problem.feeds), problem.tx_polarisations, streams), complex)
    gains = np.empty((drops, streams))
    step = max(1, _CHUNK_BYTES // columns[0].nbytes)
    for start in range(0, drops, step):
        part = slice(start, start + step)
        channels = problem.channels[part].astype(complex)
        norms = np.linalg.norm(channels.reshape(len(channels), streams, -1), axis=2)
        gains[part] = np.where(norms > 0, norms, 1.0)
        columns[part] = problem.placement_channels(part) / gains[part, None, None, :]
    log_snr = 2 * np.log(gains) + math.log(problem.beam_power_mw) - math.log(problem.noise_mw)
    return ScaledTable(columns, log_snr)
