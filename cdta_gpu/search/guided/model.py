"""A value for each tile placement, such that a tiling's figure is nearly the sum of its tiles'."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, lsqr

from cdta_gpu.tiling.placements import Placements

_PRIOR_VARIANCES = (1.0, 0.03, 0.03, 0.02)
"""Of the terms for a shape, for it in a row, for it in a column, and for it in one place."""

_RIDGE = 10.0
"""The variance of a sample's noise, on the same scale."""

_FADING = 1.0
_ITERATIONS = 60


def worth_of(values: np.ndarray, tilings: np.ndarray) -> np.ndarray:
    return np.append(values, 0.0)[tilings].sum(axis=1)


def relative_values(values: np.ndarray, placements: Placements, fixed_count: bool) -> np.ndarray:
    """The values without what is the same in every tiling.

    That is any amount for each cell covered, and one for each tile if their number is fixed.
    """
    shared = _indicator(placements.listed)
    if fixed_count:
        shared = sparse.hstack([shared, np.ones((len(values), 1))])
    return values - shared @ lsqr(shared, values, atol=1e-10, btol=1e-10)[0]


class Regression:
    """Ridge regression on samples that were scored on different blocks of drops.

    A block's own level is taken out, so only differences within a block count. A value is a sum of
    terms, most of which a placement shares with its shifted copies. So thousands of placements can
    be valued from few samples, even those that no sample holds.
    """

    def __init__(self, placements: Placements) -> None:
        kinds, (row, column) = placements.kinds, (x[:, 0] for x in placements.places)
        count, side = len(placements), max(placements.aperture.shape)
        terms = kinds, kinds * side + row, kinds * side + column, np.arange(count)
        self._terms = sparse.hstack(
            [
                variance**0.5 * _indicator(np.unique(term, return_inverse=True)[1][:, None])
                for term, variance in zip(terms, _PRIOR_VARIANCES, strict=True)
            ],
            format="csr",
        )

    def fit(self, trials: Sequence[np.ndarray], figures: Sequence[np.ndarray]) -> np.ndarray:
        """The values that explain a figure for each row of the trials."""
        firsts = np.cumsum([0, *(rows["block"].max() + 1 for rows in trials)])
        block = np.concatenate([rows["block"] + n for rows, n in zip(trials, firsts, strict=False)])
        weights = np.concatenate([rows["evaluations"] for rows in trials]).astype(float)
        weights /= weights.min()
        weights *= np.repeat(
            _FADING ** np.arange(len(trials))[::-1], [len(rows) for rows in trials]
        )
        tiles = _indicator(
            np.concatenate([rows["tiling"] for rows in trials]), self._terms.shape[0]
        )
        terms, members = self._terms, np.bincount(block)
        back, tiles_back = terms.T, tiles.T

        def projected(samples: np.ndarray) -> np.ndarray:
            centred = samples - (np.bincount(block, samples) / members)[block]
            return back @ (tiles_back @ (weights * centred))

        normal = LinearOperator(
            (terms.shape[1],) * 2,
            lambda x: projected(tiles @ (terms @ x)) + _RIDGE * x,
            dtype=float,
        )
        scaling = sparse.diags(1 / (back.power(2) @ (tiles_back @ weights) + _RIDGE))
        target = projected(np.concatenate(figures))
        return terms @ cg(normal, target, rtol=1e-3, maxiter=_ITERATIONS, M=scaling)[0]


def _indicator(rows: np.ndarray, columns: int | None = None) -> sparse.csr_matrix:
    """A one in each row's given columns, where −1 stands for none."""
    used = rows >= 0
    starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
    shape = len(rows), columns or rows.max() + 1
    return sparse.csr_matrix((np.ones(starts[-1]), rows[used], starts), shape)
