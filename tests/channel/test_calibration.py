"""The model against Sionna's, in both releases, by the set-up of calibration.json."""

import json
from pathlib import Path

import numpy as np
import pytest

from cdta_gpu.channel.generate import generate_channels
from cdta_gpu.channel.panel import Panel
from cdta_gpu.channel.scenario import Scenario

OUTDOOR = {"los": "los"}
INDOOR = {"indoor_share": 1, "wall_loss": "legacy"}
SCENARIOS = {
    "2D-UMa-O": OUTDOOR,
    "2D-UMa-I": INDOOR,
    "3D-UMa-O": OUTDOOR | {"heights": "floors"},
    "3D-UMa-I": INDOOR | {"heights": "floors"},
    "3D-UMi-O": OUTDOOR | {"heights": "floors", "model": "umi"},
    "3D-UMi-I": INDOOR | {"heights": "floors", "model": "umi"},
}
BLOCKED = {
    "3D-UMa-N": {"los": "nlos", "heights": "floors"},
    "3D-UMi-N": {"los": "nlos", "heights": "floors", "model": "umi"},
}
RELEASE_19 = json.loads(Path(__file__).with_name("sionna_release_19.json").read_text())
LIMIT = 4 * np.sqrt(2)


def neighbour_correlation(first, second):
    def total(values):
        return values.sum(axis=(2, 3, 4, 5))

    norms = np.sqrt(total(abs(first) ** 2) * total(abs(second) ** 2))
    return abs(total(first * second.conj())) / norms


def statistics(channels):
    h = channels.astype(complex)
    gains = (abs(h) ** 2).mean(axis=(4, 5))
    crossed, straight = gains[..., 0, 1] + gains[..., 1, 0], gains[..., 0, 0] + gains[..., 1, 1]
    ports = h.reshape(-1, 2, 192)
    weak, strong = np.linalg.eigvalsh(ports @ ports.conj().swapaxes(1, 2)).T
    baseline = h.reshape(-1, 16, 2, 2, 2, 6, 8).sum(axis=5).reshape(-1, 32, 32)
    powers_mw = 10**4.3 / 32 / (6 * (abs(np.linalg.inv(baseline)) ** 2).sum(axis=1))
    return {
        "link_gain_db": 10 * np.log10(gains.mean(axis=(2, 3))),
        "pol_ratio_db": 10 * np.log10(crossed / straight),
        "eig_ratio_db": 10 * np.log10(strong / weak),
        "corr_horizontal": neighbour_correlation(h[..., 1:], h[..., :-1]),
        "corr_vertical": neighbour_correlation(h[..., 1:, :], h[..., :-1, :]),
        "baseline_sum_rate": np.log2(1 + powers_mw / 10**-9.2).sum(axis=1),
    }


def misses(calibration, name, **changes):
    """How many standard errors each percentile of each statistic lies from Sionna's."""
    scenario = Scenario(**(SCENARIOS | BLOCKED)[name] | changes)
    channels = generate_channels(Panel(columns=8, rows=12), scenario)
    ours = statistics(channels.channels)
    return {
        statistic: (np.percentile(ours[statistic], calibration["percentile_levels"]) - centre)
        / errors
        for statistic, theirs in calibration["scenarios"][name].items()
        for centre, errors in [(theirs["percentiles"], theirs["bootstrap_se"])]
    }


def beyond_limit(found):
    assert len(found) == 6
    return {key: value for key, value in found.items() if not (abs(value) <= LIMIT).all()}


@pytest.fixture(scope="module")
def calibration(shared_data):
    return json.loads((shared_data / "sionna" / "calibration.json").read_text())


@pytest.mark.parametrize("name", SCENARIOS)
def test_statistics_agree_with_sionna(calibration, name):
    assert beyond_limit(misses(calibration, name)) == {}


@pytest.mark.parametrize("name", RELEASE_19["scenarios"])
def test_release_19_agrees_with_sionnas(name):
    assert beyond_limit(misses(RELEASE_19, name, release=19)) == {}


def test_the_comparison_tells_the_releases_apart():
    assert "corr_horizontal" in beyond_limit(misses(RELEASE_19, "2D-UMa-O", release=16))


def test_the_comparison_tells_another_wall_model_apart(calibration):
    assert abs(misses(calibration, "2D-UMa-I", wall_loss="low")["link_gain_db"]).min() > LIMIT
