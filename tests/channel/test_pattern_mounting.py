import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.frames import about_y
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.panel import Panel, element_offsets_wavelengths
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.scenario import Scenario
from cdta_gpu.support.errors import InputError
from tests.channel.pattern_files import WRITERS, lines, patch, standard_element, text_of, write

THETA, PHI = np.random.default_rng(0).uniform([0, -np.pi], np.pi, (300, 2)).T
SLANTED = np.array([(0, -1, -1), (0, 1, -1)]) / np.sqrt(2)  # the currents of −45° and +45° ports


def panel_with(polarisations=1, **element):
    return Panel(columns=3, rows=2, polarisations=polarisations, element=element)


def fields(panel):
    return element_fields(panel, 3.5e9, THETA, PHI)


def assert_same(found, *expected):
    """Equal but for interpolation, on a scale where the peak is 2."""
    wanted = np.array([field(THETA, PHI) for field in expected])
    np.testing.assert_allclose(found.reshape(wanted.shape), wanted, atol=0.02)


def error_against_built_in(element):
    scenario = Scenario(drops=8, indoor_share=0.3, heights="floors")
    ours, built_in = (
        generate_channels(
            Panel(columns=3, rows=2, mechanical_downtilt_deg=6, element=choice), scenario
        ).channels.reshape(128, -1)
        for choice in (element, None)
    )
    return (np.linalg.norm(ours - built_in, axis=1) / np.linalg.norm(built_in, axis=1)).max()


@pytest.mark.parametrize("kind", WRITERS)
def test_the_standard_element_read_back_gives_the_built_in_channels(kind, tmp_path):
    for port, slant_deg in enumerate((-45, 45), 1):
        write(tmp_path / f"{port}.{kind}", standard_element(slant_deg), 2)
    # Bilinear interpolation of this beam in 2° steps is off by up to 2 × 2²/8 × 2.76/65² = 7e-4.
    assert error_against_built_in(tmp_path / f"{{polarisation}}.{kind}") < 1e-3


def test_one_file_with_its_field_turned_gives_the_built_in_channels(tmp_path):
    path = write(tmp_path / "p.ffd", standard_element(10), 2)
    assert error_against_built_in({"file": path, "slanting": "field"}) < 1e-3


def test_a_file_per_element_gives_the_built_in_channels(tmp_path):
    paths = [write(tmp_path / f"{slant}.ffd", standard_element(slant), 2) for slant in (-45, 45)]
    assert error_against_built_in({"files": [paths[0]] * 6 + [paths[1]] * 6}) < 1e-3


@pytest.mark.parametrize(
    ("facing", "up", "element"),
    [
        ((1, 0, 0), (0, 0, 1), {}),
        ((0, 0, 1), (0, 1, 0), {}),
        ((0, 0, 1), (-1, 0, 0), {"up": "-x"}),
        ((0, -1, 0), (1, 0, 0), {"boresight": "-y", "up": "x"}),
    ],
)
def test_any_solver_frame_gives_the_same_field_vectors(facing, up, element, tmp_path):
    axes = np.column_stack([facing, np.cross(up, facing), up])
    shape = np.array([(1, 0, 0), (0, 0.6, -0.8), (0, 0, 0), (0, 0.2, 0.1)])
    path = write(tmp_path / "p.ffd", patch(*shape @ axes.T))
    assert_same(fields(panel_with(file=path, **element)), patch(*shape))


def test_the_axes_in_a_cst_header_are_applied(tmp_path):
    local = patch((0, 0, 1), (1, 0, 0), lean=(0, 0.2, 0))
    path = write(tmp_path / "p.ffs", local, axes="1 0 0\n0 0 -1")
    assert_same(fields(panel_with(file=path)), patch(lean=(0, 0.2, 0)))


def test_one_file_is_rolled_to_both_slants(tmp_path):
    path = write(tmp_path / "p.ffd", patch((0, 0, 1), (1, 0, 0), at=(2, -1, 0.5)))
    assert_same(fields(panel_with(2, file=path)), *(patch(current=c) for c in SLANTED))


def test_the_phase_can_be_left_as_the_file_has_it(tmp_path):
    offset = patch(at=(0.1, 0.05, 0))
    path = write(tmp_path / "p.csv", offset)
    assert_same(fields(panel_with(file=path, phase_reference="element")), offset)
    assert_same(fields(panel_with(file=path)), patch())


def active_patterns(folder, origin):
    """Writes a different pattern for each port, and gives them as referred to their elements."""
    expected = []
    for element, offset in enumerate(element_offsets_wavelengths(panel_with(file="any"))):
        for port, current in enumerate(SLANTED):
            shape = {"current": current, "lean": (0, 0.05 * element, -0.1 * port)}
            at = (0, 0, 0) if origin is None else offset - origin
            name = f"c{element % 3 + 1}r{element // 3 + 1:02}p{port + 1}.ffd"
            write(folder / name, patch(at=at, **shape))
            expected.append(patch(**shape))
    return expected


