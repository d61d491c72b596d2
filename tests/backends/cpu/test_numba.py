"""Zero forcing in flip groups."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.backends.cpu import tasks
from cdta_gpu.backends.cpu.numba_backend import NumbaBackend
from cdta_gpu.link.problem import Problem
from cdta_gpu.link.reference import downlink
from cdta_gpu.tiling.flip_groups import flip_groups
from cdta_gpu.tiling.flips import flip_table
from tests.backends.reference_backend import ReferenceBackend
from tests.brute_force import random_channels
from tests.link.links import CAP, linked
from tests.tiling.test_space import space_of

DOMINOES = space_of(4, 4, "domino")
MIXED = space_of(4, 4, "domino", "L3")


def problem_of(space, channels, **options):
    flat = channels.reshape(*channels.shape[:4], -1)
    return Problem(flat, space.placements, space.tiles, 43, -92, **options)


def assert_matches_reference(problem, tilings, **options):
    with closing(NumbaBackend(problem, **options)) as backend:
        scores = backend.score(tilings)
    expected = ReferenceBackend(problem).score(tilings)
    for name, values in vars(scores).items():
        limit = 1e-3 if name.endswith("dbm") else 1e-5
        assert np.abs(values - getattr(expected, name)).max() < limit, name


@given(
    seed=st.integers(0, 999),
    drops=st.integers(1, 19),
    users=st.integers(1, 6),
    ports=st.sampled_from([(2, 2), (1, 1), (1, 2)]),
    max_flips=st.sampled_from([0, 1, 14]),
    streams=st.booleans(),
)
def test_groups_of_mixed_tiles_match_the_reference(seed, drops, users, ports, max_flips, streams):
    channels = random_channels(seed, drops, users, rx=ports[0], tx=ports[1])
    problem = problem_of(MIXED, channels, outage=0.1 * streams, edge_rate=streams)
    start = seed % MIXED.count
    assert_matches_reference(problem, MIXED.range(start, start + 40), max_flips=max_flips)


def test_sound_drops_never_take_the_exact_path(exact_drops):
    assert_matches_reference(problem_of(DOMINOES, random_channels(1, 20, 8)), DOMINOES.range(0, 36))
    assert exact_drops == []


def test_twin_and_silent_users_stay_on_the_fast_path(exact_drops):
    channels = random_channels(2, 5, 8)
    channels[0, 3] = 0.5j * channels[0, 1]
    channels[1, 2] = channels[1, 5] = channels[1, 7]
    channels[2, 0] = 0
    assert_matches_reference(problem_of(DOMINOES, channels), DOMINOES.range(0, 36))
    assert exact_drops == []


@pytest.mark.parametrize("smallness", [0, 1e-12, 1e-7, 1e-6, 1e-5, 3e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("singular", ["head", "neighbour"])
def test_a_singular_member_spoils_no_other(singular, smallness, exact_drops):
    tilings = DOMINOES.range(0, 36)
    found = flip_groups(flip_table(DOMINOES.placements), tilings, 14, 99)
    group = np.diff(found.first_member).argmax()
    first, last = found.first_member[group : group + 2]
    # The neighbour by the highest flip is the parent of many more members.
    top = (
        first
        + np.flatnonzero(
            found.subsets[first:last] == 1 << int(found.subsets[last - 1]).bit_length() - 1
        )[0]
    )
    head, neighbour = tilings[found.members[[first, top]]]
    bad, good = (head, neighbour) if singular == "head" else (neighbour, head)

    # In drop 2, one tile that the other tiling lacks cancels itself.
    channels = random_channels(3, 4, 8).reshape(4, 8, 2, 2, 16)
    a, b = np.flatnonzero(DOMINOES.placements[min(set(bad) - set(good))])
    channels[2, :, :, 0, b] = smallness * channels[2, :, :, 0, b] - channels[2, :, :, 0, a]
    problem = problem_of(DOMINOES, channels)
    conditions = np.linalg.cond(problem.placement_channels()[2, [bad, good]].reshape(2, 16, 16))
    assert conditions[0] > 1 / max(smallness, 1e-14)
    assert conditions[1] < 1e3

    assert_matches_reference(problem, tilings)
    assert set(exact_drops) <= {2}
    assert exact_drops or smallness > 1e-5


@given(st.integers(0, 10**6), st.sampled_from([1, 40]))
def test_a_drop_with_many_near_singular_tilings_stays_within_tolerance(seed, copies):
    """At high SNR, and with no sound drops beside it to average its errors out."""
    rng = np.random.default_rng(seed)
    channels = 100 * random_channels(seed, 1, 8).reshape(1, 8, 2, 2, 16)
    for placement in rng.choice(DOMINOES.placements, 3):
        a, b = np.flatnonzero(placement)
        channels[..., a] = 10 ** rng.uniform(-5, -2) * channels[..., a] - channels[..., b]
    tilings = DOMINOES.range(0, 36)
    expected = ReferenceBackend(problem_of(DOMINOES, channels)).score(tilings)
    with closing(NumbaBackend(problem_of(DOMINOES, channels.repeat(copies, axis=0)))) as backend:
        scores = backend.score(tilings)
    assert np.abs(scores.mean_sum_rate - expected.mean_sum_rate).max() < backend.tolerance.rate
    assert np.abs(scores.min_power_dbm - expected.min_power_dbm).max() < backend.tolerance.power_db


def test_a_cap_and_interference_go_through_the_flips(exact_drops):
    problem = problem_of(DOMINOES, random_channels(6, 11, 8))
    capped = linked(problem, max_stream_rate=CAP, interference=True)
    rates = downlink(capped, DOMINOES.range(0, 1)[0]).rate
    assert 0.1 < (rates == CAP).mean() < 0.9
    assert_matches_reference(capped, DOMINOES.range(0, 36))
    assert exact_drops == []


def test_related_tilings_are_grouped_and_unrelated_ones_get_no_flip_table(monkeypatch):
    space = space_of(8, 8, "domino")
    problem = problem_of(space, random_channels(7, 8, 4, 8, 8))
    parts = tasks.split_batch(problem, space.range(0, 200), 14, False)
    assert sum(len(part.heads.columns) for part in parts) < 50

    monkeypatch.setattr(tasks, "_flips", None)
    picks = np.random.default_rng(0).integers(space.count, size=200)
    unrelated = np.vstack([space.range(int(pick), int(pick) + 1) for pick in picks])
    parts = tasks.split_batch(problem, unrelated, 14, False)
    assert sorted(np.concatenate([part.rows for part in parts])) == list(range(200))
