"""Finding and drawing tilings by the sum of their placements' values."""

import numpy as np
import pytest

from cdta_gpu.tiling.annealing import REACH, Annealer
from cdta_gpu.tiling.cover_graph import TileCount
from cdta_gpu.tiling.graph_paths import best_paths, random_paths
from cdta_gpu.tiling.shapes import named_shape
from cdta_gpu.tiling.space import TilingSpace


def valued(columns, rows, names, orientations="all", tile_count=None):
    shapes = [shape for name in names for shape in named_shape(name).oriented(orientations)]
    space = TilingSpace(np.ones((rows, columns), bool), shapes, tile_count)
    values, tilings = np.random.default_rng(0).normal(size=len(space.placed)), space.range(0, 10**6)
    return space, values, tilings, np.append(values, 0)[tilings].sum(axis=1)


SPACES = [(4, 4, ["domino", "L3"]), (3, 7, ["I2", "I3", "I4"], "vertical", TileCount(7, 7))]


@pytest.mark.parametrize("given", SPACES)
@pytest.mark.parametrize("count", [1, 17, 10**5])
def test_the_best_paths_are_the_best_tilings(given, count):
    space, values, tilings, worth = valued(*given)
    assert np.array_equal(
        best_paths(space.graph, values, count), tilings[np.argsort(-worth)[:count]]
    )


@pytest.mark.parametrize("given", SPACES)
@pytest.mark.parametrize("lean", [0, 0.3])
def test_random_paths_have_the_stated_chances(given, lean):
    space, values, tilings, worth = valued(*given)
    drawn = random_paths(space.graph, lean * values, 50_000, np.random.default_rng(0))
    met, times = np.unique(np.vstack([tilings, drawn]), axis=0, return_counts=True)
    order = np.lexsort(tilings.T[::-1])
    assert np.array_equal(met, tilings[order])
    expected = 50_000 * np.exp(lean * worth[order]) / np.exp(lean * worth).sum()
    chi_square = ((times - 1 - expected) ** 2 / expected).sum()
    assert abs(chi_square - len(met)) < 5 * (2 * len(met)) ** 0.5


@pytest.mark.parametrize("tile_count", [TileCount(), TileCount(6, 6), TileCount(7)])
def test_a_walk_meets_every_tiling_and_nothing_else_and_cools_to_the_best(tile_count):
    space, values, tilings, worth = valued(4, 4, ["domino", "L3"], "all", tile_count)
    annealer, pair_values = Annealer(space.placed, tile_count), np.cos(np.arange(REACH**2))
    values, worth = np.append(values, pair_values), worth + annealer.pairs(tilings) @ pair_values
    hot = annealer.walk(tilings[0], 0 * values, np.ones(150 * len(tilings)), 2, seed=1)
    assert np.array_equal(np.unique(hot, axis=0), np.unique(tilings, axis=0))
    ends = [
        annealer.walk(tilings[0], values, np.geomspace(3, 0.1, 500), 4, n)[-1] for n in range(16)
    ]
    assert tilings[worth.argmax()].tolist() in np.array(ends).tolist()


def test_pairs_are_counted_by_the_offset_of_their_centres():
    space, _, tilings, _ = valued(2, 4, ["domino"], "vertical")
    (counts,) = Annealer(space.placed, TileCount()).pairs(tilings).reshape(1, REACH, REACH)
    assert np.argwhere(counts).tolist() == [[0, 2], [4, 0], [4, 2]]
    assert counts[counts > 0].tolist() == [2, 2, 2]


def test_hops_reach_every_flip_and_only_other_tilings():
    space, values, tilings, _ = valued(4, 4, ["domino"])
    hops = Annealer(space.placed, TileCount()).hop(
        tilings[0], np.zeros(len(values) + REACH**2), 500, 0
    )
    reached, others = set(map(tuple, hops.tolist())), set(map(tuple, tilings[1:].tolist()))
    assert {x for x in others if len(set(x) - set(tilings[0])) == 2} <= reached <= others
