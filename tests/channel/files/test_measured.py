"""Faults and containers of measured and exported channels."""

import numpy as np
import pytest
import scipy.io

import cdta_gpu
from cdta_gpu import from_array, from_sionna
from cdta_gpu.channel.files.array_check import INCOHERENT_NOTE, UPWARD_NOTE
from cdta_gpu.channel.files.checks import as_channel_set
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS, assert_same, read, refusal

H = samples.channels(drops=3, users=5)
FLAT = samples.flatten(H, samples.sionna_index)
ANY = {"axes": "drop user rx tx", "element_order": "sionna"}
FACTORS = np.exp(2j * np.pi * np.random.default_rng(1).random(FLAT.shape[-1]))


def modelled(name="2d-uma-outdoor", los="random", tilt_deg=0):
    settings = {"channel.drops": 16, "channel.los": los, "array.electrical_downtilt_deg": tilt_deg}
    return cdta_gpu.load_channels(cdta_gpu.load_config(name, settings)).channels


def notes(channels):
    return as_channel_set(channels, *channels.shape[:-3:-1]).notes


@pytest.mark.parametrize("name", ["2d-uma-outdoor", "3d-uma-indoor", "3d-umi-outdoor"])
@pytest.mark.parametrize("los", ["los", "nlos"])
def test_clean_channels_pass_and_uncalibrated_or_scrambled_ones_do_not(name, los):
    rng = np.random.default_rng(0)
    for clean in (modelled(name, los), modelled(name, los, 10)[:, :, :1, :1, :4]):
        assert notes(clean) == ()
        for receivers in (clean.shape[3:], clean.shape[5:]):
            offsets = np.exp(2j * np.pi * rng.random(receivers))
            assert notes(clean * offsets) == (INCOHERENT_NOTE,)
        flat = clean.reshape(*clean.shape[:4], -1)
        scrambled = flat[..., rng.permutation(flat.shape[-1])].reshape(clean.shape)
        assert notes(scrambled) == (INCOHERENT_NOTE,)


@pytest.mark.parametrize("los", ["los", "nlos"])
def test_conjugated_channels_and_upside_down_rows_get_a_warning_whose_advice_works(los):
    clean = modelled(los=los)
    conjugated = clean.conj()
    assert notes(conjugated) == notes(clean[..., ::-1, :]) == (UPWARD_NOTE,)
    axes = "drop user rx polarisation row_from_bottom column"
    undone = from_array(conjugated, axes, 8, 12, conjugate=True)
    assert_same(undone.channels, clean)
    assert_same(conjugated, clean.conj())
    assert (
        undone.notes == from_array(conjugated, axes, 8, 12, electrical_downtilt_deg=8).notes == ()
    )


def test_a_calibration_multiplies_each_antenna_in_the_files_order(tmp_path):
    np.savez(tmp_path / "raw.npz", H=FLAT / FACTORS, cal=FACTORS)
    scipy.io.savemat(tmp_path / "cal.mat", {"c": FACTORS})
    assert_same(read(tmp_path / "raw.npz", calibration="cal", **ANY).channels, H)
    found = read(tmp_path / "raw.npz", variable="H", calibration=tmp_path / "cal.mat", **ANY)
    assert_same(found.channels, H)
    np.savez(tmp_path / "own.npz", channels=H / FACTORS.reshape(H.shape[3:]), cal=FACTORS)
    assert_same(read(tmp_path / "own.npz", calibration="cal").channels, H)
    wide = np.stack([FACTORS, FACTORS**2], axis=1)
    raw, axes = FLAT[..., None] / wide, "drop user rx tx subcarrier"
    found = from_array(raw, axes, COLUMNS, ROWS, element_order="sionna", calibration=wide)
    assert_same(found.channels, np.repeat(H, 2, axis=0))


@pytest.mark.parametrize(
    ("factors", "words"), [(np.angle(FACTORS), "exp(−jφ)"), (FACTORS[:-1], "(tx 24)")]
)
def test_a_wrong_calibration_is_refused(tmp_path, factors, words):
    np.savez(tmp_path / "raw.npz", H=FLAT, cal=factors)
    assert words in refusal(tmp_path / "raw.npz", calibration="cal", **ANY)


