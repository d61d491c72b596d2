"""The best tilt of the whole range, for every design, and what it costs the weakest users."""

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import load_config
from cdta_gpu.backends.compute import Compute
from cdta_gpu.channel.files import reach
from cdta_gpu.channel.panel import Panel
from cdta_gpu.study.design import Design
from cdta_gpu.system.drop import DropChannels
from cdta_gpu.system.engines import open_engine
from cdta_gpu.system.link_gains import serving_gains
from cdta_gpu.tiling.layout import Layout
from tests.system.networks import MIXED, links_that_suit, rays

ARRAY = {"columns": 2, "rows": 8}
AUTO = {"array": ARRAY | {"electrical_downtilt_deg": "auto"}, "baseline": "1x8"}
COLUMNS = Layout(2, 8, (1, 2) * 8)
HALVES = Layout(2, 8, (1, 2) * 4 + (3, 4) * 4)


def untilted(links):
    axes = "drop user base_station rx polarisation row_from_bottom column"
    return cdta_gpu.from_array(links, axes, 2, 8, electrical_downtilt_deg=0)


def at(tilt_deg):
    return load_config(AUTO, {"array.electrical_downtilt_deg": tilt_deg})


@pytest.mark.parametrize("far_deg", [33, -22])
def test_each_design_gets_its_highest_peak(far_deg):
    """A quarter of the users make a lower peak where the usual tilts are."""
    links = rays([far_deg, far_deg, far_deg, 8], drops=1)
    found = cdta_gpu.simulate(AUTO, HALVES, channels=untilted(links))
    fixed = [cdta_gpu.simulate(at(x), HALVES, channels=untilted(links)) for x in range(-30, 46)]
    for place, entry in enumerate(found.distinct):
        rates = [x.distinct[place].geometric_mean_user_rate for x in fixed]
        assert entry.geometric_mean_user_rate == pytest.approx(max(rates), rel=0.005)
    assert found.baseline.electrical_downtilt_deg not in range(-3, 19)


def test_a_designs_tilt_does_not_depend_on_the_baseline():
    links = untilted(rays([30, 30, 8]))
    tilts = {
        cdta_gpu.simulate(AUTO | {"baseline": x}, HALVES, channels=links).layouts[0].tilt_curve
        for x in ("1x8", "2x1")
    }
    assert len(tilts) == 1


@pytest.mark.parametrize("work", [0, 10**12], ids=["climbing", "scanning"])
def test_the_search_also_finds_a_peak_beyond_the_usual_tilts(work, monkeypatch):
    monkeypatch.setattr("cdta_gpu.assess.tilt._SCAN_WORK", work)
    channels = rays([40], drops=40)[:, :1, 0] + 0.5 * rays([8], drops=40, seed=1)[:, :1, 0]
    config = AUTO | {"tiles": ["I8"], "link": {"coverage_dbm": None}}
    found = cdta_gpu.run(config, channels=channels)
    assert found.search_tilt_deg == pytest.approx(40, abs=1)
    given = cdta_gpu.evaluate(config, HALVES, channels=channels).layouts[0]
    assert given.electrical_downtilt_deg == pytest.approx(40, abs=3)


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_link_gains_over_the_tilt_are_those_of_the_feed_matrix(backend, monkeypatch):
    monkeypatch.setattr("cdta_gpu.system.link_gains._ENTRIES_AT_ONCE", 800)
    panel = Panel(columns=2, rows=4, electrical_downtilt_deg=5)
    links = links_that_suit(MIXED, drops=2).reshape(2, 9, 3, 2, 2, 8)
    links[:, 4] = 0
    design = Design.with_weights(MIXED, 3, np.exp(np.arange(8) * (0.2 + 1j)))
    found = serving_gains(
        open_engine(Compute(backend)), DropChannels(links), design, panel, [-7, 20]
    )
    for gains, tilt_deg in zip(found, [-7, 20], strict=True):
        ports = links @ design.at_tilt(tilt_deg).feed_matrix(panel).T
        expected = np.mean(abs(ports) ** 2, axis=(0, 3, 4, 5)).max(axis=1)
        np.testing.assert_allclose(gains, np.where(expected > 0, expected, np.nan), rtol=1e-10)


def test_a_tilt_that_costs_the_weakest_users_over_3_db_gets_a_warning():
    def warnings(links):
        found = cdta_gpu.simulate(AUTO, COLUMNS, channels=untilted(links))
        return [note for note in found.notes if "weakest 5 %" in note]

    assert warnings(rays([25])) == []
    links = 10 * rays([25] * 7 + [10], users=24)  # so that the weak users are still in reach
    links[:, 21:] *= 0.03
    (note,) = warnings(links)
    assert note.startswith("Warning: The tilt of 2")
    assert "their best tilt of 1" in note


@pytest.mark.parametrize(
    ("least_snr_db", "tilt_deg", "rate"), [(-np.inf, 24, 2.11), (reach.LEAST_SNR_DB, 25, 3.66)]
)
def test_the_shared_case(shared_data, monkeypatch, least_snr_db, tilt_deg, rate):
    """The figures that come with the file count its eight users who are out of reach."""
    monkeypatch.setattr(reach, "LEAST_SNR_DB", least_snr_db)
    found = cdta_gpu.simulate(shared_data / "networks/tilt-local-optimum/config.yaml").baseline
    assert found.electrical_downtilt_deg == tilt_deg
    assert found.geometric_mean_user_rate == pytest.approx(rate, abs=0.005)
