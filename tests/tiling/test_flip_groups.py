from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.tiling.flip_groups import flip_groups
from cdta_gpu.tiling.flips import flip_table
from tests.tiling.test_space import space_of

SPACES = [space_of(4, 6, "domino"), space_of(4, 4, "domino", "L3"), space_of(4, 6, "tetrominoes")]


def assert_exact_partition(found, tilings, max_flips, max_members):
    assert sorted(found.members) == list(range(len(tilings)))
    for group, (first, last) in enumerate(pairwise(found.first_member)):
        flips = found.flips[found.first_flip[group] : found.first_flip[group + 1]]
        subsets = found.subsets[first:last].tolist()
        assert len(flips) <= max_flips
        assert len(subsets) <= max_members
        assert subsets == sorted(set(subsets))
        tiles = {
            s: set(tilings[row]) for s, row in zip(subsets, found.members[first:last], strict=True)
        }
        still_open = dict.fromkeys(subsets, 0)
        for subset in subsets[1:]:
            parent = subset & (subset - 1)
            a, b, c, d = flips[(subset - parent).bit_length() - 1]
            assert {a, b} <= tiles[0] & tiles[parent]
            assert tiles[subset] == tiles[parent] - {a, b} | {c, d}
            while subset != parent or parent:
                still_open[parent] |= subset - parent
                if not parent:
                    break
                parent &= parent - 1
        assert list(still_open.values()) == found.still_open[first:last].tolist()


@given(st.sampled_from(SPACES), st.integers(0, 999), st.integers(0, 14), st.integers(1, 300))
def test_any_batch_is_split_exactly(space, seed, max_flips, max_members):
    rng = np.random.default_rng(seed)
    start = rng.integers(space.count)
    tilings = space.range(start, start + 300)
    if seed % 2:  # out of order, with repeats
        tilings = tilings[rng.integers(len(tilings), size=len(tilings))]
    found = flip_groups(flip_table(space.placements), tilings, max_flips, max_members)
    assert_exact_partition(found, tilings, max_flips, max_members)


def test_colliding_codes_cost_speed_but_never_correctness():
    space = SPACES[0]
    table, tilings = flip_table(space.placements), space.range(0, space.count)
    found = flip_groups(table._replace(codes=table.codes % 7), tilings, 14, 999)
    assert_exact_partition(found, tilings, 14, 999)


@pytest.mark.parametrize("space", SPACES[:2])
def test_table_holds_every_flip(space):
    regions = {}
    for a, b in combinations(range(len(space.placements)), 2):
        if not (space.placements[a] & space.placements[b]).any():
            regions.setdefault((space.placements[a] | space.placements[b]).tobytes(), []).append(
                (a, b)
            )
    expected = {(*x, *y) for pairs in regions.values() for x in pairs for y in pairs if x != y}
    assert set(map(tuple, flip_table(space.placements).flips.tolist())) == expected


def test_p_tilings_fall_into_their_1365_flip_components():
    space = space_of(8, 12, "P6")
    found = flip_groups(flip_table(space.placements), space.range(0, space.count), 14, 2**14)
    assert len(found.first_member) - 1 == 1365
