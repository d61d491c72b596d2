"""Every setting that a user writes changes the figure that decides, or a note names it."""

import pytest

import cdta_gpu
from cdta_gpu import load_config
from cdta_gpu.channel.files.settings import ChannelFile
from cdta_gpu.config.loading import shipped_configs
from cdta_gpu.config.written import setting_names
from cdta_gpu.report.sweep_answer import stored_answer
from cdta_gpu.study.checked_channels import check_channels
from cdta_gpu.study.unused_settings import RULES, unused_settings
from tests.system.networks import BARS, SMALL, links_that_suit

BASE = {
    "array": {"columns": 2, "rows": 4, "electrical_downtilt_deg": 8},
    "system": {"drops": 1, "users_per_sector": 2},
    "channel": {"indoor_share": 0.5, "wall_loss": "mixed", "placement": "uniform"},
}
OTHER_VALUES = {
    "array.spacing_y_wavelengths": 0.6,
    "array.spacing_z_wavelengths": 0.5,
    "array.polarisations": 1,
    "array.mechanical_downtilt_deg": 4,
    "array.electrical_downtilt_deg": 3,
    "array.element": {
        "gain_dbi": 5,
        "azimuth_width_deg": 90,
        "elevation_width_deg": 50,
        "front_to_back_db": 25,
    },
    "channel.model": "umi",
    "channel.release": 19,
    "channel.sites": 19,
    "channel.users": 2,
    "channel.drops": 7,
    "channel.seed": 1,
    "channel.frequency_hz": 2e9,
    "channel.isd_m": 300,
    "channel.bs_height_m": 30,
    "channel.min_distance_m": 120,
    "channel.placement": "paper",
    "channel.heights": "floors",
    "channel.los": "nlos",
    "channel.indoor_share": 0.9,
    "channel.wall_loss": "high",
    "channel.high_loss_share": 0.9,
    "channel.user_polarisations": 1,
    "link.tx_power_dbm": 30,
    "link.noise_dbm": -80,
    "link.bandwidth_hz": 1e8,
    "link.noise_figure_db": 20,
    "link.coverage_dbm": -100,
    "link.outage": 0.1,
    "link.precoder": "zf",
    "link.cutoff": 0.1,
    "link.streams": "greedy",
    "link.max_stream_rate": 2,
    "link.csi_error_db": -5,
    "search.method": "guided",
    "search.objective": "p5_user_rate",
    "search.combine": "worst",
    "search.top_k": 2,
    "search.keep": "leaders",
    "search.budget": 10,
    "search.time_limit_s": 10,
    "search.seed": 1,
    "search.max_hours": 1,
    "search.force": True,
    "search.count_memory_mb": 10,
    "search.range_size": 10,
    "compute.backend": "cupy",
    "compute.precision": "mixed",
    "validation.drops": 5,
    "validation.holdout": 0.5,
    "validation.seed": 1,
    "validation.stretch": 2,
    "validation.stress": False,
    "validation.stress_drops": 3,
    "system.drops": 2,
    "system.sites": 19,
    "system.users_per_sector": 3,
    "system.max_layers": 1,
    "system.snr_gap_db": 5,
    "system.link": "practical",
    "system.user_ports": 2,
    "system.sounding_age_ms": 20,
    "system.speeds_kmh": [10, 100],
    "system.user_power_dbm": 0,
    "system.uplink_p0_dbm": -110,
    "system.uplink_alpha": 0.6,
    "system.base_noise_figure_db": 15,
    "system.data_share": 0.8,
    "system.downlink_share": 0.5,
    "system.split_loss_db": 1,
    "emission.mask": [[0, 90, 15]],
    "emission.beams": [[0, 10]],
    "design.max_taper_db": 3,
    "sweep": {"subarrays": [2, 4]},
    "tiles": ["L4"],
    "subarrays": 2,
}
BAND = {"link.noise_figure_db": 9, "link.bandwidth_hz": 2e7}
COMPANIONS = {
    "system.link": BAND,
    "emission.mask": BAND,
    "emission.beams": BAND | {"emission.mask": [[0, 90, 15]]},
    "link.bandwidth_hz": BAND,
    "link.noise_figure_db": BAND,
    "link.cutoff": {"link.precoder": "truncated", "link.cutoff": 0.2},
    "channel.high_loss_share": {"channel.wall_loss": "mixed"},
    "search.budget": {"search.method": "local"},
    "search.time_limit_s": {"search.method": "local"},
}
"""What a setting needs beside it. The comparison has these too."""