def test_a_file_for_each_user_or_drop_is_joined_in_the_order_of_their_numbers(tmp_path):
    for user in range(5):
        np.save(tmp_path / f"user{user + 8}.npy", FLAT[0, user])
    one = ANY | {"axes": "rx tx"}
    assert_same(read(tmp_path, **one).channels, H[:1])
    for drop in range(3):
        np.savez(tmp_path / f"drop{drop}.npz", channels=H[drop : drop + 1])
    assert_same(read(tmp_path / "user*.npy", **one).channels, H[:1])
    assert_same(read(tmp_path / "drop?.npz").channels, H)
    assert "In drop0.npz" in refusal(tmp_path, **one)
    np.savez(tmp_path / "drop3.npz", channels=H, subcarriers=3)
    assert "differs from drop0.npz in its number of subcarriers" in refusal(tmp_path / "drop?.npz")


@pytest.mark.parametrize("plane", [[1, 0, 2], [1, 2, 0], [2, 1, 0]], ids=["xz", "xy", "yx"])
def test_an_array_in_another_plane_is_read(plane):
    places = samples.element_positions(samples.quadriga_index)[:, plane]
    flat = samples.flatten(H, samples.quadriga_index)
    assert_same(from_array(flat, ANY["axes"], COLUMNS, ROWS, element_positions=places).channels, H)


def advised_axes(message):
    assert "uplink" in message
    return message.partition("channel.axes: [")[2].partition("]")[0]


def test_the_advice_for_an_uplink_gives_the_downlink(tmp_path):
    uplink = samples.sionna_paths(H).transpose(0, 3, 4, 1, 2, 5, 6)
    np.savez(tmp_path / "h.npz", a=uplink, tau=np.zeros(1))
    axes = advised_axes(refusal(tmp_path / "h.npz"))
    assert_same(read(tmp_path / "h.npz", format="sionna", axes=axes).channels, H)
    assert_same(from_sionna(uplink, COLUMNS, ROWS, axes=axes).channels, H)
    cells = samples.quadriga_cells(H)
    for index in np.ndindex(cells.shape):
        cells[index] = cells[index].swapaxes(0, 1)
    for content in ({"coeff": cells}, samples.mat_save(cells)):
        scipy.io.savemat(tmp_path / "h.mat", content)
        axes = advised_axes(refusal(tmp_path / "h.mat"))
        assert_same(read(tmp_path / "h.mat", format="quadriga", axes=axes).channels, H)


def cells_of(items):
    cells = np.empty((1, len(items)), object)
    cells[0, :] = items
    return cells


@pytest.mark.parametrize("save", [scipy.io.savemat, samples.save_v73])
@pytest.mark.parametrize("by_user", [True, False], ids=["matlab", "python"])
def test_deepmimos_structs_are_read(tmp_path, save, by_user):
    wanted = H[0, :, :, :1]
    users = wanted.reshape(5, 2, -1, 1) * [1, 1j] / 4

    def station(channels):
        each = cells_of([{"channel": channel} for channel in channels])
        return {"user": each if by_user else {"channel": channels}, "loc": np.ones((1, 3))}

    path, settings = tmp_path / "h.mat", {"format": "deepmimo", "ofdm_subcarriers": 16}
    save(path, {"dataset": cells_of([station(users)])})
    assert_same(read(path, **settings).channels, np.stack([wanted, 1j * wanted]))
    assert "Set channel.format: deepmimo, and channel.ofdm_subcarriers" in refusal(path)
    paths = read(path, format="deepmimo", axes="user rx tx path")
    assert_same(paths.channels[0], wanted * (1 + 1j) / 4)
    save(path, {"dataset": cells_of([station(users), station(2 * users)])})
    assert_same(read(path, **settings).channels[0], np.stack([wanted, 2 * wanted], axis=1))
    save(path, {"dataset": cells_of([station(users)] * 4).reshape(2, 2)})
    assert "several DeepMIMO data sets or scenes" in refusal(path, **settings)


@pytest.mark.parametrize(
    ("case", "settings", "rate"),
    [
        ("sionna-sys-other-cells", {"channel.base_station": None}, 16.33),
        ("conjugated-uplink", {"channel.conjugate": True}, 49.24),
    ],
)
def test_real_cases_give_the_right_rate(shared_data, case, settings, rate):
    config = cdta_gpu.load_config(shared_data / "cases" / case / "config.yaml", settings)
    assert cdta_gpu.run(config).best.mean_sum_rate == pytest.approx(rate, abs=0.005)


def test_real_clean_files_get_no_warning(shared_data):
    for name in ("sionna/2d-uma-outdoor", "sionna/cir-expected", "quadriga/expected"):
        assert notes(np.load(shared_data / f"{name}.npz")["channels"]) == ()
    channel = {"file": shared_data / "sionna/network.npz", "pool": {"users": 4, "drops": 100}}
    config = {"array": {"columns": 4, "rows": 6}, "channel": channel}
    assert cdta_gpu.load_channels(config).notes == ()
