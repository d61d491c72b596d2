import numpy as np
import pytest

from cdta_gpu import InputError, load_config
from cdta_gpu.config.points import repetition_notes, sweep_points
from tests.small import small_config, write_config


def settings(config, vary=(), overrides=()):
    return [point.settings for point in sweep_points(config, overrides, vary)]


def test_values_may_be_numbers_lists_and_mappings():
    vary = ["Tiles=[P6, L6],bars,{shape: I3, orientations: vertical}", "link.coverage-dbm=−92,none"]
    points = sweep_points(small_config(), ["channel.users=2"], vary)
    tiles = [["P6", "L6"], "bars", {"shape": "I3", "orientations": "vertical"}]
    assert [point.settings for point in points] == [
        {"tiles": x, "link.coverage_dbm": level} for x in tiles for level in (-92, None)
    ]
    alone = ["channel.users=2", "tiles=[P6, L6]", "link.coverage_dbm=null"]
    assert points[1].config == load_config(small_config(), alone)


def test_python_values_are_taken_as_they_come():
    vary = {"subarrays": np.arange(4, 6), "link": {"noise_dbm": range(-91, -90)}}
    assert settings(small_config(), vary) == [
        {"subarrays": count, "link.noise_dbm": -91} for count in (4, 5)
    ]


def test_vary_joins_the_configs_own_grids_and_replaces_their_keys(tmp_path):
    grids = [{"tiles": ["bars"], "subarrays": [4, 8]}, {"tiles": ["domino"]}]
    config = write_config(tmp_path, sweep=grids)
    bars = [{"tiles": "bars", "subarrays": count} for count in (4, 8)]
    assert settings(config) == [*bars, {"tiles": "domino"}]
    assert settings(load_config(config)) == settings(config)
    assert settings(config, ["tiles=bars", "subarrays=8"]) == bars[1:]
    assert len(settings(config, "link.precoder=zf,rzf")) == 6
    assert settings(config, "subarrays=4", ["sweep=null"]) == [{"subarrays": 4}]
    assert all(point.config.sweep == () for point in sweep_points(config))


def test_a_file_name_that_is_not_unicode_is_kept_and_shown():
    (point,) = sweep_points(small_config(), vary={"channel.file": ["caf\udce9.npz"]})
    assert point.config.channel.file.name == "caf\udce9.npz"
    assert point.settings == {"channel.file": "café.npz"}


def test_the_common_link_reaches_every_scenario_or_is_refused():
    config = small_config(scenarios=[{"name": name, "channel": {}} for name in "ab"])
    points = sweep_points(config, vary=["link.noise_dbm=-90,-80"])
    assert [point.config.scenarios[1].link.noise_dbm for point in points] == [-90, -80]
    with pytest.raises(InputError, match="are the same run"):
        sweep_points(load_config(config), vary=["link.noise_dbm=-90,-80"])


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ([], "Nothing is varied"),
        (["subarrays"], "Write KEY=V1,V2"),
        (["subarrays="], "Write KEY=V1,V2"),
        (["subarrays=4", "Subarrays=8"], "varied twice"),
        (["subarray=4,8"], "did you mean 'subarrays'"),
        (["subarrays=4,many"], "At subarrays=many: .* not a number"),
        (["tiles=[P6,L6"], "not valid YAML"),
        (["sweep=1,2"], "cannot vary `sweep`"),
        (["title=a,b"], "are the same run"),
        (["channel.users=2,3"], "both set and varied"),
        ({"subarrays": 4}, "needs a list"),
        ({"subarrays": [object()]}, "not object"),
        ({"subarrays": range(1, 21), "channel.seed": range(20)}, "400 points"),
    ],
)
def test_bad_keys_and_values_are_refused(vary, message):
    with pytest.raises(InputError, match=message):
        sweep_points(small_config(), ["channel.users=2"], vary)


@pytest.mark.parametrize("sweep", ["subarrays", {"subarrays": []}, {"subarrays": 4}, [4]])
def test_a_bad_sweep_is_refused_in_a_config(sweep):
    with pytest.raises(InputError, match="The config: sweep: "):
        load_config(small_config(sweep=sweep))


def test_transceivers_asks_under_the_network_link_with_fewer_users():
    network, points = load_config("network", {"channel.users": 12}), sweep_points("transceivers")
    assert {point.config.subarrays for point in points} == set(range(12, 33, 4))
    for point in points:
        config = point.config
        assert (config.array, config.channel, config.link) == (
            network.array,
            network.channel,
            network.link,
        )


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("link.tx_power_dbm=37,5, 40,5", "'37,5' is ambiguous in a list; write 37.5 for one value"),
        ("link.noise_dbm=-92, -90,5", "'-90,5' is ambiguous"),
        ("link.outage=0,01,0,05", "'0,01' is ambiguous"),
        ("channel.frequency_hz=3,5e9, 28e9", "write 3.5e9"),
        ("channel.drops=1,500, 2,500", "write 1500"),
        ("subarrays=4..8", "is a range"),
        ("subarrays=4:2:8", "is a range"),
        ("link.tx_power_dbm=30-40", "is a range"),
    ],
)
def test_values_that_could_be_misread_are_refused(vary, message):
    with pytest.raises(InputError, match=message):
        sweep_points(small_config(), vary=vary)


def test_a_decimal_comma_is_refused_in_a_configs_sweep_too(tmp_path):
    config = write_config(tmp_path)
    config.write_text(config.read_text() + "sweep: {link.tx_power_dbm: [37,5, 40,5]}\n")
    with pytest.raises(InputError, match="'37,5' is ambiguous"):
        sweep_points(config)


@pytest.mark.parametrize(
    "vary", ["link.tx_power_dbm=4,6,8", "link.tx_power_dbm=4, 6, 8", "subarrays=4,6, 8"]
)
def test_clear_lists_are_read_however_they_are_spaced(vary):
    assert [value for x in settings(small_config(), vary) for value in x.values()] == [4, 6, 8]


def test_a_repeated_value_is_noted():
    points = sweep_points(small_config(), vary="link.tx_power_dbm=37,5,40,5.0")
    (note,) = repetition_notes(points)
    assert (len(points), note.count("=")) == (3, 1)
    assert "run once: link.tx_power_dbm=5." in note


def test_a_cutoff_goes_to_the_points_that_truncate():
    precoders = ["zf", "rzf", "truncated"]
    for config, vary in [({}, {"link.precoder": precoders}), ({"link.precoder": precoders}, {})]:
        points = sweep_points(small_config(sweep=config), ["link.cutoff=0.1"], vary)
        assert [point.config.link.cutoff for point in points] == [None, None, 0.1]
    points = sweep_points(
        small_config(), vary=["link.precoder=zf,truncated", "link.cutoff=0.1,0.2"]
    )
    assert [[*x.settings.values()] for x in points] == [
        ["zf"],
        ["truncated", 0.1],
        ["truncated", 0.2],
    ]
    assert not repetition_notes(points)


def test_a_scenario_that_names_a_config_can_be_overridden():
    config = small_config(scenarios=["network", "2d-uma-outdoor"])
    points = sweep_points(config, ["scenarios.1.channel.users=2"], "scenarios.0.link.noise_dbm=-80")
    first, second = points[0].config.scenarios
    assert (first.name, first.link.noise_dbm, first.link.precoder) == ("network", -80, "rzf")
    assert (first.channel.sites, second.channel.users) == (19, 2)
