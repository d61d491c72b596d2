"""Every command gives the same warnings and refusals, and reuses only what is still valid."""

import json

import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

import cdta_gpu
from cdta_gpu import AccuracyError, load_config
from cdta_gpu.cli.commands import app
from cdta_gpu.system.numba_engine import NumbaEngine
from tests.system.networks import BARS, ROWS, SMALL, links_that_suit, rays

CONFIG = {
    "array": {"columns": 2, "rows": 8},
    "tiles": ["I4"],
    "channel": {"file": "h.npz"},
    "link": {"coverage_dbm": None},
    "validation": {"stress": False},
}
LINKS = rays([4, 6, 9, 20]) * np.resize([1, 1, 2, 4], 12).repeat(3)[:12].reshape(-1, 1, 1, 1, 1, 1)
COMMANDS = {
    "inspect": [],
    "evaluate": ["--tiling", "bars.txt"],
    "simulate": [],
    "run": ["--out", "run", "--no-report"],
    "sweep": ["--out", "sweep", "--no-report", "--vary", "system.snr_gap_db=0,1"],
}


@pytest.fixture
def every_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(CONFIG))
    (tmp_path / "bars.txt").write_text("1 2\n" * 4 + "3 4\n" * 4)

    def invoke(links, *settings):
        np.savez("h.npz", channels=links)
        options = [f"--set={setting}" for setting in settings]
        return [
            CliRunner().invoke(app, [name, "config.yaml", *own, *options])
            for name, own in COMMANDS.items()
        ]

    return invoke


def warnings_in(text):
    """Each warning's first line."""
    return [line[:60] for line in text.splitlines() if line.startswith("Warning: ")]


UNCALIBRATED = LINKS * np.exp(2j * np.pi * np.random.default_rng(0).random((2, 8, 2)))
NORMALISED = LINKS / np.sqrt(np.mean(abs(LINKS) ** 2, axis=(3, 4, 5, 6), keepdims=True))


@pytest.mark.parametrize(
    ("links", "settings", "words"),
    [
        (LINKS, [], None),
        (LINKS.conj(), [], "Nearly all users seem to be above"),
        (UNCALIBRATED, [], "Neighbouring elements are far less alike"),
        (LINKS, ["array.electrical_downtilt_deg=12"], "array.electrical_downtilt_deg is 12°, but"),
        (LINKS, ["array.mechanical_downtilt_deg=5"], "array.mechanical_downtilt_deg is 5°, but"),
        (LINKS, ["link.noise_dbm=-20"], "A median SNR of"),
        (1e-6 * NORMALISED * 10 ** (np.arange(3) / 20)[:, None, None, None, None], [], "The links"),
    ],
    ids=["none", "conjugated", "uncalibrated", "tilt", "mechanical", "noise", "nearly normalised"],
)
def test_every_command_has_the_same_warning_beside_its_answer(
    every_command, links, settings, words
):
    results = every_command(links, *settings)
    assert [x.exit_code for x in results] == [0] * len(COMMANDS)
    (found,) = {tuple(warnings_in(x.stdout)) for x in results}
    assert [x.startswith(f"Warning: {words}") for x in found] == [True] * bool(words)
    for result in results[2:] if words else ():
        assert warnings_in(result.stdout.strip().split("\n\n")[0])


@pytest.mark.parametrize(
    ("links", "settings", "words"),
    [
        (NORMALISED, [], "The links are normalised"),
        (NORMALISED, ["channel.gain_offset_db=-100"], "The links are normalised"),
        (1e8 * LINKS, [], "no path loss"),
    ],
)
def test_every_command_refuses_the_same(every_command, links, settings, words):
    results = every_command(links, *settings)
    assert [(x.exit_code, words in x.stderr) for x in results] == [(2, True)] * len(COMMANDS)


def test_the_shared_cases(shared_data):
    def simulate(case, name="config"):
        return cdta_gpu.simulate(shared_data / f"networks/{case}/{name}.yaml")

    assert "channel.conjugate" in simulate("simulate-skips-warnings").notes[0]
    assert "channel.electrical_downtilt_deg" in simulate("tilt-not-applied").notes[0]
    with pytest.raises(cdta_gpu.InputError, match="links are normalised"):
        simulate("normalised-links")
    conjugated, tilted = (
        simulate(x, "right") for x in ("simulate-skips-warnings", "tilt-not-applied")
    )
    assert conjugated.baseline.geometric_mean_user_rate == pytest.approx(4.49, abs=0.005)
    assert tilted.baseline.geometric_mean_user_rate == pytest.approx(2.67, abs=0.005)
    assert tilted.layouts[-1].gain_percent == pytest.approx(-28, abs=0.5)


