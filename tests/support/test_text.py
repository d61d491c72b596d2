import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.text import read_text, typical_user_gain

TEXT = "rows: 12  # Höhe\ncolumns: 8\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "file.txt"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(path, encoding, line_end):
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, "config") == TEXT


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode("cp1252"),
        2 * codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode() + b"\x1a",
    ],
)
def test_stray_marks(path, data):
    path.write_bytes(data)
    assert read_text(path, "config") == TEXT


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"", "is empty"),
        (codecs.BOM_UTF8 + b"\r\n", "is empty"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00" + 40 * b"x", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "not a text file"),
        (b"x" * 101, "over the limit"),
    ],
)
def test_what_is_not_text(path, data, expected):
    path.write_bytes(data)
    with pytest.raises(InputError, match=f"The config .* {expected}"):
        read_text(path, "config", max_bytes=100)


@pytest.mark.parametrize("name", ["absent.txt", ".", "nul\0"])
def test_unreadable_paths(tmp_path, name):
    with pytest.raises(InputError, match="Cannot read the config"):
        read_text(tmp_path / name, "config")


@given(st.binary(max_size=40))
def test_any_bytes_give_clean_text_or_an_input_error(path, data):
    path.write_bytes(data)
    try:
        text = read_text(path, "config")
    except InputError:
        return
    assert text.strip()
    assert not {"\r", "\0"} & set(text)


def test_a_gain_that_rounds_to_nothing_is_neither_more_nor_less():
    assert "gets about as much from A as from B" in typical_user_gain(-0.04, (-0.3, 0.2), "A", "B")
    assert "gets 0.1 % less from A than from B" in typical_user_gain(-0.06, (-0.3, 0.2), "A", "B")
