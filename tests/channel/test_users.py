import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.users import draw_positions, draw_users


def users(drops=4000, **settings):
    return draw_positions(Scenario(**settings), drops, np.random.default_rng(0)).reshape(-1, 3)


@given(st.floats(105, 7500), st.sampled_from(["paper", "uniform"]))
def test_users_stand_in_the_hexagon_beyond_the_minimum_distance(isd_m, placement):
    ground = users(20, isd_m=isd_m, placement=placement)[:, :2]
    corners = isd_m / 3 * (1 + np.exp(1j * np.radians(np.arange(0, 360, 60))))
    assert Path(np.column_stack([corners.real, corners.imag])).contains_points(ground).all()
    assert np.hypot(*ground.T).min() >= 35


@pytest.mark.parametrize(("placement", "share"), [("paper", 1 / 2), ("uniform", 1 / 4)])
def test_share_within_half_the_radius(placement, share):
    x, y, _ = users(isd_m=600, placement=placement).T
    radius = np.hypot(x - 200, y)
    assert np.mean(radius[radius < 160] < 80) == pytest.approx(share, abs=0.01)


def test_users_reach_the_corners_and_the_minimum_distance():
    x, y, _ = users(model="umi", isd_m=300, placement="uniform").T
    assert (x.max(), y.max(), y.min()) == pytest.approx((200, 86.6, -86.6), abs=1.5)
    assert np.hypot(x, y).min() == pytest.approx(10, abs=0.2)


def test_heights_follow_equation_20():
    assert set(users(10)[:, 2]) == {1.5}
    heights, counts = np.unique(users(heights="floors")[:, 2], return_counts=True)
    expected = [sum(1 / top for top in range(max(4, floor), 9)) / 5 for floor in range(1, 9)]
    assert list(heights) == [1.5, 4.5, 7.5, 10.5, 13.5, 16.5, 19.5, 22.5]
    assert counts / counts.sum() == pytest.approx(expected, abs=0.005)


def test_indoor_floors_lowers_only_the_outdoor_users():
    everyone, mixed = (
        draw_users(Scenario(heights=x, indoor_share=0.8), 50, *np.random.default_rng(0).spawn(2))
        for x in ("floors", "indoor_floors")
    )
    assert np.array_equal(mixed.positions[mixed.indoor], everyone.positions[everyone.indoor])
    assert set(mixed.positions[~mixed.indoor, 2]) == {1.5}
    assert everyone.positions[~mixed.indoor, 2].max() > 1.5