@pytest.mark.parametrize(
    ("origin", "reference"),
    [(None, "element"), (None, "fitted"), ((0, 0, 0), "array"), ((-1, 0.5, 2), "fitted")],
)
def test_active_patterns_land_on_their_elements(origin, reference, tmp_path):
    expected = active_patterns(tmp_path, origin)
    file = tmp_path / "c{column}r{row:02}p{polarisation}.ffd"
    assert_same(fields(panel_with(2, file=file, phase_reference=reference)), *expected)


def test_active_patterns_in_the_wrong_order_are_refused(tmp_path):
    active_patterns(tmp_path, (0, 0, 0))
    with pytest.raises(InputError, match="Check the order of the files"):
        fields(panel_with(files=sorted(tmp_path.glob("*p1.ffd"))))


@pytest.mark.parametrize(
    ("element", "options", "peak", "warning"),
    [
        ({}, {}, 4, ""),
        ({"peak_gain_dbi": 0}, {}, 1, ""),
        ({"gain": "directivity"}, {}, 4 * 15 / 14, ""),  # the mean of (1 + x)²(1 − z²) is 14/15
        ({}, {"powers": "0.3\n0.25\n-1"}, 8, "radiates 1.87 times the power"),
        ({}, {"powers": "-1\n-1\n-1"}, 4 * 15 / 14, "states no power"),
    ],
)
def test_gain_normalisation(element, options, peak, warning, tmp_path):
    panel = panel_with(file=write(tmp_path / "p.ffs", patch(), **options), **element)
    ahead = element_fields(panel, 3.5e9, np.pi / 2, 0)
    assert np.sum(abs(ahead) ** 2) == pytest.approx(peak, rel=2e-3)
    warnings = mount_patterns(panel, 3.5e9).notes[1:]
    assert [warning in note for note in warnings] == ([True] if warning else [])


def test_another_frequency_can_be_asked_for(tmp_path):
    path = write(tmp_path / "p.ffd", {2e9: patch(), 3.5e9: patch(current=(0, 1, 0))})
    assert_same(fields(panel_with(file=path, frequency_hz=2e9)), patch())


