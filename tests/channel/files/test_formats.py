"""Every way of storing channels gives the same canonical array, or says what is missing."""

import itertools

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.channel.files.reading import from_array, from_sionna
from cdta_gpu.support.errors import InputError
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS, assert_same, flatten, read, refusal

H = samples.channels()
FLAT = flatten(H, samples.sionna_index)
AXES = ["drop", "user", "rx", "tx"]
MAT_WRITERS = [scipy.io.savemat, samples.save_v73]


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["site/H"] = values


@pytest.mark.parametrize(
    "save",
    [
        lambda path: np.save(path.with_suffix(".npy"), FLAT),
        lambda path: np.save(path.with_suffix(".npy"), np.asfortranarray(FLAT.astype(">c16"))),
        lambda path: np.savez_compressed(path.with_suffix(".npz"), H=FLAT, fc=3.5e9),
        lambda path: scipy.io.savemat(path.with_suffix(".mat"), {"H": FLAT, "site": "roof"}),
        lambda path: scipy.io.savemat(path, {"s": {"t": {"H": FLAT}}}, appendmat=False),
        lambda path: samples.save_v73(path, {"s": {"H": FLAT, "site": "roof"}}),
        lambda path: save_hdf5(path, FLAT),
        lambda path: save_hdf5(path, FLAT.view([("Re", float), ("Im", float)])),
    ],
)
def test_every_container_whatever_its_name(tmp_path, save):
    save(tmp_path / "data")
    (path,) = tmp_path.iterdir()
    assert_same(read(path, axes=AXES, element_order="sionna").channels, H)


@given(st.permutations(range(4)), st.permutations(range(3)), st.booleans(), st.booleans())
def test_any_order_of_axes_and_elements(axes, parts, from_top, reversed_columns):
    sizes = (2, ROWS, COLUMNS)
    names = (
        "polarisation",
        "row_from_top" if from_top else "row_from_bottom",
        "column_reversed" if reversed_columns else "column",
    )

    def index(polarisation, row, column):
        counted = (
            polarisation,
            ROWS - 1 - row if from_top else row,
            COLUMNS - 1 - column if reversed_columns else column,
        )
        slow, middle, fast = parts
        return (counted[slow] * sizes[middle] + counted[middle]) * sizes[fast] + counted[fast]

    flat = flatten(H, index)
    order = [names[part] for part in parts]
    array, named = flat.transpose(axes), [AXES[axis] for axis in axes]
    assert_same(from_array(array, named, COLUMNS, ROWS, element_order=order).channels, H)
    unfolded = flat.reshape(*H.shape[:3], *(sizes[part] for part in parts))
    assert_same(from_array(unfolded, AXES[:3] + order, COLUMNS, ROWS).channels, H)


@given(st.permutations(range(ROWS * COLUMNS)), st.floats(-0.5, 0.5))
def test_positions_place_elements_in_any_order_and_tilt(shuffled, tilt):
    def index(polarisation, row, column):
        return 2 * shuffled[row * COLUMNS + column] + polarisation

    x, y, z = samples.element_positions(index).T
    positions = np.array([x + z * np.sin(tilt), y, z * np.cos(tilt)])
    found = from_array(flatten(H, index), AXES, COLUMNS, ROWS, element_positions=positions)
    assert_same(found.channels, H)


def test_positions_that_leave_a_gap():
    kept = [at for at in range(24) if at not in (0, 12)]  # the top of column 0
    positions = samples.element_positions(samples.sionna_index)[kept]
    found = from_array(FLAT[..., kept], AXES, COLUMNS, ROWS, element_positions=positions)
    expected = H.copy()
    expected[..., ROWS - 1, 0] = 0
    assert_same(found.channels, expected)
    assert "leave 1 places" in found.notes[0]


def test_positions_overrule_the_tools_order_but_not_the_users(tmp_path):
    path = tmp_path / "h.mat"
    positions = samples.element_positions(samples.sionna_index).T
    scipy.io.savemat(path, {"H": FLAT.transpose(2, 3, 1, 0), "element_position": positions})
    assert_same(read(path, format="quadriga").channels, H)
    assert_same(read(path, format="quadriga", element_order="sionna").channels, H)
    assert "contradicts" in refusal(path, format="quadriga", element_order="quadriga")
    assert "show 3 columns (y) × 4 rows" in refusal(path, format="quadriga", columns=4, rows=3)


