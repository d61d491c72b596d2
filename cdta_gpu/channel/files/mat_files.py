"""MATLAB files of versions 5 to 7."""

import math
import struct
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from cdta_gpu.channel.files.checks import check_bytes
from cdta_gpu.channel.files.container import Container, Kind, Variable

_HEADER_BYTES = 128
_MATRIX_CODE = 14
_NUMBER_CODES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NUMBER_CLASS_CODES = range(6, 16)
_COMPLEX_FLAG = 0x800
_NUMBER_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_OTHER_KINDS: dict[str, Kind] = {"cell": "cells", "char": "text"}
_MOST_NAMES_TO_PICK = 100


class MatFile(Container):
    """The fields of a single struct are listed as `struct.field`.

    The format holds at most 4 GiB in a variable, which bounds what a struct or a cell array,
    whose contents are not known beforehand, can take.
    """

    description = "MATLAB file"
    from_matlab = True

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = str(path)
        self._fields: dict[str, np.ndarray] = {}
        _check_intact(path)
        for name, shape, matlab_class in scipy.io.whosmat(self._path, appendmat=False):
            if matlab_class == "struct" and shape == (1, 1):
                self._fields.update(_fields(name, self._read([name])[name]))
            elif not name.startswith("__"):
                kind = _OTHER_KINDS.get(matlab_class, "other")
                self.variables[name] = Variable(
                    name,
                    tuple(map(int, shape)),
                    "numbers" if matlab_class in _NUMBER_CLASSES else kind,
                    8 if matlab_class == "single" else 16,
                )
        for name, value in self._fields.items():
            kind = "cells" if value.dtype == object else "other"
            self.variables[name] = Variable(
                name, value.shape, "numbers" if value.dtype.kind in "iufc" else kind
            )

    def _load(self, names: Sequence[str]) -> list[np.ndarray]:
        stored = [name for name in names if name not in self._fields]
        if len(stored) > _MOST_NAMES_TO_PICK:
            # Picking takes time in proportion to names × variables, so reading all is quicker.
            everything = sum(math.prod(v.shape) * v.item_bytes for v in self.variables.values())
            check_bytes((everything,), 1, "The variables, as bytes")
            values = self._read(None)
        else:
            values = self._read(stored) if stored else {}
        return [self._fields[name] if name in self._fields else values[name] for name in names]

    def _read(self, names: list[str] | None) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message="Unreadable variable")
            return scipy.io.loadmat(self._path, appendmat=False, variable_names=names)

    def close(self) -> None:
        self._fields.clear()


def _fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    else:
        yield name, value


def _check_intact(path: Path) -> None:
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
