"""`cdta_gpu.simulate`, from a config to its figures."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError, load_config, simulate
from cdta_gpu.channel.every_link import draw_network
from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.network import Sectors
from cdta_gpu.system import simulator
from cdta_gpu.system.drawn_network import network_scenario
from cdta_gpu.system.drop import DropChannels, Extent, NetworkLink, Transmitter
from cdta_gpu.system.reference import ReferenceEngine
from cdta_gpu.system.scheduling import Scheduler
from cdta_gpu.tiling.layout import feeds_of
from tests.small import cdta
from tests.system.networks import BARS, MIXED, ROWS, SMALL, links_that_suit

AUTO = "array.electrical_downtilt_deg=auto"
GIVEN = {"array": {"columns": 2, "rows": 4}, "baseline": "1x2", "link": {"max_stream_rate": 7.4}}


@pytest.fixture(scope="module")
def small():
    return simulate(SMALL, [ROWS, MIXED])


@pytest.fixture
def simulated(monkeypatch):
    """The (channels, feeds) of every call that simulates a drop."""
    calls, real = [], simulator.simulate_drop

    def spy(channels, feeds, *rest):
        if rest[1].support.backend != "numpy":  # which only checks one drop again
            calls.append((channels.links, feeds))
        return real(channels, feeds, *rest)

    monkeypatch.setattr(simulator, "simulate_drop", spy)
    return calls


def test_sionnas_network_gives_the_figures_of_a_separate_simulation(shared_data):
    expected = json.loads((shared_data / "sionna/network-expected.json").read_text())
    layouts = expected.pop("layouts").values()
    config = expected | {"channel": {"file": shared_data / "sionna/network.npz"}}
    found = simulate(config, [np.array(x["aggregation"]) for x in layouts])
    assert (found.drops, found.users, found.sectors, len(layouts)) == (2, 210, 21, 4)
    assert [list(x.aggregation) for x in found.layouts] == [x["aggregation"] for x in layouts]
    # Theirs has 200 slots, and the cell edge rests on about 20 users.
    tolerances = {"sector_rate": 0.005, "geometric_mean_user_rate": 0.008, "p5_user_rate": 0.04}
    for name, tolerance in tolerances.items():
        ours = np.array([getattr(x, name) for x in found.layouts])
        theirs = np.array([x[name] for x in layouts])
        assert ours == pytest.approx(theirs, rel=tolerance)
        assert ours / ours[0] == pytest.approx(theirs / theirs[0], rel=tolerance)


def test_the_figures_are_those_of_the_references_rates():
    links = links_that_suit(ROWS, drops=3)
    found = simulate(GIVEN | {"system": {"snr_gap_db": 3, "max_layers": 4}}, ROWS, channels=links)
    link = NetworkLink(Scheduler(10**13.5, 4, 10**0.3, 7.4))
    both = [Transmitter(feeds_of(x)) for x in (ROWS, BARS)]
    drops = [DropChannels(x.reshape(1, 9, 3, 2, 2, 8)) for x in links]
    rates = [ReferenceEngine().user_rates(x, both, link, Extent.DOWNLINK)[:, 0] for x in drops]
    rows, bars = np.swapaxes(rates, 0, 1)
    (entry,) = found.layouts
    assert entry.sector_rate == pytest.approx(rows.sum() / 9)
    assert entry.sector_rate_by_drop == pytest.approx(rows.sum(axis=1) / 3)
    assert entry.geometric_mean_user_rate == pytest.approx(np.exp(np.log(rows).mean()))
    assert entry.p5_user_rate == pytest.approx(np.percentile(rows, 5))
    assert entry.sector_gain_percent == pytest.approx(100 * (rows.sum() / bars.sum() - 1))
    gains = np.log(rows / bars).mean(axis=1)
    assert entry.gain_percent == pytest.approx(100 * np.expm1(gains.mean()))
    half = 100 * np.exp(gains.mean()) * 4.303 * gains.std(ddof=1) / np.sqrt(3)  # Student's t
    assert entry.gain_interval_percent[1] - entry.gain_percent == pytest.approx(half, rel=0.1)
    assert (found.baseline.name, found.baseline.gain_percent) == ("bars", 0)


def test_a_networks_users_have_the_path_gains_of_the_searchs_model():
    """The search's model attaches users without drawing the other links, by separate code.

    It takes the antenna gain along the direct path alone, and has about 1.7 dB less interference.
    """
    config = load_config(SMALL, ["system.users_per_sector=6", "channel.indoor_share=0.5"])
    scenario = network_scenario(config, config.channel)
    links = np.concatenate([draw_network(config.array, scenario, 0, n) for n in range(16)])
    sent = links.reshape(*links.shape[:4], -1) @ feeds_of(BARS).T
    gains = np.sort(np.mean(np.abs(sent) ** 2, axis=(2, 3, 4)), axis=1)
    drawn = generate_channels(config.array, scenario, 0, 250, Sectors(feeds_of(BARS), 0))
    own = np.abs(drawn.channels.reshape(1500, 4, 8) @ feeds_of(BARS).T) ** 2
    for found, expected_db in (
        (gains[:, -1], 10 * np.log10(own.mean(axis=(1, 2)))),
        (gains[:, :-1].sum(axis=1), drawn.interference_dbm),
    ):
        found_db = 10 * np.log10(found)
        assert found_db.mean() == pytest.approx(expected_db.mean(), abs=2)
        assert found_db.std() == pytest.approx(expected_db.std(), abs=2)
    found_db, expected_db = (10 * np.log10(x) for x in (gains[:, -1], own.mean(axis=(1, 2))))
    quartiles = np.percentile(found_db, [25, 50, 75])
    assert quartiles == pytest.approx(np.percentile(expected_db, [25, 50, 75]), abs=2)


def test_a_tilt_in_the_feeds_is_the_same_as_one_in_the_channels(small):
    config = load_config(SMALL)
    scenario = network_scenario(config, config.channel)
    links = np.array([draw_network(config.array, scenario, 0, n) for n in range(3)])
    found = simulate(GIVEN, ROWS, channels=links)
    assert found.layouts[0].sector_rate == pytest.approx(small.layouts[0].sector_rate, rel=2e-3)


def test_a_layouts_figures_do_not_depend_on_the_others_or_on_the_threads(small):
    alone = simulate(load_config(SMALL, ["compute.threads=1"]), MIXED)
    assert replace(alone.layouts[0], name="layout 2") == small.layouts[1]


def test_without_layouts_it_takes_the_regular_ones():
    found = simulate(load_config(SMALL, ["system.drops=1"]))
    assert [x.name for x in found.layouts] == ["bars", "2x1 blocks"]
    assert found.baseline == found.layouts[0]
    assert found.layouts[1].gain_interval_percent is None
    assert "too few for an interval" in found.notes[0]


def test_each_layout_gets_its_best_tilt_on_drops_that_are_not_reported(simulated):
    config = load_config(SMALL, [AUTO, "system.drops=2"])
    found = simulate(config, MIXED)
    choosing, reported = simulated[:-2], simulated[-2:]
    assert not any(np.array_equal(x, y) for x, _ in choosing for y, _ in reported)
    assert (found.drops, found.selection_drops) == (2, 2)
    for entry in (found.baseline, *found.layouts):
        means = {tilt: mean for tilt, _, mean, _ in entry.tilt_curve}
        best = entry.electrical_downtilt_deg
        assert best == max(means, key=means.get) > 0
        assert {best - 2, best + 2} < set(means)
        fixed = simulate(load_config(config, {"array.electrical_downtilt_deg": best}), entry.layout)
        assert fixed.layouts[0].sector_rate == entry.sector_rate


def test_a_file_keeps_some_drops_for_choosing_tilts():
    found = simulate(load_config(GIVEN, [AUTO]), ROWS, channels=links_that_suit(ROWS, drops=5))
    assert (found.drops, found.selection_drops) == (3, 2)
    lone = simulate(load_config(GIVEN, [AUTO]), ROWS, channels=links_that_suit(ROWS, drops=1))
    assert "also made the choices" in " ".join(lone.notes)


def test_users_without_any_channel_are_left_out_and_counted():
    links = links_that_suit(ROWS, drops=2)
    padded = np.concatenate([links, np.zeros_like(links[:, :2])], axis=1)
    found, expected = (simulate(GIVEN, ROWS, channels=x) for x in (padded, links))
    for name in ("sector_rate", "geometric_mean_user_rate", "p5_user_rate"):
        assert getattr(found.layouts[0], name) == pytest.approx(getattr(expected.layouts[0], name))
    assert found.notes[0].startswith("4 of the 22 users are out of reach, and left out")


def test_a_sionna_tensor_with_outside_interference_and_subcarriers():
    links = links_that_suit(ROWS, drops=2)
    tensor = links[..., ::-1, :].transpose(0, 1, 3, 2, 4, 6, 5).reshape(2, 9, 2, 3, 16, 1, 1)
    levels = np.full((2, 9), -92.0)
    given = cdta_gpu.from_sionna(tensor.repeat(6, axis=6), 2, 4, ofdm=True, interference_dbm=levels)
    found = simulate(GIVEN, ROWS, channels=given)
    expected = simulate(GIVEN, ROWS, channels=links / np.sqrt(2))
    assert found.layouts[0].sector_rate == pytest.approx(expected.layouts[0].sector_rate)
    assert found.drops == 2
    assert "The simulation uses 4 of each drop's 6 subcarriers." in found.notes


def test_any_aperture_and_more_users_than_ports():
    array = {"columns": 5, "rows": 4, "aperture": "circle", "polarisations": 1}
    config = {"array": array, "subarrays": 5, "system": {"drops": 1, "users_per_sector": 6}}
    (entry,) = simulate(config).layouts
    assert 0 in entry.aggregation
    assert entry.user_rate_percentiles[1] > 0


def test_finished_drops_survive_a_stop_and_more_drops_add_to_them(
    small, tmp_path, monkeypatch, simulated
):
    config, spy = load_config(SMALL, ["compute.threads=1"]), simulator.simulate_drop

    def stop_at_the_third(*arguments):
        if len(simulated) == 2:
            raise KeyboardInterrupt
        return spy(*arguments)

    monkeypatch.setattr(simulator, "simulate_drop", stop_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        simulate(config, [ROWS, MIXED], tmp_path, report=False)
    monkeypatch.setattr(simulator, "simulate_drop", spy)
    assert simulate(config, [ROWS, MIXED], tmp_path, report=False) == small
    assert len(simulated) == 3
    assert (
        simulate(load_config(config, ["system.drops=4"]), ROWS, tmp_path, report=False).drops == 4
    )
    assert len(simulated) == 4


@pytest.mark.parametrize(
    "change",
    [
        "link.noise_dbm=-80",
        "system.snr_gap_db=3",
        "channel.seed=1",
        "array.mechanical_downtilt_deg=5",
    ],
)
def test_stored_drops_are_not_taken_for_another_networks(change, tmp_path):
    config = load_config(SMALL, ["system.drops=1"])
    first = simulate(config, ROWS, tmp_path, report=False)
    changed = simulate(load_config(config, [change]), ROWS, tmp_path, report=False)
    assert changed == simulate(load_config(config, [change]), ROWS) != first


def test_a_cluster_gives_the_same_result(small, simulated):
    assert simulate(SMALL, [ROWS, MIXED], cluster="local") == small
    assert not simulated


@pytest.mark.parametrize(
    ("config", "channels", "message"),
    [
        (GIVEN, links_that_suit(ROWS, 1)[:, :, 0], "needs every link"),
        (SMALL | {"system": {"drops": 0}}, None, "nothing to simulate"),
        ({"array": GIVEN["array"]}, None, "--tiling"),
        (
            load_config("network", ["system.users_per_sector=100", "system.sites=19"]),
            None,
            "users_per_sector",
        ),
    ],
)
def test_what_cannot_be_simulated_is_refused(config, channels, message):
    with pytest.raises(InputError, match=message):
        simulate(config, channels=channels)


def test_a_written_network_gives_the_figures_of_the_built_in_model(small, tmp_path):
    config, file = tmp_path / "config.json", tmp_path / "network.npz"
    config.write_text(json.dumps(SMALL))
    assert cdta("channels", config, "--every-link", "--out", file).returncode == 0
    assert np.load(file)["channels"].shape == (3, 42, 21, 2, 2, 4, 2)
    found = simulate(SMALL | {"channel": {"file": file}}, ROWS).layouts[0]
    assert found.electrical_downtilt_deg == 8
    assert found.sector_rate == pytest.approx(small.layouts[0].sector_rate, rel=1e-3)


def test_copies_of_a_drop_do_not_narrow_an_interval():
    links = links_that_suit(ROWS, drops=5)
    few, many = (simulate(GIVEN, MIXED, channels=x) for x in (links, links.repeat(4, axis=0)))
    assert (many.drops, len(set(many.stretches))) == (20, 5)
    assert many.layouts[0].gain_interval_percent == pytest.approx(
        few.layouts[0].gain_interval_percent
    )


def test_a_thousand_users_in_one_sector_are_refused():
    links = links_that_suit(ROWS, drops=1, users=1000, sectors=1)
    with pytest.raises(InputError, match="1,000 users to a sector"):
        simulate(GIVEN, ROWS, channels=links)


def test_a_long_simulation_is_announced_before_any_work(monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("cdta_gpu.workflows.simulate.open_networks", stop)
    with pytest.raises(KeyboardInterrupt):
        simulate(load_config("network", ["system.drops=1000000"]), progress=True)
    assert "1,000,000 drops of this network will take roughly" in capsys.readouterr().err


def test_a_design_of_many_different_sub_arrays_gets_a_warning():
    labels = np.array([[1, 2], [1, 2], [1, 3], [1, 3], [4, 3], [5, 5]]).ravel()
    config = SMALL | {"array": {"columns": 2, "rows": 6}, "baseline": "none"}
    found = simulate(config, labels)
    assert found.layouts[0].subarray_kinds == 5
    assert "Warning: This design needs 5 different sub-arrays" in " ".join(found.notes)
