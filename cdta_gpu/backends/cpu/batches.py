"""Lays a batch of tilings out for the kernels, and cuts it into tasks."""

from typing import NamedTuple, Self

import numpy as np

from cdta_gpu.backends.cpu.algebra import PANEL
from cdta_gpu.backends.cpu.flip_kernel import Groups
from cdta_gpu.backends.cpu.memory import Heads
from cdta_gpu.link.problem import Problem
from cdta_gpu.tiling.flip_groups import FlipGroups

_TASK_WORK = 3e8
"""Multiply-adds per task, counted over all lanes: some tens of milliseconds."""

_LEAST_WORK = _TASK_WORK / 40

_TABLE_WORK = 200
"""A flip table takes as long as so many multiply-adds for each pair of placements."""


class Batch(NamedTuple):
    """Tilings in groups, in the order in which a kernel scores them."""

    tilings: np.ndarray
    heads: Heads
    groups: Groups

    def part(self, start: int, stop: int) -> Self:
        """A range of the groups."""
        first_member = self.groups.first_member[start : stop + 1]
        first_vector = self.groups.first_vector[start : stop + 1]
        return type(self)(
            self.tilings[first_member[0] - self.groups.first_member[0] : first_member[-1]],
            Heads(*(values[start:stop] for values in self.heads)),
            self.groups._replace(first_member=first_member, first_vector=first_vector),
        )


def singletons(tilings: np.ndarray) -> FlipGroups:
    """Every tiling as a group of its own, sorted so that neighbours share their first tiles."""
    order, zeros = np.lexsort(tilings.T[::-1]), np.zeros(len(tilings) + 1, np.int64)
    no_flips = np.empty((0, 4), np.int32)
    return FlipGroups(order, zeros[1:], zeros[1:], np.arange(len(zeros)), no_flips, zeros)


def worth_grouping(problem: Problem, tilings: np.ndarray) -> bool:
    """Whether flips are likely to repay the search for them, or that search costs little anyway."""
    tables = len(tilings) * problem.drops * head_work(problem)
    tables /= _TABLE_WORK * len(problem.placements) ** 2
    if len(tilings) < 2 or tables < 1:
        return False
    if tables > 20 and problem.drops >= 32:
        return True
    first = np.linspace(0, len(tilings) - 2, min(len(tilings) - 1, 64)).astype(int)
    rows, following = tilings[first, :, None], tilings[first + 1, None]
    changed = ~(rows == following).any(axis=2)
    return bool(np.median(changed.sum(axis=1)) <= max(4, problem.tiles / 2))


def build_batch(problem: Problem, tilings: np.ndarray, found: FlipGroups) -> Batch:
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
    return Batch(tilings, heads, groups)


def head_work(problem: Problem) -> float:
    """Roughly the multiply-adds of one tiling on one drop, from scratch."""
    streams, ports = problem.streams, problem.tiles * problem.tx_polarisations
    steps = 1 + len(problem.features & {"rzf", "csi_error_db"}) + 4 * ("greedy" in problem.features)
    return streams**2 * (steps * streams / 3 + ports / 4) + 30 * streams


def group_bounds(problem: Problem, groups: Groups, most_members: int) -> list[int]:
    """Cuts the groups into tasks, which shrink towards the end so that threads end together.

    The cuts affect rounding, so they do not depend on the number of threads.
    """
    streams, members = problem.streams, groups.first_member
    work = head_work(problem) * np.arange(len(members))
    work = problem.drops * (work + 1.25 * streams**2 * groups.first_vector + 30 * streams * members)
    bounds = [0]
    while (start := bounds[-1]) < len(members) - 1:
        share = min(max((work[-1] - work[start]) / 4, _LEAST_WORK), _TASK_WORK)
        by_work = np.searchsorted(work, work[start] + share)
        by_memory = np.searchsorted(members, members[start] + most_members, "right") - 1
        bounds.append(max(start + 1, int(min(by_work, by_memory))))
    return bounds


def drops_per_task(problem: Problem, tilings: int) -> int:
    """For a few tilings, which are shared out by drops. It is a multiple of any number of lanes."""
    return 64 * max(1, round(_LEAST_WORK / (64 * tilings * head_work(problem))))
