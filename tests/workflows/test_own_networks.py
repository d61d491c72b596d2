"""Ray-traced scenes, users out of reach, element spacings and slow routes, from file to answer."""

import json
import pickle
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.io import savemat
from scipy.ndimage import gaussian_filter
from typer.testing import CliRunner

import cdta_gpu
from cdta_gpu import load_config
from cdta_gpu.cli.commands import app
from cdta_gpu.results.folder import RunFolder
from cdta_gpu.study import sources
from cdta_gpu.study.checked_channels import check_channels
from cdta_gpu.support.notes import is_warning
from cdta_gpu.workflows import planning
from cdta_gpu.workflows.simulate import open_networks
from tests.system.networks import BARS, ROWS, links_that_suit, rays

BASE = {
    "array": {"columns": 2, "rows": 4},
    "tiles": ["domino"],
    "link": {"max_stream_rate": 7.4, "coverage_dbm": None, "precoder": "rzf"},
    "validation": {"stress": False},
}
LOAD = {"system.users_per_sector": 3, "system.drops": 8}


def simulate(links, settings=None):
    return cdta_gpu.simulate(load_config(BASE, settings or {}), ROWS, channels=links)


def network(links, settings=None):
    config = load_config(BASE, settings or {})
    return open_networks(config, check_channels(config, links))[0]


def rate(simulation):
    return simulation.baseline.geometric_mean_user_rate


def told(notes, words):
    return [note for note in notes if words in note]


def inspected(config_path):
    return CliRunner().invoke(app, ["inspect", str(config_path)]).stdout


def test_a_scene_gives_the_rate_of_drops_of_its_load():
    scene = links_that_suit(BARS, drops=1, users=300)
    drawn, crowded = simulate(scene, LOAD), simulate(scene)
    places = np.random.default_rng(1).permutation(300)[:180].reshape(20, 9)
    wanted = rate(simulate(scene[0, places]))
    assert rate(drawn) == pytest.approx(wanted, rel=0.1)
    assert (drawn.drops, drawn.users) == (8, 9)
    assert drawn.layouts[0].gain_interval_percent[1] < 0
    assert not told(drawn.notes, "system.users_per_sector")
    assert rate(crowded) < wanted / 10
    assert is_warning(*told(crowded.notes, "set system.users_per_sector, such as"))


def test_a_scene_in_batches_is_one_scene_but_usual_drops_are_kept():
    assert network(links_that_suit(BARS, drops=3, users=100), LOAD).users == 9
    usual = simulate(links_that_suit(BARS, drops=3, users=12), LOAD)
    assert usual.users == 12
    assert told(usual.notes, "not system.users_per_sector")


def test_a_drop_of_a_scene_has_its_users_links_and_is_sent_without_the_scene():
    links = links_that_suit(BARS, drops=2, users=300)
    levels = -90 - np.arange(600.0).reshape(2, 300) / 100
    given = cdta_gpu.from_array(
        links[None],
        "drop subcarrier user base_station rx polarisation row_from_bottom column",
        2,
        4,
        interference_dbm=np.repeat(levels[None, ..., None], 2, axis=3),
    )
    drops = network(given, LOAD)
    sent = pickle.dumps(drops.reported[0])
    assert len(sent) < links.nbytes / 10
    drop = pickle.loads(sent).read()
    users = np.flatnonzero(np.isin(links[0, :, 0, 0, 0, 0, 0], drop.links))
    np.testing.assert_array_equal(drop.links, links[:, users].reshape(2, 9, 3, 2, 2, 8))
    np.testing.assert_allclose(10 * np.log10(drop.outside[..., 0]) - 92, levels[:, users])
    assert len({x.digest for x in (*drops.reported, *drops.selection)}) == 11


