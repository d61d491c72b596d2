"""Scores a few tilings on a few drops, summing only the channels that those need."""

import hashlib
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from cdta_gpu.backends.base import Progress
from cdta_gpu.backends.blocks import BLOCK_BYTES
from cdta_gpu.backends.engine import Engine
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.scores import to_dbm
from cdta_gpu.search.evaluation_log import EvaluationLog
from cdta_gpu.search.scorer import Scorer, ScoringJob

Block = tuple[np.ndarray, ...]
"""Some drops of each scenario."""

_CHOICE_DROPS = 64
"""The drops on which the backend is chosen."""


class SubsetScorer:
    """Has the engine sum each batch's own placements, so that no table of all is ever held."""

    def __init__(self, job: ScoringJob, sample: np.ndarray, budget: int, engine: Engine) -> None:
        self._engine, self._has_limit = engine, job.side_lobes is not None
        self._job = job = replace(job, side_lobes=None)
        small, rows = self._cut(sample, [slice(_CHOICE_DROPS)] * len(job.problems))
        tilings = budget * job.problems[0].drops / small.problems[0].drops
        with Scorer(small, rows, tilings, engine) as scorer:
            self.backend_info = scorer.backend_info
        if engine.choice.name in ("numba", "numpy"):  # a small table stays in the processor's cache
            self._job = replace(job, table_bytes=BLOCK_BYTES)

    def rate(
        self, tilings: np.ndarray, progress: Progress | None, block: Block | None = None
    ) -> np.ndarray:
        """The ratings on these drops, or on all."""
        job, rows = self._cut(tilings, block or [slice(None)] * len(self._job.problems))
        if self._has_limit and not block:  # any of these may lead, once side lobes are known
            job = replace(job, compute=replace(job.compute, precision="float64"))
        with Scorer(
            replace(job, baseline=None) if block else job, None, engine=self._engine
        ) as scorer:
            return scorer.rate(rows, progress)

    def weakest_dbm(self, tilings: np.ndarray) -> list[np.ndarray]:
        """For each scenario, the lowest desired power (tiling, drop)."""
        job, rows = self._cut(tilings, [slice(None)] * len(self._job.problems))

        def weakest(problem: Problem) -> np.ndarray:
            with closing(self._engine.open(problem)) as backend:
                return to_dbm(backend.streams(rows).power_mw.min(axis=2))

        def in_blocks(problem: Problem) -> np.ndarray:
            step = max(1, job.table_bytes * problem.drops // problem.table_bytes)
            starts = range(0, problem.drops, step)
            return np.hstack([weakest(problem.take(slice(n, n + step))) for n in starts])

        return [in_blocks(problem) for problem in job.problems]

    def _cut(
        self, tilings: np.ndarray, drops: Sequence[slice | np.ndarray]
    ) -> tuple[ScoringJob, np.ndarray]:
        job = self._job
        narrow, rows = job.problems[0].narrowed(tilings)
        problems = (
            x.take(own).with_tiles(narrow.placements, x.tiles, x.edge_rate, x.steering)
            for x, own in zip(job.problems, drops, strict=True)
        )
        return replace(job, problems=tuple(problems)), rows


class BlockSampler:
    """Scores on blocks of drops, and records the evaluations in the log.

    The drops are taken in a shuffled order, again and again. A block thus mixes unrelated drops,
    even where neighbours in the channels are subcarriers of one drop or places along one route.
    """

    def __init__(
        self,
        job: ScoringJob,
        scorer: SubsetScorer,
        log: EvaluationLog,
        rng: np.random.Generator,
        advance: Progress,
    ) -> None:
        self._job, self._scorer, self._log, self._advance = job, scorer, log, advance
        self._orders = [rng.permutation(problem.drops) for problem in job.problems]
        self._drawn = 0
        self.drops = max(problem.drops for problem in job.problems)

    def cost(self, drops: int) -> int:
        """The evaluations of one tiling on a block of this size."""
        return sum(min(drops, len(order)) for order in self._orders)

    def next_block(self, drops: int) -> Block:
        first, self._drawn = self._drawn, self._drawn + drops
        return tuple(
            order.take(first + np.arange(min(drops, len(order))), mode="wrap")
            for order in self._orders
        )

    def score(self, tilings: np.ndarray, blocks: Sequence[Block], keep: bool = False) -> np.ndarray:
        """Each tiling on one of the blocks, which take turns.

        A row has the scenarios' `figures` over their scales, the coverage `margin_db` on
        its block, and its tiling's digest as `mark`. With `keep` it has `tiling` and `block` too.
        """
        job = self._job
        fields: list[tuple] = [("figures", float, (len(job.problems),)), ("margin_db", float)]
        fields += [("block", np.int32), ("tiling", np.int32, tilings.shape[1:])] * keep

        def measure() -> np.ndarray:
            rows = _blank_rows(tilings, fields)
            for number, block in enumerate(blocks):
                own = np.arange(number, len(tilings), len(blocks))
                cost = sum(map(len, block))
                ratings = self._scorer.rate(tilings[own], self._counter(cost), block)
                rows["figures"][own] = job.ranking.figures(ratings)
                rows["margin_db"][own], rows["evaluations"][own] = ratings["margin_db"], cost
            if keep:
                rows["block"], rows["tiling"] = np.arange(len(rows)) % len(blocks), tilings
            return rows

        key = _key(np.array([keep]), tilings, *(drops for block in blocks for drops in block))
        return self._log.trial(key, measure)

    def hardest_first(self, tilings: np.ndarray) -> Block:
        """All drops, beginning with those where these tilings come closest to missing coverage."""
        sizes = [len(order) for order in self._orders]

        def measure() -> np.ndarray:
            rows = _blank_rows(tilings, [("weakest_dbm", np.float32, (sum(sizes),))])
            rows["weakest_dbm"] = np.hstack(self._scorer.weakest_dbm(tilings))
            rows["evaluations"] = sum(sizes)
            self._advance(len(rows) * sum(sizes))
            return rows

        weakest = self._log.trial(_key(tilings), measure)["weakest_dbm"].astype(float)
        levels = [level or 0.0 for level in self._job.ranking.coverage_dbm]
        risk = (10 ** (np.minimum(np.repeat(levels, sizes) - weakest, 0) / 10)).sum(axis=0)
        return tuple(np.argsort(-x, kind="stable") for x in np.split(risk, np.cumsum(sizes)[:-1]))

    def _counter(self, cost: int) -> Callable[[int], None]:
        return lambda count: self._advance(count * cost)


def _blank_rows(tilings: np.ndarray, fields: list[tuple]) -> np.ndarray:
    rows = np.zeros(len(tilings), [("mark", np.uint64), ("evaluations", np.int32), *fields])
    rows["mark"] = digests_of(tilings)
    return rows


def _key(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"|".join(x.astype(np.int32).tobytes() for x in arrays)).hexdigest()[:24]


def digests_of(tilings: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each tiling."""
    words = (tilings + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(2):
        words = (words ^ (words >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return words.sum(axis=1)


def distinct(tilings: np.ndarray) -> np.ndarray:
    """The tilings without repeats, in the order in which they first appear."""
    return tilings[np.sort(np.unique(digests_of(tilings), return_index=True)[1])]