def test_a_turned_array_is_not_read_as_its_mirror_image():
    _, y, z = samples.element_positions(samples.sionna_index).T
    turned = np.array([-y * np.sin(2.1), y * np.cos(2.1), z])
    found = from_array(FLAT, AXES, COLUMNS, ROWS, element_positions=turned)
    assert_same(found.channels, H)
    assert "mirrored" in found.notes[0]
    with pytest.raises(InputError, match="level rows in one plane"):
        from_array(FLAT, AXES, COLUMNS, ROWS, element_positions=turned + [[1], [0], [0]] * y**2 * 9)
    found = from_array(FLAT, AXES, COLUMNS, ROWS, element_positions=turned, element_order="sionna")
    assert_same(found.channels, H)


def test_polarisation_and_complex_parts_on_their_own_axes():
    flat = H.reshape(*H.shape[:4], -1)
    parts = np.stack([flat.real, flat.imag])
    axes = "real_imag, Drop, user, rx, polarization, tx"
    found = from_array(parts, axes, COLUMNS, ROWS, element_order="row_from_bottom, column")
    assert_same(found.channels, H)
    assert found.notes == ()


def test_subcarriers_follow_their_drop_and_repeat_its_positions():
    wide = np.stack([FLAT, 2 * FLAT, 3 * FLAT])
    positions = np.arange(18.0).reshape(2, 3, 3)
    found = from_array(
        wide, ["subcarrier", *AXES], COLUMNS, ROWS, element_order="sionna", positions=positions
    )
    assert found.subcarriers == 3
    for drop, subcarrier in itertools.product(range(2), range(3)):
        assert_same(found.channels[3 * drop + subcarrier], (subcarrier + 1) * H[drop])
        assert_same(found.positions[3 * drop + subcarrier], positions[drop])


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        ({"H": FLAT}, {}, ["H (2, 3, 2, 24)", "channel.axes"]),
        ({"H": FLAT}, {"axes": AXES}, ["H (2, 3, 2, 24)", "channel.element_order"]),
        ({"H": FLAT, "G": FLAT}, {"axes": AXES}, ["G (2, 3, 2, 24)", "channel.variable"]),
        ({"H": FLAT}, {"variable": "h"}, ["no variable 'h'", "H (2, 3, 2, 24)"]),
        ({"H": FLAT}, {"axes": AXES[1:]}, ["has 4 axes", "names 3"]),
        ({"H": FLAT}, {"axes": "drop user user tx"}, ["user twice"]),
        ({"H": FLAT}, {"axes": "drop rx user tx"}, ["rx must have length 1 or 2"]),
        ({"H": FLAT}, {"axes": "drop user rx time"}, ["where the elements are"]),
        ({"H": FLAT}, {"axes": AXES, "element_order": "row_from_top column"}, ["polarisation"]),
        ({"H": FLAT[..., :20]}, {"axes": AXES, "element_order": "sionna"}, ["20 tx antennas"]),
        ({"H": H}, {}, ["channel.format"]),
        ({"channels": H}, {"element_order": "sionna"}, ["has no use"]),
        ({"channels": FLAT}, {"format": "canonical"}, ["six axes"]),
        ({"channels": H.swapaxes(4, 5)}, {}, ["4 columns × 3 rows", "Swap"]),
        ({"coeff": FLAT.transpose(2, 3, 1, 0)}, {"format": "quadriga"}, ["path, time"]),
        ({"h": samples.sionna_paths(H).swapaxes(5, 6)}, {"format": "sionna"}, ["subcarrier]"]),
        ({"a": samples.sionna_paths(H).real, "tau": 0}, {}, ["is real"]),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(tmp_path, content, settings, expected):
    np.savez(tmp_path / "h.npz", **content)
    message = refusal(tmp_path / "h.npz", **settings)
    assert [part for part in expected if part not in message] == []


def test_sionna_paths_are_summed_but_subcarriers_are_not(tmp_path):
    a = samples.sionna_paths(H)
    np.savez(tmp_path / "paths.npz", a=a, tau=np.zeros((2, 3, 1, 2)))
    assert_same(read(tmp_path / "paths.npz").channels, H)
    np.savez(tmp_path / "ofdm.npz", h_freq=a)
    for found in (read(tmp_path / "ofdm.npz"), from_sionna(a, COLUMNS, ROWS, ofdm=True)):
        assert found.subcarriers == 2
        assert_same(found.channels[1::2], 0.75 * H)
    assert_same(from_sionna(a[1], COLUMNS, ROWS).channels, H[1:])


