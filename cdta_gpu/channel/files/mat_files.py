"""MATLAB files of versions 5 to 7."""

import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from cdta_gpu.channel.files.checks import check_bytes
from cdta_gpu.channel.files.container import Container, Kind, Variable, reading
from cdta_gpu.support.matlab import check_intact

_NUMBER_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_OTHER_KINDS: dict[str, Kind] = {"cell": "cells", "char": "text"}
_MOST_NAMES_TO_PICK = 100


class MatFile(Container):
    """The fields of a struct are listed as `struct.field`; those of a struct array as cell arrays.

    The format holds at most 4 GiB in a variable, which bounds what a struct or a cell array,
    whose contents are not known beforehand, can take.
    """

    description = "MATLAB file"
    from_matlab = True

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = str(path)
        self._fields: dict[str, np.ndarray] = {}
        check_intact(path)
        for name, shape, matlab_class in scipy.io.whosmat(self._path, appendmat=False):
            if matlab_class == "struct" and math.prod(shape):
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

    def structs(self, name: str) -> list[Any]:
        with reading(self.description):
            return _structs(self._load([name])[0])

    def field(self, struct: Any, name: str) -> list[Any] | np.ndarray | None:
        if name not in struct.dtype.names or not isinstance(value := struct[name], np.ndarray):
            return None
        return value if value.dtype.kind in "iufc" else _structs(value)

    def _read(self, names: list[str] | None) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message="Unreadable variable")
            return scipy.io.loadmat(self._path, appendmat=False, variable_names=names)

    def close(self) -> None:
        self._fields.clear()


def _structs(value: Any) -> list[Any]:
    if not isinstance(value, np.ndarray):
        return []
    if value.dtype == object:
        return [struct for cell in value.ravel("F") for struct in _structs(cell)]
    return list(value.ravel("F")) if value.dtype.names else []


def _fields(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif value.dtype.names and value.size:
        yield from ((f"{name}.{field}", value[field]) for field in value.dtype.names)
    else:
        yield name, value
