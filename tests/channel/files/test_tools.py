"""What DeepMIMO, Sionna's ray tracer, quadriga-lib and MATLAB's toolboxes really write."""

import h5py
import numpy as np
import pytest
import scipy.io

from cdta_gpu import load_config
from cdta_gpu.channel.files.reading import from_array, from_sionna
from cdta_gpu.support.errors import InputError
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS, assert_same, flatten, read, refusal

H = samples.channels()
FLAT = flatten(H, samples.sionna_index)
RAYS = FLAT[0][:, :, None]
"""(user, rx, base station, tx), as the ray tracer's tensors begin."""


def test_deepmimo_is_read_at_its_true_level(tmp_path):
    path, single = tmp_path / "h.npy", H[:1, :, :, :1]
    np.save(path, single[0].reshape(3, 2, -1, 1) * [1, 1] / np.sqrt(512))
    assert "Set channel.ofdm_subcarriers" in refusal(path, format="deepmimo")
    assert "cannot be 1" in refusal(path, format="deepmimo", ofdm_subcarriers=1)
    assert_same(read(path, format="deepmimo", ofdm_subcarriers=512).channels[1:], single)
    paths = read(path, format="deepmimo", axes="user rx tx path")
    assert_same(paths.channels, 2 * single / np.sqrt(512))

    recipe = {"axes": "user rx tx subcarrier", "element_order": "row_from_bottom column"}
    assert "set channel.format: deepmimo" in read(path, **recipe).notes[-1]
    for advised in ({"format": "array"}, {"format": "deepmimo", "ofdm_subcarriers": 512}):
        assert "DeepMIMO" not in str(read(path, **recipe, **advised).notes)


@pytest.mark.parametrize("per_antenna", [False, True])
@pytest.mark.parametrize("as_pair", [False, True])
def test_passband_paths_get_their_carrier_phase(tmp_path, per_antenna, as_pair):
    tau = np.random.default_rng(0).uniform(1e-7, 2e-6, (3, 2, 1, 24, 2)).astype(np.float32)
    tau = tau if per_antenna else tau[:, :1, :, :1]
    a = RAYS[..., None] * [0.25, 0.75] * np.exp(2j * np.pi * 28e9 * tau.astype(float))
    a = np.stack([a.real, a.imag]) if as_pair else a
    tau = tau if per_antenna else tau[:, 0, :, 0]
    np.savez(tmp_path / "h.npz", a=a, tau=tau)
    assert "set channel.passband_carrier_hz" in refusal(tmp_path / "h.npz")
    for found in (
        read(tmp_path / "h.npz", passband_carrier_hz=28e9),
        from_sionna(a, COLUMNS, ROWS, delays_s=tau, passband_carrier_hz=28e9),
    ):
        np.testing.assert_allclose(found.channels, H[:1], rtol=1e-9)


@pytest.mark.parametrize(
    ("tau", "expected"),
    [
        (None, "channel.delays"),
        (np.zeros((3, 5)), "(user 3, rx 2, base_station 1, tx 24, path 2)"),
        (np.full((3, 1, 2), 250.0), "not seconds"),
        (np.full((3, 1, 2), np.nan), "finite"),
    ],
)
def test_passband_paths_need_usable_delays(tmp_path, tau, expected):
    np.savez(
        tmp_path / "h.npz", a=RAYS[..., None] * [1, 1], **({} if tau is None else {"tau": tau})
    )
    assert expected in refusal(tmp_path / "h.npz", format="sionna", passband_carrier_hz=3.5e9)


@pytest.mark.parametrize("origin", [0, 1], ids=["corner", "centre"])
def test_passband_paths_with_a_time_axis_give_themselves_away(origin):
    generator = np.random.default_rng(0)
    across, up, tau = generator.uniform(0.1, 1, (3, 20, 2, 1, 1, 1, 1, 1))
    column, row = np.arange(COLUMNS) - origin, np.arange(ROWS)[:, None] - 3 + 1.5 * origin
    waves = flatten(1e-5 * np.exp(3j * (across * column + up * row))[:, :, 0], samples.sionna_index)
    a, tau = waves.transpose(0, 2, 3, 1)[:, :, None, :, :, None], 1e-6 * tau.reshape(20, 1, 2)
    (note,) = from_sionna(a * [[1], [-0.4 + 0.05j]], COLUMNS, ROWS, delays_s=tau).notes
    assert "passband_carrier_hz" in note
    for delays in (tau, tau - tau.min(axis=2, keepdims=True)):
        baseband = a * np.exp(-2j * np.pi * 3.5e9 * delays)[:, None, :, None, :, None]
        assert from_sionna(baseband, COLUMNS, ROWS, delays_s=delays).notes == ()


