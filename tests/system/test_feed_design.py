"""`design`: its gradient, its limits, its verdict and its steps."""

import json

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError, design, load_config
from cdta_gpu.assess.side_lobes import SideLobeLimit, array_pattern
from cdta_gpu.backends.compute import Compute
from cdta_gpu.backends.gpu import jax_devices
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.records import to_json
from cdta_gpu.study.design import Design, mean_slope_tilt_deg
from cdta_gpu.support.notes import is_warning
from cdta_gpu.system.drawn_network import drawn_network
from cdta_gpu.system.engines import open_engine
from cdta_gpu.system.shaping import ascent, held_slots
from cdta_gpu.system.shaping.gradient import FeedMerit, HeldLobes
from cdta_gpu.system.shaping.shared_feeds import SharedFeeds
from cdta_gpu.tiling.regular import fully_digital
from tests.small import cdta
from tests.system.networks import BARS, MASKED, MIXED, links_that_suit

COLUMNS = cdta_gpu.Layout(2, 4, (1, 2) * 4)
TIGHT = load_config(
    MASKED,
    {
        "emission.mask": [[20, 45, 3]],
        "system.drops": 5,
        "array.electrical_downtilt_deg": 6,
        "baseline": "auto",
    },
)
"""Plain columns must give up much power for a side lobe that a taper removes."""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("design")


@pytest.fixture(scope="module")
def found(folder):
    return design(TIGHT, COLUMNS, folder)


def held(config, start, unknowns, backend="numba"):
    network = drawn_network(config, config.channel, config.link)
    shared, sectors = SharedFeeds(start, config.array, 40), network.sector_model
    engine = open_engine(Compute(backend))
    drop, sent = network.selection[0].load(engine), sectors.transmitter(shared.design(unknowns))
    with engine.working():
        slots = held_slots.hold_slots(engine, drop, 0, sent, sectors.link)
    return shared, sectors, slots, sent


@pytest.mark.parametrize("link", ["practical", "ideal"])
def test_the_gradient_agrees_with_finite_differences(link):
    config = load_config(MASKED, {"system.link": link, "system.split_loss_db": 0.5})
    unknowns = np.random.default_rng(0).normal(0, 0.2, (2, 4))
    shared, sectors, rounded, _ = held(config, Design(MIXED, 8), unknowns)
    slots = rounded._replace(channels=rounded.channels.astype(complex))
    lobes = HeldLobes.of(SideLobeLimit(array_pattern(config), -20), shared.design(unknowns))
    merit = FeedMerit(shared, sectors, jax_devices.find(None))
    differences = [
        np.subtract(*(merit.value(unknowns + x, unknowns, slots, lobes) for x in (step, -step)))
        / 2e-5
        for step in 1e-5 * np.eye(8).reshape(8, 2, 4)
    ]
    assert np.abs(differences).min() > 1e-3
    exact, quick = (merit.gradient(unknowns, x, lobes) for x in (slots, rounded))
    np.testing.assert_allclose(exact.ravel(), differences, rtol=1e-5)
    np.testing.assert_allclose(quick, exact, atol=1e-4 * np.abs(exact).max())


@pytest.mark.parametrize("backend", ["numba", "numpy", "jax"])
def test_the_held_slots_have_the_simulations_own_rates(backend, monkeypatch):
    """With every slot that counts, each user's rate over its mean rate is 1."""
    monkeypatch.setattr(held_slots, "_SLOTS", 18)
    _, sectors, slots, sent = held(load_config(MASKED), Design(MIXED, 8), np.zeros((2, 4)), backend)
    on_host = held_slots.HeldSlots(*map(np.asarray, slots))
    assert held_slots.weighted_rate(np, sectors.link, on_host, sent.feeds, 0) == pytest.approx(
        1, 1e-5
    )


def test_a_shaped_feed_wins_back_the_power_that_the_mask_takes(found):
    plain, (shaped,) = found.baseline, found.layouts
    assert plain.power_backoff_db - shaped.power_backoff_db > 3
    assert found.recommended == shaped
    assert found.recommendation.searched_gain_percent == pytest.approx(shaped.gain_percent)
    assert shaped.gain_interval_percent[0] > 0
    assert found.feed_tolerance.low_margin_db < found.feed_tolerance.median_margin_db
    assert found.feed_tolerance.gain_percent != shaped.gain_percent


