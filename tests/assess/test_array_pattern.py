import numpy as np
import pytest

from cdta_gpu import Layout
from cdta_gpu.assess.array_pattern import ANGLES_DEG, ArrayPattern
from cdta_gpu.channel.panel import Panel

PANEL = Panel(columns=8, rows=12)
ISOTROPIC = np.array([1.0, 0.0])[None, :, None, None] * np.ones((61, 61))
FULL = Layout(8, 12, tuple(range(1, 97)))
COLUMNS = Layout.from_grid(np.tile(np.arange(1, 9), (12, 1)))


def steer(panel, layout, field, *direction, tilt_deg=0):
    return ArrayPattern(panel, field).steer(layout, tilt_deg, *direction)


def test_a_uniform_array_has_the_textbook_figures():
    beam = steer(PANEL, FULL, ISOTROPIC, 0, 0)
    assert beam.gain_dbi == pytest.approx(10 * np.log10(96))
    assert beam.side_lobe_db == pytest.approx(-12.8, abs=0.05)  # of 8 equal elements
    assert beam.width_azimuth_deg == pytest.approx(12.8, abs=0.05)
    assert beam.width_elevation_deg == pytest.approx(np.degrees(0.886 / (12 * 0.7)), abs=0.05)


def test_the_beam_goes_where_it_is_steered():
    beam = steer(PANEL, FULL, ISOTROPIC, 30, -10)
    assert ANGLES_DEG[list(beam.peak)].tolist() == [-10, 30]


def test_whole_columns_cannot_steer_in_elevation_but_follow_the_electrical_tilt():
    step = 2 * np.pi * 0.7 * np.sin(np.radians(3))
    loss_db = 20 * np.log10(np.sin(6 * step) / (12 * np.sin(step / 2)))
    assert steer(PANEL, COLUMNS, ISOTROPIC, 0, -3).gain_dbi == pytest.approx(
        10 * np.log10(96) + loss_db
    )
    tilted = steer(PANEL, COLUMNS, ISOTROPIC, 0, -3, tilt_deg=3)
    assert tilted.gain_dbi == pytest.approx(10 * np.log10(96))


def test_each_element_may_have_its_own_pattern():
    phases = np.exp(1j * np.random.default_rng(0).uniform(-1, 1, 96))[:, None, None, None]
    own, common = (steer(PANEL, FULL, field, 20, 0) for field in (phases * ISOTROPIC, ISOTROPIC))
    assert np.allclose(10 ** (own.pattern_dbi / 10), 10 ** (common.pattern_dbi / 10))


def test_the_pattern_is_the_plain_sum_over_the_elements():
    blocks = Layout.from_grid(np.kron(np.arange(1, 17).reshape(4, 4), np.ones((3, 2), int)))
    beam = steer(PANEL, blocks, ISOTROPIC, 30, -10, tilt_deg=7)
    row, column = np.divmod(np.arange(96), 8)

    def arrivals(azimuth_deg, elevation_deg):
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        across = 0.5 * column * np.cos(elevation) * np.sin(azimuth)
        up = 0.7 * row * (np.sin(elevation) + np.sin(np.radians(7)))
        return blocks.selection @ np.exp(2j * np.pi * (across + up)) / np.sqrt(96)

    phases = np.exp(-1j * np.angle(arrivals(30, -10)))
    for i, j in np.random.default_rng(0).integers(361, size=(20, 2)):
        gain = abs(phases @ arrivals(ANGLES_DEG[j], ANGLES_DEG[i])) ** 2
        assert 10 ** (beam.pattern_dbi[i, j] / 10) == pytest.approx(gain, abs=1e-9)
