"""Whole searches against brute force and against the outside reference data."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError
from cdta_gpu.backends.cpu.numba_backend import NumbaBackend
from cdta_gpu.backends.gpu.jax_backend import JaxBackend
from cdta_gpu.link.problem import Problem
from tests.brute_force import all_layouts, mean_sum_rate, port_figures, random_channels
from tests.small import small_config
from tests.tiling.test_space import space_of

UPRIGHT = [{"shape": shape, "orientations": "vertical"} for shape in ("P6", "L6")]


def layouts_of(config):
    checked = cdta_gpu.load_config(config)
    return list(all_layouts(checked.array.places, checked.shapes()))


def assert_leaders(result, layouts, value):
    ranked = sorted(layouts, key=value, reverse=True)[:10]
    assert [leader.layout for leader in result.leaders] == ranked


@pytest.mark.parametrize(
    ("case", "tiles"),
    [
        ("P6", ["P6"]),
        ("P6, tight coverage", ["P6"]),
        ("L6", ["L6"]),
        ("P6 + L6, vertical", UPRIGHT),
    ],
)
def test_expected_cases(case, tiles, shared_data):
    expected = json.loads((shared_data / "sionna/2d-uma-outdoor-expected.json").read_text())[case]
    result = cdta_gpu.run(
        {
            "array": {"columns": 8, "rows": 12},
            "tiles": tiles,
            "channel": {"file": shared_data / "sionna/2d-uma-outdoor.npz"},
            "link": {key: expected[key] for key in ("noise_dbm", "coverage_dbm")},
        }
    )
    assert result.tilings == result.evaluated == expected["tilings"]
    assert result.above_baseline == expected["above_baseline"]
    found, wanted = (
        [result.baseline, *result.leaders],
        [expected["baseline"], *expected["best_covering"]],
    )
    for scored, figures in zip(found, wanted, strict=False):
        assert list(scored.aggregation) == figures["aggregation"]
        assert scored.mean_sum_rate == pytest.approx(figures["mean_sum_rate"], abs=1e-4)
        assert scored.min_power_dbm == pytest.approx(figures["min_power_dbm"], abs=0.01)


def test_every_p_tiling_scores_alike_with_and_without_groups(shared_data):
    """On eight drops, where errors average out less than on all 200."""
    channels = np.load(shared_data / "sionna/2d-uma-outdoor.npz")["channels"][:8]
    space = space_of(8, 12, "P6")
    problem = Problem(
        channels.reshape(8, 16, 2, 2, 96).astype(complex), space.placements, 16, 43, -92
    )
    grouped, plain = (
        NumbaBackend(problem, max_flips=f).score(space.range(0, space.count)) for f in (14, 0)
    )
    assert np.abs(grouped.mean_sum_rate - plain.mean_sum_rate).max() < 1e-4


@pytest.mark.parametrize("backend", ["numba", "numpy", "jax"])
def test_every_backend_finds_what_brute_force_does(backend):
    config, channels = small_config(compute={"backend": backend}), random_channels(0)
    result = cdta_gpu.run(config, channels=channels)
    assert result.backend == backend
    assert_leaders(result, layouts_of(config), lambda layout: mean_sum_rate(channels, layout))
    rates = [mean_sum_rate(channels, result.layout(index)) for index in range(36)]
    assert np.allclose(result.scores()["mean_sum_rate"], rates, rtol=0, atol=1e-8)
    assert result.above_baseline == sum(r > result.baseline.mean_sum_rate + 1e-9 for r in rates)


@pytest.mark.parametrize("range_size", [None, 20])
def test_mixed_precision_gives_the_same_answer(range_size):
    config = small_config(array={"columns": 4, "rows": 6}, link={"coverage_dbm": -85})
    config["search"] = {"range_size": range_size}
    channels = random_channels(1, users=12, rows=6)
    exact, mixed = (
        cdta_gpu.run(config | {"compute": {"backend": "jax", "precision": p}}, channels=channels)
        for p in ("float64", "mixed")
    )
    assert mixed.summary["precision"] == "mixed"
    assert 10 < exact.summary["covering"] < exact.tilings
    assert mixed.leaders == exact.leaders
    assert mixed.above_baseline == exact.above_baseline
    assert np.array_equal(mixed.scores()["covers"], exact.scores()["covers"])
    assert (
        0 < np.abs(mixed.scores()["mean_sum_rate"] - exact.scores()["mean_sum_rate"]).max() < 0.01
    )


def test_the_early_check_looks_only_at_float64_scores(monkeypatch):
    """Screening errs within its tolerance here, and the highest rates miss coverage."""
    score = JaxBackend.score

    def coarse(self, tilings, progress=None):
        scores = score(self, tilings, progress)
        return replace(
            scores, mean_sum_rate=scores.mean_sum_rate + 0.01 * (self.arithmetic == "float32")
        )

    monkeypatch.setattr(JaxBackend, "score", coarse)
    config = small_config(link={"coverage_dbm": 0}, search={"range_size": 30})
    config["compute"] = {"backend": "jax", "precision": "mixed"}
    result = cdta_gpu.run(config, channels=random_channels(1, users=8))
    assert result.summary["verification"]["rate_error"] < 1e-9


def test_circular_aperture():
    config = small_config(array={"columns": 6, "rows": 6, "aperture": "circle"}, tiles=["L4", "O4"])
    channels, layouts = random_channels(2, rows=6, columns=6), layouts_of(config)
    result = cdta_gpu.run(config, channels=channels)
    assert result.tilings == len(layouts) > 10
    assert_leaders(result, layouts, lambda layout: mean_sum_rate(channels, layout))
    assert result.baseline is None
    assert "no baseline" in result.summary["notes"][-1]


@pytest.mark.parametrize(
    ("subarrays", "users", "allowed"), [(None, 3, {6, 7, 8}), (7, 3, {7}), (None, 7, {7, 8})]
)
def test_mixed_sizes(subarrays, users, allowed):
    config = small_config(tiles=["domino", "L3"], subarrays=subarrays)
    channels = random_channels(3, users=users)
    layouts = [layout for layout in layouts_of(config) if layout.subarrays in allowed]
    result = cdta_gpu.run(config, channels=channels)
    assert result.tilings == len(layouts)
    assert_leaders(result, layouts, lambda layout: mean_sum_rate(channels, layout))
    assert result.layout(result.best.index) == result.best.layout
    assert any("left out" in note for note in result.summary["notes"]) == (users == 7)


def test_edge_rate_objective():
    config, channels = small_config(search={"objective": "p5_user_rate"}), random_channels(4, 20, 6)

    def edge_rate(layout):
        return np.percentile(port_figures(channels, layout)[1].sum(axis=2), 5)

    result = cdta_gpu.run(config, channels=channels)
    assert_leaders(result, layouts_of(config), edge_rate)
    assert result.best.p5_user_rate == pytest.approx(edge_rate(result.best.layout))


@pytest.mark.parametrize(("outage", "level"), [(0, -84), (0.1, -68.5)])
def test_coverage_and_outage(outage, level):
    config = small_config(link={"coverage_dbm": level, "outage": outage})
    channels = random_channels(5, 20, 8)
    covering = [
        x for x in layouts_of(config) if (port_figures(channels, x)[0] < level).mean() <= outage
    ]
    assert 0 < len(covering) < 36
    result = cdta_gpu.run(config, channels=channels)
    assert result.summary["covering"] == len(covering)
    assert_leaders(result, covering, lambda layout: mean_sum_rate(channels, layout))


@pytest.mark.parametrize(("combine", "reduce"), [("mean", np.mean), ("worst", np.min)])
def test_several_scenarios(combine, reduce, tmp_path):
    sets = [(random_channels(6, 5, 8), -92), (random_channels(7, 9, 2), -60)]
    scenarios = []
    for name, (channels, noise) in zip("ab", sets, strict=True):
        np.savez(tmp_path / name, channels=channels)
        scenarios.append(
            {
                "name": name,
                "channel": {"file": tmp_path / f"{name}.npz"},
                "link": {"noise_dbm": noise},
            }
        )
    config = small_config(scenarios=scenarios, search={"combine": combine})
    result = cdta_gpu.run(config)

    def gain(layout):
        rates = [
            [mean_sum_rate(h, x, noise_dbm=n) for h, n in sets]
            for x in (layout, result.baseline.layout)
        ]
        return 100 * reduce(np.divide(*rates) - 1)

    assert_leaders(result, layouts_of(config), gain)
    assert result.best.gain_percent == pytest.approx(gain(result.best.layout), abs=1e-9)
    assert result.weights(1).shape == (9, 4, 2, 8)


def test_ties_go_to_the_earlier_tiling():
    config = small_config(array={"columns": 4, "rows": 6}, search={"range_size": 50})
    channels = random_channels(8, rows=1, columns=1, users=1) * np.ones((6, 4))
    assert [leader.index for leader in cdta_gpu.run(config, channels=channels).leaders] == list(
        range(10)
    )


def test_stored_weights_diagonalise_the_channel():
    channels = random_channels(9)
    result = cdta_gpu.run(small_config(), channels=channels)
    excitations = result.weights() @ result.best.layout.selection / np.sqrt(2)
    fields = channels.reshape(6, 6, 32) @ excitations.reshape(6, 6, 32).swapaxes(1, 2)
    power_mw = 10**4.3 / 6 * np.abs(fields) ** 2
    expected = 10 ** (port_figures(channels, result.best.layout)[0].reshape(6, 6, 1) / 10) * np.eye(
        6
    )
    assert np.allclose(power_mw, expected, rtol=1e-9, atol=1e-25)


def test_more_users_than_subarrays_are_refused():
    with pytest.raises(InputError, match=r"9 users.*only 8 sub-arrays.*at most 8 users"):
        cdta_gpu.run(small_config(), channels=random_channels(0, users=9))


def test_the_hfss_sample_drives_a_full_search(shared_data):
    overrides = {"tiles": ["L6"], "validation.drops": 0, "channel.drops": 40}
    usual = cdta_gpu.run(cdta_gpu.load_config("2d-uma-outdoor", overrides))
    overrides["array.element"] = str(shared_data / "hfss/patch-3.5ghz.ffd")
    patch = cdta_gpu.run(cdta_gpu.load_config("2d-uma-outdoor", overrides))
    assert patch.evaluated == 3656
    assert patch.baseline.mean_sum_rate < patch.best.mean_sum_rate < usual.best.mean_sum_rate
