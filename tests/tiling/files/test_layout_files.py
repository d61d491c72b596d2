import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from cdta_gpu.support.errors import InputError
from cdta_gpu.tiling.files.reading import read_layouts
from cdta_gpu.tiling.layout import Layout

# 3 3 2
# 1 1 2    Not symmetric under any flip, and not numbered in order of appearance.
LAYOUT = Layout(3, 2, (1, 1, 2, 3, 3, 2))
SHUFFLED = Layout(3, 2, (3, 3, 1, 2, 2, 1))
GAPPED = Layout(3, 2, (1, 1, 2, 0, 3, 2))
FULL = np.ones((2, 3), bool)
TABLE = "0,0,1\n1,0,1\n2,0,2\n0,1,3\n1,1,3\n2,1,2\n"
RECORDS = [{"Column": at % 3, "row": at // 3, "tile": s} for at, s in enumerate(LAYOUT.aggregation)]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "layout.txt"

    def read(content, aperture=None, size=(3, 2), encoding="utf-8"):
        text = content if isinstance(content, str) else json.dumps(content)
        path.write_bytes(text.encode(encoding))
        return [x.layout for x in read_layouts(path, *size, aperture)]

    return read


@pytest.mark.parametrize("aperture", [None, FULL], ids=["no aperture", "full"])
@pytest.mark.parametrize(
    "content",
    [
        "3 3 2\n1 1 2",
        "# best\n\n  3  3  2 \r\n\r\n  1  1  2\r\n",
        "332\n112\n",
        "```text\n3 3 2\n1 1 2\n```\n",
        "AA2\n112\n",
        "CCB\nAAB\n",
        "c,c,b\na,a,b\n",
        "T10 T10 T2\nT1 T1 T2",
        "2,2,1\n0,0,1\n",
        "30;30;20\n10;10;20\n",
        "sep=;\n3,0;3,0;2,0\n1,0;1,0;2,0\n",
        "3\t3\t2\n1\t1\t2\n",
        "| 3 | 3 | 2 |\n| 1 | 1 | 2 |\n",
        '"3", "3", "2"\n"1", "1", "2"\n',
        "3.000e+00 3.000e+00 2.000e+00\n1.000e+00 1.000e+00 2.000e+00\n",
        "３\u00a0３\u00a0２\n１\u00a0１\u00a0２\n",
        "Roof panel 2,,,,\n,,,,\n,3,3,2,\n,1,1,2,\n,,,,\n",
        "1,1,2,3,3,2",
        "aggregation\n1\n1\n2\n3\n3\n2\n",
        "column,row,subarray\n" + TABLE,
        "Roof panel\nCol , Row , Sub-array,\n" + TABLE + ",,\n",
        "subarray;row;column\nA;1;1\nA;1;2\nB;1;3\nC;2;1\nC;2;2\nB;2;3\n",
        [1, 1, 2, 3, 3, 2],
        [0, 0, 1, 2, 2, 1],
        ["1", "1", 2.0, 3, 3, 2],
        [[3, 3, 2], [1, 1, 2]],
        ["CCB", "AAB"],
        RECORDS,
        {"Aggregation": [1, 1, 2, 3, 3, 2], "columns": 3, "rows": "2"},
        {"grid": [["C", "C", "B"], ["A", "A", "B"]]},
        {"baseline": {"aggregation": [1, 2, 3] * 2}, "best": {"aggregation": [1, 1, 2, 3, 3, 2]}},
    ],
    ids=lambda content: ascii(content)[:30],
)
def test_every_form_gives_the_same_layout(read, content, aperture):
    assert read(content, aperture) == [LAYOUT]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    assert read("# Größe\r\n3;3;2\r\n1;1;2\r\n", encoding=encoding) == [LAYOUT]


@pytest.mark.parametrize(
    "content",
    [
        [LAYOUT.aggregation, SHUFFLED.aggregation],
        [[[3, 3, 2], [1, 1, 2]], ["2 2 1", "3 3 1"]],
        {"layouts": [{"aggregation": LAYOUT.aggregation}, SHUFFLED.aggregation]},
    ],
)
def test_several_layouts_keep_their_order_and_labels(read, content):
    assert read(content) == [LAYOUT, SHUFFLED]


@pytest.mark.parametrize("aperture", [None, GAPPED.grid > 0], ids=["no aperture", "gapped"])
@pytest.mark.parametrize(
    "content",
    [
        ". 3 2\n1 1 2",
        ".CB\nAAB",
        ",3,2\n1,1,2",
        "\t3\t2\n1\t1\t2",
        "NaN,3,2\n1,1,2",
        "−1 2 1\n0 0 1",
        ". 2 1\n0 0 1",
        "column,row,subarray\n" + TABLE.replace("0,1,3\n", ""),
        [1, 1, 2, None, 3, 2],
        {"best": {"aggregation": GAPPED.aggregation}},
    ],
)
def test_places_without_an_element(read, content, aperture):
    assert read(content, aperture) == [GAPPED]


def test_the_aperture_says_what_zero_means(read):
    assert read("0 3 2\n1 1 2", GAPPED.grid > 0) == [GAPPED]
    assert read("0 3 2\n1 1 2", FULL) == [Layout(3, 2, (2, 2, 3, 1, 4, 3))]


def test_an_empty_row_inside_the_array_is_kept(read):
    assert read("2,2\n,\n1,1\n", size=(2, 3)) == [Layout(2, 3, (1, 1, 0, 0, 2, 2))]


@pytest.mark.parametrize(
    ("content", "aperture", "expected"),
    [
        ("3 1\n3 1\n2 2", None, "2 columns × 3 rows.*transposed"),
        ([[3, 1], [3, 1], [2, 2]], None, "transposed"),
        (",0,1,2\n0,3,3,2\n1,1,1,2", None, "without row or column headings"),
        ("3 3 2\n\n1 1", None, "Line 3 has 2 cells"),
        ("1 1 2 3 3", None, "5 labels"),
        ("3 3 2\n1 1.5 2", None, "Line 2 has '1.5'"),
        ("Infinity,3,2\n1,1,2", None, "'Infinity' stands among numbers"),
        ("3 3 2\n1 NA 2", None, "'NA' stands among numbers"),
        ("#DIV/0!,3,2\n1,1,2", None, "Line 1 has '#DIV/0!'"),
        ("column,row,subarray\n", FULL, "lists no element"),
        ("0 1 0\n1 1 1", FULL, "0 stands in separate places"),
        ("0 0 2\n1 1 2", GAPPED.grid > 0, "column 1, row 1 .* in no sub-array"),
        (". 3 2\n1 1 2", FULL, "column 0, row 1 .* in no sub-array"),
        ("3 3 2\n1 1 2", GAPPED.grid > 0, "no element at column 0, row 1"),
        ({"best": {"aggregation": GAPPED.aggregation}}, FULL, "in no sub-array"),
        ("...\n...", None, "no element"),
        ("# nothing", None, "no labels"),
        ("row,column,subarray\n" + TABLE, None, "swapped"),
        ("column,row,subarray\n" + TABLE + "0,0,1\n", None, "Line 8 repeats"),
        ("column,row,subarray\n" + TABLE + "0,0,2\n", None, "Line 8.*Overlapped sub-arrays"),
        ("column,row,subarray,z_m\n0,0,1,0.03\n0,1,1,-0.03", None, "z falls as row rises"),
        ({"best": None}, None, "no tiling that meets coverage"),
        ({"best": [1] * 6, "config": {"array": {"columns": 2, "rows": 3}}}, None, "is for 2 col"),
        ({"aggregation": [[1, 1, 2], [3, 3, 2]]}, None, "not a flat list"),
        ({"layouts": [[1] * 6, [1] * 5]}, None, "Entry 2: There are 5 labels"),
        ([True] * 6, None, "not a label"),
        ({"format": "cdta-layout", "format_version": 4}, None, "version 4.*Upgrade"),
        ('{"grid": [],\n"grid": []}', None, "given twice.*line 1, 2"),
        ("[1, 1,\n2 3]", None, "Line 2 is not valid JSON"),
        pytest.param("[" * 100_000, None, "nested too deeply", id="deep"),
        ("3 3 2\n1 1 2", FULL.T, "aperture has shape"),
    ],
)
def test_refusals(read, content, aperture, expected):
    with pytest.raises(InputError, match=expected):
        read(content, aperture)


@st.composite
def layouts(draw):
    columns, rows = draw(st.integers(1, 5)), draw(st.integers(1, 5))
    places = columns * rows
    labels = draw(st.lists(st.integers(0, 15), min_size=places, max_size=places).filter(any))
    return Layout.from_grid(np.reshape(labels, (rows, columns)))


@settings(max_examples=150)
@given(layouts(), st.sampled_from([" ", ",", ";", "\t"]))
def test_a_printed_layout_reads_back(read, layout, separator):
    text = "\n".join(separator.join(line.split()) for line in str(layout).split("\n"))
    size = (layout.columns, layout.rows)
    assert read(text, size=size) == [layout]
    assert read(list(layout.aggregation), layout.grid > 0, size) == [layout]


PIECES = [*'0123A.,;\t "\n\n#-[]{}|²', "1e99", "column,row,subarray\n", "3 3 2\n", "1,1,2\n"]
KEYS = ["best", "layouts", "aggregation", "grid", "elements", "row", "rows", "columns", "config"]
JSON_VALUES = st.recursive(
    st.none() | st.integers(-2, 3) | st.floats() | st.text(max_size=3) | st.just([1] * 6),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=12,
)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=16).map("".join) | JSON_VALUES)
def test_anything_gives_layouts_or_one_line(read, content):
    try:
        found = read(content)
    except InputError as error:
        message = str(error)
    else:
        assert found
        for layout in found:
            assert len(layout.aggregation) == 6
            assert set(layout.aggregation) - {0} == set(range(1, layout.subarrays + 1))
        return
    assert len(message.splitlines()) == 1


def test_a_wrong_number_type_in_a_mat_file_does_not_crash_its_reader(tmp_path):
    path = tmp_path / "layout.mat"
    scipy.io.savemat(path, {"labels": np.array([[1.0, 1.0], [2.0, 2.0]])})
    doubles = np.uint32([9, 32]).tobytes()
    path.write_bytes(path.read_bytes().replace(doubles, b"\x63" + doubles[1:], 1))
    with pytest.raises(InputError, match="damaged"):
        read_layouts(path, 2, 2, np.ones((2, 2), bool))
