"""Steers a guided search's proposals towards the side-lobe limit.

Side lobes do not depend on the drops, and cost far less than a rate. So the limit is met before
any drop is spent, by a search of its own on the surrogate's prediction and the side lobes.
"""

import math
from itertools import cycle, islice

import numpy as np

from cdta_gpu.search.evaluation_log import as_tilings
from cdta_gpu.search.guided.proposals import Proposer
from cdta_gpu.search.guided.subsets import digests_of, distinct
from cdta_gpu.search.side_lobe_check import SideLobeCheck
from cdta_gpu.tiling.retile import Tiling

_NEAREST = 4
"""So many tilings are proposed if none meets the limit."""

_TRIED_PER_WANTED, _LEAST_TRIED, _MOST_TRIED = 16, 1000, 40_000
_MOST_WORK = 5 * 10**9
"""By `LobeBound.work`: some seconds of one core."""

_START_SHARE = 0.15
"""Of the tilings tried, the share of the surrogate's best, and as many again are drawn."""

_PARENTS, _NEIGHBOURS = 4, 60
_NEIGHBOURS_PER_WANTED = 4

_PENALTIES = (1, 4, 16, 1000)
"""In turn, what a parent loses for each dB of excess, in standard deviations of the prediction."""


class LimitedProposer:
    """A proposer whose best tilings and neighbours meet the limit, or else come nearest to it."""

    def __init__(self, proposer: Proposer, check: SideLobeCheck, threads: int | None) -> None:
        self._proposer, self._check, self._threads = proposer, check, threads
        self.surrogate = proposer.surrogate

    def draw(self, values: np.ndarray, count: int) -> np.ndarray:
        """The surrogate learns from any tiling, whatever its side lobes."""
        return self._proposer.draw(values, count)

    def best(self, values: np.ndarray, count: int) -> np.ndarray:
        tilings = self._proposer.best(values, count)
        excess = self._excess_db(tilings)
        if (excess <= 0).mean() < 0.5:
            affordable = _MOST_WORK // self._check.limit.bound.work(tilings.shape[1])
            most = max(min(_TRIED_PER_WANTED * count, _MOST_TRIED, affordable), _LEAST_TRIED)
            tilings, excess = self._evolve(values, tilings, excess, most)
        tilings = tilings[_passing_or_nearest(excess)]
        return tilings[np.argsort(-self.surrogate.predict(values, tilings), kind="stable")[:count]]

    def neighbours(self, tiling: Tiling, values: np.ndarray, count: int) -> np.ndarray:
        found = self._proposer.neighbours(tiling, values, _NEIGHBOURS_PER_WANTED * count)
        return found[allowed(self._check, found, self._threads)]

    def _evolve(
        self, values: np.ndarray, tilings: np.ndarray, excess: np.ndarray, more: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Adds about `more` tilings with their excess: new starts, then the best's neighbours."""
        proposer, predict, most = self._proposer, self.surrogate.predict, len(tilings) + more
        starts, spread = int(_START_SHARE * more), math.sqrt(tilings.shape[1])
        found = [proposer.draw(x, starts // 2) for x in (self.surrogate.zeros, values)]
        found.append(proposer.best(values, starts))
        digests, merit = digests_of(tilings), predict(values, tilings)
        for penalty in islice(cycle(_PENALTIES), more // _NEIGHBOURS):
            new = distinct(np.concatenate(found))
            new = new[~np.isin(digests_of(new), digests)]
            tilings, digests = np.concatenate([tilings, new]), np.append(digests, digests_of(new))
            excess = np.append(excess, self._excess_db(new))
            merit = np.append(merit, predict(values, new))
            order = np.argsort(penalty * spread * np.maximum(excess, 0) - merit, kind="stable")
            if len(tilings) >= most or merit[order[0]] == -np.inf:
                break
            # Many tilings share one lobe, and its level. Only one of them becomes a parent.
            order = order[: _PARENTS * _NEIGHBOURS]
            firsts = np.unique(excess[order].round(3), return_index=True)[1]
            parents = order[np.sort(firsts)[:_PARENTS]]
            merit[parents] = -np.inf
            found = [
                proposer.neighbours(x, values, _NEIGHBOURS) for x in as_tilings(tilings[parents])
            ]
        return tilings, excess

    def _excess_db(self, tilings: np.ndarray) -> np.ndarray:
        return self._check.least_excess_db(tilings, threads=self._threads)


def allowed(check: SideLobeCheck, tilings: np.ndarray, threads: int | None) -> np.ndarray:
    """The rows that may meet the limit or, if there are none, those that come nearest to it."""
    excess_db = check.least_excess_db(tilings, 0, threads)
    if not (excess_db <= 0).any():
        excess_db = check.least_excess_db(tilings, threads=threads)
    return _passing_or_nearest(excess_db)


def _passing_or_nearest(excess_db: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(excess_db <= 0)
    return rows if len(rows) else np.argsort(excess_db, kind="stable")[:_NEAREST]
