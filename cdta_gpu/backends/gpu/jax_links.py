"""The JAX kernels for every other link, in float64: choose streams, form beams, receive them.

Like those of `jax_kernel`, each is written for one drop and vmapped over gathered columns. A matrix
is doubtful, and is recomputed, if rounding errors could make it differ from `cdta_gpu.link`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cdta_gpu.backends.conditioning import MIN_ROW_ENERGY, gram_limit
from cdta_gpu.backends.gpu.jax_kernel import MatrixResults, inverse_by_qr, over_items, whiten
from cdta_gpu.backends.scaling import StreamLevels, abs2, rate_of
from cdta_gpu.link.downdating import ERROR_PER_TRACE, Removal, remove_one
from cdta_gpu.link.inverse import MAX_TRACE


class StreamSelection(NamedTuple):
    """`served` is bool (item, stream). Where `unsettled` (item,), more may need removing."""

    served: Array
    unsettled: Array


@partial(jax.jit, static_argnames="piece")
def choose_greedily(
    known: Array, ports: StreamLevels, served: Array, cap: float, piece: int, count: Array
) -> StreamSelection:
    """Removes streams while each choice is certain. A second call continues with less error."""
    return over_items(partial(_choose, cap=cap), piece, count, known, ports, served)


@partial(jax.jit, static_argnames=("truncates", "piece"))
def serve(
    true: Array,
    known: Array,
    ports: StreamLevels,
    choice: StreamSelection,
    cap: float,
    level: float,
    truncates: bool,
    piece: int,
    count: Array,
) -> MatrixResults:
    """`level` is the cutoff of `truncated`, and otherwise 1 for `rzf` and 0 for `zf`."""
    one = partial(_serve, cap=cap, level=level, truncates=truncates)
    return over_items(one, piece, count, true, known, ports, choice)


def _choose(columns: Array, ports: StreamLevels, served: Array, cap: float) -> StreamSelection:
    """Repeats the step of `link.downdating`, on B = (H Hᴴ)⁻¹ of unit rows."""
    transposed = columns.reshape(-1, len(served))
    energy = abs2(transposed).sum(axis=0)
    snr = energy * ports.amplitude**2
    order = jnp.argsort(~served, stable=True)
    unit = jnp.where(served, transposed * lax.rsqrt(energy), 0)
    root = inverse_by_qr(unit[:, order], ~served[order])[jnp.argsort(order)]
    trace = abs2(root).sum()

    def step(last: Removal) -> Removal:
        return remove_one(jnp, last.inverse, snr, last.served, cap, ERROR_PER_TRACE * trace)

    sure = (trace < MAX_TRACE) & (~served | (energy > MIN_ROW_ENERGY)).all()
    start = Removal(_product(root, root.conj().T), served, sure, sure & (served.sum() > 1))
    end = lax.while_loop(lambda last: last.goes_on, step, start)
    return StreamSelection(end.served, ~end.sure)


def _serve(
    true: Array,
    known: Array,
    ports: StreamLevels,
    choice: StreamSelection,
    cap: float,
    level: float,
    truncates: bool,
) -> MatrixResults:
    served, streams = choice.served, len(choice.served)
    count, live = jnp.maximum(served.sum(), 1), served & ports.heard
    true, known = true.reshape(-1, streams), known.reshape(-1, streams)
    cancelled = (live & (abs2(known).sum(axis=0) < MIN_ROW_ENERGY)).any()
    true, known = true * ports.amplitude, known * (ports.amplitude * live)
    if truncates:
        beams, amplification, beam_errors = _truncated(known, level)
    else:
        beams, amplification, beam_errors = _regularised(
            known, level * count * (1 + ports.leakage) + ~live
        )
    lengths = jnp.where(live, jnp.sqrt(abs2(beams).sum(axis=0)), jnp.inf)

    received = abs2(_product(true.T, beams.conj() * (1 / lengths))) / count
    desired = jnp.diagonal(received)
    unwanted = 1 + jnp.where(jnp.eye(streams, dtype=bool), 0, received).sum(axis=1)

    # Each port also receives the beams' rounding errors, against its noise and interference.
    # That is weighed as one more amplification: an error of u·A in the SINR.
    stray = jnp.sqrt(abs2(true).sum(axis=0) * ((beam_errors / lengths) ** 2).sum() / count)
    stray_amplification = (2 * jnp.sqrt(unwanted - 1) + 2.0**-53 * stray) * stray / unwanted
    worst = jnp.maximum(amplification, (beam_errors / lengths).max())
    worst = jnp.maximum(worst, jnp.where(served, stray_amplification, 0).max())
    trusted = (worst < gram_limit(streams, len(true))) & ~cancelled & ~choice.unsettled
    return MatrixResults(
        jnp.where(served, desired * ports.noise_mw, jnp.inf)[None],
        jnp.where(served, rate_of(jnp, desired / unwanted, cap), 0)[None],
        ~trusted[None],
    )


def _regularised(transposed: Array, diagonal: Array) -> tuple[Array, Array, Array]:
    """conj(W) for W = Hᴴ (H Hᴴ + diagonal)⁻¹, its amplification, and each beam's error over u."""
    root = whiten(transposed, diagonal, jnp.eye(len(diagonal), dtype=complex))
    inverse = _product(root.conj().T, root)
    energy = abs2(transposed).sum(axis=0)
    beam_errors = jnp.sqrt((energy[:, None] * abs2(inverse)).sum(axis=0))
    return (
        _product(transposed, inverse),
        (jnp.diagonal(inverse).real * (energy + diagonal)).sum(),
        beam_errors,
    )


def _truncated(transposed: Array, cutoff: float) -> tuple[Array, Array, Array]:
    """As `_regularised`, for `link.precoders.truncated`. CUDA batches SVDs only up to 32 × 32."""
    left, values, _ = jnp.linalg.svd(transposed, full_matrices=False)
    kept, largest = values > cutoff * values[0], values[0]
    weights = jnp.where(kept, 1 / values**2, 0)
    # The kept directions are more accurate the further the cutoff is from every singular value.
    amplification = jnp.where(largest > 0, largest / abs(values - cutoff * largest).min(), 0)
    norms, near_cutoff = jnp.sqrt(abs2(transposed).sum(axis=0)), cutoff * largest
    beam_errors = (norms + jnp.minimum(norms, near_cutoff) * amplification) * weights.max()
    projected = weights[:, None] * _product(left.conj().T, transposed)
    return _product(left, projected), amplification, beam_errors


def _product(a: Array, b: Array) -> Array:
    """A complex matrix product as a real one, which XLA does faster on the CPU."""
    both = jnp.hstack([a.real, a.imag]) @ jnp.block([[b.real, b.imag], [-b.imag, b.real]])
    return lax.complex(*jnp.split(both, 2, axis=1))
