"""Any design of a simulation's folder is exported, and so are the excitations of its beams."""

import json
import re

import numpy as np
import pytest

import cdta_gpu
from cdta_gpu import InputError
from cdta_gpu.assess.array_pattern import grid_place
from cdta_gpu.assess.side_lobes import array_pattern
from cdta_gpu.results.recorded_designs import design_of
from cdta_gpu.results.system_records import chosen_entry
from tests.small import cdta
from tests.system.networks import MIXED, ROWS, SMALL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulation")
    return folder, cdta_gpu.simulate(SMALL, [ROWS, MIXED], folder, report=False)


def test_any_design_of_a_simulation_is_exported(simulated, tmp_path):
    folder, simulation = simulated
    cases = [
        ({}, chosen_entry(simulation)),
        ({"baseline": True}, simulation.baseline),
        ({"rank": 1}, simulation.layouts[0]),
        ({"name": "layout 2"}, simulation.layouts[1]),
    ]
    for options, entry in cases:
        (path,) = cdta_gpu.export(folder, tmp_path / "a.json", **options)
        content = json.loads(path.read_text())
        assert (tuple(content["aggregation"]), content["electrical_downtilt_deg"]) == (
            entry.aggregation,
            8,
        )


def test_a_runs_simulated_design_is_exported_by_name(tmp_path):
    result = cdta_gpu.run(SMALL)
    (path,) = cdta_gpu.export(result, tmp_path / "a.json", name="fully digital")
    assert json.loads(path.read_text())["subarrays"] == 8


def test_hfss_and_cst_get_the_beam_whose_gain_the_report_gives(simulated, tmp_path):
    folder, simulation = simulated
    beam = ["--rank", 2, "--beam", "-30,-10"]
    cdta("export", folder, "--out", tmp_path / "a.csv", *beam, "--port-name", "P{row}_{column:02}")
    cdta("export", folder, "--out", tmp_path / "a.bas", *beam)
    header, *rows = (line.split(",") for line in (tmp_path / "a.csv").read_text().splitlines())
    assert header == ["Source", "Magnitude", "Phase"]
    assert [row[0] for row in rows[:3]] == ["P1_01:1", "P1_02:1", "P2_01:1"]
    power_w, phase_deg = np.array(
        [[x.removesuffix("W"), y.removesuffix("deg")] for _, x, y in rows], float
    ).T
    assert power_w.sum() == pytest.approx(1)
    macro = re.findall(r'"port", (\d+), 1, (.*), (.*)', (tmp_path / "a.bas").read_text())
    expected = [np.arange(1, 9), np.sqrt(2 * power_w), phase_deg]
    np.testing.assert_allclose(np.array(macro, float).T, expected, atol=1e-6)

    pattern = array_pattern(cdta_gpu.load_config(SMALL))
    excitations = np.sqrt(power_w) * np.exp(1j * np.radians(phase_deg))
    gain = (abs(excitations @ pattern.fields(*grid_place(-30, -10))) ** 2).sum()
    steered = pattern.steer(design_of(simulation.layouts[1], pattern.panel), -30, -10)
    assert 10 * np.log10(gain) == pytest.approx(steered.gain_dbi, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.csv", {"name": "nothing"}, "`bars`, `layout 1` and `layout 2`"),
        ("a.csv", {"rank": 3}, "from 1 to 2"),
        ("a.csv", {"index": 0}, "--name"),
        ("a.csv", {"rank": 1, "name": "bars"}, "only one"),
        ("a.mat", {"beam_deg": (0, 0)}, ".bas for CST"),
        ("a.csv", {"beam_deg": (0, 100)}, "from -90"),
        ("a.csv", {"beam_deg": (np.nan, 0)}, "from -90"),
        ("a.csv", {"port_name": "P{element}"}, "Add --beam"),
        ("a.csv", {"beam_deg": (0, 0), "port_name": "P{row}"}, "a name of its own"),
        ("a.csv", {"beam_deg": (0, 0), "port_name": "={element}"}, "a name of its own"),
        ("a.bas", {"beam_deg": (0, 0), "port_name": "P{element}"}, "numbers its ports"),
    ],
)
def test_a_bad_request_writes_nothing(simulated, tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        cdta_gpu.export(simulated[0], tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_result_itself_is_not_overwritten(simulated):
    with pytest.raises(InputError, match="part of the run"):
        cdta_gpu.export(simulated[0], simulated[0] / "simulation.json")