def test_one_of_several_base_stations_can_be_chosen():
    a = samples.sionna_paths(H)
    both = np.concatenate([2 * a, a], axis=3)
    assert_same(from_sionna(both, COLUMNS, ROWS, base_station=1).channels, H)
    with pytest.raises(InputError, match="base_station to a number from 0 to 1"):
        from_sionna(both, COLUMNS, ROWS, base_station=2)


def test_a_torch_tensor_is_detached_and_brought_to_the_host():
    class Tensor:
        def __init__(self, *steps):
            self.steps = steps

        def __getattr__(self, name):
            if name not in ("detach", "cpu", "resolve_conj", "resolve_neg"):
                raise AttributeError(name)
            return lambda: Tensor(*self.steps, name)

        def numpy(self):
            assert {"detach", "cpu", "resolve_conj"} <= set(self.steps)
            return samples.sionna_paths(H)

    assert_same(from_sionna(Tensor(), COLUMNS, ROWS).channels, H)


def test_bad_arguments_in_memory():
    with pytest.raises(InputError, match="axes cannot be 'antenna'"):
        from_array(FLAT, "drop user rx antenna", COLUMNS, ROWS)
    with pytest.raises(InputError, match="not one array"):
        from_sionna((samples.sionna_paths(H), np.zeros((2, 3, 1, 2))), COLUMNS, ROWS)


@pytest.mark.parametrize("save", MAT_WRITERS)
def test_quadriga_cells_with_an_empty_one(tmp_path, save):
    cells = samples.quadriga_cells(H)
    cells[2, 1] = np.empty((0, 0))
    save(tmp_path / "h.mat", {"coeff": cells})
    expected = H.copy()
    expected[1, 2] = 0
    found = read(tmp_path / "h.mat")
    assert_same(found.channels, expected)
    assert "no element positions" in found.notes[0]
    assert "set channel.axes: [user, base_station]" in found.notes[1]
    assert read(tmp_path / "h.mat", element_order="quadriga", axes="user drop").notes == ()


@pytest.mark.parametrize("save", MAT_WRITERS)
def test_a_row_of_channel_objects_needs_its_axes(tmp_path, save):
    save(tmp_path / "h.mat", {"coeff": samples.quadriga_cells(H[:1]).T})
    assert "channel.axes" in refusal(tmp_path / "h.mat")
    assert_same(read(tmp_path / "h.mat", axes="drop user").channels, H[:1])
    assert_same(read(tmp_path / "h.mat", axes="user").channels, H[:1])


@pytest.mark.parametrize("save", MAT_WRITERS)
def test_mat_save_does_not_take_base_stations_for_drops(tmp_path, save):
    path = tmp_path / "h.mat"
    save(path, samples.mat_save(samples.quadriga_cells(H), transmitter=lambda at: at + 1))
    assert "2 transmitters" in refusal(path)
    assert_same(read(path, axes="user base_station", base_station=1).channels, H[1:])


def test_mat_save_with_many_channels(tmp_path):
    many = samples.channels(drops=20)
    scipy.io.savemat(tmp_path / "h.mat", samples.mat_save(samples.quadriga_cells(many)))
    found = read(tmp_path / "h.mat")
    assert_same(found.channels, many)
    assert found.positions[17, 2].tolist() == [2, 17, 1.5]


def test_matlab_leaves_out_trailing_axes(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"H": FLAT[0].transpose(1, 2, 0)})
    found = read(tmp_path / "h.mat", axes="rx tx user drop", element_order="sionna")
    assert_same(found.channels, H[:1])


def test_cells_that_differ_in_antennas_are_named(tmp_path):
    cells = samples.quadriga_cells(H)
    cells[1, 1] = cells[1, 1][:, :20]
    scipy.io.savemat(tmp_path / "h.mat", {"coeff": cells})
    assert "Channel {2, 2}" in refusal(tmp_path / "h.mat")


def test_plane_waves_show_a_wrong_order():
    generator = np.random.default_rng(1)
    across, up = generator.uniform(-1, 1, (2, 8, 4, 2, 1, 1, 1))
    phase = 2.5 * across * np.arange(COLUMNS) + (0.6 + 0.3 * up) * np.arange(ROWS)[:, None]
    gains = 1e-5 * np.exp(2j * np.pi * generator.random((8, 4, 2, 2, 1, 1)))
    flat = flatten(gains * np.exp(1j * phase), samples.sionna_index)
    assert from_array(flat, AXES, COLUMNS, ROWS, element_order="sionna").notes == ()
    (note,) = from_array(flat, AXES, COLUMNS, ROWS, element_order="quadriga").notes
    assert "order may be wrong" in note
