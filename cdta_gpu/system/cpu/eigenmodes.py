"""The base station's estimate of each user's channel, and its eigenmodes. Lanes are users.

The eigenvectors of A = Ĥ Ĥᴴ come from Jacobi's rotations, which need no branch for any lane.
"""

from typing import NamedTuple

import numpy as np

from cdta_gpu.backends.cpu.lanes import lanes_below, where
from cdta_gpu.backends.cpu.memory import address_at
from cdta_gpu.backends.cpu.simd import (
    LANES,
    LINE_BYTES,
    Complex,
    Real,
    add_product,
    add_square,
    larger,
    prefetch,
    scale,
    spread,
    sqrt,
)
from cdta_gpu.support.jit import inline, step
from cdta_gpu.system.cpu.vectors import (
    blocks_of,
    conjugate,
    fused,
    get,
    put,
    put_lane,
    vectors,
    zero,
)

_MOST_SWEEPS = 12
_NEGLIGIBLE = 1e-32
"""Off-diagonal power below this share of (trace A)² is rounding."""


class Modes(NamedTuple):
    """Vectors over users.

    Attributes:
        mean: (block, user port × port), and `error_size` (block, port), as `Knowledge` has them.
        rows: (block, mode × port), UᴴĤ.
        power: (block, mode), each row's squared norm, in its real part.
        estimate: (user port, port), Ĥ of the block at hand.
        matrix: (user port, 2 × user port), [A | Uᴴ] of that block.
    """

    mean: np.ndarray
    error_size: np.ndarray
    rows: np.ndarray
    power: np.ndarray
    estimate: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, error_size: np.ndarray) -> "Modes":
        users, user_ports, ports = mean.shape
        return cls(
            _in_lanes(mean.reshape(users, -1)),
            _in_lanes(error_size),
            vectors(blocks_of(users), user_ports * ports),
            vectors(blocks_of(users), user_ports),
            vectors(user_ports, ports),
            vectors(user_ports, 2 * user_ports),
        )


def _in_lanes(values: np.ndarray) -> np.ndarray:
    """Complex (user, entry) as vectors (block, entry)."""
    packed = vectors(blocks_of(len(values)), values.shape[1])
    block, lane = np.divmod(np.arange(len(values)), LANES)
    packed[block, :, 0, lane], packed[block, :, 1, lane] = values.real, values.imag
    return packed


@step
def find_modes(modes: Modes, errors: np.ndarray, entries: np.ndarray) -> None:
    """Fills `rows` and `power`. `entries` (user,) of the pool `errors`; none, if there are none."""
    user_ports, ports = modes.estimate.shape[:2]
    for block in range(len(modes.rows)):
        _estimate(modes, block, errors, entries)
        _diagonalise(modes)
        for mode in range(user_ports):
            put(modes.power, block, mode, get(modes.matrix, mode, mode))
            for port in range(ports):
                total = zero()
                for rx in range(user_ports):
                    weight = conjugate(get(modes.matrix, mode, user_ports + rx))
                    total = add_product(total, 1.0, get(modes.estimate, rx, port), weight)
                put(modes.rows, block, mode * ports + port, total)


@inline
def _estimate(modes: Modes, block: int, errors: np.ndarray, entries: np.ndarray) -> None:
    """Ĥ = mean + error size · error, and [Ĥ Ĥᴴ | I]."""
    estimate = modes.estimate
    user_ports, ports = estimate.shape[:2]
    for lane in range(min(LANES, len(entries) - block * LANES)):
        user = block * LANES + lane
        error = errors[entries[user]]
        later = address_at(errors, entries[min(user + LANES, len(entries) - 1)])
        for offset in range(0, errors.strides[0], LINE_BYTES):
            prefetch(later + offset)
        for rx in range(user_ports):
            for port in range(ports):
                put_lane(estimate, rx, port, lane, error[rx, port])
    for rx in range(user_ports):
        for port in range(ports):
            mean, size = (
                get(modes.mean, block, rx * ports + port),
                get(modes.error_size, block, port),
            )
            put(
                estimate, rx, port, add_product(mean, 1.0, get(estimate, rx, port), conjugate(size))
            )
    for i in range(user_ports):
        for j in range(i + 1):
            total = zero()
            for port in range(ports):
                total = add_product(total, 1.0, get(estimate, i, port), get(estimate, j, port))
            put(modes.matrix, j, i, conjugate(total))
            put(modes.matrix, i, j, total)
            put(modes.matrix, j, user_ports + i, zero())
            put(modes.matrix, i, user_ports + j, (spread(1.0 * (i == j)), spread(0.0)))


@inline
def _diagonalise(modes: Modes) -> None:
    matrix, size = modes.matrix, len(modes.matrix)
    for _ in range(_MOST_SWEEPS):
        trace, off_diagonal = spread(0.0), spread(0.0)
        for i in range(size):
            trace = trace + get(matrix, i, i)[0]
            for j in range(i):
                off_diagonal = add_square(off_diagonal, 1.0, get(matrix, i, j))
        if not lanes_below(trace * trace * spread(_NEGLIGIBLE), off_diagonal):
            return
        for i in range(size):
            for j in range(i + 1, size):
                _rotate(matrix, i, j)


@inline
def _rotate(matrix: np.ndarray, i: int, j: int) -> None:
    """A ← J A Jᴴ and Uᴴ ← J Uᴴ, with the rotation J of rows i and j that makes A[i, j] zero.

    With δ = (A[j, j] − A[i, i]) / 2, its tangent is ± A[i, j] / (|δ| + √(δ² + |A[i, j]|²)).
    """
    one, coupling = spread(1.0), get(matrix, i, j)
    half_gap = (get(matrix, j, j)[0] - get(matrix, i, i)[0]) * spread(0.5)
    sign = where(lanes_below(half_gap, spread(0.0)), spread(-1.0), one)
    radius = sqrt(add_square(half_gap * half_gap, 1.0, coupling))
    tangent = scale(coupling, sign / larger(fused(sign, half_gap, radius), spread(1e-150)))
    cosine = one / sqrt(add_square(one, 1.0, tangent))
    sine = scale(tangent, cosine)
    for k in range(matrix.shape[1]):
        first, second = _turned(get(matrix, i, k), get(matrix, j, k), cosine, sine)
        put(matrix, i, k, first)
        put(matrix, j, k, second)
    for k in range(len(matrix)):
        first, second = _turned(get(matrix, k, i), get(matrix, k, j), cosine, conjugate(sine))
        put(matrix, k, i, first)
        put(matrix, k, j, second)
    put(matrix, i, j, zero())
    put(matrix, j, i, zero())


@inline
def _turned(x: Complex, y: Complex, cosine: Real, sine: Complex) -> tuple[Complex, Complex]:
    """cos · x − sin · y, and conj(sin) · x + cos · y."""
    return (
        add_product(scale(x, cosine), -1.0, y, conjugate(sine)),
        add_product(scale(y, cosine), 1.0, x, sine),
    )
