"""The standard's formulas against values worked from its tables, and its laws against samples."""

import numpy as np
import pytest

from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.tr38901 import path_loss
from cdta_gpu.channel.tr38901.antenna import element_field, element_gain_dbi
from cdta_gpu.channel.tr38901.large_scale import Served, correlated_in_space, draw_paths, make_links
from cdta_gpu.channel.tr38901.parameters import RAY_OFFSETS, SUB_CLUSTERS, zenith_law
from cdta_gpu.channel.tr38901.ray_numbers import draw_ray_numbers
from cdta_gpu.channel.tr38901.rays import cluster_powers, coupled_offsets, make_rays
from cdta_gpu.channel.users import Users, draw_users

MAST_M = {"uma": 25, "umi": 10}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def lone_users(rng, count=20_000, at=(100, 0, 1.5), **settings):
    """Independent links to one spot, by state."""
    scenario = Scenario(users=1, **settings)
    users = draw_users(scenario, count, rng, rng)._replace(positions=np.tile(at, (count, 1, 1)))
    return draw_links(scenario, users, rng)


def draw_links(scenario, users, rng):
    paths = draw_paths(scenario, users, np.linalg.norm(users.positions[..., :2], axis=-1), rng)
    return make_links(scenario, Served(users, paths, rng.standard_normal((7, *paths.los.shape))))


def draw_rays(links, rng):
    numbers = draw_ray_numbers([len(links.gain_db)], links.column.clusters, [rng])
    return make_rays(links, numbers, 3.5e9)


@pytest.mark.parametrize(
    ("model", "distance_m", "height_m", "los", "expected_db"),
    [
        ("uma", 100, 1.5, True, 83.138),  # 28 + 22 lg 102.724 + 20 lg 3.5
        ("uma", 1000, 1.5, True, 109.406),  # beyond the breakpoint at 560.4 m
        ("uma", 100, 1.5, False, 103.038),  # 13.54 + 39.08 lg 102.724 + 20 lg 3.5
        ("uma", 200, 16.5, False, 105.361),  # with 0.6 dB/m × 15 m of height gain
        ("uma", 10, 22.5, False, 61.171),  # the NLOS formula gives 51.4, so LOS is the floor
        ("umi", 100, 1.5, True, 85.314),  # 32.4 + 21 lg 100.361 + 20 lg 3.5
        ("umi", 500, 1.5, True, 107.108),  # beyond the breakpoint at 210.1 m
        ("umi", 100, 1.5, False, 104.644),  # 22.4 + 35.3 lg 100.361 + 21.3 lg 3.5
        ("umi", 100, 18.5, False, 99.544),  # the same range, with 0.3 dB/m × 17 m
    ],
)
def test_path_loss(model, distance_m, height_m, los, expected_db):
    loss_db = path_loss.path_loss_db(model, 3.5e9, MAST_M[model], distance_m, height_m, 1.0, los)
    assert loss_db == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "distance_m", "height_m", "expected"),
    [
        ("uma", 18, 22.5, 1),
        ("uma", -3, 1.5, 1),  # an indoor distance longer than the whole path
        ("uma", 100, 13, 0.34767),  # 0.18 + 0.82 exp(−100/63)
        ("uma", 100, 22.5, 0.55427),  # × (1 + 0.95^1.5 × 1.25 exp(−2/3))
        ("umi", 100, 22.5, 0.23098),  # 0.18 + 0.82 exp(−100/36)
    ],
)
def test_los_probability(model, distance_m, height_m, expected):
    assert path_loss.los_probability(model, distance_m, height_m) == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(
    ("wall", "expected_db"),
    [("none", 0), ("legacy", 20 + 5), ("low", 12.698 + 5 + 4.4), ("high", 26.850 + 5 + 6.5)],
)
def test_wall_loss_10_m_indoors_at_one_deviation(wall, expected_db):
    loss_db = path_loss.wall_loss_db(wall, 16, 3.5e9, 10.0, 1.0)
    assert loss_db == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize(("wall", "expected_db"), [("low", 14.228), ("high", 33.023)])
def test_release_19_changes_only_the_coated_glass(wall, expected_db):
    # At 10 GHz: 5 − 10 lg(0.3 × 10^−0.4 + 0.7 × 10^−4.5), and the same of 26.5 and 45 dB.
    assert path_loss.wall_loss_db(wall, 19, 10e9, 0.0, 0.0) == pytest.approx(expected_db, abs=1e-3)


