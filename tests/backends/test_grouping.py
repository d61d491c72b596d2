"""However tilings are cut and padded for the kernels, each is there once, and is itself."""

import threading

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cdta_gpu.backends import grouping
from cdta_gpu.backends.grouping import MAX_FLIPS, Grouper, cubes
from tests.tiling.test_flip_groups import SPACES


def tiles_of(cube, group, corner, tiles):
    present = set(cube.tiles[group, :tiles])
    for bit, (*added, a, b) in enumerate(cube.tiles[group, tiles:].reshape(-1, 4)):
        if corner >> bit & 1:
            assert cube.weights[group, 2 * bit : 2 * bit + 2].all()
            present = present - {a, b} | set(added)
    return present


@settings(max_examples=20)
@given(st.sampled_from(SPACES), st.integers(1, 30), st.integers(1, 100))
def test_every_corner_of_a_cube_is_its_tiling(space, most_groups, most_members):
    tilings, seen = space.range(0, 200), []
    for batch in Grouper(space.placements, MAX_FLIPS).batches(tilings, most_groups, most_members):
        assert len(batch.rows) <= most_members
        assert len(batch.first_member) - 1 <= most_groups
        for cube in cubes(batch, (0, 4, MAX_FLIPS)):
            for group, corner in np.argwhere(cube.members >= 0):
                seen.append(batch.rows[cube.members[group, corner]])
                expected = tilings[seen[-1]] % (len(space.placements) + 1)
                assert tiles_of(cube, group, corner, space.tiles) == set(expected)
    assert sorted(seen) == list(range(len(tilings)))


def test_long_batches_are_grouped_in_slabs_on_other_threads(monkeypatch):
    space, threads, group = SPACES[0], [], Grouper._group

    def spy(*arguments):
        threads.append(threading.current_thread())
        return group(*arguments)

    monkeypatch.setattr(grouping, "_SLAB", 100)
    monkeypatch.setattr(Grouper, "_group", spy)
    tilings = space.range(0, space.count)
    found = list(Grouper(space.placements, MAX_FLIPS).batches(tilings, 999, 999))
    assert len(threads) == len(found) == 3
    assert threading.current_thread() not in threads
    assert all((batch.tiles == tilings[batch.rows]).all() and len(batch.pairs) for batch in found)
    assert sorted(np.concatenate([batch.rows for batch in found])) == list(range(space.count))