def test_the_ray_tracers_frequency_response_with_one_position_for_two_ports(tmp_path):
    def mirrored(polarisation, row, column):
        return samples.sionna_index(polarisation, row, COLUMNS - 1 - column)

    places = samples.element_positions(mirrored)[:12].T
    h_freq = flatten(H, mirrored)[0][:, :, None, :, None, None]
    np.savez(tmp_path / "h.npz", h_freq=h_freq, element_positions=places)
    assert_same(read(tmp_path / "h.npz").channels, H[:1])
    in_memory = from_sionna(h_freq, COLUMNS, ROWS, ofdm=True, element_positions=places)
    assert_same(in_memory.channels, H[:1])


def test_one_position_for_two_ports_needs_to_know_which_two():
    places = samples.element_positions(samples.quadriga_index)[::2]
    given = (flatten(H, samples.quadriga_index), "drop user rx tx", COLUMNS, ROWS)
    with pytest.raises(InputError, match="which two"):
        from_array(*given, element_positions=places)
    assert_same(from_array(*given, element_positions=places, element_order="quadriga").channels, H)


@pytest.mark.parametrize(("across", "up"), [(1, 2), (2, 1), (2, 3)])
def test_several_panels_are_warned_of_until_they_are_stated(across, up):
    generator = np.random.default_rng(0)
    slopes = generator.uniform(-2, 2, (2, 10, 4, 1, 1, 1, 1))
    phase = slopes[0] * np.arange(4) + slopes[1] * np.arange(6)[:, None]
    waves = 1e-5 * np.exp(1j * (phase + generator.uniform(0, 7, (10, 4, 2, 2, 1, 1))))
    wide, high = 4 // across, 6 // up

    def index(polarisation, row, column):
        panel = column // wide * up + (5 - row) // high
        return ((2 * panel + polarisation) * wide + column % wide) * high + (5 - row) % high

    a = flatten(waves, index)[:, :, :, None, :, None, None]
    (note,) = from_sionna(a, 4, 6).notes
    assert f"set channel.panels: {{columns: {across}, rows: {up}}}" in note
    found = from_sionna(a, 4, 6, panels={"columns": across, "rows": up})
    assert_same(found.channels, waves)
    assert found.notes == ()
    with pytest.raises(InputError, match="do not divide"):
        from_sionna(a, 4, 6, panels={"rows": 4})


@pytest.mark.parametrize("form", ["sionna", "canonical"])
def test_ports_are_picked_with_their_interference(tmp_path, form):
    path, four = tmp_path / "h.npz", samples.channels(ports=4)
    levels = -90.0 - np.arange(24).reshape(2, 3, 4)
    content = (
        {"a": samples.sionna_paths(four), "tau": 0} if form == "sionna" else {"channels": four}
    )
    np.savez(path, interference_dbm=levels, **content)
    assert f"channel.user_ports: [0, {2 if form == 'sionna' else 1}]" in refusal(path)
    assert "no port 4" in refusal(path, user_ports=[0, 4])
    for ports in ([3, 0], [2]):
        found = read(path, user_ports=ports)
        assert_same(found.channels, four[:, :, ports])
        assert_same(found.interference_dbm, levels[:, :, ports])


