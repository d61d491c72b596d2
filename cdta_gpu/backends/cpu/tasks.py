"""Lays a batch of tilings out for the kernels, and cuts it into tasks.

The groups and the cuts affect rounding, so they do not depend on the number of threads.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from cdta_gpu.backends.cpu.algebra import PANEL
from cdta_gpu.backends.cpu.flip_kernel import Groups
from cdta_gpu.backends.cpu.memory import Heads
from cdta_gpu.link.problem import Problem
from cdta_gpu.tiling.flip_groups import FlipGroups, flip_groups
from cdta_gpu.tiling.flips import FlipTable, flip_table

_TASK_WORK = 3e8
"""Multiply-adds per task, counted over all lanes: some tens of milliseconds."""

_LEAST_WORK = _TASK_WORK / 20

_MOST_EVALUATIONS = 2**22
"""The most evaluations in one task, since Ctrl-C has to wait for the task to end."""

_MOST_STREAMS = 2**21
"""The most streams in one task that keeps each stream's power and rate."""

_TABLE_WORK = 100
"""A flip table takes as long as this many multiply-adds for each pair of placements."""


class TaskBatch(NamedTuple):
    """Tilings in groups, in the order of scoring, with the rows that they came from."""

    rows: np.ndarray
    tilings: np.ndarray
    heads: Heads
    groups: Groups

    def part(self, start: int, stop: int) -> Self:
        """A range of the groups."""
        first_member = self.groups.first_member[start : stop + 1]
        first_vector = self.groups.first_vector[start : stop + 1]
        members = slice(*first_member[[0, -1]] - self.groups.first_member[0])
        return type(self)(
            self.rows[members],
            self.tilings[members],
            Heads(*(values[start:stop] for values in self.heads)),
            self.groups._replace(first_member=first_member, first_vector=first_vector),
        )


def split_batch(
    problem: Problem, tilings: np.ndarray, max_flips: int, keeps_streams: bool
) -> list[TaskBatch]:
    """Splits one or more tilings into batches, each of which is one task on all drops."""
    most = _MOST_STREAMS // problem.streams if keeps_streams else _MOST_EVALUATIONS
    most = min(max(1, most // problem.drops), 2**14)
    if max_flips and _worth_grouping(problem, tilings):
        flips = _flips(problem.placements.astype(bool).tobytes(), len(problem.placements))
        found = flip_groups(flips, tilings, max_flips, most)
    else:
        found = _singletons(tilings)
    batch = _build_batch(problem, tilings, found)
    return [batch.part(*ends) for ends in pairwise(_group_bounds(problem, batch.groups, most))]


def drop_ranges(problem: Problem, tilings: int) -> list[slice]:
    """Drop ranges that make small tasks for this many tilings. Each starts a block at any LANES."""
    step = 64 * max(1, round(_LEAST_WORK / 4 / (64 * tilings * _head_work(problem))))
    return [slice(first, first + step) for first in range(0, problem.drops, step)]


def _worth_grouping(problem: Problem, tilings: np.ndarray) -> bool:
    """Whether a flip table is a small share of the work, or neighbouring rows suggest flips."""
    work = len(tilings) * problem.drops * _head_work(problem)
    share = _TABLE_WORK * len(problem.placements) ** 2 / work
    if len(tilings) < 2 or share > 1:
        return False
    sample = np.arange(0, len(tilings) - 1, 1 + len(tilings) // 64)
    stays = (tilings[sample, :, None] == tilings[sample + 1, None]).any(axis=2)
    return share < 0.05 or (~stays).sum(axis=1).mean() <= max(4, problem.tiles / 2)


@lru_cache(4)
def _flips(placements: bytes, count: int) -> FlipTable:
    """The flip table, cached since the same placements are often scored on many sets of drops."""
    return flip_table(np.frombuffer(placements, bool).reshape(count, -1))


def _singletons(tilings: np.ndarray) -> FlipGroups:
    """Every tiling as a group of its own, sorted so that neighbours share their first tiles."""
    order, zeros = np.lexsort(tilings.T[::-1]), np.zeros(len(tilings) + 1, np.int64)
    no_flips = np.empty((0, 4), np.int32)
    return FlipGroups(order, zeros[1:], zeros[1:], np.arange(len(zeros)), no_flips, zeros)


def _build_batch(problem: Problem, tilings: np.ndarray, found: FlipGroups) -> TaskBatch:
    """Translates tiles into the table's columns, and flips into their vectors [t′ t′ t t]."""
    polarisations, placements = problem.tx_polarisations, len(problem.placements)
    tilings = tilings[found.members]
    tiles = tilings[found.first_member[:-1]].astype(np.int64, order="C") % (placements + 1)
    heads = Heads(
        (tiles[:, :, None] * polarisations + np.arange(polarisations)).reshape(len(tiles), -1),
        polarisations * (tiles.shape[1] - (tiles[:, ::-1] < placements).argmax(axis=1)),
        np.cumprod(tiles == np.roll(tiles, 1, axis=0), axis=1).sum(axis=1),
    )

    pairs = found.flips.astype(np.int64).reshape(-1, 2, 1, 2)[:, ::-1]  # flip, new | old, ·, tile
    sizes = problem.placements.sum(axis=1)[pairs]
    weights = np.sqrt(sizes[..., ::-1] / sizes.sum(axis=-1, keepdims=True))
    slot = np.arange(2)[:, None]  # with one polarisation, the second vector of each pair is zero
    groups = Groups(
        found.first_member,
        found.subsets,
        found.still_open,
        PANEL * found.first_flip,
        (pairs * polarisations + slot % polarisations).reshape(-1, 2),
        (weights * (slot < polarisations)).reshape(-1, 2),
    )
    return TaskBatch(found.members, tilings, heads, groups)


def _head_work(problem: Problem) -> float:
    """Roughly the multiply-adds of one tiling on one drop, from scratch."""
    streams, ports = problem.streams, problem.tiles * problem.tx_polarisations
    steps = 1 + len(problem.features & {"rzf", "csi_error_db"}) + 4 * ("greedy" in problem.features)
    return streams**2 * (steps * streams / 3 + ports / 4) + 30 * streams


def _group_bounds(problem: Problem, groups: Groups, most_members: int) -> list[int]:
    """Cuts the groups into tasks, which shrink towards the end so that threads end together."""
    streams, members = problem.streams, groups.first_member
    work = _head_work(problem) * np.arange(len(members))
    work = problem.drops * (work + 1.25 * streams**2 * groups.first_vector + 30 * streams * members)
    bounds = [0]
    while (start := bounds[-1]) < len(members) - 1:
        share = min(max((work[-1] - work[start]) / 4, _LEAST_WORK), _TASK_WORK)
        by_work = np.searchsorted(work, work[start] + share)
        by_memory = np.searchsorted(members, members[start] + most_members, "right") - 1
        bounds.append(max(start + 1, int(min(by_work, by_memory))))
    return bounds
