import json
import tracemalloc

import numpy as np
import pytest
from typer.testing import CliRunner

import cdta_gpu
from cdta_gpu.channel.channel_set import ChannelSet
from cdta_gpu.channel.files.canonical import write_channels, write_network
from cdta_gpu.cli.commands import app
from cdta_gpu.study.sources import open_sources
from cdta_gpu.support.errors import InputError
from tests.channel.files.samples import (
    COLUMNS,
    ROWS,
    assert_same,
    channels,
    read,
    refusal,
    sionna_paths,
)

USERS, SECTORS = 18, 3


def open_network(*arguments):
    return open_sources(*arguments)[0].network


def links(drops=4):
    """User u hears sector u % 3 best."""
    sectors = [channels(drops, USERS, seed=sector) for sector in range(SECTORS)]
    strongest = np.arange(USERS)[:, None] % SECTORS == np.arange(SECTORS)
    return np.stack(sectors, axis=2) * np.where(strongest, 1, 0.1).reshape(USERS, -1, 1, 1, 1, 1)


def sionna(network):
    return np.concatenate([sionna_paths(network[:, :, at]) for at in range(SECTORS)], axis=3)


def config(**more):
    array = {"columns": COLUMNS, "rows": ROWS}
    return cdta_gpu.load_config({"array": array, "tiles": ["domino"]} | more)


def places_of(drawn, network):
    """The (drop, user, sector) of each drawn user."""
    first = network[:, :, :, 0, 0, 0, 0]
    values = drawn.channels[:, :, 0, 0, 0, 0].ravel()
    return np.array([np.argwhere(first == value)[0] for value in values])


def test_every_form_of_a_network_gives_the_same_links(tmp_path):
    network = links()
    assert write_network(tmp_path / "own.npz", iter(network), 4, 9.0) == network.shape
    np.savez(tmp_path / "paths.npz", a=sionna(network), tau=np.zeros(1))
    np.savez(tmp_path / "rays.npz", a=sionna(network)[0], tau=np.zeros(1))
    np.savez(tmp_path / "ofdm.npz", h_freq=sionna(network).swapaxes(5, 6))
    own, paths, rays, ofdm = (
        open_network(config(channel={"file": tmp_path / f"{name}.npz"}))
        for name in ("own", "paths", "rays", "ofdm")
    )
    assert_same(own.channels, network)
    assert (own.electrical_downtilt_deg, paths.electrical_downtilt_deg) == (9, None)
    assert_same(paths.channels, network)
    assert_same(rays.channels, network[:1])
    assert ofdm.subcarriers == 2
    assert_same(ofdm.channels[1::2], 0.75 * network)
    assert_same(cdta_gpu.from_sionna(sionna(network), COLUMNS, ROWS).channels, network)
    assert open_network(config(), channels()) is None
    assert open_network(config()) is None


def test_users_are_on_their_strongest_sector_and_the_others_interfere():
    network = links()
    drawn = open_sources(config(link={"tx_power_dbm": 30}), network)[0].channels
    drop, user, sector = places_of(drawn, network).T
    assert (sector == user % SECTORS).all()
    gains = (np.abs(network[drop, user]) ** 2).mean(axis=(3, 4, 5))
    others = gains.sum(axis=1) - gains[np.arange(len(drop)), sector]
    np.testing.assert_allclose(drawn.interference_dbm.reshape(-1, 2), 30 + 10 * np.log10(others))


@pytest.mark.parametrize(
    ("more", "users"),
    [({}, 6), ({"tiles": ["I4", "domino"]}, 3), ({"baseline": "I3"}, 4), ({"subarrays": 5}, 5)],
)
def test_the_default_load_is_a_sectors_mean_if_the_subarrays_can_serve_it(more, users):
    drawn = open_sources(config(**more), links())[0].channels
    assert drawn.channels.shape[:2] == (200, users)
    assert any("channel.pool.users" in note for note in drawn.notes)


