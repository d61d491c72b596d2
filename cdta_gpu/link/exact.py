"""The exact path, which is right for any matrix and link.

Fast kernels send a matrix here if their estimated error is too large. Each matrix takes the short
cuts that are safe for it, and the reference solves the rest.
"""

from collections.abc import Iterator

import numpy as np

from cdta_gpu.link import reference
from cdta_gpu.link.downdating import choose_by_downdating
from cdta_gpu.link.inverse import MAX_TRACE, invert, right_inverse
from cdta_gpu.link.precoding import Precoding
from cdta_gpu.link.problem import PortChannels, Problem
from cdta_gpu.link.sinr import Streams, stream_figures
from cdta_gpu.support.cores import in_parallel
from cdta_gpu.support.vectors import unit_rows

_MAX_GRAM_TRACE = 1e8
"""Up to this Σd of unit rows, the inverse of H Hᴴ is good to about 1e-8."""

_MAX_LEAK = 1e-6
"""The amplitude, against the noise, that rounding in a beam may send to the strongest stream."""

_CHUNK_BYTES = 2**22


def solve_streams(precoding: Precoding, channels: PortChannels) -> Streams:
    """The figures (matrix, stream) of a stack of channels."""
    if (precoding.precoder, precoding.streams) == ("zf", "all") and channels.known is channels.true:
        return _zero_force_all(precoding, channels)
    return reference.receive(precoding, channels, *plan(precoding, channels))[1]


def solve_pairs(problem: Problem, tilings: np.ndarray, drops: np.ndarray) -> Streams:
    """`solve_streams` for `tilings[i]` on drop `drops[i]`, in bounded memory."""
    result = Streams(*np.empty((2, len(drops), problem.streams)))
    for part in chunks(problem, len(drops)):
        channels = problem.port_channels(drops[part], tilings[part])
        result.power_mw[part], result.rate[part] = solve_streams(problem.precoding, channels)
    return result


def solve_tiling(problem: Problem, tiling: np.ndarray, threads: int | None = 1) -> Streams:
    """`solve_streams` for one tiling on every drop, in bounded memory."""
    result = Streams(*np.empty((2, problem.drops, problem.streams)))

    def fill(part: slice) -> None:
        channels = problem.port_channels(part, tiling[tiling >= 0])
        result.power_mw[part], result.rate[part] = solve_streams(problem.precoding, channels)

    in_parallel(fill, chunks(problem, problem.drops), threads)
    return result


def chunks(problem: Problem, count: int) -> Iterator[slice]:
    """Cuts so many drops into runs whose element channels stay in the processor's cache."""
    rows = problem.streams * problem.tx_polarisations + problem.tiles
    step = max(1, _CHUNK_BYTES // (16 * problem.channels.shape[-1] * rows))
    return (slice(start, start + step) for start in range(0, count, step))


def plan(precoding: Precoding, channels: PortChannels) -> tuple[np.ndarray, np.ndarray]:
    """The reference's streams (matrix, stream) and beams (matrix, port, beam)."""
    served: np.ndarray = np.ones(channels.true.shape[:2], bool)
    if precoding.streams == "greedy":
        served = choose_by_downdating(channels.known, channels.strength, precoding.max_stream_rate)
    return served, choose_beams(precoding, channels, served)


def choose_beams(precoding: Precoding, channels: PortChannels, served: np.ndarray) -> np.ndarray:
    """The reference's beams for these streams."""
    if precoding.precoder not in ("zf", "rzf"):
        return reference.choose_beams(precoding, channels, served)

    known = channels.known * served[..., None]
    gram, diagonal = known @ known.conj().swapaxes(1, 2), np.arange(known.shape[1])
    added = reference.regulariser(channels, served) if precoding.precoder == "rzf" else ~served
    gram[:, diagonal, diagonal] += added
    with np.errstate(all="ignore"):
        scale = 1 / np.sqrt(gram[:, diagonal, diagonal].real)
        inverse = invert(gram * (scale[:, :, None] * scale[:, None]))
        beams, lengths = unit_rows(inverse.swapaxes(1, 2) @ (known.conj() * scale[..., None]))
        d = np.abs(inverse[:, diagonal, diagonal])
        leak = (
            2.0**-53 * (d / lengths).max(axis=1, initial=0, where=lengths > 0) / scale.min(axis=1)
        )
        doubtful = ~((d.sum(axis=1) < _MAX_GRAM_TRACE) & (leak < _MAX_LEAK))
    beams = beams.swapaxes(1, 2)
    if doubtful.any():
        beams[doubtful] = reference.choose_beams(
            precoding, channels.take(doubtful), served[doubtful]
        )
    return beams


def _zero_force_all(precoding: Precoding, channels: PortChannels) -> Streams:
    """At full row rank nothing interferes, and the desired power is (Ψ/S) / diag((H Hᴴ)⁻¹)."""
    rows, norms = unit_rows(channels.true)
    served = np.ones(norms.shape, bool)
    with np.errstate(all="ignore"):
        inverse = right_inverse(rows)
        d = (inverse.real**2 + inverse.imag**2).sum(axis=1)
        snr = norms**2 / (norms.shape[1] * d)
        result = stream_figures(snr * channels.noise_mw, snr, served, precoding.max_stream_rate)
        deficient = ~(d.sum(axis=1) < MAX_TRACE)
    if deficient.any():
        hard, served = channels.take(deficient), served[deficient]
        beams = reference.choose_beams(precoding, hard, served)
        figures = reference.receive(precoding, hard, served, beams)[1]
        result.power_mw[deficient], result.rate[deficient] = figures
    return result
