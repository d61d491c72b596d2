"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from cdta_gpu.channel.files.container import Container, Kind, Variable
from cdta_gpu.support.errors import InputError


class NpyFile(Container):
    description = ".npy file"

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        with path.open("rb") as file:
            self.variables[path.stem] = _variable(path.stem, file)

    def _load(self, names: Sequence[str]) -> list[np.ndarray]:
        with self._path.open("rb") as file:
            return [_read(self.variables[names[0]], file, self._path.stat().st_size)]

    def close(self) -> None:
        """Nothing stays open."""


class NpzFile(Container):
    description = ".npz file"

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._zip = zipfile.ZipFile(path)
        members = self._zip.namelist()
        for member in members:
            if member.endswith(".npy"):
                with self._zip.open(member) as file:
                    self.variables[member[:-4]] = _variable(member[:-4], file)
        if any(member.endswith("data.pkl") for member in members):
            raise InputError(
                "It is a pickle made by torch.save, which can run code when loaded and is never "
                "read. Save the tensor with numpy.savez, or pass it to from_sionna or from_array."
            )
        if not self.variables:
            raise InputError("It is a zip archive with no NumPy array. Save one with numpy.savez.")

    def _load(self, names: Sequence[str]) -> list[np.ndarray]:
        arrays = []
        for name in names:
            member = self._zip.getinfo(f"{name}.npy")
            with self._zip.open(member) as file:
                arrays.append(_read(self.variables[name], file, member.file_size))
        return arrays

    def close(self) -> None:
        self._zip.close()


def _variable(name: str, file: IO[bytes]) -> Variable:
    first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    kind: Kind = "other"
    if dtype.hasobject:
        kind = "pickled objects"
    elif dtype.kind in "iufc":
        kind = "numbers"
    elif dtype.kind in "SU":
        kind = "text"
    return Variable(name, shape, kind, dtype.itemsize)


def _read(variable: Variable, file: IO[bytes], stored_bytes: int) -> np.ndarray:
    needed_bytes = math.prod(variable.shape) * variable.item_bytes
    if needed_bytes > stored_bytes:
        raise EOFError(f"{stored_bytes:,} of {needed_bytes:,} bytes are there")
    return npy.read_array(file, allow_pickle=False)
