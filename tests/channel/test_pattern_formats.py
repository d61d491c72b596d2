import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdta_gpu.channel.patterns.far_field import PatternError
from cdta_gpu.channel.patterns.formats import parse_patterns, read_patterns
from cdta_gpu.support.errors import InputError
from tests.channel.pattern_files import (
    ALL_WRITERS,
    VOLTS,
    WRITERS,
    circular,
    db,
    lines,
    ludwig3,
    patch,
    polar,
    samples,
    text_of,
    write,
)

FIELD = patch((0, 0.6, 0.8), (1, 0.5j, 0.2), (0.1, 0, 0.2))
TEXTS = {kind: text_of(kind, FIELD, 30) for kind in ALL_WRITERS}
every_format = pytest.mark.parametrize("kind", ALL_WRITERS)


def parse_pattern(*arguments):
    (pattern,) = parse_patterns(*arguments)
    return pattern


def read_pattern(*arguments, **options):
    (pattern,) = read_patterns(*arguments, **options)
    return pattern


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


@pytest.mark.parametrize(
    "kind", [kind for kind in ALL_WRITERS if kind not in ("cst", "cut", "uan")]
)
def test_the_carrier_picks_its_block(kind, tmp_path):
    path = write(tmp_path / f"p.{kind}", {3e9: patch(), 3.51e9: FIELD, 4e9: patch()}, 30)
    assert_is_the_field(read_pattern(path, 3.5e9))
    with pytest.raises(
        InputError, match=r"nearest is at 4e\+09 Hz. Set array.element.frequency_hz"
    ):
        read_pattern(path, 3.9e9)


