"""The interface that every backend implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np

from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import FLOAT64_TOLERANCE, Scores, Tolerance

Arithmetic = Literal["float64", "float32"]
Progress = Callable[[int], None]


class Backend(ABC):
    """Scores tilings of one problem. Set up once, then called batch after batch."""

    name: str
    device: str = "CPU"
    """Where it runs, in words for the user."""
    tolerance: Tolerance = FLOAT64_TOLERANCE

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def score(self, tilings: np.ndarray, progress: Progress | None = None) -> Scores:
        """Scores any number of tilings, none included.

        `tilings` is an integer array (tiling, `problem.tiles`) of placement indices, padded at the
        end of a row with −1. The work is cut into steps well under a second, so that Ctrl-C gets
        through; `progress` is told after each how many more tilings are done.
        """

    def close(self) -> None:  # noqa: B027 (most backends hold nothing that needs releasing)
        """Releases threads and device memory."""
