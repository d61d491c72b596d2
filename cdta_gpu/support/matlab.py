"""Guards SciPy's reader of MATLAB files."""

import struct
from pathlib import Path
from typing import BinaryIO

_HEADER_BYTES = 128
_MATRIX_CODE = 14
_NUMBER_CODES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NUMBER_CLASS_CODES = range(6, 16)
_COMPLEX_FLAG = 0x800


def check_intact(path: Path) -> None:
    """Walks the file's tags for the two faults that SciPy does not report.

    A cut file would just seem to lack variables, and a wrong number type crashes its reader.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        pair = struct.Struct("<II" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">II")
        end = _HEADER_BYTES
        while end + 8 <= size:
            file.seek(end)
            code, length = pair.unpack(file.read(8))
            start, end = end + 8, end + 8 + length
            if code == _MATRIX_CODE and end <= size:
                _check_matrix(file, pair, start, end)
    if end != size:
        raise EOFError("it ends within a variable")


def _check_matrix(file: BinaryIO, pair: struct.Struct, start: int, end: int) -> None:
    """A numeric matrix is its flags, dimensions, name, real part and perhaps imaginary part."""
    if end - start < 16:
        return
    file.seek(start + 8)
    flags = pair.unpack(file.read(8))[0]
    codes = []
    while start + 8 <= end:
        file.seek(start)
        code, length = pair.unpack(file.read(8))
        if code >> 16:  # up to four bytes of data are packed into the tag
            code, length = code & 0xFFFF, 0
        codes.append(code)
        if code == _MATRIX_CODE:
            _check_matrix(file, pair, start + 8, min(start + 8 + length, end))
        start += 8 + length + -length % 8
    parts = 2 if flags & _COMPLEX_FLAG else 1
    numbers = [code for code in codes[3 : 3 + parts] if code in _NUMBER_CODES]
    if flags & 0xFF in _NUMBER_CLASS_CODES and len(numbers) < parts:
        raise ValueError("a matrix has no numbers")
