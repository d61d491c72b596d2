"""Expected EIRP against published check values and a literal sum, and the power that it leaves."""

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError, load_config
from cdta_gpu.assess.emission import EmissionModel, beams_of
from cdta_gpu.channel.element import element_fields
from cdta_gpu.report.system_wording import simulation_answer
from cdta_gpu.study.design import Design
from cdta_gpu.tiling.regular import even_bars, fully_digital
from tests.system.networks import BARS, MASKED, MIXED, links_that_suit

TAPER_DB, PHASE_DEG = [-2.0, 0.4, 1.1, 1.0, 0.4, -2.0], [2, 6, 4, -4, -6, -3]


def eirp(config, design):
    return EmissionModel(config, True).of(design, config.link).expected_eirp_dbm_per_mhz


def test_single_elements_give_the_values_of_another_implementation():
    """The values are those of github.com/ayelnashar/u6ghz, with the cosine weight."""
    element = {"gain_dbi": 5, "front_to_back_db": 30}
    beams = [[-52.5 + 15 * n, y] for n in range(8) for y in (-1.5, -4.5, -7.5, -10.5)]
    config = load_config(
        {
            "array": {"columns": 16, "rows": 16, "spacing_z_wavelengths": 0.5, "element": element},
            "link": {"tx_power_dbm": 45.92, "bandwidth_hz": 2e8, "noise_figure_db": 9},
            "emission": {"mask": "wrc-23", "beams": beams},
        }
    )
    found = eirp(config, Design(fully_digital(config.array.places), 0))
    assert found == pytest.approx([23.53, 15.46, 11.83, 10.15, 7.05, 1.80, -7.13], abs=0.02)


