from dataclasses import replace

import numpy as np
import pytest

from cdta_gpu.backends.twins import kept_twins
from tests.backends.problems import make_problem
from tests.link.links import linked


@pytest.fixture
def problem():
    """In drop 1, users 0, 1 and 3 are twins and 1 is the strongest. In drop 2, two are silent."""
    problem, _ = make_problem(rx=1, drops=3)
    channels = problem.channels
    channels[0, 1] = channels[0, 0] + 1e-10 * channels[0, 1]
    channels[1, 1], channels[1, 3] = 3j * channels[1, 0], -0.5 * channels[1, 0]
    channels[2, :2] = 0
    return problem


@pytest.mark.parametrize(
    ("link", "kept"),
    [
        ({}, [0, 0, 2, 0]),
        ({"precoder": "rzf"}, [0, 0, 2, 0]),
        ({"streams": "greedy"}, [1, 1, 2, 1]),
        ({"csi_error_db": -20}, [0, 1, 2, 3]),
    ],
)
def test_which_twin_is_kept(problem, link, kept):
    found = kept_twins(linked(problem, **link))
    assert found.tolist() == [[0, 1, 2, 3], kept, [0, 1, 2, 3]]


def test_very_strong_twins_stay_apart_under_regularised_beams(problem):
    loud = linked(replace(problem, noise_dbm=-150), precoder="rzf")
    assert kept_twins(loud.take(np.array([1]))).tolist() == [[0, 1, 2, 3]]
