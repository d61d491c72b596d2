"""HDF5 files, and MATLAB's version 7.3, which is HDF5 with conventions of its own."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cdta_gpu.channel.files.checks import check_bytes
from cdta_gpu.channel.files.container import Container, Kind, Variable, reading

_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"))


class Hdf5File(Container):
    """Datasets are named by their path, such as `site/channels`. Links are not followed."""

    description = "HDF5 file"

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._file = h5py.File(path, "r")
        self._paths: dict[str, str] = {}
        self._file.visititems(self._add)

    def _add(self, path: str, node: Any) -> None:
        variable = self._variable(path, node)
        if variable is not None:
            self.variables[variable.name] = variable
            self._paths[variable.name] = path

    def _variable(self, path: str, node: Any) -> Variable | None:
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return None
        return Variable(path, node.shape, _kind(node.dtype), node.dtype.itemsize)

    def _load(self, names: Sequence[str]) -> list[np.ndarray]:
        return [self._values(self._file[self._paths[name]]) for name in names]

    def _values(self, dataset: Any) -> np.ndarray:
        stored = np.asarray(dataset[()])
        parts = _complex_parts(stored.dtype)
        if parts is None:
            return stored
        values = np.empty(stored.shape, np.result_type(stored.dtype[parts[0]], np.complex64))
        values.real, values.imag = stored[parts[0]], stored[parts[1]]
        return values

    def attributes(self, group: str) -> dict[str, Any]:
        with reading(self.description):
            stored = dict(self._file[group].attrs)
        return {
            name: value.decode(errors="replace") if isinstance(value, bytes) else value
            for name, value in stored.items()
        }

    def close(self) -> None:
        self._file.close()


class Mat73File(Hdf5File):
    """Axes are stored in reverse, cells as references, and an empty array as its dimensions."""

    description = "MATLAB v7.3 file"
    from_matlab = True

    def _variable(self, path: str, node: Any) -> Variable | None:
        if path.startswith("#") or not isinstance(node, h5py.Dataset):
            return None
        matlab_class = _matlab_class(node)
        kind = _kind(node.dtype)
        if _holds_cells(node):
            kind = "cells"
        elif matlab_class == "char":
            kind = "text"
        elif matlab_class == "logical" or "MATLAB_object_decode" in node.attrs:
            kind = "other"
        shape = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
        return Variable(path.replace("/", "."), shape, kind, node.dtype.itemsize)

    def _values(self, dataset: Any) -> np.ndarray:
        if dataset.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if _matlab_class(dataset) == "char":
            return np.array([dataset[()].astype("<u2").tobytes().decode("utf-16-le", "replace")])
        if _holds_cells(dataset):
            return self._cells(dataset[()].T)
        return super()._values(dataset).T

    def structs(self, name: str) -> list[Any]:
        with reading(self.description):
            return self._structs(self._file[self._paths[name]])

    def field(self, struct: Any, name: str) -> list[Any] | np.ndarray | None:
        with reading(self.description):
            if not isinstance(struct.get(name, getlink=True), h5py.HardLink):
                return None
            node = struct[name]
            if isinstance(node, h5py.Group) or _kind(node.dtype) != "numbers":
                return self._structs(node)
            check_bytes(node.shape, node.dtype.itemsize, f"The field {name!r}")
            return self._values(node)

    def _structs(self, node: Any) -> list[Any]:
        if isinstance(node, h5py.Group):
            return [node]
        if _matlab_class(node) != "cell" or node.attrs.get("MATLAB_empty"):
            return []
        return [struct for cell in node[()].flat for struct in self._structs(self._file[cell])]

    def _cells(self, references: np.ndarray) -> np.ndarray:
        """The referenced cells as an object array, with None for any that is not numeric."""
        nodes = [self._file[reference] for reference in references.flat]
        numeric = {
            at: node
            for at, node in enumerate(nodes)
            if isinstance(node, h5py.Dataset) and _kind(node.dtype) == "numbers"
        }
        total_bytes = sum(math.prod(n.shape) * n.dtype.itemsize for n in numeric.values())
        check_bytes((total_bytes,), 1, "The cells, as bytes")
        cells = np.empty(len(nodes), object)
        for at, node in numeric.items():
            cells[at] = self._values(node)
        return cells.reshape(references.shape)


def _holds_cells(dataset: Any) -> bool:
    """A field of a struct array is stored as a cell array is, but without a class."""
    matlab_class = _matlab_class(dataset)
    return matlab_class == "cell" or (not matlab_class and dataset.dtype == h5py.ref_dtype)


def _matlab_class(dataset: Any) -> str:
    name = dataset.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else str(name)


def _kind(dtype: np.dtype) -> Kind:
    return "numbers" if dtype.kind in "iufc" or _complex_parts(dtype) else "other"


def _complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and imaginary fields, where a compound type is a complex number."""
    fields = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _PART_NAMES:
        if set(fields) == {real, imaginary}:
            return fields[real], fields[imaginary]
    return None
