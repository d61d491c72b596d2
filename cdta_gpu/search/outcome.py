"""What a search hands on, whether it ends or is stopped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cdta_gpu.results.summary import LocalProgress
from cdta_gpu.search.scorer import Engine
from cdta_gpu.search.tally import Tally


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished search.

    Attributes:
        ratings: gives every tiling's ratings, batch by batch in the order of their indices.
        local: the local search's part of the summary.
    """

    tally: Tally
    engine: Engine
    ratings: Callable[[], Iterable[np.ndarray]]
    local: LocalProgress | None = None


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with the tally of what is safely stored."""

    def __init__(self, tally: Tally) -> None:
        self.tally = tally
