"""Scores all members of a flip group from one factorisation, in array code for NumPy and JAX.

Two tiles with channels a and b and sizes p and q add s sᴴ + t tᴴ to G = H Hᴴ, per polarisation.
Here s is the channel of their region, and t = (√q a − √p b) / √(p + q). A flip changes only t:

    G′ = G + X Σ Xᴴ      X = [t′ t], each in every polarisation      Σ = +1 for t′ and −1 for t

With the X of all flips side by side, the *state* is [Σ + Xᴴ G⁻¹ X, Xᴴ G⁻¹]. By Woodbury's identity,
to eliminate one flip's rows from it gives the d and the state of the flipped tiling. Doing that to
every member so far doubles the group. Adding comes before removing, so no pivot is small unless the
new tiling is itself near singular.

Arrays may have leading axes of their own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from cdta_gpu.backends.conditioning import MIN_ROW_ENERGY, gram_limit
from cdta_gpu.backends.scaling import AnyArray, abs2

Whiten = Callable[[AnyArray, AnyArray, AnyArray], AnyArray]
"""A function of Hᵀ, the rows that are off and some B. It returns L⁻¹ B, where L Lᴴ = conj(G)."""


def solve_cube(
    xp: Any, whiten: Whiten, columns: AnyArray, weights: AnyArray, off: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """d (member, stream), and which members are doubtful.

    `columns` (tile + 4 f, polarisation, stream) and `weights` are those of one of `Cubes`.
    """
    *lead, slots, polarisations, streams = columns.shape
    flips = weights.shape[-2] // 2
    tiles = slots - 4 * flips
    transposed = columns[..., :tiles, :, :].reshape(*lead, -1, streams)
    first, second = (
        columns[..., tiles + k :: 2, :, :] * weights[..., k, None, None] for k in (0, 1)
    )
    vectors = (first + second).reshape(*lead, -1, streams)
    signs = np.tile(np.repeat([1.0, -1.0], polarisations), flips)

    # No member's row of H has more energy than this, which sets the scale of every error.
    energy = abs2(transposed).sum(axis=-2) + abs2(vectors[..., signs > 0, :]).sum(axis=-2) + off
    identity = xp.broadcast_to(xp.eye(streams), (*lead, streams, streams))
    white = whiten(transposed, off, xp.concatenate([vectors.conj().mT, identity], axis=-1))
    state = (
        white[..., : len(signs)].conj().mT @ white
        + np.eye(len(signs), white.shape[-1]) * signs[:, None]
    )
    d = abs2(white[..., len(signs) :]).sum(axis=-2)

    d, state, energy = d[..., None, :], state[..., None, :, :], energy[..., None, :]
    peak = (d * energy).sum(axis=-1)
    width = 2 * polarisations
    for _ in range(flips):
        new_d, new_state = _flip(xp, d, state, width)
        new_peak = xp.maximum(peak, (abs(new_d) * energy).sum(axis=-1))  # NaN stays
        d, peak = xp.concatenate([d, new_d], axis=-2), xp.concatenate([peak, new_peak], axis=-1)
        state = xp.concatenate([state[..., width:, width:], new_state], axis=-3)
    limit = gram_limit(streams, tiles * polarisations)
    return d, ~((peak < limit) & (energy.min(axis=-1) > MIN_ROW_ENERGY))


def _flip(xp: Any, d: AnyArray, state: AnyArray, width: int) -> tuple[AnyArray, AnyArray]:
    """Eliminates the first `width` rows of the state."""
    rows: list[AnyArray] = []
    factors: list[AnyArray] = []
    for v in range(width):
        row = state[..., v, :]
        for earlier, factor in zip(rows, factors, strict=True):
            row = row - factor[..., v, None] * earlier
        rows.append(row)
        factors.append(row.conj() * (1 / row[..., v, None].real))

    vectors = state.shape[-2]
    d = d - sum((y * z).real[..., vectors:] for y, z in zip(rows, factors, strict=True))
    left, right = [z[..., width:vectors] for z in factors], [y[..., width:] for y in rows]
    if xp is np:  # XLA fuses the sum below into one pass, which NumPy cannot
        change = np.stack(left, axis=-1) @ np.stack(right, axis=-2)
    else:
        change = sum(z[..., None] * y[..., None, :] for z, y in zip(left, right, strict=True))
    return d, state[..., width:, width:] - change
