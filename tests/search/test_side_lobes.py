"""Searches under a side-lobe limit, against a brute force with the report's own far field."""

from functools import cache

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu.assess.lobe_bound import LobeBound
from cdta_gpu.assess.side_lobes import array_pattern
from cdta_gpu.search import scorer
from cdta_gpu.study.design import Design
from tests.brute_force import all_layouts, mean_sum_rate, port_figures
from tests.channel.pattern_files import patch, write
from tests.search.searches import directional_channels, search

CHANNELS = directional_channels(3, 8, users=3, rows=4, columns=4)
SCAN = {"azimuth_deg": [20, 20], "elevation_deg": [-12, -12]}
ARRAY = {"columns": 4, "rows": 4, "scan": SCAN}


def config_with(array=None, link=None, compute=None, **search):
    return cdta_gpu.load_config(
        {
            "array": ARRAY | (array or {}),
            "tiles": ["domino"],
            "link": link or {},
            "search": {"top_k": 3} | search,
            "compute": compute or {},
        }
    )


def run(out=None, **settings):
    return cdta_gpu.run(config_with(**settings), out, channels=CHANNELS, report=False)


@cache
def brute_force(config):
    """Every layout, best first, with its side lobe and its lowest power."""
    layouts = all_layouts(config.array.places, config.shapes())
    layouts = sorted(layouts, key=lambda layout: -mean_sum_rate(CHANNELS, layout))
    lobes = [array_pattern(config).worst_side_lobe_db(Design(layout, 0)) for layout in layouts]
    powers = [port_figures(CHANNELS, layout)[0].min() for layout in layouts]
    return np.array(layouts), np.array(lobes), np.array(powers)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"range_size": 5},
        {"method": "local"},
        {"method": "guided"},
        {"compute": {"backend": "numpy"}},
        {"compute": {"backend": "jax", "precision": "mixed"}},
    ],
    ids=str,
)
def test_the_leaders_are_those_of_a_brute_force(settings, monkeypatch):
    monkeypatch.setattr(scorer, "_LEAST_SCREENED", 1)
    layouts, lobes, powers = brute_force(config_with())
    limit, coverage = lobes[0] - 0.01, np.median(powers)
    wanted = np.flatnonzero((lobes <= limit) & (powers >= coverage))[:3]
    assert wanted.tolist() != np.flatnonzero(powers >= coverage)[:3].tolist()
    result = run(max_side_lobe_db=limit, link={"coverage_dbm": coverage}, **settings)
    assert [x.layout for x in result.leaders] == layouts[wanted].tolist()
    assert [x.side_lobe_db for x in result.leaders] == lobes[wanted].tolist()
    assert all(x.meets_side_lobe_limit for x in result.leaders)
    assert result.baseline.meets_side_lobe_limit == (result.baseline.side_lobe_db <= limit)
    assert result.summary["covering"] == result.scores()["covers"].sum() == 18


@pytest.mark.parametrize("method", ["exhaustive", "local"])
@pytest.mark.parametrize("slack_db", [0, 30])
def test_the_far_field_has_the_final_word_however_loose_the_bound(method, slack_db, monkeypatch):
    find = LobeBound._find
    monkeypatch.setattr(LobeBound, "_find", lambda *given: find(*given) - slack_db)
    layouts, lobes, powers = brute_force(config_with())
    assert run(method=method, max_side_lobe_db=lobes[0]).best.layout == layouts[0]
    below = np.nextafter(lobes[0], -np.inf)
    assert run(method=method, max_side_lobe_db=below).best.layout == layouts[lobes <= below][0]

    coverage = np.sort(powers)[-6] - 1e-3
    result = run(method=method, max_side_lobe_db=-25, link={"coverage_dbm": coverage})
    miss = result.summary["nearest_miss"]
    assert result.best is None
    assert (miss["covers"], miss["meets_side_lobe_limit"]) == (True, False)
    assert miss["side_lobe_db"] == pytest.approx(lobes[powers >= coverage].min())


def test_without_coverage_the_nearest_miss_is_the_nearest_to_coverage():
    miss = run(max_side_lobe_db=-25, link={"coverage_dbm": 0}).summary["nearest_miss"]
    assert miss["min_power_dbm"] == pytest.approx(brute_force(config_with())[2].max())


def test_the_limit_holds_for_the_users_patterns_which_decide_the_search(tmp_path):
    def write_patterns(lean):
        for n in range(16):
            write(tmp_path / f"e{n + 1}.ffd", patch(lean=(0, lean * (n % 4 - 1), lean)), 15)

    write_patterns(0.3)
    array = {"polarisations": 1, "element": str(tmp_path / "e{element}.ffd")}
    layouts, lobes, _ = brute_force(config_with(array))
    assert not np.allclose(lobes, brute_force(config_with())[1], atol=0.1)
    settings = {"array": array, "max_side_lobe_db": np.sort(lobes)[3]}
    assert run(tmp_path / "run", **settings).best.layout == layouts[lobes <= np.sort(lobes)[3]][0]
    write_patterns(0.2)
    with pytest.raises(cdta_gpu.InputError, match="other element patterns"):
        run(tmp_path / "run", **settings)


def test_the_scan_decides_a_search_only_under_a_limit(tmp_path):
    other = {"scan": SCAN | {"azimuth_deg": [0, 0]}}
    assert run(tmp_path / "free").best.layout == run(tmp_path / "free", array=other).best.layout
    run(tmp_path / "limited", max_side_lobe_db=0)
    with pytest.raises(cdta_gpu.InputError, match=r"array\.scan"):
        run(tmp_path / "limited", array=other, max_side_lobe_db=0)


def test_each_leader_has_its_best_tilt_within_the_limit():
    array = {"electrical_downtilt_deg": "auto", "downtilt_range_deg": [-30, 15]}
    free = run(array=array)
    limit = free.best.side_lobe_db - 1
    result = run(array=array, max_side_lobe_db=limit, top_k=2)
    assert len(result.leaders) == 2
    for leader in result.leaders:
        rates = {}
        for tilt in range(-30, 16):
            phases = np.exp(2j * np.pi * 0.7 * np.arange(4)[:, None] * np.sin(np.radians(tilt)))
            rates[tilt] = mean_sum_rate(CHANNELS * phases, leader.layout)
        best_first = sorted(rates, key=rates.get, reverse=True)
        allowed = (
            x
            for x in best_first
            if array_pattern(config_with()).worst_side_lobe_db(Design(leader.layout, x)) <= limit
        )
        assert leader.electrical_downtilt_deg == next(allowed)
        assert leader.side_lobe_db <= limit


def test_a_guided_search_steers_to_a_limit_that_few_tilings_meet():
    """About 0.5 % of the tilings meet it."""
    settings = {"array": {"columns": 6, "rows": 6, "scan": SCAN}}
    limited = {"settings": settings, "max_side_lobe_db": -11.5, "top_k": 1}
    best = search("exhaustive", **limited).best
    for seed in range(2):
        found = search("guided", budget=150, seed=seed, **limited)
        assert found.best.layout == best.layout