def decimal_commas(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("kind", WRITERS)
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
    cuts = range(1, len(text), len(text) // 150)
    for cut in cuts:
        try:
            pattern = parse_pattern(text[:cut], 3.5e9, kind)
        except PatternError:
            refused += 1
            continue
        if "half of the sphere" in str(pattern.notes):  # a table that ends just at the horizon
            assert text[:cut].splitlines()[-1].split(",")[3 * (kind == "hfss")] == "90"
        else:
            assert_is_the_field(pattern)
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
def test_a_file_is_known_by_its_content(kind, tmp_path):
    path = tmp_path / "p.txt"
    path.write_text(TEXTS[kind])
    assert_is_the_field(read_pattern(path, 3.5e9))
    for other in ALL_WRITERS.keys() - {kind}:
        assert re.search(f"read as {other}.* looks like {kind}", refusal(path, file_format=other))
    path.write_text("a letter")
    assert "set array.element.format" in refusal(path)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("nf2ff.h5", b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08\0" + bytes(range(1, 200))),
        ("gain.dat", b"0 0 7\n10 0 6.5\n20 0 6\n"),
        ("chamber.csv", b"Az,El,Level\n0,0,7\n"),
    ],
)
def test_an_unknown_format_is_pointed_to_our_csv(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    assert "a CSV file with the columns theta_deg, phi_deg, re_e_theta" in refusal(tmp_path / name)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("ffd", TEXTS["ffd"][:2000], "ends before the end of its 91 samples"),
        ("ffd", TEXTS["ffd"] * 2, "goes on at line 96"),
        ("ffd", "0 180 1e12\n0 360 1e12\n1 0 0 0", "ends before"),
        ("ffd", "0 180 2.5\n0 360 13\n", "2.5 as a count on line 1"),
        ("ffd", TEXTS["ffd"].rsplit(" ", 1)[0] + " nan", "'nan' on line 95"),
        ("ffd", text_of("ffd", FIELD, 30, thetas=(90, 180, 4)), "not the half"),
        ("ffd", text_of("ffd", FIELD, 30, phis=(0, 90, 2)), "whole sphere"),
        ("ffd", text_of("ffd", patch(current=(0, 0, 0)), 30), "zero everywhere"),
        ("ffs", text_of("ffs", FIELD, 30, axes="0 0 1\n0 1 1"), "right angles"),
        ("ffd", text_of("ffd", patch((0, 0, 1), (1, 0, 0)), 30, phis=(0, 180, 7)), "not the half"),
        ("ffd", text_of("ffd", FIELD, 30, thetas=(0, 120, 5)), "whole sphere"),
        ("cut", TEXTS["cut"] * 2, "repeats its cuts"),
        ("cut", text_of("cut", FIELD, 30, icomp=4), "ICOMP 4"),
        ("cut", text_of("cut", FIELD, 30, icomp=-3), "ICOMP -3"),
        ("cut", TEXTS["cut"].replace(" 7 ", " 6 "), "goes on at line 9"),
        ("uan", TEXTS["uan"].replace("mag_phase", "real_imag"), "as mag_phase"),
        ("uan", TEXTS["uan"].replace("theta_phi", "lh_rh"), "polarization 'lh_rh'"),
        ("uan", TEXTS["uan"].replace("dB", "linear"), "a linear gain of -"),
        ("uan", text_of("uan", {2e9: FIELD}, 30), "nearest is at 2e+09 Hz"),
        ("hfss", '"Phi [deg]","Theta [deg]","dB(RealizedGainLHCP) []"\n0,0,1', "re(rETheta)"),
        ("hfss", '"Phi [deg]","Theta [deg]","GainTheta []","GainPhi []"\n0,0,1,1', "their phase"),
        ("hfss", TEXTS["hfss"].replace("w [mm]", "Theta [deg]"), "theta twice"),
        ("cst", TEXTS["cst"].replace("Abs(Theta)", "Abs(Copol)"), "system is Spherical"),
        ("cst", text_of("cst", FIELD, 30, plot="RCS", unit="dBsm"), "abs(rcs) in [dbsm]"),
        ("hfss", '"Phi [deg]","Theta [deg]","dB(GainTotal) []"\n0,0,1', "no fields with their"),
        ("hfss", TEXTS["hfss"].replace("ang_deg", "other"), "lacks a part of rEPhi"),
        ("hfss", TEXTS["hfss"].replace("[mV]", "[A]"), "fields in 'a'"),
        ("ffe", TEXTS["ffe"] * 2, "2 patterns at 3.5e+09 Hz"),
        ("ffe", text_of("ffe", FIELD, 30, result="RCS"), "a driven port"),
        ("qdant", TEXTS["qdant"].replace("<qdant", "<!DOCTYPE x []><qdant"), "document type"),
        ("qdant", TEXTS["qdant"].replace("90 60", "90", 1), "finite numbers in its EthetaMag"),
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


@pytest.mark.parametrize(
    ("plot", "unit", "of_amplitude", "note"),
    [
        ("Dir.", "dBi", db, "directivity"),
        ("Gain", "dB", db, "mismatch"),
        ("Grlz", "", np.square, ""),
        ("V", "V", lambda size: size * VOLTS * 0.5**0.5, ""),
        ("E", "V/m", lambda size: size * VOLTS * 0.5**0.5, ""),
        ("E", "dB(uV/m)", lambda size: db(1e6 * size * VOLTS * 0.5**0.5), ""),
    ],
)
def test_cst_text_in_each_unit(plot, unit, of_amplitude, note, tmp_path):
    path = write(tmp_path / "p.cst", FIELD, 30, plot=plot, unit=unit, of_amplitude=of_amplitude)
    pattern = read_pattern(path.rename(tmp_path / "farfield (f=3.5) [1].txt"), 3.5e9)
    assert_is_the_field(pattern)
    assert [note in text for text in pattern.notes] == [True] * bool(note)
    assert pattern.assumed_power_w == (0.5 if "V" in unit else None)


def test_cst_text_whose_negative_theta_has_the_usual_field_vectors():
    def field(theta, phi):
        return np.where(theta < 0, -1, 1) * FIELD(theta, phi)

    text = text_of("cst", field, thetas=(-180, 150, 12), phis=(-90, 90, 7))
    assert_is_the_field(parse_pattern(text, 3.5e9, "cst"))


def cst_with(first, second, field, **sweeps):
    text = text_of("cst", field, 30, **sweeps)
    return text.replace("(Theta)", f"({first:<5})").replace("(Phi  )", f"({second:<5})")


@pytest.mark.parametrize("sweeps", [{}, {"thetas": (-180, 180, 13), "phis": (-90, 90, 7)}])
@pytest.mark.parametrize(
    ("first", "second", "field", "note"),
    [
        ("Horiz", "Verti", ludwig3(FIELD), ""),
        ("Cross", "Copol", ludwig3(FIELD), "as Ludwig 3, with a slant angle of 0°"),
        ("Right", "Left", circular(FIELD), "as spherical"),
        ("Right", "Left", circular(ludwig3(FIELD)), "as Ludwig 3"),
    ],
)
def test_cst_text_in_other_components(first, second, field, note, sweeps):
    pattern = parse_pattern(cst_with(first, second, field, **sweeps), 3.5e9, "cst")
    assert_is_the_field(pattern)
    assert [note in text for text in pattern.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    "text",
    [cst_with("Cross", "Copol", FIELD), cst_with("Right", "Left", circular(patch()))],
    ids=["slant of spherical components", "null at the pole"],
)
def test_cst_components_whose_directions_do_not_show_are_refused(text):
    with pytest.raises(PatternError, match=r"does not show which directions .* is Spherical"):
        parse_pattern(text, 3.5e9, "cst")


@pytest.mark.parametrize("conical", [False, True])
@pytest.mark.parametrize(
    ("icomp", "field"), [(1, FIELD), (2, circular(ludwig3(FIELD))), (3, ludwig3(FIELD))]
)
def test_grasp_cuts_in_each_basis(icomp, field, conical):
    sweeps = {"thetas": (-180, 180, 13), "phis": (0, 150, 6)}
    text = text_of("cut", field, icomp=icomp, conical=conical, **sweeps)
    assert_is_the_field(parse_pattern(text, 3.5e9, "cut"))


def test_grasp_cuts_with_blank_titles_and_a_tiny_third_component():
    text = re.sub(
        r"(?m)^(\S+ ){3}\S+$",
        r"\g<0> 0.12-101 -0.5E-39",
        TEXTS["cut"].replace("Field data in cuts", ""),
    )
    assert_is_the_field(parse_pattern(text.replace(" 1 1 2\n", " 1 1 3\n"), 3.5e9, "cut"))


def test_uan_in_linear_gain_and_radians():
    text = text_of("uan", FIELD, 30, magnitude="linear", angles="radians")
    assert_is_the_field(parse_pattern(text, 3.5e9, "uan"))


@pytest.mark.parametrize(("size", "warned"), [(0.5, True), (1, False)])
def test_uan_gains_that_may_be_relative_get_a_note(size, warned):
    text = text_of("uan", patch(current=(0, 0, size)), 30, keys="maximum_gain 6.02\n")
    assert ("peak_gain_dbi" in str(parse_pattern(text, 3.5e9, "uan").notes)) == warned


@pytest.mark.parametrize("repeated", [False, True])
@pytest.mark.parametrize(
    ("title", "of_amplitude", "note"),
    [
        ("dB(RealizedGain{}) []", db, ""),
        ("Gain{} []", np.square, "mismatch"),
        ("dB10(Dir{}) []", db, "directivity"),
        ("mag(rE{}) [V]", lambda size: VOLTS * size, ""),
    ],
)
def test_an_hfss_report_of_a_level_and_a_phase(title, of_amplitude, note, repeated, tmp_path):
    rows = samples(FIELD, (0, 180, 7), (0, 360, 13))
    parts, columns = polar(rows), [("Phi [deg]", rows[..., 1])]
    parts[..., ::2] = of_amplitude(parts[..., ::2])
    names = [x.format(part) for part in ("Theta", "Phi") for x in (title, "ang_deg(rE{}) [deg]")]
    for at, name in enumerate(names):
        columns += [("Theta [deg]", rows[..., 0])] * (repeated or not at) + [(name, parts[..., at])]
    titles, values = zip(*columns, strict=True)
    (tmp_path / "p.csv").write_text(",".join(titles) + "\n" + lines(np.stack(values, -1), ","))
    pattern = read_pattern(tmp_path / "p.csv", 3.5e9)
    assert_is_the_field(pattern)
    assert [note in text for text in pattern.notes] == [True] * bool(note)
    assert pattern.assumed_power_w == (1 if "[V]" in title else None)


def test_feko_configurations_are_ports_and_their_cuts_are_passed_over():
    text = ""
    for name, field in (("A", patch()), ("B", FIELD)):
        fields, keys = {3e9: patch(), 3.5e9: field}, f"#Configuration Name: {name}\n"
        text += text_of("ffe", fields, thetas=(0, 180, 181), phis=(0, 0, 1), keys=keys)
        text += text_of("ffe", fields, 30, keys=keys)
    first, second = parse_patterns(text, 3.5e9, "ffe")
    assert first.gain().max() == pytest.approx(4)
    assert_is_the_field(second)


def test_an_hfss_report_with_a_column_for_each_trace(tmp_path):
    rows = samples(FIELD, (0, 180, 7), (0, 360, 13))
    parts = polar(rows) * [VOLTS, np.pi / 180, VOLTS, 1]
    parts[..., 2] = db(parts[..., 2])
    names = ["mag(rETheta) [V]", "cang_rad(rETheta) [rad]", "dB(rEPhi) []", "ang_deg(rEPhi) [deg]"]
    header = [
        f"\"{name} - $w='2mm' Freq='{megahertz}MHz' Phi='{phi:g}deg'\""
        for name in names
        for megahertz in (3000, 3500)
        for phi in rows[0, :, 1]
    ]
    both = np.stack([0 * parts, parts]).transpose(1, 3, 0, 2).reshape(7, -1)
    text = ",".join(['"Theta [deg]"', *header]) + "\n"
    (tmp_path / "p.csv").write_text(text + lines(np.column_stack([rows[:, 0, 0], both]), ","))
    assert_is_the_field(read_pattern(tmp_path / "p.csv", 3.5e9))


def test_feko_without_a_gain_and_with_axes_of_its_own():
    keys = "#Origin: (0, 0, 1)\n#U-Vector: (0, 2, 0)\n#V-Vector: (0, 0, 2)\n"
    pattern = parse_pattern(text_of("ffe", FIELD, 30, result="Other", keys=keys), 3.5e9, "ffe")
    assert not pattern.scaled
    np.testing.assert_allclose(pattern.axes.T, [(0, 1, 0), (0, 0, 1), (1, 0, 0)])


def test_qdant_ports_are_their_coupled_elements():
    halves = [
        lambda *angles, at=at: np.array(FIELD(*angles)) * np.eye(2)[at, :, None, None] * 1j**at
        for at in (0, 1)
    ]
    coupling = "<CouplingAbs>1,1</CouplingAbs><CouplingPhase>0,-90</CouplingPhase>"
    assert_is_the_field(parse_pattern(text_of("qdant", halves, 30, extra=coupling), 3.5e9, "qdant"))
    apart = coupling + "<ElementPosition>0,0,0 0,0,0.04</ElementPosition>"
    with pytest.raises(PatternError, match="several places"):
        parse_pattern(text_of("qdant", halves, 30, extra=apart), 3.5e9, "qdant")


@pytest.mark.parametrize(
    ("facing", "thetas", "phis"),
    [
        ((0, 0, 1), (0, 90, 4), (0, 360, 13)),
        ((0, 0, 1), (-90, 90, 7), (0, 180, 7)),
        ((0, 0, -1), (90, 180, 4), (-180, 150, 12)),
        ((1, 0, 0), (0, 180, 7), (-90, 90, 7)),
        ((0, 1, 0), (0, 180, 7), (0, 180, 7)),
    ],
)
def test_a_hemisphere_is_zero_behind(facing, thetas, phis):
    field = patch(facing, np.roll(facing, 1))
    half = parse_pattern(text_of("ffd", field, thetas=thetas, phis=phis), 3.5e9, "ffd")
    whole = parse_pattern(text_of("ffd", field, 30), 3.5e9, "ffd")
    in_front = np.tensordot(facing, whole.unit_vectors()[0], 1) > -1e-9
    np.testing.assert_allclose(half.values, whole.values * in_front[..., None], atol=1e-6)
    assert "half of the sphere" in half.notes[0]


JUNK = st.sampled_from(
    ["", "0", "-1", "1e29", "1e999", "nan", '"', "\n", "Frequency", "0.5", "1,2"]
)
PLACE = st.integers(0, 50) | st.integers(0, 1300)


@every_format
@settings(max_examples=60)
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


@pytest.mark.parametrize("phis", [(0, 360, 13), (-180, 180, 13)])
def test_a_sample_that_is_repeated_round_a_pole_is_that_of_phi_zero(phis):
    def repeated(theta, phi):
        return FIELD(theta, np.where(np.isclose(np.sin(theta), 0), 0, phi))

    text = text_of("cut", repeated, 30, phis=phis, conical=True)
    assert_is_the_field(parse_pattern(text, 3.5e9, "cut"))


@pytest.mark.parametrize("is_iterated", [False, True])
def test_satimos_export_is_in_radians(tmp_path, is_iterated):
    rows = samples(FIELD, (-180, 180, 13), (0, 150, 6))[..., [1, 0, 4, 5, 2, 3]].reshape(-1, 6)
    rows[:, :2] = np.radians(rows[:, :2]).round(3)
    parts = [f"E({x}). {part} part" for x in ("Phi", "Theta") for part in ("Real", "Imaginary")]
    head = "2\nFrequency=3500(MHz)\n\n" + "\t".join(["Phi", "Theta", *parts])
    if is_iterated:  # with several frequencies, and fields whose level only the gain shows
        head = "3\n" + "\t".join(["Frequency", "Phi", "Theta", *parts, "Gain . dB"])
        gains = db(np.linalg.norm(rows[:, 2:], axis=1))
        rows[:, 2:] *= 30
        rows = np.vstack(
            [np.c_[np.full(78, hz), rows, gains + more] for hz, more in [(3e9, 1), (3.5e9, 0)]]
        )
    (tmp_path / "e.txt").write_text(head + "\n" + lines(rows, "\t"))
    assert_is_the_field(read_pattern(tmp_path / "e.txt", 3.5e9))
    with pytest.raises(InputError, match="no pattern at 2e"):
        read_pattern(tmp_path / "e.txt", 2e9)


@pytest.mark.parametrize(
    "text",
    [
        '{"BASTA_AA_WP_version": "3.0", "Data_Set_Row_Structure": ["MagAttenuationCo"]}',
        "NAME panel\nFREQUENCY 3500\nGAIN 17 dBi\nHORIZONTAL 360\n0 0.0\n",
        "Az,El,Level\n0,0,7\n",
        TEXTS["uan"].replace("complex\nmag_phase\n", ""),
    ],
    ids=["basta", "msi", "table", "uan"],
)
def test_a_file_without_phase_is_pointed_to_gain_and_beam_widths(tmp_path, text):
    (tmp_path / "e.txt").write_text(text)
    assert "gain and beam widths instead, as in array.element" in refusal(tmp_path / "e.txt")


def test_a_reference_point_that_is_ignored_is_named():
    text = text_of("uan", FIELD, 30, keys="ReferencePoint 0.1 0 0\n")
    assert "ReferencePoint is ignored" in parse_pattern(text, 3.5e9, "uan").notes[-1]
    assert "ReferencePoint" not in " ".join(parse_pattern(TEXTS["uan"], 3.5e9, "uan").notes)
