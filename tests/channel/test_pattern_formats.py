import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdta_gpu.channel.patterns.far_field import PatternError
from cdta_gpu.channel.patterns.formats import parse_pattern, read_pattern
from cdta_gpu.support.errors import InputError
from tests.channel.pattern_files import WRITERS, patch, text_of, write

FIELD = patch((0, 0.6, 0.8), (1, 0.5j, 0.2), (0.1, 0, 0.2))
TEXTS = {kind: text_of(kind, FIELD, 30) for kind in WRITERS}
every_format = pytest.mark.parametrize("kind", WRITERS)


def assert_is_the_field(pattern, shape=(7, 12)):
    assert pattern.values.shape == (*shape, 2)
    expected = np.stack(FIELD(pattern.theta_rad[:, None], pattern.phi_rad), axis=-1)
    np.testing.assert_allclose(pattern.values, expected, atol=1e-6)


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read_pattern(path, 3.5e9, **options)
    assert str(path) in str(caught.value)
    assert len(str(caught.value).splitlines()) == 1
    return str(caught.value)


@every_format
@pytest.mark.parametrize(
    ("thetas", "phis"),
    [
        ((0, 180, 7), (0, 360, 13)),
        ((0, 180, 7), (0, 330, 12)),
        ((180, 0, 7), (-180, 180, 13)),
        ((-180, 180, 13), (0, 180, 7)),
        ((-180, 180, 13), (-90, 60, 6)),
        ((0, 360, 13), (0, 150, 6)),
    ],
)
def test_every_sweep_of_the_sphere_gives_the_same_grid(kind, thetas, phis):
    assert_is_the_field(parse_pattern(text_of(kind, FIELD, thetas=thetas, phis=phis), 3.5e9, kind))


@every_format
def test_the_carrier_picks_its_block(kind, tmp_path):
    path = write(tmp_path / f"p.{kind}", {3e9: patch(), 3.51e9: FIELD, 4e9: patch()}, 30)
    assert_is_the_field(read_pattern(path, 3.5e9))
    with pytest.raises(InputError, match=r"nearest is at 4e\+09 Hz. Set element.frequency_hz"):
        read_pattern(path, 3.9e9)


def decimal_commas(text):
    return text.replace(",", ";").replace(".", ",")


@every_format
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.upper().replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("-", "\u2212").encode("utf-16"),
        lambda text: ("# 45° façade\n" + text + "\n;;\n").encode("cp1252"),
        lambda text: re.sub("[ ,]", "\t", text).encode(),
        lambda text: re.sub("[ ,]", ", ", text).encode(),
        lambda text: decimal_commas(text).encode(),
        lambda text: re.sub(r"[^\s,/#>]+", r'"\g<0>"', text).encode(),
    ],
)
def test_files_as_people_save_them(kind, resave, tmp_path):
    path = tmp_path / f"p.{kind.upper()}"
    path.write_bytes(resave(TEXTS[kind]))
    assert_is_the_field(read_pattern(path, 3.5e9))


def test_headers_without_frequencies():
    assert_is_the_field(parse_pattern(re.sub("Freq.*\n", "", TEXTS["ffd"]), 28e9, "ffd"))
    older = TEXTS["ffs"].replace("3.0\n", "2.1\n", 1).replace("// #Frequencies\n1\n", "")
    assert_is_the_field(parse_pattern(older, 3.5e9, "ffs"))


def test_csv_in_any_order_with_a_title_and_units():
    rows = [line.split(",")[5::-1] for line in TEXTS["csv"].splitlines()]
    rows[0][-1] = "Theta [deg]"
    lines = [",".join([*row, "note"]) for row in [rows[0], [*"----", "deg", "deg"], *rows[:0:-1]]]
    assert_is_the_field(parse_pattern("\n".join(["Port 1, chamber", *lines]), 28e9, "csv"))


@every_format
def test_every_truncation_is_refused_unless_it_loses_nothing(kind):
    text, refused = TEXTS[kind], 0
    cuts = range(1, len(text), 23)
    for cut in cuts:
        try:
            assert_is_the_field(parse_pattern(text[:cut], 3.5e9, kind))
        except PatternError:
            refused += 1
    assert refused > 0.85 * len(cuts)


@every_format
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (pickle.dumps(np.zeros(9)), "not a text file"),
        (pickle.dumps([1.5], protocol=0), "read as"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"array: {columns: 8}\n", "read as"),
        (b"// nothing\n", "read as"),
    ],
)
def test_other_files_get_one_line(kind, content, message, tmp_path):
    path = tmp_path / f"p.{kind}"
    path.write_bytes(content)
    assert message in refusal(path)


@every_format
def test_a_file_is_read_only_in_its_own_format(kind, tmp_path):
    path = tmp_path / "p.txt"
    path.write_text(TEXTS[kind])
    assert "Set element.format" in refusal(path)
    assert_is_the_field(read_pattern(path, 3.5e9, kind))
    for other in WRITERS.keys() - {kind}:
        assert f"read as {other}" in refusal(path, file_format=other)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("ffd", TEXTS["ffd"][:2000], "ends before the end of its 91 samples"),
        ("ffd", TEXTS["ffd"] * 2, "goes on at line 96"),
        ("ffd", "0 180 1e12\n0 360 1e12\n1 0 0 0", "ends before"),
        ("ffd", "0 180 2.5\n0 360 13\n", "2.5 as a count on line 1"),
        ("ffd", TEXTS["ffd"].rsplit(" ", 1)[0] + " nan", "'nan' on line 95"),
        ("ffd", text_of("ffd", FIELD, 30, thetas=(0, 90, 4)), "whole sphere"),
        ("ffd", text_of("ffd", FIELD, 30, phis=(0, 90, 2)), "whole sphere"),
        ("ffd", text_of("ffd", patch(current=(0, 0, 0)), 30), "zero everywhere"),
        ("ffs", text_of("ffs", FIELD, 30, axes="0 0 1\n0 1 1"), "right angles"),
        ("csv", TEXTS["csv"].replace("im_e_phi", "other"), "no column im_e_phi"),
        ("csv", TEXTS["csv"].replace(".", ","), "use decimal points"),
        ("csv", TEXTS["csv"] + TEXTS["csv"].splitlines()[20], "direction twice"),
        ("csv", re.sub("\n60,90,.*", "", TEXTS["csv"]), "does not fill its grid"),
        ("csv", text_of("csv", FIELD, thetas=(0, np.pi, 7), phis=(0, 6.28, 13)), "in degrees"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_fault_is_named(kind, text, message, tmp_path):
    path = tmp_path / f"p.{kind}"
    path.write_text(text)
    assert message in refusal(path)


JUNK = st.sampled_from(
    ["", "0", "-1", "1e29", "1e999", "nan", '"', "\n", "Frequency", "0.5", "1,2"]
)
PLACE = st.integers(0, 50) | st.integers(0, 1300)


@every_format
@settings(max_examples=150)
@given(edits=st.lists(st.tuples(PLACE, JUNK | st.text(max_size=4)), min_size=1, max_size=4))
def test_an_edited_file_is_read_or_refused_in_one_line(kind, edits):
    pieces = re.split(r"([\s,]+)", TEXTS[kind])
    for place, junk in edits:
        pieces[place % len(pieces)] = junk
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            outcome = parse_pattern("".join(pieces), 3.5e9, kind)
    except PatternError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert len(outcome.splitlines()) == 1
    else:
        assert np.isfinite(outcome.values).all()
