"""Several sites: their geometry, the sectors' pattern, and 3GPP's large-scale calibration."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.network import Network, Sectors, offsets_from_sites_m
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.sector_pattern import SectorPattern
from cdta_gpu.channel.seeding import batches
from cdta_gpu.channel.synthesis import sum_rays
from cdta_gpu.channel.tr38901.rays import Rays
from cdta_gpu.support.errors import InputError
from tests.channel.pattern_files import patch, write

CITY = {"placement": "uniform", "heights": "indoor_floors", "indoor_share": 0.8}
PANEL = Panel(columns=2, rows=4, electrical_downtilt_deg=8)
COLUMNS = Sectors(np.tile(np.eye(2), 4) / 2, 43)
SCENARIO = Scenario(sites=19, release=19, drops=70, wall_loss="mixed", **CITY)


def received_dbm(panel, scenario, sectors):
    """From our sector and from all others, without fast fading, as (2, user)."""
    network = Network(panel, scenario, sectors)
    found = [network.attach(batch) for batch in batches(panel, scenario, 0, scenario.drops)]
    return np.hstack([[x.own_dbm.ravel(), x.others_dbm.ravel()] for x in found])


@pytest.fixture(scope="module")
def drawn():
    return generate_channels(PANEL, SCENARIO, sectors=COLUMNS)


def calibration_misses_db(shared_data, model, **changes):
    """The largest distance of 19 percentiles from the companies' mean: coupling gain, and SIR."""
    calibration = json.loads((shared_data / "3gpp-calibration.json").read_text())
    panel = Panel(
        columns=1, rows=10, spacing_z_wavelengths=0.5, polarisations=1, electrical_downtilt_deg=12
    )
    settings = CITY | {"sites": 19, "wall_loss": "mixed", "user_polarisations": 1} | changes
    scenario = Scenario(model=model, frequency_hz=6e9, drops=3200, **settings)
    own, others = received_dbm(panel, scenario, Sectors(np.full((1, 10), 10**-0.5), 0))
    curves = calibration["curves"][f"{model}-6GHz"]
    return [
        abs(np.percentile(ours, calibration["percentiles"]) - curves[name]["mean"]).max()
        for name, ours in [("coupling_gain_db", own), ("sir_db", own - others)]
    ]


@pytest.mark.parametrize("model", ["uma", "umi"])
def test_19_sites_meet_the_3gpp_calibration(shared_data, model):
    coupling_db, sir_db = calibration_misses_db(shared_data, model)
    assert coupling_db < 2
    assert sir_db < 1


def test_the_calibration_tells_other_walls_and_fewer_sites_apart(shared_data):
    coupling_db, sir_db = calibration_misses_db(shared_data, "umi", sites=7, wall_loss="low")
    assert coupling_db > 2
    assert sir_db > 1


@pytest.mark.parametrize(("sites", "rings"), [(7, [1]), (19, [1, 3**0.5, 2])])
def test_wrapped_around_every_site_has_the_same_neighbours(sites, rings):
    scenario, step = Scenario(sites=sites), np.array(31 + 17j)
    masts = -offsets_from_sites_m(scenario, np.zeros(1, complex))[:, 0]
    assert np.sort(abs(masts)) == pytest.approx(500 * np.array([0, *np.repeat(rings, 6)]))
    assert masts[1] == pytest.approx(500)
    distances = np.sort(abs(offsets_from_sites_m(scenario, masts + step)), axis=0)
    np.testing.assert_allclose(distances.T, [np.sort(abs(step - masts))] * sites)


@pytest.mark.parametrize("mechanical_deg", [0, 15])
@pytest.mark.parametrize("element", [None, "1_1.csv", "{element}_{polarisation}.csv"])
def test_the_pattern_is_the_mean_port_power_of_one_ray(tmp_path, element, mechanical_deg):
    rng = np.random.default_rng(0)
    for index, port in np.ndindex(6 if element else 0, 2):
        field = patch((0, 0, 1), (1, port, 0.3j), lean=rng.uniform(-0.2, 0.2, 3))
        write(tmp_path / f"{index + 1}_{port + 1}.csv", field, 30)
    panel = Panel(
        columns=2,
        rows=3,
        mechanical_downtilt_deg=mechanical_deg,
        electrical_downtilt_deg=11,
        element=element and tmp_path / element,
    )
    patterns = mount_patterns(panel, 3.5e9)
    feeds = np.array([[0, 0.6, 0.48, 0, 0, -0.64], [0.6, 0, 0, 0, 0.8, 0]])
    theta, phi = rng.uniform([0, -np.pi], np.pi, (40, 2)).astype(np.float32).T
    heard = rng.random((2, 40), np.float32)
    gain = SectorPattern(panel, patterns, feeds).gain(theta, phi, heard)

    transfer = np.zeros((40, 2, 2, 1), np.complex64)
    transfer[:, [0, 1], [0, 1], 0] = np.sqrt(heard).T
    h = sum_rays(panel, patterns, Rays(theta[:, None], phi[:, None], transfer), 2)
    powers = abs(h.reshape(40, 2, 2, 6) @ feeds.T) ** 2
    np.testing.assert_allclose(gain, powers.sum(axis=1).mean(axis=(1, 2)), 1e-4, 1e-6)