GIVEN = {"array": {"columns": 2, "rows": 4}, "tiles": ["domino"], "link": {"coverage_dbm": None}}


def test_drops_without_any_channel_are_left_out():
    links = links_that_suit(ROWS, drops=3)
    padded = np.insert(links, [0, 2], 0, axis=0)
    found, expected = (cdta_gpu.simulate(GIVEN, ROWS, channels=x) for x in (padded, links))
    assert found.layouts == expected.layouts
    assert "2 of the 5 drops have no channel, and are left out." in found.notes
    assert min(cdta_gpu.run(GIVEN, channels=padded).system.baseline.sector_rate_by_drop) > 0


def test_alike_drops_are_found_even_if_the_first_sector_is_silent():
    links = links_that_suit(ROWS, drops=5).repeat(4, axis=0)
    links[:, :, 0] = 0
    assert len(set(cdta_gpu.simulate(GIVEN, ROWS, channels=links).stretches)) == 5


def from_links(links, **options):
    axes = "drop user base_station rx polarisation row_from_bottom column"
    return cdta_gpu.from_array(links, axes, 2, 4, **options)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"array.spacing_z_wavelengths": 0.5}, {"electrical_downtilt_deg": 0}),
        (
            {"link.tx_power_dbm": 53, "link.noise_dbm": -82},
            {"interference_dbm": np.full((2, 9), -85.0)},
        ),
    ],
    ids=["spacing", "power and noise"],
)
def test_a_files_stored_drops_are_not_reused_after_a_change(change, options, tmp_path):
    channels = from_links(links_that_suit(ROWS, drops=2), **options)
    config = load_config(GIVEN, {"array.electrical_downtilt_deg": 20})
    first, changed, anew = (
        cdta_gpu.simulate(own, BARS, out, channels=channels, report=False).layouts[0].sector_rate
        for own, out in [
            (config, tmp_path),
            *((load_config(config, change), x) for x in (tmp_path, None)),
        ]
    )
    assert changed == anew != pytest.approx(first, rel=1e-3)


@pytest.mark.parametrize("command", ["run", "sweep"])
def test_a_finished_run_follows_a_change_of_the_interfering_links_alone(command, tmp_path):
    def rate(links, out):
        if command == "run":
            system = cdta_gpu.run(GIVEN, out, channels=links, report=False).system
        else:
            swept = cdta_gpu.sweep(
                GIVEN, out, vary=["search.top_k=2"], channels=links, report=False
            )
            system = swept.points[0].system
        return system.baseline.sector_rate

    links = links_that_suit(ROWS, drops=4)
    is_other = np.arange(9)[:, None] % 3 != np.arange(3)
    turned = links.copy()
    turned[:, is_other, ..., ::2, :] *= -1  # which leaves each link's power as it is
    first, changed = rate(links, tmp_path), rate(turned, tmp_path)
    assert changed == rate(turned, None) != pytest.approx(first, rel=1e-3)


def test_an_unchanged_run_is_not_simulated_again(tmp_path, monkeypatch):
    first = cdta_gpu.run(SMALL, tmp_path, report=False)
    monkeypatch.delattr("cdta_gpu.workflows.simulate.recommend")
    again = cdta_gpu.run(SMALL | {"title": "Another"}, tmp_path, report=False)
    assert again.system == first.system
    assert json.loads((tmp_path / "summary.json").read_text())["title"] == "Another"


@pytest.mark.parametrize("command", [cdta_gpu.simulate, cdta_gpu.run])
def test_a_second_engine_checks_one_drop_of_the_answer(command, monkeypatch):
    found = command(SMALL)
    assert 0 <= getattr(found, "system", found).checked_rate_error < 1e-9
    right = NumbaEngine.downlink_rates
    monkeypatch.setattr(NumbaEngine, "downlink_rates", lambda *given: 1.02 * right(*given))
    with pytest.raises(AccuracyError, match=r"second implementation.*differs by 2 %"):
        command(SMALL)
