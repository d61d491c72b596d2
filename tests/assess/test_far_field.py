import numpy as np
import pytest

from cdta_gpu import Layout
from cdta_gpu.assess.far_field import ANGLES_DEG, steer
from cdta_gpu.channel.panel import Panel

PANEL = Panel(columns=8, rows=12)
ISOTROPIC = np.array([1.0, 0.0])[None, :, None, None] * np.ones((61, 61))
FULL = Layout(8, 12, tuple(range(1, 97)))
COLUMNS = Layout.from_grid(np.tile(np.arange(1, 9), (12, 1)))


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
    tilted = Panel(columns=8, rows=12, electrical_downtilt_deg=3)
    assert steer(tilted, COLUMNS, ISOTROPIC, 0, -3).gain_dbi == pytest.approx(10 * np.log10(96))


def test_each_element_may_have_its_own_pattern():
    phases = np.exp(1j * np.random.default_rng(0).uniform(-1, 1, 96))[:, None, None, None]
    own, common = (steer(PANEL, FULL, field, 20, 0) for field in (phases * ISOTROPIC, ISOTROPIC))
    assert np.allclose(10 ** (own.pattern_dbi / 10), 10 ** (common.pattern_dbi / 10))