@pytest.mark.parametrize(
    ("polarisations", "user_polarisations", "settings"),
    [(2, 2, CITY), (2, 2, {"los": "los"}), (1, 2, {"los": "nlos"}), (2, 1, {}), (1, 1, CITY)],
)
def test_powers_have_the_scale_of_the_drawn_channels(
    monkeypatch, polarisations, user_polarisations, settings
):
    # With an isotropic element the rays' spread costs nothing, and only polarisation is left.
    monkeypatch.setattr("cdta_gpu.channel.tr38901.antenna._FRONT_TO_BACK_DB", 0.0)
    panel, sectors = Panel(columns=2, rows=1, polarisations=polarisations), Sectors(np.eye(2), 30)
    scenario = Scenario(sites=7, drops=128, user_polarisations=user_polarisations, **settings)
    h = generate_channels(panel, scenario, sectors=sectors).channels
    own_dbm, others_dbm = received_dbm(panel, scenario, sectors)
    faded_mw = 1000 * (abs(h) ** 2).mean(axis=(2, 3, 4, 5)).ravel()
    assert np.mean(faded_mw / 10 ** (own_dbm / 10)) == pytest.approx(1, abs=0.06)
    # The site's two other sectors are then as strong as ours, and far sites add a little.
    assert 2 < 10 ** ((others_dbm - own_dbm).min() / 10) < 2.05


def test_users_face_our_sector_and_their_channels_point_at_them(drawn):
    h, toward = drawn.channels, drawn.positions - (0, 0, 25)
    x, y = toward[..., 0], toward[..., 1]
    assert abs(np.degrees(np.arctan2(y, x))).max() == pytest.approx(60, abs=0.5)
    assert np.hypot(x, y).min() >= 35
    assert 0.05 < np.mean(np.hypot(x, y) > 1000 / 3) < 0.6  # beyond the hexagon's far corner
    slope = np.angle((h[..., 1] * h[..., 0].conj()).sum(axis=(2, 3, 4))) / np.pi
    assert np.median(abs(slope - y / np.linalg.norm(toward, axis=-1))) < 0.05


def test_a_drop_is_the_same_in_every_range_and_thread(drawn):
    ranges = [(0, 3), (30, 5), (31, 39), (64, 1)]
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda x: generate_channels(PANEL, SCENARIO, *x, COLUMNS), ranges)
    for (first, drops), part in zip(ranges, parts, strict=True):
        for name in ("channels", "positions", "interference_dbm"):
            assert np.array_equal(getattr(part, name), getattr(drawn, name)[first : first + drops])


def test_other_sectors_change_only_the_users_who_change_sector(drawn):
    other = generate_channels(PANEL, SCENARIO, sectors=Sectors(np.eye(8), 43))
    stay = (other.positions == drawn.positions).all(axis=-1)
    assert 0.5 < stay.mean() < 0.99
    sizes = abs(drawn.channels).max(axis=(2, 3, 4, 5))
    differences = abs(other.channels - drawn.channels).max(axis=(2, 3, 4, 5)) / sizes
    assert np.array_equal(differences < 1e-5, stay)


def test_each_port_gets_the_other_sectors_power(drawn):
    weaker_dbm = received_dbm(PANEL, SCENARIO, Sectors(COLUMNS.feeds, 40))[1].reshape(-1, 16, 1)
    np.testing.assert_allclose(drawn.interference_dbm, np.tile(weaker_dbm[:70] + 3, 2))


def test_a_lone_cell_has_no_interference():
    assert generate_channels(PANEL, Scenario(drops=1), sectors=COLUMNS).interference_dbm is None


def test_several_sites_need_sectors():
    with pytest.raises(InputError, match="Give a baseline"):
        generate_channels(PANEL, SCENARIO)