@pytest.mark.parametrize(
    ("theta_deg", "phi_deg", "expected_dbi"),
    [(90, 0, 8), (90, 32.5, 5), (122.5, 0, 5), (57.5, -65, -7), (0, 0, -15.006), (90, 180, -22)],
)
def test_element_gain(theta_deg, phi_deg, expected_dbi):
    gain_dbi = element_gain_dbi(np.radians(theta_deg), np.radians(phi_deg))
    assert gain_dbi == pytest.approx(expected_dbi, abs=1e-3)


def test_element_slants():
    ahead, peak = (np.array(np.pi / 2), np.array(0.0)), 10 ** (8 / 20)
    np.testing.assert_allclose(element_field(1, *ahead), [[peak, 0]])
    np.testing.assert_allclose(element_field(2, *ahead) * 2**0.5, [[peak, -peak], [peak, peak]])


@pytest.mark.parametrize(
    ("model", "height_m", "los", "expected"),
    [
        ("uma", 11.5, True, (0.44, 0.40, 0)),
        ("uma", 1.5, False, (0.69, 0.49, -4.881)),  # fc raised to 6 GHz: 0.0006 − 10^0.6886
        ("uma", 11.5, False, (0.59, 0.49, -0.973)),
        ("umi", 1.5, True, (-0.21, 0.35, 0)),
        ("umi", 20, False, (-0.01, 0.35, -1.995)),
    ],
)
def test_zenith_law_at_100_m(model, height_m, los, expected):
    law = zenith_law(model, 3.5e9, MAST_M[model], np.array(100.0), height_m, los)
    assert law == pytest.approx(expected, abs=1e-3)


def test_environment_height_of_a_high_uma_user(rng):
    drawn = path_loss.draw_environment_height_m("uma", 100.0, np.full(40_000, 22.5), rng)
    heights, counts = np.unique(drawn, return_counts=True)
    assert list(heights) == [1, 12, 15, 18, 21]
    assert counts / len(drawn) == pytest.approx([0.627] + [0.373 / 4] * 4, abs=0.01)


def test_states_come_in_their_shares(rng):
    links = lone_users(rng, indoor_share=0.3)
    shares = {state: of_state.members.mean() for state, of_state in links.items()}
    assert shares == pytest.approx({"o2i": 0.3, "los": 0.7 * 0.348, "nlos": 0.7 * 0.652}, abs=0.012)


@pytest.mark.parametrize(
    ("settings", "mean_db", "std_db"),
    [
        ({"los": "los"}, 83.14, 4),
        ({"los": "nlos"}, 103.04, 6),
        ({"los": "nlos", "model": "umi"}, 104.64, 7.82),
        ({"los": "los", "indoor_share": 1, "wall_loss": "none"}, 83.14, 7),
        # 0.5 dB/m over a uniform 25 m has a deviation of 3.61 dB; over the lesser of two, 2.95 dB.
        ({"los": "los", "indoor_share": 1, "wall_loss": "legacy"}, 83.14 + 20 + 6.25, 7.88),
        ({"los": "los", "indoor_share": 1, "wall_loss": "high"}, 83.14 + 26.85 + 4.17, 10.0),
        # A quarter at 26.85 ± 6.5 dB and the rest at 12.70 ± 4.4 dB make 16.24 ± 7.91 dB.
        (
            {"los": "los", "indoor_share": 1, "wall_loss": "mixed", "high_loss_share": 0.25},
            83.14 + 16.24 + 4.17,
            10.97,
        ),
    ],
)
def test_link_loss(rng, settings, mean_db, std_db):
    (links,) = lone_users(rng, **settings).values()
    assert (-links.gain_db.mean(), links.gain_db.std()) == pytest.approx((mean_db, std_db), 0, 0.25)
    assert (links.k_factor_db is None) == (settings["los"] == "nlos" or "wall_loss" in settings)


def test_large_scale_parameters_follow_table_7_5_6(rng):
    links = lone_users(rng, model="umi", los="los", frequency_hz=9e9)["los"]
    drawn = np.array([links.gain_db, links.k_factor_db, np.log10(links.delay_spread_s)])
    assert drawn[1].mean() == pytest.approx(9, abs=0.12)
    assert drawn[2].mean() == pytest.approx(-7.38, abs=0.01)
    assert np.median(links.azimuth_spread_deg) == pytest.approx(10**1.16, rel=0.03)
    assert links.azimuth_spread_deg.max() == 104
    assert np.corrcoef(drawn)[np.triu_indices(3, 1)] == pytest.approx([0.5, -0.4, -0.7], abs=0.02)


