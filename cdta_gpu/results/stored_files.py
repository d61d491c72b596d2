"""Reads and writes versioned files, and never deletes one that it cannot use.

A failure that may pass (a disk error, lack of memory, a newer format) stops the command and leaves
the file in its place. Only a file whose bytes were read and are wrong counts as damaged.
"""

import io
import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cdta_gpu.support.errors import CdtaError, InputError, StorageError
from cdta_gpu.support.storage import atomic_write, write_text

FORMAT_VERSION = 2

POINTS = "points"
SET_ASIDE = "set-aside"

Arrays = dict[str, np.ndarray]


class DamagedFileError(InputError):
    """A stored file is missing or has wrong content, so reading it again will not help."""


def damaged(path: Path) -> DamagedFileError:
    remedy = "run the search again in a new folder"
    if is_sweep_point(path.parent):
        remedy = (
            f"move {path.parent} out of the sweep's folder and repeat the sweep, which then "
            "searches only that point again"
        )
    return DamagedFileError(f"{path} is missing or damaged. Restore it, or {remedy}.")


def is_sweep_point(folder: Path) -> bool:
    return folder.parent.name == POINTS


@contextmanager
def reading(path: Path) -> Iterator[bytes]:
    """Yields the file's bytes. An error while they are parsed means that the file is damaged.

    The bytes are read first, because zipfile and PyArrow report a disk error as a bad file.
    """
    try:
        content = path.read_bytes()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise damaged(path) from None
    except OSError as error:
        kind = InputError if isinstance(error, PermissionError) else StorageError
        raise kind(
            f"Cannot read {path}: {error.strerror or error}. The file was left as it is. Run the "
            "same command again once it can be read."
        ) from None
    try:
        yield content
    except (CdtaError, MemoryError, ImportError):
        raise
    except Exception:  # the parsers fail on damaged bytes in a dozen ways
        raise damaged(path) from None


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    versioned = {"format_version": FORMAT_VERSION, **content} | {"format_version": FORMAT_VERSION}
    write_text(path, json.dumps(versioned, indent=1, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    with reading(path) as text:
        content = json.loads(text)
        _check_version(path, int(content["format_version"]))
        return content


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_write(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def read_arrays(path: Path) -> Arrays:
    """Every array of an .npz. The zip's checksums catch damage."""
    with reading(path) as content, np.load(io.BytesIO(content), allow_pickle=False) as stored:
        _check_version(path, int(stored["format_version"]))
        return {name: stored[name] for name in stored.files if name != "format_version"}


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade cdta-gpu."
        )


@dataclass(frozen=True)
class WorkStore:
    """Finished pieces of a long computation, one file each. Use it under the folder's lock.

    Attributes:
        folder: the folder of the run or sweep, which gets the `set-aside/` folder.
        note: tells the user of each file that is set aside.
    """

    folder: Path
    note: Callable[[str], None]

    @staticmethod
    def write(path: Path, digest: str, arrays: Mapping[str, Any]) -> None:
        write_arrays(path, {"mark": digest, **arrays})

    def read(self, path: Path, digest: str, if_other: str = "is out of date") -> Arrays | None:
        """The piece, or None if it must be computed: it is missing, or has now been set aside."""
        try:
            arrays = read_arrays(path)
        except DamagedFileError:
            self.set_aside(path, "was damaged")
            return None
        if str(arrays.pop("mark", "")) != digest:
            self.set_aside(path, if_other)
            return None
        return arrays

    def set_aside(self, path: Path, reason: str) -> None:
        """Moves a file or folder, if it exists. `reason` follows its name in a sentence."""
        if not path.exists():
            return
        place = self.folder / SET_ASIDE
        place.mkdir(exist_ok=True)
        names = (f"{path.stem}.{n}{path.suffix}" if n else path.name for n in itertools.count())
        path.replace(place / next(name for name in names if not (place / name).exists()))
        self.note(f"{path} {reason}, so it was moved to {place} and does not count.")
