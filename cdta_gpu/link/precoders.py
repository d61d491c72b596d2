"""The precoders, as their definitions state them.

Each takes channels (…, stream, port) and gives beams (…, port, stream) of unit norm. A stream whose
row is zero, because it has no channel or is not served, gets no beam.
"""

from typing import assert_never

import numpy as np

from cdta_gpu.link.precoding import Precoding
from cdta_gpu.support.vectors import unit_rows

RANK_CUTOFF = 1e-9
"""Singular values under this share of the largest count as zero."""


def precode(precoding: Precoding, matrices: np.ndarray, regulariser: np.ndarray) -> np.ndarray:
    """`regulariser` is (…, stream): the α of each stream, which only `rzf` uses."""
    match precoding.precoder:
        case "zf":
            return zero_forcing(matrices)
        case "rzf":
            return regularised(matrices, regulariser)
        case "truncated":
            return truncated(matrices, precoding.cutoff)
    assert_never(precoding.precoder)


def zero_forcing(matrices: np.ndarray) -> np.ndarray:
    """The paper's equation 16: the pseudo-inverse, taken with unit rows."""
    return _unit_beams(matrices, np.linalg.pinv(unit_rows(matrices)[0], rcond=RANK_CUTOFF))


def regularised(matrices: np.ndarray, regulariser: np.ndarray) -> np.ndarray:
    """W = Hᴴ (H Hᴴ + diag α)⁻¹.

    That is the upper part of the pseudo-inverse of [H, diag √α], which never squares H's condition.
    One step of refinement keeps a very weak stream's beam from leaking to a strong one by rounding.
    """
    border = np.sqrt(regulariser)[..., None] * np.eye(matrices.shape[-2])
    extended = unit_rows(np.concatenate([matrices, border], axis=-1))[0]
    inverse = np.linalg.pinv(extended, rcond=0)
    inverse += inverse @ (np.eye(matrices.shape[-2]) - extended @ inverse)
    return _unit_beams(matrices, inverse[..., : matrices.shape[-1], :])


def truncated(matrices: np.ndarray, cutoff: float) -> np.ndarray:
    """The pseudo-inverse of H as it is, without singular values under `cutoff` × the largest."""
    _, values, right = np.linalg.svd(matrices, full_matrices=False)
    kept = values > cutoff * values[..., :1]
    # Uᴴ = Σ⁻¹ Vᴴ Hᴴ. In that form a weak stream's beam is as accurate as a strong one's.
    weights = np.divide(1, values**2, out=np.zeros_like(values), where=kept)
    projected = right @ matrices.conj().swapaxes(-1, -2)
    return _unit_beams(matrices, right.conj().swapaxes(-1, -2) @ (weights[..., None] * projected))


def _unit_beams(matrices: np.ndarray, beams: np.ndarray) -> np.ndarray:
    beams = beams.swapaxes(-1, -2)
    beams[~matrices.any(axis=-1)] = (
        0  # what rounding leaves there must not be scaled up into a beam
    )
    return unit_rows(beams)[0].swapaxes(-1, -2)
