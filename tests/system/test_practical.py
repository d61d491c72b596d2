"""The practical link, from its rays to its answer."""

import json
from dataclasses import replace

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError, load_config, simulate
from cdta_gpu.backends.compute import Compute
from cdta_gpu.channel import plane_waves
from cdta_gpu.channel.moving_users import SUB_BAND_HZ
from cdta_gpu.report.system_wording import simulation_answer
from cdta_gpu.study.design import Design
from cdta_gpu.system.cpu import ray_sums
from cdta_gpu.system.drawn_network import drawn_network
from cdta_gpu.system.drop import Extent
from cdta_gpu.system.engines import open_engine, simulate_drop
from cdta_gpu.system.network_comparison import NetworkComparison
from cdta_gpu.system.reference import ReferenceEngine
from cdta_gpu.system.tilt_choice import TIED_SHARE
from cdta_gpu.tiling.regular import fully_digital
from tests.system.networks import BARS, MIXED, PRACTICAL, ROWS, links_that_suit

GIVEN = {
    "array": {"columns": 2, "rows": 4},
    "link": PRACTICAL["link"],
    "system": {"link": "practical"},
}


@pytest.fixture(scope="module")
def found():
    return simulate(PRACTICAL, [ROWS, MIXED])


def first_drop(*settings, backend="numba"):
    config = load_config(PRACTICAL, settings)
    network = drawn_network(config, config.channel, config.link)
    return network.reported[0].load(open_engine(Compute(backend)))


def test_sionnas_network_gives_the_figures_of_a_separate_simulation(shared_data):
    expected = json.loads((shared_data / "sionna/network-practical-expected.json").read_text())
    layouts = expected.pop("layouts").values()
    config = expected | {"channel": {"file": shared_data / "sionna/network.npz"}}
    entries = simulate(config, [np.array(x["aggregation"]) for x in layouts]).layouts
    assert len(entries) > 1
    for ours, theirs in zip(entries, layouts, strict=True):
        for name in ("sector_rate", "geometric_mean_user_rate"):
            assert getattr(ours, name) == pytest.approx(theirs[name], rel=0.02)
            assert getattr(ours.uplink, name) == pytest.approx(theirs["uplink"][name], rel=0.02)


@pytest.mark.parametrize(
    ("rows", "columns", "pairs"), [(1, 1, 1), (4, 2, 2), (5, 3, 2), (12, 8, 1)]
)
def test_both_sums_of_rays_give_the_literal_one(rows, columns, pairs):
    rng = np.random.default_rng(rows)
    gains = rng.standard_normal((3, 2, 2, 74)).view(complex).astype(np.complex64)
    angles = rng.uniform(-1.5, 1.5, (3, 3, 37))
    second, half_row, half_column = np.exp(1j * angles).astype(np.complex64)
    waves = plane_waves.Waves(gains, second[:, : 37 * (pairs - 1)], half_row, half_column)
    row, column = np.indices((rows, columns)).reshape(2, -1, 1, 1)
    phase = (2 * row - rows + 1) * angles[1] + (2 * column - columns + 1) * angles[2]
    ports = np.concatenate([gains, gains * second[:, None, None]][:pairs], axis=1)
    expected = np.einsum("lupr,elr->lupe", ports, np.exp(1j * phase))
    plain = plane_waves.sum_waves(np, waves, rows, columns)
    np.testing.assert_allclose(plain, expected, atol=2e-5)
    np.testing.assert_allclose(ray_sums.sum_waves(waves, rows, columns), plain, atol=1e-6)


def test_a_users_first_pair_of_ports_has_the_ideal_links_channels():
    ideal, links = first_drop("system.link=ideal").links, first_drop().links
    size = np.linalg.norm(ideal.reshape(*ideal.shape[:3], -1), axis=3)[..., None, None, None]
    np.testing.assert_allclose(links[:, :, :, :2] / size, ideal / size, atol=1e-4)
    powers_db = 10 * np.log10((abs(links) ** 2).reshape(-1, 2, 32).sum(axis=2))
    assert abs(np.diff(powers_db).mean()) < 0.2
    assert np.diff(powers_db).std() > 1  # the second pair fades in its own way


