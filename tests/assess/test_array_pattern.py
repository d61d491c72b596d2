import numpy as np
import pytest

from cdta_gpu import InputError, Layout, load_config
from cdta_gpu.assess.array_pattern import ANGLES_DEG, ArrayPattern
from cdta_gpu.channel.panel import Panel
from cdta_gpu.config.schema import Array
from cdta_gpu.study.design import Design

PANEL = Panel(columns=8, rows=12)
ISOTROPIC = np.array([1.0, 0.0])[None, :, None, None] * np.ones((61, 61))
FULL = Layout(8, 12, tuple(range(1, 97)))
COLUMNS = Layout.from_grid(np.tile(np.arange(1, 9), (12, 1)))


def steer(panel, layout, field, *direction, tilt_deg=0):
    return ArrayPattern(panel, field).steer(Design(layout, tilt_deg), *direction)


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


def scanned(**scan):
    return Array(columns=8, rows=12, scan={"azimuth_deg": [0, 0], "elevation_deg": [0, 0]} | scan)


def test_a_scan_is_an_even_grid_of_beams_with_its_corners():
    beams = scanned(azimuth_deg=[-45, 45], elevation_deg=[-12, -2]).scan.beams_deg
    assert beams == tuple((a, e) for e in (-12, -7, -2) for a in (-45, -22.5, 0, 22.5, 45))
    assert scanned(elevation_deg=[-6.2, -6.1]).scan.beams_deg == ((0, -6),)


def test_the_worst_side_lobe_is_that_of_the_scans_beams_and_region():
    def worst(tilt_deg=0, **scan):
        return ArrayPattern(scanned(**scan), ISOTROPIC).worst_side_lobe_db(Design(FULL, tilt_deg))

    assert worst() == pytest.approx(-12.8, abs=0.05)
    assert worst(lobe_azimuth_deg=[-5, 5]) == pytest.approx(-13.06, abs=0.05)  # of 12 elements
    assert worst(lobe_azimuth_deg=[-5, 5], lobe_elevation_deg=[-5, 5]) is None
    # Steered to −30°, rows 0.7 wavelengths apart have a grating lobe at +68°.
    assert worst(elevation_deg=[-30, 0]) == pytest.approx(0, abs=0.01)
    assert worst(elevation_deg=[-30, 0], lobe_elevation_deg=[-90, 20]) < -12


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"azimuth_deg": 45}, r"array.scan.azimuth_deg.*\[lowest, highest\]"),
        ({"azimuth_deg": [0, 120]}, "from -90 to 90"),
        ({"elevation_deg": [-2, -12]}, r"write \[-12, -2\]"),
        ({"lobe_elevation_deg": [5, 5]}, "at least 1 degree"),
    ],
)
def test_a_bad_scan_is_refused(scan, message):
    scan = {"azimuth_deg": [0, 0], "elevation_deg": [0, 0]} | scan
    with pytest.raises(InputError, match=message):
        load_config({"array": {"columns": 8, "rows": 12, "scan": scan}})
