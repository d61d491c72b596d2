"""An export and untilted channels are all that it takes to get the run's sum rate back."""

import csv
import json

import numpy as np
import pytest
import scipy.io

import cdta_gpu
from cdta_gpu.results.export_choice import ExportRequest, export_result
from cdta_gpu.support.errors import InputError

ARRAY = {"columns": 3, "rows": 4}
MODEL = {"users": 5, "drops": 3, "frequency_hz": 6e9}
CONFIG = {
    "tiles": ["domino"],
    "channel": MODEL,
    "link": {"coverage_dbm": None},
    "validation": {"drops": 0},
    "compute": {"backend": "numpy", "threads": 1},
}


@pytest.fixture(scope="module")
def untilted():
    return cdta_gpu.load_channels({"array": ARRAY, "channel": MODEL}).channels


@pytest.fixture(
    scope="module",
    params=[(0, "all", False), (8, "all", False), ("auto", "greedy", False), ("auto", "all", True)],
    ids=str,
)
def result(request, untilted):
    tilt, streams, given = request.param
    config = CONFIG | {"array": ARRAY | {"electrical_downtilt_deg": tilt}}
    config["link"] = config["link"] | {"streams": streams}
    found = cdta_gpu.run(config, channels=untilted if given else None)
    assert bool(found.best.electrical_downtilt_deg) == bool(tilt)
    return found


def excitations(elements, weights):
    """(drop, beam, polarisation, row from the bottom, column), as the manual says."""
    found = np.zeros((*weights.shape[:3], 4, 3), complex)
    for x in ({name: float(value) for name, value in record.items()} for record in elements):
        feed = x["amplitude"] * np.exp(1j * np.radians(x["phase_deg"]))
        found[..., int(x["row"]), int(x["column"])] = weights[..., int(x["subarray"]) - 1] * feed
    return found


def from_csv(path, weights_path):
    table = np.loadtxt(weights_path, delimiter=",", skiprows=1)
    weights = (table[:, 4] + 1j * table[:, 5]).reshape(
        table[-1, :4].astype(int) + np.array([1, 1, 1, 0])
    )
    return excitations(csv.DictReader(path.read_text().splitlines()), weights)


def from_json(path, weights_path):
    stored = json.loads(weights_path.read_text())
    weights = np.array(stored["real"]) + 1j * np.array(stored["imag"])
    return excitations(json.loads(path.read_text())["elements"], weights)


def from_mat(path):
    stored = scipy.io.loadmat(path)
    turned = np.abs(stored["feed"]) * np.exp(1j * np.radians(stored["phase_deg"]))
    np.testing.assert_allclose(stored["feed"], turned)
    by_column = (stored["weights"] @ stored["feed"]).reshape(3, 10, 2, 3, 4)
    return by_column[..., ::-1].swapaxes(3, 4)


@pytest.mark.parametrize("read", [from_csv, from_json, from_mat])
def test_the_sum_rate_is_rebuilt(result, untilted, read, tmp_path):
    path = tmp_path / f"winner.{read.__name__.removeprefix('from_')}"
    beams = read(*export_result(result, path, ExportRequest(frequency_hz=6e9))[0]).reshape(
        3, 10, -1
    )
    served = beams.any(axis=2).sum(axis=1)
    assert (served < 10).any() == (result.config.link.streams == "greedy")
    received = abs(untilted.reshape(3, 10, -1) @ beams.mT) ** 2 * 10**4.3 / served[:, None, None]
    desired = received.diagonal(axis1=1, axis2=2)
    rates = np.log2(1 + desired / ((received * (1 - np.eye(10))).sum(axis=2) + 10**-9.2))
    # The model rounds its tilted channels to single precision.
    assert rates.sum(axis=1).mean() == pytest.approx(result.best.mean_sum_rate, rel=1e-4)
    (again,) = cdta_gpu.evaluate(CONFIG | {"array": ARRAY}, path).layouts
    assert again.layout == result.best.layout


def test_every_tiling_is_exported_at_the_tilt_of_its_figures(result, tmp_path):
    tilts_deg = {leader.index: leader.electrical_downtilt_deg for leader in result.leaders}
    assert len(tilts_deg) < result.evaluated
    for index in range(result.evaluated):
        export_result(result, tmp_path / "a.json", ExportRequest(index=index))
        content = json.loads((tmp_path / "a.json").read_text())
        tilt_deg = tilts_deg.get(index, result.search_tilt_deg)
        assert content["electrical_downtilt_deg"] == tilt_deg
        assert content["format_version"] == (2 if tilt_deg else 1)


def test_the_carrier_is_checked_as_the_setting_is(result, tmp_path):
    for frequency_hz in (28, 0, -3.5e9, 3.5e12, np.nan, np.inf):
        with pytest.raises(InputError, match="--frequency-hz cannot be"):
            export_result(result, tmp_path / "a.csv", ExportRequest(frequency_hz=frequency_hz))
    assert list(tmp_path.iterdir()) == []