def test_the_sounded_copy_decorrelates_with_distance_moved(monkeypatch):
    def correlation(*settings):
        drop = first_drop(*settings)
        serving = (abs(drop.links) ** 2).sum(axis=(0, 3, 4, 5)).argmax(axis=1)
        now = drop.links[0, np.arange(len(serving)), serving].reshape(len(serving), -1)
        old = drop.as_sounded(serving)[0].reshape(now.shape)
        norms = np.linalg.norm(now, axis=1) * np.linalg.norm(old, axis=1)
        return np.mean(abs((now * old.conj()).sum(axis=1)) / norms)

    with_offset = correlation("system.sounding_age_ms=0")
    monkeypatch.setattr("cdta_gpu.channel.moving_users.SUB_BAND_HZ", 0 * SUB_BAND_HZ)
    still, slow, fast = (correlation(f"system.speeds_kmh=[{x},{x}]") for x in (0, 3, 30))
    assert still == pytest.approx(1, abs=1e-5)
    assert 0.99 > max(slow, with_offset) > min(slow, with_offset) > fast
    older = correlation("system.speeds_kmh=[3,3]", "system.sounding_age_ms=75")
    assert older == pytest.approx(fast, abs=1e-4)


def test_the_sounded_copy_does_not_depend_on_the_designs_before():
    drop, serving = first_drop(), np.arange(42) % 21
    drop.as_sounded(np.where(np.arange(42) < 20, serving, 0))
    assert np.array_equal(drop.as_sounded(serving), first_drop().as_sounded(serving))


@pytest.mark.parametrize("ports", [1, 2, 3, 4])
def test_a_file_may_have_one_to_four_user_ports(ports):
    links = np.concatenate([links_that_suit(ROWS, 2, seed) for seed in (0, 1)], axis=3)
    simulation = simulate(GIVEN, ROWS, channels=links[:, :, :, :ports])
    assert simulation.layouts[0].gain_percent > 0 < simulation.layouts[0].uplink.sector_rate
    assert "noisy but not stale" in " ".join(simulation.notes)


def test_threads_workers_company_and_a_resume_change_nothing(found, tmp_path):
    alone = simulate(load_config(PRACTICAL, ["compute.threads=1"]), ROWS, tmp_path, report=False)
    assert alone.layouts[0] == found.layouts[0]
    assert simulate(PRACTICAL, [ROWS, MIXED], tmp_path, cluster="local", report=False) == found


def test_a_lighter_load_gives_each_user_more(found):
    loads = found.baseline.by_load
    assert [x.users_per_sector for x in loads] == pytest.approx([2, 2 / 3, 0.2])
    rates = [x.geometric_mean_user_rate for x in loads]
    assert found.baseline.geometric_mean_user_rate == rates[0] < rates[1] < rates[2]


def test_feed_loss_acts_in_both_directions_and_spares_single_elements():
    layouts = [BARS, fully_digital(np.ones((4, 2), bool))]
    before, after = (
        simulate(load_config(PRACTICAL, {"system.split_loss_db": x}), layouts).layouts
        for x in (0, 6)
    )
    assert after[0].sector_rate < before[0].sector_rate
    assert after[0].uplink.sector_rate < before[0].uplink.sector_rate
    assert after[1].sector_rate == before[1].sector_rate


def test_the_uplinks_edge_chooses_among_the_tilts_that_are_as_good():
    settings = {"array.rows": 8, "array.electrical_downtilt_deg": "auto", "tiles": ["I4"]}
    entry = simulate(load_config(PRACTICAL, settings | {"baseline": "none"})).layouts[0]
    tilts, _, typical, _, uplink_edge = np.transpose(entry.tilt_curve)
    is_tied = typical >= TIED_SHARE * typical.max()
    assert is_tied.sum() > 1
    assert entry.electrical_downtilt_deg == tilts[is_tied][uplink_edge[is_tied].argmax()]
    lowest, highest = entry.tied_tilts_deg
    assert is_tied[(lowest <= tilts) & (tilts <= highest)].all()
    assert not is_tied[(tilts == lowest - 1) | (tilts == highest + 1)].any()