@pytest.mark.parametrize(("holdout", "simulated", "held"), [(0, 5, 2), (0.25, 0, 1), (0, 0, 2)])
def test_whole_network_drops_are_held_out(holdout, simulated, held):
    network = links()
    settings = config(validation={"holdout": holdout}, system={"drops": simulated})
    (source,) = open_sources(settings, network, hold_out=True)
    assert len(source.held_out_network) == held
    searched = set(places_of(source.channels, network)[:, 0])
    assert searched == set(range(4)) - set(source.held_out_network)
    assert set(places_of(source.held_out, network)[:, 0]) == set(source.held_out_network)


def test_users_are_held_out_of_a_single_network_drop():
    network = links(drops=1)
    (source,) = open_sources(config(validation={"holdout": 0.2}), network, hold_out=True)
    searched, held = (set(places_of(x, network)[:, 1]) for x in (source.channels, source.held_out))
    assert (len(searched), len(held), searched & held) == (14, 4, set())
    assert source.held_out_network == ()


def test_one_base_station_gets_a_warning_if_most_users_belong_to_others(tmp_path):
    network = links()
    np.savez(tmp_path / "all.npz", channels=network)
    np.savez(tmp_path / "own.npz", channels=network[:, 1::SECTORS])
    picked = read(tmp_path / "all.npz", base_station=1)
    assert_same(picked.channels, network[:, :, 1])
    assert picked.notes[0].startswith("Warning: 67 % of the users hear another sector")
    assert read(tmp_path / "own.npz", base_station=1).notes == ()


def test_bad_networks_are_refused(tmp_path):
    network = links()
    with pytest.raises(InputError, match="gain_offset_db"):
        open_sources(config(), 1e6 * network)
    np.savez(tmp_path / "turned.npz", channels=network.swapaxes(5, 6))
    assert "Swap array.columns" in refusal(tmp_path / "turned.npz")
    network[1, 2, 2, 0, 0, 0, 0] = np.nan
    np.savez(tmp_path / "nan.npz", channels=network)
    assert "drop 1, user 2, sector 2" in refusal(tmp_path / "nan.npz")


def test_a_network_is_written_without_holding_its_drops(tmp_path):
    drop = links(drops=1)[0]
    tracemalloc.start()
    write_network(tmp_path / "h.npz", (drop + 0 for _ in range(100)), 100, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * drop.nbytes
    with pytest.raises(ValueError, match="shorter"):
        write_network(tmp_path / "h.npz", [drop], 2, 0)
    assert len(read(tmp_path / "h.npz").channels) == 100


def test_inspect_describes_a_network_file_alone(tmp_path):
    write_network(tmp_path / "h.npz", links(), 4, 9.0)
    printed = json.loads(CliRunner().invoke(app, ["inspect", f"{tmp_path}/h.npz", "--json"]).stdout)
    assert any(line.startswith("Network: 4 × 18 × 3") for line in printed["origin"])
    assert printed["electrical_downtilt_deg"] == 9


@pytest.mark.parametrize(("tilt_deg", "version"), [(None, 1), (0, 1), (5.5, 3)])
def test_a_canonical_file_records_its_tilt(tmp_path, tilt_deg, version):
    path = tmp_path / "h.npz"
    write_channels(path, ChannelSet(channels(4), electrical_downtilt_deg=tilt_deg))
    with np.load(path) as stored:
        assert stored["format_version"] == version
    for pool in (None, {"users": 2}):
        settings = config(channel={"file": path, "pool": pool}, validation={"holdout": 0.5})
        (source,) = open_sources(settings, hold_out=True)
        assert source.channels.electrical_downtilt_deg == tilt_deg
        assert source.held_out.electrical_downtilt_deg == tilt_deg
    if tilt_deg is None:
        assert read(path, electrical_downtilt_deg=7).electrical_downtilt_deg == 7
    else:
        assert "Remove that setting" in refusal(path, electrical_downtilt_deg=7)


def test_a_tilt_is_stated_for_an_array_and_must_be_an_angle(tmp_path):
    given = cdta_gpu.from_sionna(sionna_paths(channels()), COLUMNS, ROWS, electrical_downtilt_deg=6)
    assert given.electrical_downtilt_deg == 6
    for wrong in (np.nan, [1, 2], "auto", 100):
        np.savez(tmp_path / "h.npz", channels=channels(), electrical_downtilt_deg=wrong)
        assert "degrees from -90 to 90" in refusal(tmp_path / "h.npz")
