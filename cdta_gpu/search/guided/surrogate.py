"""A value for each tile placement, such that a tiling's figure is nearly the sum of its tiles'."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, lsqr

from cdta_gpu.tiling.placements import Placements

_PRIOR_VARIANCES = (1.0, 0.03, 0.03, 0.02)
"""Prior variances of the terms for a shape, and for that shape in a row, a column and one place."""

_PAIR_VARIANCE = 0.05

_RIDGE = 10.0
"""The variance of a sample's noise, on the same scale."""

_ITERATIONS = 60


def relative_values(values: np.ndarray, placements: Placements, fixed_count: bool) -> np.ndarray:
    """The values without what is the same in every tiling.

    That is any amount for each cell covered, and one for each tile if their number is fixed.
    """
    shared = _indicator(placements.listed)
    if fixed_count:
        shared = sparse.hstack([shared, np.ones((len(values), 1))])
    return values - shared @ lsqr(shared, values, atol=1e-10, btol=1e-10)[0]


class Surrogate:
    """Ridge regression on samples that were scored on different blocks of drops.

    A block's own level is taken out, so only differences within a block count. A value is a sum of
    terms, most of which a placement shares with its shifted copies. So thousands of placements can
    be valued from few samples, even those that no sample holds.

    Attributes:
        zeros: values that are all zero: one for each placement, then one for each kind of pair.
    """

    def __init__(self, placements: Placements, pairs: Callable[[np.ndarray], np.ndarray]) -> None:
        """`pairs` counts the pairs of each kind in tilings, if any kinds are told apart."""
        kinds, (row, column) = placements.kinds, (x[:, 0] for x in placements.places)
        self._count, self._pairs, side = len(placements), pairs, max(placements.aperture.shape)
        terms = kinds, kinds * side + row, kinds * side + column, np.arange(self._count)
        of_tiles = [
            variance**0.5 * _indicator(np.unique(term, return_inverse=True)[1][:, None])
            for term, variance in zip(terms, _PRIOR_VARIANCES, strict=True)
        ]
        of_pairs = _PAIR_VARIANCE**0.5 * sparse.eye(pairs(np.empty((0, 1), np.int32)).shape[1])
        self._terms = sparse.block_diag([sparse.hstack(of_tiles), of_pairs], format="csr")
        self.zeros = np.zeros(self._terms.shape[0])

    def predict(self, values: np.ndarray, tilings: np.ndarray) -> np.ndarray:
        own = np.append(values[: self._count], 0.0)[tilings].sum(axis=1)
        return own + self._pairs(tilings) @ values[self._count :]

    def fit(
        self, rounds: Sequence[np.ndarray], figures: Sequence[np.ndarray], fading: float
    ) -> np.ndarray:
        """The values fitted to a figure per row. Each round of age scales weights by `fading`."""
        firsts = np.cumsum([0, *(rows["block"].max() + 1 for rows in rounds)])
        block = np.concatenate([rows["block"] + n for rows, n in zip(rounds, firsts, strict=False)])
        weights = np.concatenate([rows["evaluations"] for rows in rounds]).astype(float)
        faded = fading ** np.arange(len(rounds))[::-1]
        weights *= np.repeat(faded, [len(rows) for rows in rounds]) / weights.min()
        members = _indicator(block[:, None])
        means = sparse.diags(1 / np.maximum(np.bincount(block), 1)) @ members.T

        tilings = np.concatenate([rows["tiling"] for rows in rounds])
        tiles, pairs = _indicator(tilings, self._count), self._pairs(tilings)
        pairs -= members @ (means @ pairs)
        terms, terms_back, tiles_back = self._terms, self._terms.T, tiles.T

        def explain(samples: np.ndarray) -> np.ndarray:
            weighed = weights * (samples - (means @ samples)[block])
            return terms_back @ np.concatenate([tiles_back @ weighed, weighed @ pairs])

        def normal(parts: np.ndarray) -> np.ndarray:
            of_tiles, of_pairs = np.split(terms @ parts, [self._count])
            return explain(tiles @ of_tiles + pairs @ of_pairs) + _RIDGE * parts

        sizes = terms_back.power(2) @ np.concatenate([tiles_back @ weights, weights @ pairs**2])
        parts, _ = cg(
            LinearOperator((len(sizes),) * 2, normal, dtype=float),
            explain(np.concatenate(figures)),
            rtol=1e-3,
            maxiter=_ITERATIONS,
            M=sparse.diags(1 / (sizes + _RIDGE)),
        )
        return terms @ parts


def _indicator(rows: np.ndarray, columns: int | None = None) -> sparse.csr_matrix:
    """A one in each row's given columns, where −1 stands for none."""
    used = rows >= 0
    starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
    shape = len(rows), columns or rows.max() + 1
    return sparse.csr_matrix((np.ones(starts[-1]), rows[used], starts), shape)
