"""QuaDRiGa's sites and struct arrays, numbered variables, and drops of unequal size."""

import numpy as np
import pytest
from scipy.io import savemat

import cdta_gpu
from tests.channel.files import samples
from tests.channel.files.samples import COLUMNS, ROWS, assert_same, channels, read, refusal

SAVERS = pytest.mark.parametrize("save", [savemat, samples.save_v73])
LINKS = np.stack([channels(1, 5, seed=sector) for sector in range(6)], axis=2)
AXES = {"axes": "user base_station", "element_order": "quadriga"}


def cells(sectors_each=1):
    """{user, transmitter} cells of (rx, tx, path)."""
    flat = [samples.flatten(LINKS[:, :, at], samples.quadriga_index)[0] for at in range(6)]
    found = np.empty((5, 6 // sectors_each), object)
    for user, site in np.ndindex(found.shape):
        own = flat[site * sectors_each : (site + 1) * sectors_each]
        found[user, site] = np.concatenate([x[user] for x in own], axis=1)[..., None] * [0.25, 0.75]
    return found


@pytest.mark.parametrize("sectors", [2, 3, 6])
def test_the_sectors_of_a_site_are_split(tmp_path, sectors):
    one = samples.element_positions(samples.quadriga_index)
    positions = np.concatenate([one] + [one[:, [1, 0, 2]]] * (sectors - 1)).T
    savemat(tmp_path / "h.mat", {"coeff": cells(sectors), "element_position": positions})
    assert "set channel.sectors_per_site" in refusal(tmp_path / "h.mat", **AXES)
    assert_same(read(tmp_path / "h.mat", sectors_per_site=sectors, **AXES).channels, LINKS)
    assert "multiple of that" in refusal(tmp_path / "h.mat", sectors_per_site=7, **AXES)


@SAVERS
def test_a_struct_array_is_read_as_its_cells(tmp_path, save):
    structs = np.empty((5, 6), [("coeff", object), ("delay", object)])
    structs["coeff"] = cells()
    structs["delay"].fill(np.ones((1, 2)))
    save(tmp_path / "h.mat", {"c": structs})
    assert_same(read(tmp_path / "h.mat", **AXES).channels, LINKS)


def test_sectors_that_are_taken_for_drops_lead_to_the_axes(tmp_path):
    savemat(tmp_path / "h.mat", {"coeff": cells()})
    config = {"array": {"columns": COLUMNS, "rows": ROWS}, "channel": {"file": tmp_path / "h.mat"}}
    with pytest.raises(cdta_gpu.InputError, match=r"channel\.axes, such as \[user, base_station\]"):
        cdta_gpu.simulate(config | {"tiles": ["domino"]})


@SAVERS
@pytest.mark.parametrize("variable", ["CIR.H", "CIR_*.H", "all.CIR_*.H"])
def test_numbered_structs_are_joined_in_the_order_of_their_numbers(tmp_path, save, variable):
    wanted = channels(1, 12)
    flat = samples.flatten(wanted, samples.sionna_index)[0]
    save(tmp_path / "h.mat", {"all": {f"CIR_{n}": {"H": x} for n, x in enumerate(flat, 1)}})
    settings = {"axes": "rx tx", "element_order": "sionna"}
    assert_same(read(tmp_path / "h.mat", variable=variable, **settings).channels, wanted)
    assert "'all.CIR_*.H'" in refusal(tmp_path / "h.mat", **settings)


def test_variables_with_two_numbers_are_not_joined_blindly(tmp_path):
    savemat(tmp_path / "h.mat", {f"H_{a}_{b}": np.ones((2, 24)) for a, b in np.ndindex(2, 2)})
    assert "more than one number" in refusal(tmp_path / "h.mat", variable="H_*_*", axes="rx tx")


def test_a_networks_unequal_drops_are_filled_up(tmp_path):
    for n, users in enumerate([3, 5, 4]):
        levels = np.full((1, users), -90.0)
        np.savez(tmp_path / f"{n}.npz", channels=LINKS[:, :users], interference_dbm=levels)
    found = read(tmp_path)
    is_user = np.arange(5) < [[3], [5], [4]]
    assert_same(found.channels, LINKS * is_user.reshape(3, 5, 1, 1, 1, 1, 1))
    assert (found.padding, found.notes) == (3, ("The drops have 3 to 5 users.",))


def test_one_sectors_unequal_drops_stay_drops_unless_they_are_a_pool(tmp_path):
    for n, users in enumerate([3, 5, 4]):
        np.savez(tmp_path / f"{n}.npz", channels=channels(1, users, seed=n))
    found = read(tmp_path)
    assert found.channels.shape[:2] == (3, 3)
    assert np.isin(found.channels[1], channels(1, 5, seed=1)).all()
    assert "takes 3 of each" in found.notes[0]
    assert "from 12 users" in read(tmp_path, pool={"users": 2}).origin[-1]


def test_the_first_two_of_sionnas_four_ports_are_one_antennas():
    four = np.stack([channels(1, 5, 4, seed=sector) for sector in range(2)], axis=2)
    tensor = np.concatenate([samples.sionna_paths(four[:, :, at]) for at in range(2)], axis=3)
    assert_same(cdta_gpu.from_sionna(tensor, COLUMNS, ROWS).channels, four[:, :, :, [0, 2, 1, 3]])
