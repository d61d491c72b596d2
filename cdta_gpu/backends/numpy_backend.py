"""The batched backend that runs everywhere."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cdta_gpu.backends.base import Backend, Progress
from cdta_gpu.backends.doubling import solve_cube
from cdta_gpu.backends.grouping import MAX_FLIPS, Cubes, GroupBatch, Grouper, cubes
from cdta_gpu.backends.scaling import ZF_FEATURES, Gains, zf_figures, zf_table
from cdta_gpu.link.exact import solve_pairs, solve_streams
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import Scores
from cdta_gpu.link.sinr import Streams
from cdta_gpu.support.cores import in_parallel

_STEP_ENTRIES = 2**16
"""Entries of H per step, which keeps a step in the processor's cache."""

_MEMBERS_PER_MATRIX = 8
"""So many members of a group take as much memory as one H."""

_STEPS_PER_BATCH = 16
_BATCH_STREAMS = 2**21


class NumpyBackend(Backend):
    """Flip groups under zero forcing of all streams, and LAPACK on each H for everything else.

    With `max_flips=0` every tiling is factorised from scratch. Only that work uses `threads`.
    """

    name = "numpy"
    link_features = frozenset(
        {"rzf", "truncated", "greedy", "max_stream_rate", "interference", "csi_error_db"}
    )

    def __init__(
        self, problem: Problem, max_flips: int = MAX_FLIPS, threads: int | None = 1
    ) -> None:
        super().__init__(problem)
        self._threads = threads
        self._max_flips = max_flips if problem.features <= ZF_FEATURES else 0
        self._grouper = Grouper(problem.placements, self._max_flips)
        self._step = max(
            1, _STEP_ENTRIES // (problem.streams * problem.tiles * problem.tx_polarisations)
        )

    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        parts = ((rows, Scores.from_streams(self.problem, *x)) for rows, x in self._solve(tilings))
        return self._joined_scores(parts, progress)

    def streams(self, tilings: np.ndarray) -> Streams:
        return self._joined_streams(self._solve(tilings), len(tilings))

    def _solve(self, tilings: np.ndarray) -> Iterator[tuple[np.ndarray, Streams]]:
        problem = self.problem
        most_groups = max(1, _STEPS_PER_BATCH * self._step // problem.drops)
        most_members = max(1, _BATCH_STREAMS // (problem.drops * problem.streams))
        for batch in self._grouper.batches(tilings, most_groups, most_members):
            result = Streams(*np.empty((2, len(batch.rows), problem.drops, problem.streams)))
            for cube in cubes(batch, range(self._max_flips + 1)):
                if cube.weights.size:
                    self._solve_groups(batch, cube, result)
                else:
                    self._solve_single(cube, result)
            yield batch.rows, result

    def _pairs(self, cube: Cubes, step: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Every (drop, group), so many at a time."""
        count = len(cube.tiles) * self.problem.drops
        for start in range(0, count, step):
            yield np.divmod(np.arange(start, min(start + step, count)), len(cube.tiles))

    def _solve_single(self, cube: Cubes, result: Streams) -> None:
        problem, tables = self.problem, self._tables

        def solve(pair: tuple[np.ndarray, np.ndarray]) -> None:
            drops, groups = pair
            matrices = [
                table[drops[:, None], cube.tiles[groups]]
                .reshape(len(drops), -1, problem.streams)
                .mT
                for table in tables
            ]
            places = cube.members[groups, 0], drops
            result.power_mw[places], result.rate[places] = solve_streams(
                problem.precoding, problem.in_noise_units(drops, *matrices)
            )

        in_parallel(solve, self._pairs(cube, self._step), self._threads)

    def _solve_groups(self, batch: GroupBatch, cube: Cubes, result: Streams) -> None:
        problem, (table, every_gain) = self.problem, self._zf_table
        step = max(
            1, _MEMBERS_PER_MATRIX * self._step // max(cube.members.shape[1], _MEMBERS_PER_MATRIX)
        )
        doubts = np.zeros(result.rate.shape[:2], bool)
        for drops, groups in self._pairs(cube, step):
            columns = table[drops[:, None], cube.tiles[groups]]
            gains = Gains(*(values[drops] for values in every_gain))
            with np.errstate(all="ignore"):  # a doubtful member may hold anything
                d, doubtful = solve_cube(np, _whiten, columns, cube.weights[groups], gains.off)
                power_mw, rate = zf_figures(np, d, gains, problem.precoding.max_stream_rate)
            members = cube.members[groups]
            real = np.nonzero(members >= 0)
            places = members[real], drops[real[0]]
            result.power_mw[places], result.rate[places] = power_mw[real], rate[real]
            doubts[places] = doubtful[real]
        members, drops = np.nonzero(doubts)
        result.power_mw[doubts], result.rate[doubts] = solve_pairs(
            problem, batch.tiles[members], drops
        )

    @cached_property
    def _tables(self) -> list[np.ndarray]:
        kinds = [False] if self.problem.estimates is None else [False, True]
        return [self.problem.placement_channels(known=known) for known in kinds]

    @cached_property
    def _zf_table(self) -> tuple[np.ndarray, Gains]:
        return zf_table(self.problem)


def _whiten(transposed: np.ndarray, off: np.ndarray, borders: np.ndarray) -> np.ndarray:
    """By QR, since NumPy's Cholesky fails a whole stack for one singular matrix."""
    factor = np.conj(np.linalg.qr(transposed, mode="r")).mT
    diagonal = np.einsum("...ii->...i", factor)
    diagonal += off
    diagonal[diagonal == 0] = 1e-30  # singular, which the guard will see
    # Upside down it is upper triangular, which LU leaves as it is.
    return np.linalg.solve(factor[..., ::-1, ::-1], borders[..., ::-1, :])[..., ::-1, :].copy()