def test_the_answer_is_in_megabits_and_an_unnamed_link_gets_one_line(found):
    rate_mbps = found.baseline.geometric_mean_user_rate * 20 * 0.75
    assert f"{rate_mbps:.3g} Mbit/s" in str(simulation_answer(found))
    unnamed, ideal = ({"drops": 1, "users_per_sector": 1} | x for x in ({}, {"link": "ideal"}))
    for system, lines in ((unnamed, 1), (ideal, 0)):
        notes = simulate(PRACTICAL | {"system": system}, BARS).notes
        assert sum("system.link" in note for note in notes) == lines


@pytest.mark.parametrize(
    "setting",
    [
        *("link=real", "user_ports=3", "user_ports=true", "sounding_age_ms=-1", "speeds_kmh=3"),
        *("speeds_kmh=[3,-1]", "user_power_dbm=.nan", "uplink_p0_dbm=92", "uplink_alpha=1.1"),
        *("base_noise_figure_db=-1", "data_share=0", "downlink_share=1", "split_loss_db=-0.1"),
    ],
)
def test_a_bad_value_is_refused_by_name(setting):
    with pytest.raises(InputError, match=f"system.{setting.partition('=')[0]}"):
        load_config(PRACTICAL, [f"system.{setting}"])


def test_the_link_needs_a_bandwidth():
    with pytest.raises(InputError, match=r"link\.bandwidth_hz"):
        cdta_gpu.run(PRACTICAL | {"link": {}})


def test_the_answer_explains_a_design_that_beats_fully_digital(found):
    def facts(factor):
        own = found.baseline
        uplink = replace(own.uplink, p5_user_rate=factor * own.uplink.p5_user_rate)
        digital = replace(own, layout=fully_digital(np.ones((4, 2), bool)), uplink=uplink)
        return dict(simulation_answer(replace(found, layouts=(own,), fully_digital=digital)).facts)

    assert "loses to the vertical bars at the uplink's cell edge" in facts(0.9)["Digital"]
    assert "Digital" not in facts(1.1)


def test_a_warning_names_a_design_that_wins_only_at_a_light_load(monkeypatch):
    def lead(_comparison, design, _other, row=0):
        return (4.0, (3.0, 5.0)) if (design.layout, row) == (MIXED, 3) else (-1.0, (-2.0, 0.0))

    monkeypatch.setattr(NetworkComparison, "lead", lead)
    notes = " ".join(simulate(PRACTICAL, [MIXED]).notes)
    assert "changes with the load. With 0.2 users a sector, a typical user gets 4.0 % more" in notes


def test_the_answer_claims_of_a_tilt_only_what_its_curve_shows(found):
    curve = ((5, 9, 0.995, 0.3, 0.2), (6, 9, 1.0, 0.3, 0.1), (7, 9, 0.9, 0.3, 0.1))

    def said(tilt_deg, tied):
        own = replace(
            found.baseline, electrical_downtilt_deg=tilt_deg, tied_tilts_deg=tied, tilt_curve=curve
        )
        answer = simulation_answer(replace(found, layouts=(own,), baseline=own))
        return dict(answer.facts).get("Tilt")

    assert said(5, (5, 6)).endswith("Of these, 5° is best at the uplink's cell edge.")
    assert said(6, (5, 6)) == "From 5° to 6°, a typical user is within 1 % of its best rate."
    assert said(6, (6, 6)).startswith("One degree away from 6°")
    assert said(7, (7, 7)) is None


def test_the_uplink_keeps_its_precision_when_users_send_far_too_much():
    settings = ["system.uplink_p0_dbm=-30", "system.user_power_dbm=40", "channel.isd_m=110"]
    config = load_config(PRACTICAL, [*settings, "link.max_stream_rate=30"])
    network, fast = (
        drawn_network(config, config.channel, config.link),
        open_engine(Compute("numpy")),
    )
    drop, sectors = network.reported[0].load(fast), network.sector_model
    sent = [sectors.transmitter(Design(BARS, 5))]
    rates, literal = (
        simulate_drop(drop, sent, sectors.link, engine, Extent.BOTH_DIRECTIONS)
        for engine in (fast, ReferenceEngine())
    )
    np.testing.assert_allclose(rates, literal, rtol=0, atol=1e-8)
