import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.network import Sectors
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.support.errors import InputError

SMALL = Panel(columns=3, rows=2, mechanical_downtilt_deg=5)
MIXED = {"indoor_share": 0.4, "heights": "floors"}


@pytest.fixture(scope="module")
def forty_drops():
    return generate_channels(SMALL, Scenario(drops=40, **MIXED))


@settings(max_examples=20)
@given(first=st.integers(0, 25), drops=st.integers(1, 15))
def test_a_drop_is_the_same_in_every_range(forty_drops, first, drops):
    part = generate_channels(SMALL, Scenario(drops=3, **MIXED), first, drops)
    assert np.array_equal(part.channels, forty_drops.channels[first : first + drops])
    assert np.array_equal(part.positions, forty_drops.positions[first : first + drops])


def test_no_user_repeats_across_drops_or_seeds(forty_drops):
    other = generate_channels(SMALL, Scenario(drops=40, seed=1, **MIXED))
    assert len(np.unique([forty_drops.positions[..., 0], other.positions[..., 0]])) == 2 * 40 * 16


def test_a_larger_panel_sees_the_same_rays(forty_drops):
    larger = SMALL.model_copy(update={"columns": 5, "rows": 4})
    middle = generate_channels(larger, Scenario(drops=40, **MIXED)).channels[..., 1:3, 1:4]
    sizes = abs(middle).max(axis=(2, 3, 4, 5), keepdims=True)
    assert (abs(middle - forty_drops.channels) / sizes).max() < 1e-4


def test_the_channel_points_at_the_position_stored_with_it():
    drawn = generate_channels(Panel(columns=8, rows=2), Scenario(los="los", drops=8))
    h, toward = drawn.channels, drawn.positions - (0, 0, 25)
    slope = np.angle((h[..., 1:] * h[..., :-1].conj()).sum(axis=(2, 3, 4, 5))) / np.pi
    assert np.median(abs(slope - toward[..., 1] / np.linalg.norm(toward, axis=-1))) < 0.02


@settings(max_examples=30)
@given(
    st.builds(
        Scenario,
        model=st.sampled_from(["uma", "umi"]),
        release=st.sampled_from([16, 19]),
        sites=st.sampled_from([1, 7, 19]),
        users=st.sampled_from([1, 5, 130, 256]),
        drops=st.just(2),
        seed=st.integers(0, 2**70),
        frequency_hz=st.floats(0.5e9, 100e9),
        isd_m=st.floats(105, 7500),
        bs_height_m=st.sampled_from([None, 22.5]),
        heights=st.sampled_from(["ground", "floors", "indoor_floors"]),
        los=st.sampled_from(["random", "los", "nlos"]),
        indoor_share=st.floats(0, 1),
        wall_loss=st.sampled_from(["none", "low", "high", "mixed"]),
        user_polarisations=st.sampled_from([1, 2]),
    ),
    st.sampled_from([1, 2]),
)
def test_every_valid_scenario_gives_finite_lossy_channels(scenario, polarisations):
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        panel = Panel(columns=1, rows=2, polarisations=polarisations)
        h = generate_channels(panel, scenario, sectors=Sectors(np.eye(2), 0))
    assert h.interference_dbm is None if scenario.sites == 1 else (h.interference_dbm < 0).all()
    assert h.channels.shape == (2, scenario.users, scenario.user_polarisations, polarisations, 2, 1)
    assert ((abs(h.channels) > 0) & (abs(h.channels) < 1)).all()


def test_memory_beyond_the_result_is_small():
    tracemalloc.start()
    drawn = generate_channels(Panel(columns=8, rows=12), Scenario(los="nlos"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - drawn.channels.nbytes < 32 * 2**20


@pytest.mark.parametrize(
    ("first", "drops", "message"),
    [(-1, 1, "from 0"), (0, 0, "1 to"), (0, 10**7, "1 to"), (0, 10**6, "at most 87,381 drops")],
)
def test_ranges_out_of_bounds_are_refused(first, drops, message):
    with pytest.raises(InputError, match=message):
        generate_channels(Panel(columns=8, rows=12), Scenario(), first, drops)


def test_defaults_follow_the_model():
    micro = Scenario(model="umi", isd_m=150)
    assert (micro.isd_m, micro.bs_height_m, micro.min_distance_m) == (150, 10, 10)
    assert Scenario(**micro.model_dump()) == micro


@pytest.mark.parametrize(
    ("given_settings", "message"),
    [
        ({"frequency_hz": 3.5}, "in Hz"),
        ({"frequency_hz": 28e9, "wall_loss": "legacy"}, "use low or high"),
        ({"isd_m": 8000}, "at most 7500"),
        ({"isd_m": 100}, "at least 105"),
        ({"min_distance_m": 5}, "at least 10"),
        ({"bs_height_m": 15, "heights": "floors"}, "22.5 to 150"),
        ({"model": "umi", "bs_height_m": 40}, "3 to 25"),
        ({"bs_height_m": 15, "heights": "indoor_floors"}, "22.5 to 150"),
        ({"high_loss_share": 0.2}, "set wall_loss to mixed"),
        ({"release": 17}, "16 or 19"),
        ({"sites": 3}, "1, 7 or 19"),
        ({"users": 257}, "512 streams"),
        ({"model": ["uma"]}, "'uma' or 'umi'"),
    ],
)
def test_scenarios_outside_the_model_are_refused(given_settings, message):
    with pytest.raises(ValidationError, match=message):
        Scenario(**given_settings)


@pytest.mark.parametrize(
    ("given_settings", "message"),
    [
        ({"columns": 128, "rows": 128}, "4,096 elements"),
        ({"element": {}}, "either file or files"),
        ({"element": {"files": ["a", "b", "c"]}}, "lists 3 files"),
        ({"element": "{element}.ffd"}, "add {polarisation}"),
        ({"element": "{row}_{polarisation}.ffd"}, "lacks {column}"),
        ({"element": {"file": "a", "boresight": "z", "up": "-z"}}, "parallel"),
    ],
)
def test_impossible_panels_are_refused(given_settings, message):
    with pytest.raises(ValidationError, match=message):
        Panel(**{"columns": 2, "rows": 2} | given_settings)
