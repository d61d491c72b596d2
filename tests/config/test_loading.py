import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdta_gpu import InputError, load_config
from cdta_gpu.config.loading import shipped_configs

CLEAN = """\
title: Test
array:
  columns: 8
  rows: 12
tiles:
  - P6
  - {shape: L6, orientations: vertical}
  - {cells: ["###", ".#."]}
channel:
  model: umi
  drops: 1000
  frequency_hz: 3500000000
link:
  noise_dbm: -92.5  # für 20 MHz
search:
  force: true
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("configs") / "config.yaml"

    def load(content, *overrides):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, overrides)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp437"])
def test_encodings_and_line_ends(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n").encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("3500000000", "3.5e9"),
        ("3500000000", "35E8"),
        ("3500000000", "3_500_000_000"),
        ("3500000000", "3,500,000,000"),
        ("1000", "1e3"),
        ("1000", "1000.0"),
        ("rows: 12", "rows: 012"),
        ("rows: 12", "rows: '12'"),
        ("rows: 12", "Rows:\t12"),
        ("rows: 12", "rows:\u00a012"),
        ("-92.5", "\u221292.5"),
        ("-92.5", '"-92.5"'),
        ("-92.5", "-92,5"),
        ("umi", "UMi"),
        ("vertical", "Vertical"),
        ("noise_dbm", "Noise-dBm"),
        ("true", "Yes"),
        ('"###"', "“###”"),
        ('{cells: ["###", ".#."]}', "cells: |\n      ###\n      .#."),
        ("model: umi", "<<: {model: umi, drops: 5}"),
    ],
)
def test_spellings(load, clean, typed):
    assert load(CLEAN.replace(clean, typed)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("noise_dbm", "noise_dmb", r"line 14: link.noise_dmb: unknown.*mean 'noise_dbm'"),
        ("noise_dbm", "noise", "did you mean 'noise_dbm'"),
        ("link", "lnk", "line 13: lnk: unknown.*'link'"),
        ("  rows: 12", "  rows: 12\n  Rows: 6", "line 5: 'rows' is already set on line 4"),
        ("  rows", "\trows", "line 4: it is indented with a tab"),
        ("1000", "1,000", "line 11.*ambiguous; write 1000 or 1"),
        ("1000", "1.000", "line 11.*ambiguous"),
        ("-92.5", "-92,500", "line 14.*ambiguous"),
        ("link:\n  noise_dbm: -92.5", "link: {noise_dbm: -92,5}", "line 13.*decimal point"),
        ("-92.5", "-92 dBm", "line 14.*not a number"),
        ("-92.5", ".nan", "line 14.*not a number"),
        ("12", "12.5", "line 4.*whole number"),
        ("12", "0", "line 4: array.rows: should be greater"),
        ("  rows: 12\n", "", "array.rows: this setting is missing"),
        ("P6", "P7", r"line 6: tiles\[0\]: There is no shape named 'P7'"),
        ('"###", ".#."', '"#.#"', "line 8.*not connected"),
        ("vertical", "upright", "line 7.*'all', 'vertical'"),
        ("3500000000", "3.5", "line 9.*give it in Hz"),
        (
            "model: umi",
            "file: h.npz",
            "line 11: channel.drops: this setting does not go with a file",
        ),
        ("-92.5", "-92.5\n  bandwidth_hz: 2e7", "either noise_dbm, or bandwidth_hz"),
        ("force: true", "budget: 5", "need method: local"),
        ("title: Test", "title: [", "not valid YAML"),
        ("title: Test", "title: &a [*a]", "without end"),
        ("Test", "!!python/object/apply:os.getcwd []", "title: should be text"),
    ],
)
def test_mistakes_get_one_line_with_their_place(load, clean, typed, message):
    with pytest.raises(InputError, match=message) as error:
        load(CLEAN.replace(clean, typed))
    assert "\n" not in str(error.value)


@settings(max_examples=400)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.text("-:#[]{},&*!|>'\"\n\t 0e.~x?%é\x00", max_size=5),
)
def test_no_edit_gives_a_traceback(load, place, cut, text):
    with contextlib.suppress(InputError):
        assert load(CLEAN[:place] + text + CLEAN[place + cut :]).array.columns >= 1


KEYS = [
    "array",
    "array.mask",
    "array.element",
    "tiles",
    "tiles.0",
    "tiles.0.cells",
    "tiles.9",
    "baseline",
]
KEYS += [
    "channel",
    "channel.file",
    "channel.model",
    "link",
    "link.outage",
    "scenarios",
    "scenarios.0",
    "x.y",
    "0",
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.just("2d-uma-indoor"),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["file", "name", "link", "channel", "cells", "shape", "rows"]),
            inner,
            max_size=2,
        )
    ),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(KEYS), VALUES)
def test_no_override_gives_a_traceback(key, value):
    with contextlib.suppress(InputError):
        assert load_config("2d-uma-outdoor", {key: value}).array.columns >= 1


@pytest.mark.parametrize("title", ["The “big” one", "007", "no", "1,000"])
def test_a_title_stays_text(load, title):
    for typed in (title, f'"{title}"'):
        assert load(CLEAN.replace("Test", typed)).title == title


def test_overrides(load):
    config = load(
        CLEAN, "link.noise_dbm=-80", "tiles.0.orientations=fixed", "channel.model=uma", "title=a: b"
    )
    assert config.link.noise_dbm == -80
    assert config.tiles[0].orientations == "fixed"
    assert (config.channel.isd_m, config.title) == (500, "a: b")
    assert load_config(load(CLEAN), {"channel.model": "uma"}).channel.isd_m == 500


def test_paths_follow_the_config_or_the_shell(tmp_path, monkeypatch):
    (tmp_path / "configs").mkdir()
    (tmp_path / "configs/c.yaml").write_text(
        "array: {columns: 2, rows: 2}\nchannel: {file: data\\h.npz}"
    )
    (tmp_path / "mine.npz").touch()
    monkeypatch.chdir(tmp_path)
    assert load_config("configs/c.yaml").channel.file == tmp_path / "configs/data/h.npz"
    for config in ("configs/c.yaml", "2d-uma-outdoor"):
        assert load_config(config, ["channel.file=mine.npz"]).channel.file == tmp_path / "mine.npz"


def test_noise_from_bandwidth_and_noise_figure(load):
    config = load(CLEAN.replace("noise_dbm: -92.5", "bandwidth_hz: 20e6\n  noise_figure_db: 9"))
    assert config.link.noise_power_dbm == pytest.approx(-174 + 10 * math.log10(20e6) + 9)


def test_a_mask_gives_the_size_with_its_top_row_first():
    array = load_config({"array": {"mask": ["##.", "###"]}}).array
    assert array.places.tolist() == [[True, True, True], [True, True, False]]


def test_scenarios_inherit_the_link():
    own = {"name": "b", "channel": {}, "link": {"bandwidth_hz": 1e6, "noise_figure_db": 4}}
    config = {"array": {"columns": 2, "rows": 2}, "link": {"tx_power_dbm": 30, "noise_dbm": -80}}
    a, b, c = load_config(
        config | {"scenarios": [{"name": "a", "channel": {}}, own, "3d-umi-indoor"]}
    ).scenarios
    assert [(x.link.tx_power_dbm, x.link.noise_power_dbm) for x in (a, b, c)] == [
        (30, -80),
        (30, -110),
        (43, -92),
    ]
    assert (c.name, c.channel.drops) == ("3d-umi-indoor", 150)


@pytest.mark.parametrize("name", shipped_configs())
def test_shipped_configs_load_and_survive_being_stored(name):
    config = load_config(name)
    assert load_config(config.model_dump(mode="json")).model_dump() == config.model_dump()
    assert load_config(config, {"title": config.title}).model_dump() == config.model_dump()


def test_an_unknown_name_suggests_a_shipped_one():
    with pytest.raises(InputError, match="Did you mean 2d-uma-outdoor"):
        load_config("2d-uma-outdor")


@pytest.mark.parametrize(
    "text",
    [
        "array:\n  mask:\n    - ####\n    - ####\n",
        "array:\n  mask:\n    - .##.\n    - #..#\n",
        "array:\n  mask:\n    ####\n    ####\n",
        "array: {mask: [####, ####]}\n",
        "array: {columns: 4, rows: 4}\ntiles:\n  - cells:\n    - ##  # a domino\n",
    ],
)
def test_a_drawing_without_quotes_gets_the_hint(text, tmp_path):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(InputError, match="a drawing needs quotes"):
        load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    "text",
    ["tiles: [" + "1," * 4_000_000 + "]", "tiles:\n" + "- a\n" * 40_000],
    ids=["MB", "items"],
)
def test_an_oversized_config_is_refused_unparsed(text, tmp_path, monkeypatch):
    (tmp_path / "c.yaml").write_text(text)
    monkeypatch.delattr("yaml.compose")
    with pytest.raises(InputError, match=r"limit.*the right file"):
        load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["link.streams=greedy", "search.objective=p5_user_rate"], "unserved at rate zero"),
        (["link.precoder=truncated"], "needs a cutoff"),
        (["link.cutoff=0.1"], "only precoder truncated"),
        (["array.electrical_downtilt_deg=91"], "auto, or degrees from -90 to 90"),
    ],
)
def test_a_link_without_meaning_is_refused_with_the_reason(settings, message):
    with pytest.raises(InputError, match=message):
        load_config("2d-uma-outdoor", settings)


def test_an_override_may_name_a_file_that_is_not_unicode():
    assert (
        load_config("2d-uma-outdoor", ["channel.file=caf\udce9.npz"]).channel.file.stem
        == "caf\udce9"
    )


@pytest.mark.parametrize("value", [0, -3, [2], 1.5])
def test_an_error_names_the_setting_and_not_one_of_its_types(value):
    with pytest.raises(InputError, match=r" validation\.stretch: should be .*, or 'auto', not"):
        load_config({"array": {"columns": 2, "rows": 2}, "validation": {"stretch": value}})