@pytest.mark.parametrize("names", [("H_r", "H_i"), ("realH", "imagH"), ("s/Re", "s/Im")])
def test_two_variables_make_one(tmp_path, names):
    path, settings = tmp_path / "h.h5", {"axes": "drop user rx tx", "element_order": "sionna"}
    with h5py.File(path, "w") as file:
        file[names[0]], file[names[1]], file["fc"] = FLAT.real, FLAT.imag, 3.5e9
    for wrong in (*names, names[::-1]):
        advice = f"Set channel.variable: [{names[0]}, {names[1]}]"
        assert advice in refusal(path, variable=wrong, **settings)
    assert "of one shape" in refusal(path, variable=[names[0], "fc"], **settings)
    for variable in (names, None):
        assert_same(read(path, variable=variable, **settings).channels, H)


def save_library(path, cells, reserved=(8, 4, 2, 1)):
    """As quadriga-lib stores {user, drop} lists of snapshots (rx, tx, path), in any order."""
    order = np.zeros(reserved, np.uint32)
    with h5py.File(path, "w") as file:
        for number, ((user, drop), snapshots) in enumerate(reversed(cells.items()), 1):
            order[user, drop, 0, 0], group = number, file.create_group(f"channel_{number}")
            group.attrs.update(Name=np.bytes_(f"Tx1_Rx{user}"), NumSnap=np.uint32(len(snapshots)))
            group.attrs["rx_position"] = np.float32([user, drop, 1.5])
            for at, paths in enumerate(snapshots):
                place = group if len(snapshots) == 1 else group.create_group(f"Snap_{at}")
                place["coeff_re"], place["coeff_im"] = paths.real.T, paths.imag.T
        file["ChannelDims"], file["Order"] = np.uint32(reserved), order.ravel(order="F")


@pytest.mark.parametrize("snapshots", [1, 11])
def test_quadriga_lib(tmp_path, snapshots):
    flat = flatten(H, samples.quadriga_index)
    cells = {
        (user, drop): [flat[drop, user, ..., None] * np.ones(at + 1) for at in range(snapshots)]
        for user, drop in np.ndindex(3, 2)
    }
    save_library(tmp_path / "h.h5", cells)
    found = read(tmp_path / "h.h5")
    assert_same(found.channels[snapshots - 1 :: snapshots], snapshots * H)
    assert found.positions[-1, 2].tolist() == [2, 1, 1.5]
    del cells[1, 0]
    save_library(tmp_path / "h.h5", cells)
    assert_same(read(tmp_path / "h.h5").channels[0], H[0] * np.reshape([1, 0, 1], (3, 1, 1, 1, 1)))


@pytest.mark.parametrize("save", [scipy.io.savemat, samples.save_v73])
@pytest.mark.parametrize("ports", [1, 2])
def test_cells_of_path_gains(tmp_path, save, ports):
    path, cells = tmp_path / "h.mat", np.empty((3, 2), object)
    for user, drop in np.ndindex(cells.shape):
        gains = np.ones((1, user + 1, 1, 1)) * FLAT[drop, user, :ports].T / (user + 1)
        cells[user, drop] = gains if ports == 2 else gains[..., 0]  # as MATLAB trims it
    save(path, {"pathGains": cells})
    assert "[user, drop, time, path, tx, rx]" in refusal(path)
    for stored, outer in (
        (cells, "user drop"),
        (cells[:, :1], "user drop"),
        (cells[:, :1], "user"),
        (cells[:, :1].T, "user"),
        (cells[:, :1].T, "drop user"),
    ):
        save(path, {"pathGains": stored})
        if ports == 1 and (stored.shape, outer) == ((3, 2), "user drop"):
            assert "axes first" in refusal(path, axes="user drop tx", element_order="sionna")
        found = read(path, axes=f"{outer} time path tx rx", element_order="sionna")
        assert_same(found.channels, H[: stored.size // 3, :, :ports])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"variable": ["a", "b", "c"]}, "variable: should be a variable's name, or two"),
        ({"user_ports": [1, 1]}, "two different ones"),
        ({"ofdm_subcarriers": 512}, "needs format: deepmimo"),
        ({"delays": "tau"}, "passband_carrier_hz"),
        ({"passband_carrier_hz": 3.5}, "passband_carrier_hz: should be greater"),
    ],
)
def test_settings_that_cannot_hold(settings, expected):
    with pytest.raises(InputError, match=expected):
        load_config({"array": {"columns": 3, "rows": 4}, "channel": {"file": "h.npz", **settings}})
