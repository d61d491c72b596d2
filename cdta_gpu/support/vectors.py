"""Scaling of vectors, for the channels and the link alike."""

import numpy as np


def unit_rows(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices with each row scaled to unit norm (zero rows stay zero), and the norms."""
    norms = np.linalg.norm(matrices, axis=-1)
    return matrices / np.where(norms > 0, norms, 1.0)[..., None], norms