def test_no_place_of_a_fine_grid_chooses_beside_one_that_reports():
    field = links_that_suit(BARS, drops=30, users=30, sectors=3)
    grid = gaussian_filter(field, 2, axes=(0, 1)) * 10 ** np.linspace(0, -1, 3).reshape(
        3, 1, 1, 1, 1
    )
    scene = check_channels(load_config(BASE, LOAD), grid.reshape(1, 900, 3, 2, 2, 4, 2))[0].scene
    chooses, reports = (np.array(np.divmod(x, 30)).T for x in (scene.choosing, scene.reporting))
    assert np.abs(chooses[:, None] - reports).sum(axis=2).min() > 1
    assert len(chooses) > 3 * scene.users
    assert len(reports) == pytest.approx(600, rel=0.05)


def test_scattered_near_copies_stay_on_one_side():
    place = np.random.default_rng(0).permutation(np.arange(240) // 4)
    links = links_that_suit(BARS, 1, users=60)[:, place] + 0.02 * links_that_suit(BARS, 1, 1, 240)
    scene = check_channels(load_config(BASE, LOAD), links)[0].scene
    assert scene.is_split
    assert not set(place[scene.choosing]) & set(place[scene.reporting])


def test_a_search_sees_no_place_that_reports_and_a_tiny_scene_is_named():
    links, config = links_that_suit(BARS, drops=1, users=120), load_config(BASE, LOAD)
    (source,) = sources.open_sources(config, links, hold_out=True)
    reported = [x.read().links for x in open_networks(config, [source])[0].reported]
    assert not np.isin(source.channels.channels, reported).any()
    assert np.isin(source.held_out.channels, reported).any()
    assert source.channels.channels.shape[1] == 3
    assert told(network(links[:, :12], LOAD).notes, "the same ones choose and report")


def test_users_out_of_reach_are_left_out_and_counted(tmp_path):
    links = links_that_suit(BARS, drops=4)
    weak, without = links.copy(), links.copy()
    weak[:2, 0] *= 1e-5
    weak[3, 1] = without[3, 1] = without[:2, 0] = 0
    before, found = weak.copy(), simulate(weak)
    assert rate(found) == rate(simulate(without))
    assert len(told(found.notes, "3 of the 36 users are out of reach")) == 1
    np.testing.assert_array_equal(weak, before)
    assert (
        network(weak).reported[0].digest
        != network(weak, {"link.noise_dbm": -200}).reported[0].digest
    )
    np.savez(tmp_path / "h.npz", channels=weak)
    assert ["Users", "out", "of", "reach", "3"] in map(
        str.split, inspected(tmp_path / "h.npz").split("\n")
    )


def test_the_limit_of_reach_is_the_stated_snr():
    links = links_that_suit(BARS, drops=1)
    # 43 dBm from 16 antennas against −92 dBm of noise
    links[0, :2] = 10 ** ((np.array([-10.1, -9.9]) - 135) / 20).reshape(2, 1, 1, 1, 1, 1) / 4
    assert check_channels(load_config(BASE), links)[0].in_reach[0, :3].tolist() == [
        False,
        True,
        True,
    ]


def test_one_sectors_users_out_of_reach_leave_a_pool_and_are_named_otherwise(tmp_path):
    channels = links_that_suit(BARS, drops=6, users=3, sectors=1)[:, :, 0]
    channels[0, 0] *= 1e-5
    np.savez(tmp_path / "h.npz", channels=channels)
    for pool, words in [({"users": 2}, ", and left out"), (None, "They stay in their drops")]:
        config = load_config(BASE, {"channel": {"file": tmp_path / "h.npz", "pool": pool}})
        (source,) = check_channels(config)
        assert words in told(source.notes, "1 of the 18 users is out of reach")[0]
        assert np.isin(channels[0, 0], source.channels.channels).any() == (pool is None)


def test_unequal_drops_give_the_rate_of_the_same_drops_with_empty_places(tmp_path):
    links = links_that_suit(BARS, drops=4)
    for n, drop in enumerate(links):
        np.savez(tmp_path / f"{n}.npz", channels=drop[None, : 9 - n])
        drop[9 - n :] = 0
    found = simulate(None, {"channel.file": str(tmp_path)})
    assert (found.drops, rate(found)) == (4, rate(simulate(links)))
    assert not told(found.notes, "out of reach")


def file_with_positions(path, across, up, **more):
    row, column = np.indices((8, 2)).reshape(2, -1)
    positions = np.array([0 * row, across * column, up * row])
    links = rays([12], drops=4)[..., 0, :, :]
    savemat(path, {"H": links.reshape(*links.shape[:4], 16), "element_position": positions} | more)
    axes = "drop user base_station rx tx"
    array = {"columns": 2, "rows": 8, "electrical_downtilt_deg": 12}
    channel = {"file": path, "axes": axes, "electrical_downtilt_deg": 0}
    return {"array": array, "tiles": ["I4"], "channel": channel}


@pytest.mark.parametrize(
    ("across", "up", "more", "settings", "wanted"),
    [
        (0.04285, 0.04285, {}, {}, {"z": 0.5}),
        (60, 80, {}, {"array.spacing_y_wavelengths": 0.6}, {"z": 0.8}),
        (0.06, 0.08, {"fc": 2.998e9}, {}, {"y": 0.6, "z": 0.8}),
        (0.06, 0.08, {"wavelength": 0.1}, {}, {"y": 0.6, "z": 0.8}),
        (0.6, 0.9, {}, {}, {"y": 0.6, "z": 0.9}),
        (0.04285, 0.06, {}, {}, {}),
    ],
)
def test_spacings_come_from_positions_in_any_unit(tmp_path, across, up, more, settings, wanted):
    config = load_config(file_with_positions(tmp_path / "h.mat", across, up, **more), settings)
    (source,) = check_channels(config)
    assert source.spacings == {f"spacing_{axis}_wavelengths": x for axis, x in wanted.items()}
    assert told(source.notes, "From the element positions")


def test_every_command_uses_the_files_spacing_also_for_a_feeds_phases(tmp_path):
    config = file_with_positions(tmp_path / "h.mat", 0.04, 0.04)
    stated = load_config(config, {"array.spacing_z_wavelengths": 0.5})
    table = [f"{c},{r},{1 + c + 2 * (r // 4)},{30 * r}" for r, c in np.ndindex(8, 2)]
    (feed := tmp_path / "feed.csv").write_text("\n".join(["column,row,subarray,phase_deg", *table]))
    for command in (cdta_gpu.simulate, cdta_gpu.evaluate):
        assert command(config, feed).layouts == command(stated, feed).layouts
    quick = {"validation.stress": False, "system.drops": 0, "link.coverage_dbm": None}
    assert cdta_gpu.run(load_config(config, quick)).config.array.spacing_z_wavelengths == 0.5


def test_a_conflicting_or_assumed_spacing_is_named(tmp_path):
    config = file_with_positions(tmp_path / "h.mat", 0.05, 0.05, fc=2.998e9)
    (source,) = check_channels(load_config(config, {"array.spacing_z_wavelengths": 0.7}))
    assert not source.spacings
    assert is_warning(*told(source.notes, "rows 0.5 wavelengths apart"))
    links = links_that_suit(BARS, drops=1)
    for settings, count in [({}, 1), ({"array.spacing_z_wavelengths": 0.7}, 0)]:
        (source,) = check_channels(load_config(BASE, settings), links)
        assert len(told(source.notes, "Set array.spacing_z_wavelengths")) == count


def route(share, drops, seed=0):
    links, rng = links_that_suit(BARS, drops, seed, users=12), np.random.default_rng(seed)
    for drop in range(1, drops):
        stays = rng.random(12) >= share
        links[drop, stays] = links[drop - 1, stays]
    return np.array([rng.permutation(drop) for drop in links])


@pytest.mark.parametrize(("share", "drops"), [(0, 2), (0, 30), (0.02, 10), (0.02, 24), (0.1, 24)])
def test_a_slow_route_has_no_interval_and_says_why(share, drops):
    found = simulate(route(share, drops))
    assert found.layouts[0].gain_interval_percent is None
    assert told(found.notes, "too few independent networks")


def test_users_who_stay_are_found_although_their_fading_changes():
    rng = np.random.default_rng(0)
    first, second = (rays([4, 10, 16], drops=1, seed=seed) for seed in (1, 2))
    fading = np.exp(2j * np.pi * rng.random((2, 10, 12, 3, 1, 1, 1, 1)))
    links = fading[0] * first + 0.5 * fading[1] * second
    assert set(network(links, {"array.rows": 8}).stretches) == {0}


def test_a_long_route_counts_as_about_as_many_networks_as_it_is_worth():
    worth = 200 * 0.3 / (2 - 0.3)
    assert worth / 4 < len(set(network(route(0.3, 200), {"system.drops": 200}).stretches)) < worth


@pytest.mark.parametrize("drops", [2, 5, 10, 24])
def test_independent_drops_keep_their_interval(drops):
    for seed in range(10):
        assert len(set(network(route(1, drops, seed), {"system.drops": 24}).stretches)) == drops


def test_a_run_on_a_slow_route_answers_without_an_interval():
    result = cdta_gpu.run(BASE, channels=route(0.02, 10))
    assert result.validation.gain_interval_percent is None
    assert result.system.layouts[0].gain_interval_percent is None


@pytest.mark.parametrize("kind", ["reach", "scene", "route", "spacing", "unequal"])
def test_a_search_that_the_first_release_began_goes_on(tmp_path, monkeypatch, kind):
    links, settings = route(0.02 if kind == "route" else 1, 8), {"system.drops": 1}
    config, folder = BASE, tmp_path / "run"
    if kind == "reach":
        links[:, 0] *= 1e-5
    elif kind == "scene":
        links, settings = links.reshape(1, -1, *links.shape[2:]), LOAD
    elif kind == "spacing":
        config, links = BASE | file_with_positions(tmp_path / "h.mat", 0.04, 0.04), None
    elif kind == "unequal":
        for n, drop in enumerate(links[:3]):
            np.savez(tmp_path / f"{n}.npz", channels=drop[None, n:])
        config, links = BASE | {"channel": {"file": tmp_path}}, None
    run = partial(cdta_gpu.run, load_config(config, settings), folder, channels=links, report=False)

    def as_released(config, channels, **options):
        validation = config.validation.model_copy(update={"stretch": "neighbours"})
        config = config.model_copy(update={"validation": validation})
        return sources.open_sources(config, channels, **options | {"as_released": True})

    with monkeypatch.context() as patch:
        patch.setattr(planning, "open_sources", as_released)
        first = run()
    monkeypatch.delattr("cdta_gpu.search.scorer.Scorer.rate")
    assert run().leaders == first.leaders
    notes = planning.open_run_sources(load_config(config, settings), RunFolder(folder), links)[1]
    assert told(notes, "search again in a new folder")


def test_a_control_character_in_a_name_reaches_neither_terminal_nor_figure(tmp_path):
    np.savez(channels := tmp_path / "h\x1b[2J.npz", channels=links_that_suit(BARS, drops=2))
    (layout := tmp_path / "a\x1b[31m\x07.txt").write_text(str(ROWS))
    (config := tmp_path / "c\x01.yaml").write_text("array: {columns: 2, rows: 4}")
    common = [str(config), "--set", f"channel.file={json.dumps(str(channels))}"]
    for arguments in (
        ["simulate", *common, "--tiling", str(layout), "--out", str(tmp_path / "out")],
        ["inspect", *common],
        ["evaluate", *common, "--tiling", f"{layout}.absent"],
    ):
        output = CliRunner().invoke(app, arguments).output
        assert "\\x1b[" in output
        assert not set(output) & set("\x01\x07\x1b")
    assert [ElementTree.parse(path) for path in (tmp_path / "out").rglob("*.svg")]
