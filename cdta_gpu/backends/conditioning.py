"""When the NumPy, JAX and CUDA kernels trust their own arithmetic.

Each kernel works out d = diag((H Hᴴ)⁻¹) and, from it, the *amplification* of its matrix:

    A = Σ d of H with unit rows ≈ cond(H)², times the squared growth of the pivots where over 1

With unit roundoff u, a stable factorisation of H leaves a relative error in d of about u·√A, and
the Gram form one of about u·A. A matrix whose A passes the limit of the method is *doubtful*, and
is solved again by a better one. A member of a flip group inherits the errors of those that it was
derived from, so its A is the largest on the path from the group's head.
"""

import math

from cdta_gpu.backends.base import Arithmetic
from cdta_gpu.link.inverse import MAX_TRACE
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Tolerance

_FLOAT32_ERROR = 0.01
"""The relative error in d that screening may make."""

MIN_ROW_ENERGY = 1e-12
"""A row of the scaled H with a smaller squared norm has cancelled to nothing, and is doubtful."""

SNR_ERROR_PER_AMPLIFICATION = 2e-15
"""In the CUDA kernel's greedy choice, an SNR's relative error is under this times the first A."""


def stable_limit(arithmetic: Arithmetic, ports: int) -> float:
    """The limit for a stable factorisation of an H with that many columns."""
    if arithmetic == "float64":
        return MAX_TRACE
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
    """The error of the scores if every d has the largest allowed error, all in one direction."""
    if arithmetic == "float64":
        return FLOAT64_TOLERANCE
    ratio = 1 / (1 - _FLOAT32_ERROR)
    return Tolerance(rate=problem.streams * math.log2(ratio), power_db=10 * math.log10(ratio))
