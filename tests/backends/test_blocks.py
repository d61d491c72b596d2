from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.backends.blocks import BlockedBackend
from cdta_gpu.backends.numpy_backend import NumpyBackend
from cdta_gpu.link.scores import FLOAT64_TOLERANCE
from cdta_gpu.search.scorer import ScoringJob
from tests.backends.engines import assert_within
from tests.backends.problems import make_problem
from tests.backends.reference_backend import ReferenceBackend
from tests.brute_force import random_channels
from tests.link.links import LINKS, linked
from tests.small import assert_same_search, small_config


@pytest.fixture(autouse=True)
def tiny_blocks(monkeypatch):
    for name in ("BLOCK_BYTES", "_TAIL_BYTES", "_STREAM_BYTES"):
        monkeypatch.setattr(f"cdta_gpu.backends.blocks.{name}", 12_000 if "BLOCK" in name else 800)


@pytest.mark.parametrize("link", [{}, LINKS["network"], LINKS["zf, csi error"]], ids=str)
@pytest.mark.parametrize(
    "options", [{}, {"outage": 0.1}, {"edge_rate": True, "outage": 0.3}], ids=str
)
def test_blocks_give_the_scores_of_the_whole(link, options):
    problem, tilings = make_problem(users=3, tiles=5, fewest=3, drops=11, **options)
    if "streams" in link:
        problem.channels[:4] = 0  # a block in which no stream is served
    problem, opened, steps = linked(replace(problem, tx_power_dbm=5.0), **link), [], []

    def opener(block):
        opened.append(block.drops)
        return NumpyBackend(block)

    scores = BlockedBackend(problem, opener).score(tilings, steps.append)
    assert_within(FLOAT64_TOLERANCE, scores, ReferenceBackend(problem).score(tilings))
    assert max(opened) < problem.drops
    assert sum(steps) == len(tilings)


def test_a_run_in_blocks_finds_the_same(monkeypatch):
    config, channels = small_config(link={"outage": 0.1}), random_channels(0, drops=9)
    whole = cdta_gpu.run(config, channels=channels.astype(np.complex64))
    monkeypatch.setattr(ScoringJob, "is_blocked", True)
    assert_same_search(cdta_gpu.run(config, channels=channels.astype(np.complex64)), whole)
