"""Seeds draw what they drew in version 1, which gave the values below."""

import numpy as np
import pytest

from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.scenario import Scenario

PAPER = {"columns": 8, "rows": 12}
TILTED = {"columns": 5, "rows": 3, "mechanical_downtilt_deg": 7, "electrical_downtilt_deg": 4}
LARGE = {"columns": 17, "rows": 16, "polarisations": 1}

RELEASED = [
    (PAPER, {}, 0, (152.281373, 2.072708, 0.313822 - 0.309701j)),
    (PAPER, {"los": "los"}, 190, (17.454586, 8.610815, 0.371345 - 0.297086j)),
    (
        PAPER,
        {"los": "los", "indoor_share": 1, "wall_loss": "none", "heights": "floors"},
        1003,
        (90.985012, 8.496089, 0.981561 + 0.186652j),
    ),
    (
        TILTED,
        {"los": "nlos", "placement": "uniform", "users": 130, "seed": 4, "isd_m": 900},
        1,
        (-183.942758, -4.108528, 0.234602 + 0.215647j),
    ),
    (
        TILTED,
        {"indoor_share": 0.5, "wall_loss": "high", "heights": "floors", "frequency_hz": 28e9},
        27,
        (104.872272, 4.094140, -0.542732 + 0.338692j),
    ),
    (
        TILTED,
        {
            "model": "umi",
            "indoor_share": 0.3,
            "wall_loss": "legacy",
            "users": 5,
            "user_polarisations": 1,
        },
        95,
        (0.520851, 3.765037, 0.488431 - 0.679700j),
    ),
    (
        LARGE,
        {"model": "umi", "indoor_share": 0.6, "heights": "floors", "seed": 2**40},
        5,
        (16.758394, 10.988206, 0.179090 - 0.576158j),
    ),
]


def fingerprint(drawn):
    """Weighted sums in which every user counts alike: of positions, gains in dB and fading."""
    h = drawn.channels.astype(complex)
    sizes = np.sqrt((abs(h) ** 2).mean(axis=(2, 3, 4, 5), keepdims=True))
    parts = drawn.positions, 20 * np.log10(sizes), h / sizes
    return [x.ravel() @ np.cos(np.arange(x.size) ** 1.5) / np.sqrt(x.size) for x in parts]


@pytest.mark.parametrize(("panel", "settings", "first_drop", "expected"), RELEASED)
def test_a_seed_draws_the_released_users_and_channels(panel, settings, first_drop, expected):
    drawn = generate_channels(Panel(**panel), Scenario(**settings), first_drop, 12)
    assert fingerprint(drawn) == pytest.approx(expected, abs=2e-5)
    assert drawn.interference_dbm is None


def test_a_released_scenario_keeps_the_identity_that_resuming_compares():
    given = {"model": "umi", "heights": "floors", "wall_loss": "high"}
    assert Scenario(**given).model_dump(exclude_defaults=True) == {
        "model": "umi",
        "isd_m": 200.0,
        "bs_height_m": 10.0,
        "min_distance_m": 10.0,
        "heights": "floors",
        "wall_loss": "high",
    }
