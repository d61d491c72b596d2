"""The element given by its gain and beam widths, and the panel's range of tilts."""

import numpy as np
import pytest

from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.channel.sector_pattern import SectorPattern
from cdta_gpu.config.loading import load_config
from cdta_gpu.support.errors import InputError
from tests.channel.pattern_files import standard_element, write

ITU = {"gain_dbi": 6.4, "azimuth_width_deg": 90, "elevation_width_deg": 65, "front_to_back_db": 30}


def panel_with(element):
    return Panel(columns=3, rows=2, mechanical_downtilt_deg=6, element=element)


def config_with(**array):
    return load_config({"array": {"columns": 2, "rows": 2, **array}, "tiles": ["domino"]})


@pytest.mark.parametrize(
    ("changes", "azimuth_deg", "elevation_deg", "gain_dbi"),
    [
        ({}, 0, 0, 6.4),
        ({}, -45, 0, 3.4),
        ({}, 45, 32.5, 0.4),
        ({}, 180, 0, -23.6),
        ({"front_to_back_db": 20}, 90, 65, -13.6),
        ({"side_lobe_db": 10}, 90, -65, -15.6),
    ],
)
def test_the_gain_is_that_of_m2101(changes, azimuth_deg, elevation_deg, gain_dbi):
    angles = np.radians([90 - elevation_deg, azimuth_deg])
    gains = (abs(element_fields(panel_with(ITU | changes), 3.5e9, *angles)[0]) ** 2).sum(axis=1)
    assert 10 * np.log10(gains) == pytest.approx([gain_dbi] * 2)


def test_the_standard_figures_give_the_built_in_channels():
    ours, built_in = (
        generate_channels(panel_with(element), Scenario(drops=2)).channels
        for element in ({"gain_dbi": 8}, None)
    )
    np.testing.assert_array_equal(ours, built_in)


def test_figures_and_a_file_of_them_give_the_same_channels_and_sector_pattern(tmp_path):
    path = write(tmp_path / "p.csv", standard_element(0, 6.4, 90), 2)
    theta, phi = np.random.default_rng(0).uniform([0.5, -2], [2.6, 2], (50, 2)).T
    channels, gains = [], []
    for panel in (panel_with(ITU), panel_with({"file": path, "slanting": "field"})):
        channels.append(generate_channels(panel, Scenario(drops=2)).channels)
        sector = SectorPattern(panel, mount_patterns(panel, 3.5e9), np.eye(6))
        gains.append(sector.gain(theta, phi, np.ones((2, 50))))
    assert np.linalg.norm(channels[0] - channels[1]) < 1e-3 * np.linalg.norm(channels[0])
    np.testing.assert_allclose(*gains, rtol=5e-3)


def test_a_gain_too_high_for_the_widths_gets_a_warning():
    (note,) = mount_patterns(panel_with(ITU), 3.5e9).notes
    assert "6.4 dBi; 90° wide in azimuth and 65° in elevation" in note
    even = panel_with({"gain_dbi": 3, "front_to_back_db": 0})
    assert "gain_dbi can be at most 0.0" in mount_patterns(even, 3.5e9).notes[1]


def test_a_config_with_figures_and_a_range_survives_being_stored():
    config = config_with(element=ITU, electrical_downtilt_deg="auto", downtilt_range_deg=["2", 12])
    assert config.array.downtilt_range_deg == (2, 12)
    assert type(config).model_validate(config.model_dump(mode="json")) == config
    assert type(config.array).model_validate(config.array.at_tilt(5).model_dump()).tilt_deg == 5


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ({"element": {"file": "p.ffd", "gain_dbi": 6}}, "peak_gain_dbi sets the gain of a file"),
        ({"element": ITU | {"up": "+z"}}, "up is for pattern files"),
        ({"element": {"azimuth_width_deg": 0}}, "azimuth_width_deg"),
        ({"downtilt_range_deg": [0, 12]}, "set electrical_downtilt_deg: auto"),
        ({"downtilt_range_deg": [12, 0]}, r"write \[0, 12\]"),
        ({"downtilt_range_deg": 12}, r"\[lowest, highest\]"),
        ({"downtilt_range_deg": [0, 2.5]}, "whole degrees"),
        ({"downtilt_range_deg": [0, 91]}, "from -90 to 90"),
    ],
)
def test_settings_that_do_not_fit_are_refused(array, message):
    with pytest.raises(InputError, match=message):
        config_with(**array)