@pytest.mark.parametrize(
    ("mechanical_deg", "is_shaped", "expected"),
    [
        (0, False, [21.99, 25.39, 21.20, 18.57, 18.82, 16.91, 13.89]),
        (4, False, [24.15, 23.68, 15.80, 21.59, 16.25, 16.03, 13.85]),
        (0, True, [26.31, 18.64, 17.80, 13.78, 15.00, 14.22, 14.11]),
    ],
)
def test_bars_give_the_values_of_another_implementation(mechanical_deg, is_shaped, expected):
    config = load_config("upper-6ghz", {"array.mechanical_downtilt_deg": mechanical_deg})
    feed = 10 ** (np.array(TAPER_DB) / 20) * np.exp(1j * np.radians(PHASE_DEG))
    weights = feed[np.arange(384) // 16 % 6] ** is_shaped
    design = Design.with_weights(even_bars(config.array.places, 64), 9, weights)
    assert eirp(config, design) == pytest.approx(expected, abs=0.02)


def literal_eirp(config, design):
    """Beam by beam, on a plain grid of directions."""
    panel, feeds = config.array.at_tilt(0), design.feed_matrix(config.array.at_tilt(0))
    row, column = np.divmod(np.arange(panel.rows * panel.columns), panel.columns)
    y, z = column * panel.spacing_y_wavelengths, row * panel.spacing_z_wavelengths

    def arrival(azimuth, elevation):
        across, up = np.cos(elevation) * np.sin(azimuth), np.sin(elevation)
        return np.exp(2j * np.pi * (np.multiply.outer(across, y) + np.multiply.outer(up, z)))

    levels, beams = [], beams_of(config)
    for lowest, highest, _ in config.emission.windows:
        elevations = lowest + (np.arange(200) + 0.5) / 200 * (highest - lowest)
        grid = np.meshgrid(np.radians(np.arange(-179, 180, 2)), np.radians(elevations))
        azimuth, elevation = (x.ravel() for x in grid)
        field = element_fields(panel, 3.5e9, np.pi / 2 - elevation, azimuth)[0, 0]
        gains = []
        for beam in beams:
            phases = np.exp(-1j * np.angle(feeds @ arrival(*np.radians(beam[:2]))))
            power = abs(arrival(azimuth, elevation) @ (phases @ feeds)) ** 2 / len(feeds)
            gains.append(np.average(power * (abs(field) ** 2).sum(0), weights=np.cos(elevation)))
        levels.append(10 * np.log10(np.average(gains, weights=beams[:, 2])))
    return np.array(levels) + config.link.tx_power_dbm - 10 * np.log10(20)


def test_any_design_mask_and_weighted_beams_give_the_literal_sum():
    emission = {"mask": [[20, 90, 0], [-3, 7, 10]], "beams": [[10, -5, 1], [-40, -20, 3]]}
    config = load_config(MASKED | {"emission": emission})
    weights = np.random.default_rng(0).standard_normal(16).view(complex)
    design = Design.with_weights(MIXED, 11, weights)
    assert eirp(config, design) == pytest.approx(literal_eirp(config, design), abs=0.01)


def test_the_form_for_elements_of_their_own_equals_that_for_equal_ones(monkeypatch):
    config, design = load_config(MASKED), Design(MIXED, 7)
    expected = eirp(config, design)
    own = type("Patterns", (), {"per_element": True})
    monkeypatch.setattr("cdta_gpu.assess.emission.mount_patterns", lambda *_: own)
    assert eirp(config, design) == pytest.approx(expected, abs=1e-6)


def test_a_design_sends_the_highest_power_that_the_mask_allows():
    """Under the practical link the back-off is the downlink's alone."""
    found = cdta_gpu.simulate(MASKED, BARS)
    entry = found.baseline
    assert entry.power_backoff_db == -entry.emission_margin_db > 1
    assert entry.emission_margin_db == pytest.approx(
        min(
            x[2] - y
            for x, y in zip(found.emission_mask, entry.expected_eirp_dbm_per_mhz, strict=True)
        )
    )
    lower = {"emission.mask": None, "link.tx_power_dbm": 43 - entry.power_backoff_db}
    expected, full = (
        cdta_gpu.simulate(load_config(MASKED, x), BARS).baseline
        for x in (lower, {"emission.mask": None})
    )
    assert entry.sector_rate == pytest.approx(expected.sector_rate, rel=1e-9)
    assert entry.uplink.sector_rate == pytest.approx(full.uplink.sector_rate, rel=1e-9)
    assert found.backoff_cost_percent > 0
    told = dict(simulation_answer(found).facts)["Mask"]
    assert f"sends {entry.power_backoff_db:.1f} dB less" in told
    assert "`cdta design`" in told


def test_evaluate_reports_it_and_says_where_it_comes_from():
    expected = cdta_gpu.simulate(MASKED, BARS).baseline.expected_eirp_dbm_per_mhz
    given = {key: MASKED[key] for key in ("array", "link", "emission")}
    channels = links_that_suit(BARS, 2)[:, :3, 0]
    drawn = cdta_gpu.evaluate(MASKED, BARS)
    assert drawn.layouts[0].expected_eirp_dbm_per_mhz == pytest.approx(expected)
    notes = " ".join(cdta_gpu.evaluate(given, BARS, channels=channels).notes)
    assert "comes from the config's panel" in notes


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"emission.mask": [[0, 90, -60]]}, "cannot be met with any useful power"),
        ({"emission.mask": [[0, 10, 20], [5, 90, 20]]}, "overlap"),
        ({"emission.mask": [[10, 0, 20]]}, "lowest elevation first"),
        ({"emission.mask": "wrc23"}, "should be wrc-23"),
        ({"emission.beams": []}, "the list is empty"),
        ({"emission.beams": [[0, 0, 0]]}, "at least one above 0"),
        ({"link": {"noise_dbm": -90}, "system.link": "ideal"}, "link.bandwidth_hz"),
        ({"design.max_taper_db": -1}, "design.max_taper_db"),
    ],
)
@pytest.mark.parametrize("command", [cdta_gpu.simulate, cdta_gpu.design, cdta_gpu.run])
def test_a_bad_mask_is_refused(command, settings, message):
    sections = {key: x for key, x in settings.items() if "." not in key}
    with pytest.raises(InputError, match=message):
        command(
            load_config(MASKED | sections, {key: x for key, x in settings.items() if "." in key})
        )