def test_shadowing_is_shared_by_distance_on_one_floor_in_one_state(rng):
    spots = [(100, 0, 1.5), (100, 37, 1.5), (100, 0, 4.5), (100, 0, 1.5), (100, 0, 1.5)]
    nobody = np.full((20_000, 5), False)
    users = Users(np.tile(spots, (20_000, 1, 1)), nobody, nobody)
    los, white = nobody | (np.arange(5) < 4), rng.standard_normal((7, 20_000, 5))
    shadowing = correlated_in_space(Scenario(), users, los, white)[0]
    assert np.corrcoef(shadowing.T)[0, 1:] == pytest.approx([np.exp(-1), 0, 1, 0], abs=0.025)


def test_weak_clusters_are_removed(rng):
    powers = cluster_powers(
        lone_users(rng, 500, los="nlos")["nlos"], draw_ray_numbers([500], 20, [rng])
    )
    relative = powers / powers.max(axis=1, keepdims=True)
    assert powers.shape == (500, 20)
    assert 10**-2.5 <= relative[relative > 0].min() < 10**-2.45
    assert powers.sum(axis=1) == pytest.approx(1, abs=0.01)


def test_rays_are_paired_within_clusters_and_the_strongest_within_sub_clusters(rng):
    offsets = coupled_offsets(
        np.tile([0.1, 0.5, 0.05, 0.35], (50, 1)), draw_ray_numbers([50], 4, [rng])
    )
    expected = RAY_OFFSETS
    assert (np.sort(offsets) == np.sort(expected)).all()
    for rays in SUB_CLUSTERS:
        stays = np.isin(offsets[..., rays], expected[list(rays)]).all(axis=(0, 2))
        assert list(stays) == [False, True, False, True]
    assert np.mean(offsets == expected) < 0.15


@pytest.mark.parametrize("model", ["uma", "umi"])
def test_nlos_rays_have_the_drawn_spreads_and_cross_polarisation(rng, model):
    links = lone_users(rng, 1500, (60, 0, 1.5), model=model, los="nlos")["nlos"]
    rays = draw_rays(links, rng)
    powers = abs(rays.transfer[:, 0, 0]) ** 2

    def mean_and_spread_deg(angles_rad):  # annex A.1
        mean = np.average(np.exp(1j * angles_rad), weights=powers, axis=1)
        return np.degrees(np.angle(mean)), np.degrees(np.sqrt(-2 * np.log(abs(mean))))

    zenith_deg, zenith_spread_deg = mean_and_spread_deg(rays.theta_rad)
    azimuth_spread_deg = mean_and_spread_deg(rays.phi_rad)[1]
    assert np.median(zenith_deg - links.zenith_deg - links.zenith_offset_deg) == pytest.approx(
        0, abs=0.1
    )
    # The scaling factors of step 7 make the clusters' spread only roughly the drawn one.
    drawn_zenith = np.hypot(links.zenith_spread_deg, links.cluster_zenith_spread_deg)
    drawn_azimuth = np.hypot(links.azimuth_spread_deg, links.column.cluster_asd_deg)
    assert np.median(zenith_spread_deg / drawn_zenith) == pytest.approx(1, abs=0.15)
    assert np.median(azimuth_spread_deg / drawn_azimuth) == pytest.approx(1, abs=0.15)
    xpr_db = 10 * np.log10(powers[powers > 0] / abs(rays.transfer[:, 0, 1][powers > 0]) ** 2)
    assert (xpr_db.mean(), xpr_db.std()) == pytest.approx((7 if model == "uma" else 8, 3), abs=0.03)


def test_the_direct_ray_has_the_k_factor_and_points_at_the_user(rng):
    scenario = Scenario(los="los", heights="floors")
    users = draw_users(scenario, 10, rng, rng)
    links = draw_links(scenario, users, rng)["los"]
    rays = draw_rays(links, rng)
    powers = abs(rays.transfer[:, 0, 0]) ** 2
    k_db = 10 * np.log10(powers[:, -1] / powers[:, :-1].sum(axis=1))
    assert k_db == pytest.approx(links.k_factor_db, abs=0.05)
    x, y, z = (users.positions.reshape(-1, 3) - (0, 0, 25)).T
    distance_m = np.sqrt(x**2 + y**2 + z**2)
    assert np.cos(rays.theta_rad[:, -1]) == pytest.approx(z / distance_m, abs=1e-6)
    assert np.tan(rays.phi_rad[:, -1]) == pytest.approx(y / x, abs=1e-6)
    delay = np.exp(-2j * np.pi * distance_m * 3.5e9 / 299_792_458) * np.sqrt(powers[:, -1])
    expected = delay[:, None, None] * np.diag([1, -1])
    np.testing.assert_allclose(rays.transfer[..., -1], expected, atol=1e-6)