@pytest.mark.parametrize(
    ("field", "element", "message"),
    [
        (patch(facing=(0, 0, 0)), {}, "Set array.element.boresight"),
        (patch(), {"up": "-x"}, "cannot point up"),
        (patch(current=(0, 1, 1j)), {}, "not linearly polarised"),
        (patch(current=(0, 0, 1000)), {}, "suggests other units"),
        (patch(at=(0, 9, 6)), {}, "finer steps"),
        (patch(), {"phase_reference": "array"}, "one file per element"),
    ],
)
def test_a_pattern_that_cannot_be_placed_is_refused(field, element, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fields(panel_with(2, file=write(tmp_path / "p.ffd", field), **element))


def test_missing_and_mismatched_files_are_named(tmp_path):
    panel = panel_with(2, file=tmp_path / "{polarisation}.csv")
    write(tmp_path / "1.csv", patch(), 10)
    with pytest.raises(InputError, match=r"Cannot read the element pattern .*2\.csv"):
        fields(panel)
    write(tmp_path / "2.csv", patch(), 15)
    with pytest.raises(InputError, match="different angles"):
        fields(panel)


def test_files_are_read_again_only_when_they_change(tmp_path):
    panel = panel_with(file=write(tmp_path / "p.csv", patch()))
    assert mount_patterns(panel, 3.5e9) is mount_patterns(
        panel_with(file=tmp_path / "p.csv"), 3.5e9
    )
    write(tmp_path / "p.csv", patch(current=(0, 1, 0)))
    assert_same(fields(panel), patch(current=(0, 1, 0)))


def test_the_hfss_sample(shared_data):
    panel = panel_with(2, file=shared_data / "hfss" / "patch-3.5ghz.ffd")
    theta, phi = np.radians(np.mgrid[0:181:2, -180:180:2])
    gains = (abs(element_fields(panel, 3.5e9, theta, phi)[0]) ** 2).sum(axis=1)
    assert 10 * np.log10(gains.max(axis=(1, 2))) == pytest.approx(4.89, abs=0.2)
    assert 10 * np.log10(gains[:, 45, 90]) == pytest.approx(4.89, abs=0.5)

    # Its origin is 3.4 wavelengths off: left in, that would turn the phase by 7 rad over 20°.
    cut = element_fields(panel, 3.5e9, np.pi / 2, np.radians([0, -20, 20]))[0]
    assert abs(np.angle(cut / cut[..., :1])).max() < 0.2
    assert (cut[:, 1, 0] / cut[:, 0, 0]).real == pytest.approx([-1, 1], abs=0.02)
    (note,) = generate_channels(panel, Scenario(drops=1)).notes
    assert "4.89 dBi; its +z axis faces the cell" in note


@pytest.mark.parametrize(
    ("peak_dbi", "spacings", "warned"),
    [
        (16.85, (0.5, 0.7), True),
        (11, (0.5, 0.7), True),
        (9, (0.5, 0.5), False),
        (11, (0.5, 2.1), False),
    ],
)
def test_a_gain_that_a_lattice_cell_cannot_have(peak_dbi, spacings, warned, tmp_path):
    path = write(tmp_path / "p.csv", patch(), 15)
    lattice = dict(zip(("spacing_y_wavelengths", "spacing_z_wavelengths"), spacings, strict=True))
    for element in ({"file": path, "peak_gain_dbi": peak_dbi}, {"gain_dbi": peak_dbi}):
        notes = mount_patterns(Panel(columns=3, rows=2, element=element, **lattice), 3.5e9).notes
        assert ("lattice cell" in str(notes)) == warned
        assert ("0.5 × 0.7 wavelengths holds about 6.4 dBi" in str(notes)) == warned


@pytest.mark.parametrize(("second", "warned"), [(SLANTED[1], False), (-SLANTED[0], True)])
def test_two_ports_of_one_polarisation_get_a_warning(second, warned, tmp_path):
    for port, current in enumerate((SLANTED[0], second), 1):
        write(tmp_path / f"{port}.csv", patch(current=current), 15)
    notes = mount_patterns(panel_with(2, file=tmp_path / "{polarisation}.csv"), 3.5e9).notes
    assert ("nearly the same polarisation" in str(notes)) == warned


def turned_array(path, downtilt_deg, azimuth_deg=0, roll_deg=0, common_origin=False):
    """A .qdant of 3 × 2 patches, turned as a whole."""
    angles = [azimuth_deg, downtilt_deg, roll_deg]
    axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()
    places = element_offsets_wavelengths(panel_with(file="any")) @ axes.T
    elements = [patch(axes[:, 0], -axes[:, 2], at * common_origin) for at in places]
    extra = f"<ElementPosition>{lines(places * 299_792_458 / 3.5e9)}</ElementPosition>"
    return write(path / "p.qdant", elements, extra=extra)


@pytest.mark.parametrize(("downtilt_deg", "azimuth_deg"), [(10, 0), (-3, 0), (12, 20), (0, -25)])
def test_an_array_turned_in_its_model_is_set_upright(downtilt_deg, azimuth_deg, tmp_path):
    panel = panel_with(file=turned_array(tmp_path, downtilt_deg, azimuth_deg))
    if downtilt_deg:
        with pytest.raises(InputError, match=f"array.mechanical_downtilt_deg: {downtilt_deg},"):
            fields(panel)
    panel = panel.model_copy(update={"mechanical_downtilt_deg": downtilt_deg})
    assert_same(fields(panel), *[patch()] * 6)
    (note,) = mount_patterns(panel, 3.5e9).notes
    assert f"downtilt of {downtilt_deg:.1f}° and azimuth of {azimuth_deg:.1f}°" in note


def test_a_tilted_array_with_one_origin_keeps_its_tilt_in_its_phases(tmp_path):
    panel = panel_with(file=turned_array(tmp_path, 10, common_origin=True))
    axes, offsets = about_y(np.radians(10)), element_offsets_wavelengths(panel)
    assert_same(fields(panel), *(patch(axes[:, 0], -axes[:, 2], axes @ x - x) for x in offsets))


def test_a_rolled_array_gets_a_warning(tmp_path):
    panel = panel_with(file=turned_array(tmp_path, 0, roll_deg=12))
    assert "0.13 wavelengths off a flat, even grid" in mount_patterns(panel, 3.5e9).notes[1]


@pytest.mark.parametrize("cell", ["NaN", "-nan(ind)", "inf", "N/A", "?"])
@pytest.mark.parametrize("header", ["re_e_theta", "misspelt"])
def test_a_bad_cell_in_the_first_row_is_not_taken_for_a_file_name(cell, header, tmp_path):
    names = f"theta_deg,phi_deg,{header},im_e_theta,re_e_phi,im_e_phi"
    (tmp_path / "p.csv").write_text(f"{names}\n0,0,{cell},0,1,0\n10,0,1,0,1,0\n")
    message = "no column re_e_theta" if header == "misspelt" else f"{cell!r} on line 2"
    with pytest.raises(InputError, match=re.escape(message)):
        fields(panel_with(file=tmp_path / "p.csv"))


@pytest.mark.parametrize("own_origins", [True, False])
def test_feko_configurations_land_on_their_elements(own_origins, tmp_path):
    text, expected = "", []
    for element, offset in enumerate(element_offsets_wavelengths(panel_with(file="any"))):
        origin_m = tuple((own_origins * offset * 299_792_458 / 3.5e9).tolist())
        keys, lean = f"#Configuration Name: {element}\n#Origin: {origin_m}\n", (0, element / 20, 0)
        text = text_of("ffe", patch(at=offset * (not own_origins), lean=lean), keys=keys) + text
        expected.append(patch(lean=lean))
    (tmp_path / "p.ffe").write_text(text)
    assert_same(fields(panel_with(file=tmp_path / "p.ffe")), *expected)
