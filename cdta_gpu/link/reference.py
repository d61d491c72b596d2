"""The slow, literal evaluation of equations 5 to 12 that judges every backend."""

from dataclasses import dataclass

import numpy as np

from cdta_gpu.link.problem import Problem

RANK_CUTOFF = 1e-9
"""Singular values under this share of the largest count as zero."""


@dataclass(frozen=True, eq=False)
class Downlink:
    """One tiling on every drop.

    Attributes:
        weights: (drop, beam, tx polarisation, tile), each beam of unit norm. An element's
            excitation is its tile's weight over √(tile size).
        received_mw: (drop, stream, beam), the power that each port receives from each beam.
        power_mw: (drop, stream), the desired power.
        rate: (drop, stream), in bit/s/Hz.
    """

    weights: np.ndarray
    received_mw: np.ndarray
    power_mw: np.ndarray
    rate: np.ndarray


def unit_rows(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices with each row scaled to unit norm (zero rows stay zero), and the norms."""
    norms = np.linalg.norm(matrices, axis=-1)
    return matrices / np.where(norms > 0, norms, 1.0)[..., None], norms


def zero_forcing(matrices: np.ndarray) -> np.ndarray:
    """The precoders (…, port, beam) of channels (…, stream, port): equation 16, unit-norm beams."""
    scaled, norms = unit_rows(matrices)
    beams = np.linalg.pinv(scaled, rcond=RANK_CUTOFF).swapaxes(-1, -2)
    beams[norms == 0] = 0  # what rounding leaves there must not be scaled up into a beam
    return unit_rows(beams)[0].swapaxes(-1, -2)


def desired_and_rate(received_mw: np.ndarray, noise_mw: float) -> tuple[np.ndarray, np.ndarray]:
    """Equations 7 to 11, from the powers (…, stream, beam)."""
    desired = np.diagonal(received_mw, axis1=-2, axis2=-1).copy()
    interference = (received_mw * (1 - np.eye(received_mw.shape[-1]))).sum(axis=-1)
    return desired, np.log1p(desired / (interference + noise_mw)) / np.log(2)


def downlink(problem: Problem, tiling: np.ndarray) -> Downlink:
    """Precodes and receives one tiling, given as placement indices, on every drop."""
    drops, streams, polarisations = problem.drops, problem.streams, problem.tx_polarisations
    feeds = problem.feeds[tiling[tiling >= 0]]
    elements = problem.channels.reshape(drops, streams * polarisations, -1)
    precoder = zero_forcing((elements @ feeds.T).reshape(drops, streams, -1))
    weights = precoder.swapaxes(1, 2).reshape(drops, streams * polarisations, -1)
    excitations = (weights @ feeds).reshape(drops, streams, -1)  # equation 5
    fields = elements.reshape(drops, streams, -1) @ excitations.swapaxes(1, 2)
    received = problem.beam_power_mw * np.abs(fields) ** 2
    return Downlink(
        weights.reshape(drops, streams, polarisations, -1),
        received,
        *desired_and_rate(received, problem.noise_mw),
    )
