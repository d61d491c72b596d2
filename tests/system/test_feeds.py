"""Users' own feeds: read from every format, and used by every command."""

import json

import numpy as np
import pytest
import scipy.io

import cdta_gpu
from cdta_gpu import InputError, Layout, load_config
from cdta_gpu.assess.side_lobes import array_pattern
from cdta_gpu.results.export import export_design
from cdta_gpu.study.design import Design
from cdta_gpu.workflows.layout_sources import name_designs
from tests.small import answer
from tests.system.networks import SMALL, rays

CONFIG = {"array": {"columns": 2, "rows": 8}, "tiles": ["I4"], "link": {"coverage_dbm": None}}
TILT = "array.electrical_downtilt_deg"
ROW, COLUMN = np.divmod(np.arange(16), 2)
BARS = Layout(2, 8, tuple((1 + COLUMN + 2 * (ROW // 4)).tolist()))
TAPER = np.array([0.3, 1, 0.8, 0])[ROW % 4] * (1 + ROW // 4)
RIPPLE = np.radians([10, -30, 45, 0])[ROW % 4] * (1 + COLUMN)
LINKS = rays([6, 12])
URA = np.arange(16).reshape(8, 2)[::-1].T.ravel()


def slope(tilt_deg):
    return np.exp(2j * np.pi * 0.7 * ROW * np.sin(np.radians(tilt_deg)))


def write_table(path, **columns):
    columns = {"column": COLUMN, "row": ROW, "subarray": BARS.aggregation, **columns}
    rows = zip(*(np.broadcast_to(x, 16).tolist() for x in columns.values()), strict=True)
    path.write_text("\n".join([",".join(columns), *(",".join(map(str, x)) for x in rows)]))
    return path


def write_feed(path, weights, **more):
    amplitude, phase_deg = np.abs(weights), np.angle(weights, deg=True)
    if path.suffix == ".csv":
        return write_table(path, amplitude=amplitude, phase_deg=phase_deg, **more)
    if path.suffix == ".mat":
        labels = BARS.grid[::-1]
        scipy.io.savemat(
            path, {"labels": labels, "feed": (BARS.selection * weights)[:, URA]} | more
        )
    else:
        lists = {"amplitude": amplitude.tolist(), "phase_deg": phase_deg.tolist()}
        path.write_text(json.dumps({"aggregation": BARS.aggregation} | lists | more))
    return path


def folded(links, weights):
    """The channels on which plain bars act as these weights do."""
    norms = np.sqrt(BARS.selection @ np.abs(weights) ** 2 @ BARS.selection / 4)
    return links * (weights / norms).reshape(8, 2)


def design_in(path, config=CONFIG):
    return name_designs(load_config(config), path)[0][1]


@pytest.mark.parametrize("suffix", [".csv", ".json", ".mat"])
def test_a_feed_in_a_file_equals_the_same_weights_in_the_channels(suffix, tmp_path):
    weights = TAPER * np.exp(1j * RIPPLE) * slope(7)
    path, own = write_feed(tmp_path / f"feed{suffix}", weights), folded(LINKS, weights)
    found, expected, plain = (
        cdta_gpu.simulate(CONFIG, layout, channels=links).layouts[0]
        for layout, links in ((path, LINKS), (BARS, own), (BARS, LINKS))
    )
    assert found.user_rate_percentiles == pytest.approx(expected.user_rate_percentiles, abs=1e-6)
    assert found.sector_rate != pytest.approx(plain.sector_rate, rel=0.01)
    found, expected = (
        cdta_gpu.evaluate(CONFIG, layout, channels=links[:, :6:3, 0]).layouts[0]
        for layout, links in ((path, LINKS), (BARS, own))
    )
    assert found.mean_sum_rate == pytest.approx(expected.mean_sum_rate, abs=1e-6)
    assert found.min_power_dbm == pytest.approx(expected.min_power_dbm, abs=1e-6)


def test_every_spelling_of_the_weights_gives_one_design(tmp_path):
    weights = (TAPER + 0.1) * np.exp(1j * RIPPLE)
    decibels = {"Amplitude (dB)": 20 * np.log10(abs(weights)), "phase_rad": np.angle(weights)}
    paths = [
        write_feed(tmp_path / "a.csv", weights),
        write_feed(tmp_path / "b.mat", 3j * weights),
        write_table(tmp_path / "c.csv", **decibels),
        write_table(tmp_path / "d.csv", real=weights.real, imag=weights.imag),
        write_table(tmp_path / "e.csv", mag=abs(weights), **{"Phase (°)": np.degrees(RIPPLE)}),
        tmp_path / "f.mat",
    ]
    scipy.io.savemat(paths[-1], {"W": (BARS.selection * weights)[::-1, URA].T})
    designs = {design_in(path) for path in paths}
    assert len(designs) == 1
    assert designs != {design_in(write_feed(tmp_path / "g.csv", weights.conj()))}


def test_equal_weights_are_a_plain_feed_whatever_their_size_and_common_phase(tmp_path):
    weights = slope(9) * np.array([2, 1j, -0.5, 7])[np.array(BARS.aggregation) - 1]
    assert design_in(write_feed(tmp_path / "a.csv", weights)) == Design(BARS, 9)
    assert design_in(write_table(tmp_path / "b.csv", amplitude=0.5)) == Design(BARS)


@pytest.mark.parametrize(
    ("setting", "stated", "used", "note"),
    [
        (None, {}, 8, "keeps its own tilt of 8°"),
        (None, {"electrical_downtilt_deg": 7}, 7, "keeps its own tilt of 7°"),
        (8, {}, 8, None),
        (12, {}, 12, "replaces that with 12°"),
        (0, {}, 0, "replaces that with 0°"),
    ],
)
def test_the_configs_tilt_replaces_the_feeds_and_otherwise_that_stands(
    setting, stated, used, note, tmp_path
):
    path = write_feed(tmp_path / "a.csv", TAPER * slope(8), **stated)
    config = load_config(CONFIG, {} if setting is None else {TILT: setting})
    weights = TAPER * slope(8 if setting is None else setting)
    given = cdta_gpu.from_array(
        LINKS,
        "drop user base_station rx polarisation row_from_bottom column",
        2,
        8,
        electrical_downtilt_deg=0,
    )
    expected = cdta_gpu.simulate(CONFIG, BARS, channels=folded(LINKS, weights)).layouts[0]
    results = [
        command(config, path, channels=given) for command in (cdta_gpu.simulate, cdta_gpu.evaluate)
    ]
    assert results[0].layouts[0].sector_rate == pytest.approx(expected.sector_rate, abs=1e-6)
    for result in results:
        assert result.layouts[0].electrical_downtilt_deg == used
        assert result.baseline.electrical_downtilt_deg == (setting or 0)
        assert [note in x for x in result.notes if "The feed of" in x] == [True] * bool(note)


def test_an_automatic_tilt_moves_a_feed_and_keeps_its_shape(tmp_path):
    config = load_config(CONFIG, {TILT: "auto"})
    paths = [write_feed(tmp_path / f"{x}.csv", TAPER * slope(x)) for x in (-20, 30)]
    found = cdta_gpu.simulate(config, paths, channels=LINKS)
    assert len(found.distinct) == 2
    assert 6 <= found.layouts[0].electrical_downtilt_deg <= 14
    assert sum("as a remote tilt would" in note for note in found.notes) == 2


def test_phases_that_contradict_the_stated_tilt_get_a_warning(tmp_path):
    path = write_feed(tmp_path / "a.json", TAPER * slope(-8), electrical_downtilt_deg=8)
    notes = cdta_gpu.simulate(CONFIG, path, channels=LINKS).notes
    assert any(x.startswith("Warning") and "its phases make -8.0°" in x for x in notes)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".mat"])
def test_a_shaped_feed_is_exported_and_read_back(suffix, tmp_path):
    design = Design.with_weights(BARS, 6.0, TAPER * np.exp(1j * RIPPLE))
    export_design(tmp_path / f"a{suffix}", design, load_config(CONFIG).array, 3.5e9)
    assert design_in(tmp_path / f"a{suffix}") == design != Design(BARS, 6.0)


@pytest.mark.filterwarnings("ignore")
def test_a_feed_is_a_runs_baseline_in_the_search_the_network_and_the_export(tmp_path):
    only_one = write_feed(tmp_path / "off.csv", 1.0 * (ROW % 4 == 0))
    changes = {"array.rows": 8, "tiles": ["I4"], "baseline": {"file": only_one}}
    config = load_config(SMALL, changes)
    result = cdta_gpu.run(config, tmp_path / "run")
    assert result.best.layout == result.baseline.layout == BARS
    assert result.best.gain_percent > 5
    assert result.above_baseline == 1
    plain = cdta_gpu.simulate(load_config(config, {"baseline": "none"}), BARS).layouts[0]
    assert result.system.layouts[0].sector_rate == plain.sector_rate
    assert result.system.baseline.sector_rate != pytest.approx(plain.sector_rate, rel=0.01)
    assert "is the baseline itself" not in answer(result)
    alone = cdta_gpu.simulate(config, result.system.baseline)
    assert alone.distinct == [alone.baseline]
    assert alone.baseline.sector_rate == result.system.baseline.sector_rate
    cdta_gpu.export(result, tmp_path / "base.csv", baseline=True)
    assert design_in(tmp_path / "base.csv") == design_in(only_one).at_tilt(8)

    write_feed(only_one, TAPER)
    with pytest.raises(InputError, match=r"other settings \(baseline\)"):
        cdta_gpu.run(config, tmp_path / "run")


def test_the_far_field_has_the_feeds_weights():
    """Binomial weights on one column at half a wavelength leave no side lobe."""
    array = {"columns": 1, "rows": 5, "spacing_z_wavelengths": 0.5}
    pattern, column = array_pattern(load_config({"array": array})), Layout(1, 5, (1,) * 5)
    binomial = Design.with_weights(column, 0, np.array([1, 4, 6, 4, 1]))
    plain, shaped = (pattern.steer(x, 0, 0) for x in (Design(column, 0), binomial))
    assert shaped.gain_dbi - plain.gain_dbi == pytest.approx(10 * np.log10(16**2 / 70 / 5))
    assert plain.side_lobe_db > -20
    assert shaped.side_lobe_db is None or shaped.side_lobe_db < -100


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"amplitude": TAPER - 1}, "amplitude_db"),
        ({"amplitude": TAPER * (ROW < 4)}, "column 0, row 4.*would not radiate"),
        ({"amplitude": [1] * 15 + [""]}, "Line 17 has nothing for amplitude"),
        ({"phase_deg": ["nan"] * 16}, "'nan' for phase_deg"),
        ({"phase": RIPPLE}, "no unit"),
        ({"amplitude": 1, "amplitude_db": 0}, "Give amplitude and phase_deg"),
        ({"electrical_downtilt_deg": ROW}, "tilts from 0° to 7°"),
    ],
)
def test_weights_that_cannot_be_used_are_refused(columns, message, tmp_path):
    with pytest.raises(InputError, match=message):
        design_in(write_table(tmp_path / "a.csv", **columns))


@pytest.mark.parametrize("name", ["feed", "selection", "S"])
def test_overlapped_subarrays_are_refused(name, tmp_path):
    matrix = BARS.selection.astype(float)
    matrix[0, 8] = 1
    scipy.io.savemat(tmp_path / "a.mat", {name: matrix[:, URA]})
    with pytest.raises(InputError, match=r"column 0, row 4.*Overlapped sub-arrays.*create energy"):
        design_in(tmp_path / "a.mat")


def test_the_shared_case(shared_data):
    folder = shared_data / "networks/feed-weights-ignored"
    found = cdta_gpu.simulate(folder / "config.yaml", folder / "taper.csv").layouts[0]
    assert found.geometric_mean_user_rate == pytest.approx(1.66, abs=0.005)
