import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from cdta_gpu.channel.element import element_fields
from cdta_gpu.channel.panel import Panel, electrical_tilt_weights, element_offsets_wavelengths
from cdta_gpu.channel.patterns.mounting import mount_patterns
from cdta_gpu.channel.synthesis import sum_rays
from cdta_gpu.channel.tr38901.rays import Rays
from tests.channel.pattern_files import basis, patch, write


def direct_ray(panel, theta_deg, phi_deg):
    theta, phi = np.radians([[[theta_deg]], [[phi_deg]]], dtype=np.float32)
    transfer = np.diag([1, -1]).astype(np.complex64)[None, :, :, None]
    return sum_rays(panel, None, Rays(theta, phi, transfer), 2)[0]


def test_a_direct_ray_has_the_phase_slopes_of_equation_2():
    h = direct_ray(Panel(columns=8, rows=12), 100, 25)
    theta, phi = np.radians([100, 25])
    crossed = h[[0, 1], [1, 0]]
    by_column, by_row = crossed[..., 1:] / crossed[..., :-1], crossed[:, 1:] / crossed[:, :-1]
    np.testing.assert_allclose(by_column, np.exp(1j * np.pi * np.sin(theta) * np.sin(phi)), 1e-5)
    np.testing.assert_allclose(by_row, np.exp(2j * np.pi * 0.7 * np.cos(theta)), 1e-5)
    np.testing.assert_allclose(20 * np.log10(abs(crossed)), 8 - 12 * 725 / 65**2, atol=1e-4)
    np.testing.assert_allclose(h[[0, 1], [0, 1]], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("tilt", "gain_dbi"),
    [("mechanical_downtilt_deg", 8), ("electrical_downtilt_deg", 8 - 12 * (12 / 65) ** 2)],
)
def test_a_downtilt_puts_all_elements_in_phase_below_the_horizon(tilt, gain_dbi):
    h = direct_ray(Panel(columns=3, rows=12, **{tilt: 12}), 102, 0)
    np.testing.assert_allclose(h[0, 1], 10 ** (gain_dbi / 20), 1e-5)


def literal_sum(panel, rays, user_slants_deg):
    """Equation 7.5-22 one ray at a time, with fields as vectors in space."""
    tilt = Rotation.from_euler("y", panel.mechanical_downtilt_deg, degrees=True).as_matrix()
    offsets = element_offsets_wavelengths(panel) @ tilt.T
    slants = np.radians(user_slants_deg)
    user = np.column_stack([np.cos(slants), np.sin(slants)])
    h = np.zeros((len(rays.transfer), len(user), panel.polarisations, len(offsets)), complex)
    for link, ray in np.ndindex(rays.theta_rad.shape):
        outward, *across = basis(float(rays.theta_rad[link, ray]), float(rays.phi_rad[link, ray]))
        x, y, z = tilt.T @ outward
        angles = np.arccos(z), np.arctan2(y, x)
        in_space = element_fields(panel, 3.5e9, *angles) @ basis(*angles)[1:] @ tilt.T
        fields = in_space @ np.transpose(across)
        gains = np.einsum("ra,ad,etd->rte", user, rays.transfer[link, :, :, ray], fields)
        h[link] += gains * np.exp(2j * np.pi * offsets @ outward) * electrical_tilt_weights(panel)
    return h.reshape(*h.shape[:3], panel.rows, panel.columns)


@pytest.mark.parametrize("user_slants_deg", [(0,), (-45, 45)])
@pytest.mark.parametrize("polarisations", [1, 2])
@pytest.mark.parametrize("element", [None, "1_1.csv", "{element}_{polarisation}.csv"])
def test_the_fast_sum_equals_the_literal_one(tmp_path, element, polarisations, user_slants_deg):
    rng = np.random.default_rng(0)
    for index, port in np.ndindex(6 if element else 0, 2):
        field = patch((0, 0, 1), (1, port, 0.3j), lean=rng.uniform(-0.2, 0.2, 3))
        write(tmp_path / f"{index + 1}_{port + 1}.csv", field, 30)
    panel = Panel(
        columns=2,
        rows=3,
        polarisations=polarisations,
        mechanical_downtilt_deg=20,
        electrical_downtilt_deg=7,
        element=element and tmp_path / element,
    )
    theta, phi = rng.uniform([0, -np.pi], np.pi, (9, 3, 2)).astype(np.float32).T
    transfer = rng.standard_normal((3, 2, 2, 18), np.float32).view(np.complex64)
    rays = Rays(theta, phi, transfer)
    fast = sum_rays(panel, mount_patterns(panel, 3.5e9), rays, len(user_slants_deg))
    np.testing.assert_allclose(fast, literal_sum(panel, rays, user_slants_deg), atol=1e-4)


def test_offsets_run_along_a_row_first_and_from_the_bottom():
    offsets = element_offsets_wavelengths(Panel(columns=3, rows=2))
    np.testing.assert_allclose(
        offsets[[0, 1, 5]], [[0, -0.5, -0.35], [0, 0, -0.35], [0, 0.5, 0.35]]
    )


def test_fields_continue_past_the_poles():
    panel, theta, phi = Panel(columns=1, rows=1), np.array([0.3, 1.4, 2.9]), 0.4
    usual = element_fields(panel, 3.5e9, theta, phi)
    assert usual.shape == (1, 2, 2, 3)
    np.testing.assert_allclose(element_fields(panel, 3.5e9, theta, phi - 4 * np.pi), usual)
    for past in (-theta, 2 * np.pi - theta):
        np.testing.assert_allclose(element_fields(panel, 3.5e9, past, phi + np.pi), -usual)