TESTED_ELSEWHERE = {
    *("title", "baseline", "scenarios", "compute.device", "compute.threads"),
    *("array.columns", "array.rows", "array.aperture", "array.mask", "array.downtilt_range_deg"),
    *("array.scan", "search.max_side_lobe_db"),
    *(f"channel.{key}" for key in ChannelFile.model_fields),
}
"""They name or choose what is compared, set a limit, or say how to read a file or share work."""


def test_no_setting_is_forgotten():
    assert sorted(RULES) == sorted(setting_names()) == sorted([*OTHER_VALUES, *TESTED_ELSEWHERE])


def figure_and_notes(command, base, settings, **options):
    found = command(load_config(base | {"baseline": "none"}, settings), BARS, **options)
    (entry,) = found.layouts
    return (entry.sector_rate, found.airtime_mhz), " ".join(found.notes)


@pytest.mark.parametrize("name", OTHER_VALUES)
@pytest.mark.parametrize("source", ["model", "memory", "practical"])
def test_in_a_simulation_a_setting_takes_effect_or_is_named(name, source):
    base, options = BASE, {}
    if source == "memory":
        base = {"array": {"columns": 2, "rows": 4}, "system": {"drops": 1}}
        options = {"channels": links_that_suit(BARS, drops=3)}
    companions = COMPANIONS.get(name, {})
    if source == "practical":
        if name in ("system.link", "link.noise_dbm"):  # this link is on, and has a noise figure
            return
        companions = companions | BAND | {"system.link": "practical"}
    before, _ = figure_and_notes(cdta_gpu.simulate, base, companions, **options)
    settings = companions | {name: OTHER_VALUES[name]}
    after, notes = figure_and_notes(cdta_gpu.simulate, base, settings, **options)
    if (name, source) == ("validation.stretch", "memory"):
        assert after == before  # it changes the interval alone, which has its own tests
    elif name in ("system.drops", "system.link"):
        assert after != before
    elif name == "channel.placement":
        assert name in notes
    else:
        assert (after != before) != (name in notes)


def test_a_run_names_what_its_deciding_figure_does_not_use():
    def notes(*settings):
        return " ".join(cdta_gpu.run(load_config(SMALL, settings)).summary["notes"])

    assert "link.csi_error_db" in notes("link.csi_error_db=-5")
    lone = notes("link.csi_error_db=-5", "channel.sites=1")
    assert "link.csi_error_db" not in lone
    assert "No network is simulated, so system.drops and system.users_per_sector have no" in lone
    assert "system.drops" in " ".join(cdta_gpu.evaluate(SMALL, BARS).notes)


def test_a_finished_run_drops_the_note_with_the_setting(tmp_path):
    config = load_config(SMALL, ["channel.sites=1"])
    cdta_gpu.run(load_config(config, ["system.max_layers=3"]), tmp_path, report=False)
    assert "max_layers" not in " ".join(cdta_gpu.run(config, tmp_path).summary["notes"])


@pytest.mark.parametrize("name", shipped_configs())
def test_a_shipped_config_names_only_what_the_user_changed(name):
    def unused(*settings):
        config = load_config(name, settings)
        return list(unused_settings(config, check_channels(config), "simulate", simulates=True))

    assert unused() == []
    assert unused("search.top_k=77") == ["search.top_k"]


def test_a_stored_config_names_only_what_differs_from_the_defaults():
    notes = " ".join(cdta_gpu.simulate(cdta_gpu.run(SMALL).config).notes)
    assert ("search.top_k" in notes, "search.keep" in notes) == (True, False)


def test_the_search_decides_a_sweep_over_what_the_simulation_does_not_use():
    config = load_config(SMALL, {"validation.drops": 40, "link.precoder": "rzf"})
    swept = cdta_gpu.sweep(config, vary={"link.csi_error_db": [-30, 0]}, report=False)
    told = stored_answer(cdta_gpu.load_sweep(swept.folder))
    good, bad = (point.found.mean_sum_rate for point in swept.points)
    assert f"the mean sum rate changes by {100 * (bad / good - 1):+.1f} %" in told.reason
    assert "So the search's figures, in one sector alone, decide this sweep." in str(told)
