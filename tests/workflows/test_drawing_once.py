"""Drawn drops are shared within bounded memory, and stay what the seed gives."""

from unittest import mock

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.network import Sectors
from cdta_gpu.study.channel_model import ChannelModel, DrawnDrops

CONFIG = {
    "array": {"columns": 2, "rows": 4},
    "tiles": ["domino"],
    "channel": {"users": 3, "drops": 5, "sites": 7},
    "compute": {"backend": "numpy", "threads": 1},
    "validation": {"drops": 4, "stress": False},
    "system": {"drops": 0},
}


@pytest.fixture
def draws():
    target = "cdta_gpu.study.channel_model.generate_channels"
    with mock.patch(target, wraps=generate_channels) as spy:
        yield spy


def model(drawn, *settings, power_dbm=43.0, rows=8):
    config = cdta_gpu.load_config(CONFIG, settings)
    return ChannelModel(config.array, config.channel, Sectors(np.eye(8)[:rows], power_dbm), drawn)


def test_models_that_share_a_store_get_their_own_drops():
    drawn = DrawnDrops()
    changes = ["channel.sites=1", "channel.seed=5", "array.electrical_downtilt_deg=9"]
    models = [model(drawn), model(drawn, power_dbm=3.0), model(drawn, rows=1)]
    for each in [*models, *(model(drawn, x) for x in changes)]:
        expected = generate_channels(each.panel, each.scenario, 167, 6, each.sectors)
        each.draw(168, 1).channels[:] = 0  # what a caller gets is its own
        found = each.draw(167, 6, threads=2)
        for name in ("channels", "positions", "interference_dbm"):
            assert np.array_equal(getattr(found, name), getattr(expected, name))


def test_the_store_keeps_only_what_was_used_last(draws):
    batch_bytes = model(DrawnDrops()).draw(0, 170).channels.nbytes
    own = model(DrawnDrops(2 * batch_bytes))
    for first in (0, 170, 1, 340, 2, 171):
        own.draw(first, 1)
    assert [call.args[2] for call in draws.call_args_list[1:]] == [0, 170, 340, 170]


def test_a_sweep_draws_each_drop_once_for_its_runs_and_surveys(draws, tmp_path):
    result = cdta_gpu.sweep(
        CONFIG | {"sweep": {"link.noise_dbm": [-92, -80]}}, tmp_path, report=False
    )
    assert all(point.found and point.validation for point in result.points)
    assert draws.call_count == 1