def test_the_feed_is_one_part_within_its_taper_and_keeps_a_fixed_tilt(found):
    (shaped,) = found.layouts
    assert shaped.subarray_kinds == 1
    assert 3 < np.ptp(20 * np.log10(shaped.amplitude)) <= 6 + 1e-9
    excitations = design_of(shaped, TIGHT.array).excitations(TIGHT.array)
    assert mean_slope_tilt_deg(COLUMNS, excitations, TIGHT.array) == pytest.approx(6, abs=0.5)


def test_the_export_gives_the_same_figures(found, folder, tmp_path):
    done = cdta("export", folder, "--out", tmp_path / "feed.csv")
    assert "`shaped feed`" in done.stderr
    (again,) = cdta_gpu.simulate(TIGHT, tmp_path / "feed.csv").layouts
    for name in ("sector_rate", "p5_user_rate", "expected_eirp_dbm_per_mhz", "amplitude"):
        assert getattr(again, name) == pytest.approx(getattr(found.layouts[0], name), rel=1e-8)


def test_the_page_shows_the_weights_the_patterns_and_the_mask(found, folder):
    names = {path.stem for path in (folder / "figures").iterdir()}
    assert {"feed-weights", "elevation-pattern", "expected-eirp"} <= names
    assert "Build the shaped feed" in (folder / "report.html").read_text()
    stored = json.loads((folder / "simulation.json").read_text())
    assert stored["recommendation"] == json.loads(json.dumps(to_json(found.recommendation)))


def test_steps_survive_a_stop_and_the_feed_is_the_same(found, tmp_path, monkeypatch):
    steps, take = [], ascent._Slope.at

    def stopping(slope, unknowns, step):
        steps.append(step)
        if len(steps) == 8:
            raise KeyboardInterrupt
        return take(slope, unknowns, step)

    monkeypatch.setattr(ascent._Slope, "at", stopping)
    with pytest.raises(KeyboardInterrupt):
        design(TIGHT, COLUMNS, tmp_path)
    assert design(TIGHT, COLUMNS, tmp_path, report=False) == found
    assert steps == [*range(8), *range(7, ascent.STEPS)]


def test_a_feed_that_is_not_shown_to_gain_is_not_recommended(monkeypatch):
    def slightly_off(_comparison, start, **_):
        return Design.with_weights(start.layout, start.tilt_deg, np.arange(8) // 2 % 2 + 0.1)

    monkeypatch.setattr("cdta_gpu.workflows.simulate.shape_feed", slightly_off)
    result = design(load_config(TIGHT, {"emission.mask": None}), COLUMNS)
    assert result.recommended == result.baseline
    assert result.recommendation.amplitude is None
    assert result.recommendation.searched_gain_interval_percent[0] < 0


def test_a_side_lobe_limit_is_met_where_the_plain_feed_misses_it():
    scan = {"azimuth_deg": [-10, 10], "elevation_deg": [-7, -5]}
    settings = {"emission.mask": None, "array.scan": scan, "search.max_side_lobe_db": -17}
    result = design(load_config(TIGHT, settings), COLUMNS)
    assert result.layouts[0].side_lobe_db <= -17 < result.baseline.side_lobe_db
    assert result.recommendation.reason.startswith("Only the shaped feed meets")


def test_on_a_file_the_feed_finds_the_phases_that_the_channels_have():
    offsets = np.exp(1j * np.array([0, 1.2, 0, 1.2]))[:, None]
    links = links_that_suit(BARS, drops=8) * offsets
    config = {"array": {"columns": 2, "rows": 4, "downtilt_range_deg": [-20, 0]}}
    config["array"]["electrical_downtilt_deg"] = "auto"
    result = design(config, BARS, channels=links)
    assert (result.drops, result.selection_drops) == (6, 2)
    assert any("may not carry over" in note for note in result.notes if is_warning(note))
    phases = np.radians(result.layouts[0].phase_deg)
    assert np.angle(np.exp(1j * (phases[2] - phases[0]))) == pytest.approx(-1.2, abs=0.3)
    with pytest.raises(InputError, match="have only one"):
        design(config, BARS, channels=links[:1])


def test_a_given_feed_is_the_start_and_the_limits_apply_to_it():
    weights = np.array([1, 1, 0, 1, 1, 1, 1j, 1])
    start = Design.with_weights(COLUMNS, 6, weights)
    shared = SharedFeeds(start, TIGHT.array, 4)
    amplitudes = np.abs(shared.design(shared.first_unknowns).weights).reshape(4, 2)
    assert 20 * np.log10(amplitudes[0] / amplitudes[1]) == pytest.approx([4, 4])


def test_single_elements_have_no_feed():
    with pytest.raises(InputError, match="no feed to shape"):
        design(TIGHT, fully_digital(TIGHT.array.places))
