"""What a search hands on, whether it ends or is stopped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from cdta_gpu.results.guided import GuidedProgress
from cdta_gpu.results.summary import LocalProgress
from cdta_gpu.search.running_summary import RunningSummary
from cdta_gpu.search.scorer import BackendInfo


@dataclass(frozen=True, eq=False)
class SearchOutcome:
    """A finished search.

    Attributes:
        ratings: gives every tiling's ratings, batch by batch in the order of their indices.
        local: the local search's part of the summary, and `guided` the guided search's.
        details: the method's own arrays for `details.npz`.
        notes: what the user should be told about how the search went.
    """

    totals: RunningSummary
    backend_info: BackendInfo
    ratings: Callable[[], Iterable[np.ndarray]]
    local: LocalProgress | None = None
    guided: GuidedProgress | None = None
    details: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


class SearchStopped(KeyboardInterrupt):
    """Ctrl-C, with the tally of what is safely stored."""

    def __init__(self, totals: RunningSummary) -> None:
        self.totals = totals
