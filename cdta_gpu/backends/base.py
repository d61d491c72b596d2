"""The interface that every backend implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, Literal

import numpy as np

from cdta_gpu.link.exact import solve_tiling
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Scores, Tolerance
from cdta_gpu.link.sinr import Streams

Arithmetic = Literal["float64", "float32"]
Progress = Callable[[int], None]


def in_passes(progress: Progress | None, passes: int) -> Progress:
    """Progress for work that goes over each tiling so many times before that tiling is done."""
    done = 0

    def share(count: int) -> None:
        nonlocal done
        before, done = done, done + count
        if progress:
            progress(done // passes - before // passes)

    return share


class Backend(ABC):
    """Scores tilings of one problem. Set up once, then called batch after batch."""

    name: str
    device: str = "CPU"
    """Where the backend runs, in words for the user."""
    tolerance: Tolerance = FLOAT64_TOLERANCE
    link_features: ClassVar[frozenset[str]] = frozenset()
    """The `Problem.features` that this backend can score. The paper's link needs none."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        """Scores any number of tilings, none included.

        `tilings` is an integer array (tiling, `problem.tiles`) of placement indices, padded at the
        end of a row with −1. The work is cut into steps well under a second, so that Ctrl-C gets
        through; `progress` is told after each how many more tilings are done.
        """

    def streams(self, tilings: np.ndarray) -> Streams:
        """Every stream's figures (tiling, drop, stream), for as many tilings as memory holds."""
        parts = ((row, solve_tiling(self.problem, tiling)) for row, tiling in enumerate(tilings))
        return self._joined_streams(parts, len(tilings))

    def close(self) -> None:  # noqa: B027 (most backends hold nothing that needs releasing)
        """Releases threads and device memory."""

    def _joined_scores(
        self, parts: Iterable[tuple[np.ndarray, Scores]], progress: Progress | None
    ) -> Scores:
        """In the order of the tilings, from parts that each come with their rows."""
        order, scores = [np.empty(0, int)], []
        for rows, part in parts:
            order.append(rows)
            scores.append(part)
            if progress:
                progress(len(rows))
        return Scores.join(scores).take(np.argsort(np.concatenate(order)))

    def _joined_streams(
        self, parts: Iterable[tuple[np.ndarray | int, Streams]], count: int
    ) -> Streams:
        result = Streams(*np.empty((2, count, self.problem.drops, self.problem.streams)))
        for rows, part in parts:
            result.power_mw[rows], result.rate[rows] = part
        return result
