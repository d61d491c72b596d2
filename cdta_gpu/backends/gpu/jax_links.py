"""The JAX kernels for every other link, in float64: choose streams, form beams, receive them.

Like those of `jax_kernel`, each is written for one drop and vmapped over gathered columns. A matrix
is doubtful, and is recomputed, if rounding errors could make it differ from `cdta_gpu.link`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cdta_gpu.backends.conditioning import MIN_ROW_ENERGY, gram_limit
from cdta_gpu.backends.gpu.jax_kernel import MatrixResults, inverse_by_qr, over_items, whiten
from cdta_gpu.backends.scaling import StreamLevels, abs2, rate_of
from cdta_gpu.link.downdating import ERROR_PER_TRACE
from cdta_gpu.link.inverse import MAX_TRACE
from cdta_gpu.link.stream_choice import TIE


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
    """The method and the guard of `link.downdating`, on B = (H Hᴴ)⁻¹ of unit rows."""
    transposed = columns.reshape(-1, len(served))
    energy = abs2(transposed).sum(axis=0)
    snr, streams = energy * ports.amplitude**2, jnp.arange(len(served))
    order = jnp.argsort(~served, stable=True)
    unit = jnp.where(served, transposed * lax.rsqrt(energy), 0)
    root = inverse_by_qr(unit[:, order], ~served[order])[jnp.argsort(order)]
    trace = abs2(root).sum()

    def remove_one(state: tuple[Array, ...]) -> Any:
        inverse, on, _, _ = state
        count, d = on.sum(), jnp.diagonal(inverse).real
        total = _sum_rate(jnp.where(on, snr / count / d, 0), cap)
        left = d - abs2(inverse) / d[:, None]  # (removed k, stream j)
        sinr = jnp.where(on & (streams[:, None] != streams), snr / (count - 1) / left, 0)
        totals = jnp.where(on, _sum_rate(sinr, cap), -jnp.inf)
        best = totals.max()
        removed, gains = jnp.argmax(totals >= best - TIE), best > total + TIE
        # The stream to remove is uncertain if another's sum rate lies near the edge of a tie.
        edges = jnp.where(gains & (streams != totals.argmax()), abs(best - TIE - totals), jnp.inf)
        sure = jnp.minimum(edges.min(), abs(best - total - TIE)) > ERROR_PER_TRACE * trace
        sure &= ~jnp.isnan(totals).any()
        column = inverse[:, removed]
        inverse -= column[:, None] * (column.conj() / d[removed])
        return inverse, on & ~(gains & sure & (streams == removed)), sure, gains & (count > 2)

    sure = (trace < MAX_TRACE) & (~served | (energy > MIN_ROW_ENERGY)).all()
    start = (_product(root, root.conj().T), served, sure, served.sum() > 1)
    _, served, sure, _ = lax.while_loop(lambda state: state[2] & state[3], remove_one, start)
    return StreamSelection(served, ~sure)


def _sum_rate(sinr: Array, cap: float) -> Array:
    """Sums rates over the last axis, with one logarithm for eight streams. NaN if any SINR < 0."""
    factors = jnp.where(sinr < 0, jnp.nan, jnp.minimum(1 + sinr, 2.0**cap))
    padding = [(0, 0)] * (sinr.ndim - 1) + [(0, -sinr.shape[-1] % 8)]
    eights = jnp.pad(factors, padding, constant_values=1).reshape(*sinr.shape[:-1], 8, -1)
    return jnp.log2(eights.prod(axis=-2)).sum(axis=-1)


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
