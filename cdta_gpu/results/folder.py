"""The run folder: who may write to it, and the finished parts of a search in it."""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from cdta_gpu.support.errors import InputError
from cdta_gpu.support.storage import UNFINISHED_SUFFIX, atomic_write, write_text

FORMAT_VERSION = 1

MANIFEST = "run.json"
SUMMARY = "summary.json"
SCORES = "scores.parquet"
LAYOUTS = "layouts.json"
WEIGHTS = "weights.npz"
DETAILS = "details.npz"
REPORT = "report.html"
FIGURES = "figures"
_PARTS = "parts"
_LOCK = ".lock"
_NAMES = (SUMMARY, SCORES, LAYOUTS, WEIGHTS, DETAILS, REPORT, FIGURES, _PARTS)

Arrays = dict[str, np.ndarray]


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    versioned = {"format_version": FORMAT_VERSION, **content}
    write_text(path, json.dumps(versioned, indent=1, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the folder.") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path) from None
    _check_version(path, version)
    return content


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_write(path) as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def read_arrays(path: Path) -> Arrays:
    """Every array of an .npz. The zip's checksums catch damage."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored.files}
        version = int(arrays.pop("format_version"))
    except Exception:  # zipfile and NumPy fail on damaged bytes in a dozen ways
        raise damaged(path) from None
    _check_version(path, version)
    return arrays


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is missing or damaged. Restore it, or run the search again in a new folder."
    )


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade cdta-gpu."
        )


class RunFolder:
    """A folder that holds one search, finished or not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._parts = path / _PARTS

    @property
    def finished(self) -> bool:
        return (self.path / MANIFEST).exists() and (self.path / SUMMARY).exists()

    def check(self, difference: Callable[[dict[str, Any]], str | None]) -> None:
        """Refuses a folder that holds anything but this search. Changes nothing."""
        if (self.path / MANIFEST).exists():
            if found := difference(read_json(self.path / MANIFEST)):
                raise InputError(
                    f"{self.path} holds a run with {found}. It was left as it is; choose another "
                    "folder with --out."
                )
        elif taken := [name for name in _NAMES if (self.path / name).exists()]:
            if taken == [SUMMARY] and self._tells_of_no_tiling():
                return
            raise InputError(
                f"{self.path} is not a run folder, but holds {taken[0]}, which a run would "
                "replace. Choose another folder with --out."
            )

    def _tells_of_no_tiling(self) -> bool:
        """Such a summary holds no result, and gives way to the run with the corrected config."""
        try:
            return read_json(self.path / SUMMARY).get("tilings") == 0
        except InputError:
            return False

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Keeps other writers out. The system frees the lock however the process ends."""
        lock = FileLock(self.path / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it, or choose another folder "
                "with --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot use {self.path} as a run folder: {error.strerror}. Choose another."
            ) from None
        try:
            for folder in (self.path, self._parts, self.path / FIGURES):
                for draft in folder.glob(f".*{UNFINISHED_SUFFIX}"):
                    draft.unlink()
            yield
        finally:
            lock.release()

    def begin(self, identity: Mapping[str, Any]) -> None:
        if not (self.path / MANIFEST).exists():
            (self.path / SUMMARY).unlink(missing_ok=True)
            write_json(self.path / MANIFEST, identity)

    def write_part(self, start: int, stop: int, backend: str, arrays: Mapping[str, Any]) -> None:
        name = f"{start:015d}-{stop:015d}-{backend}.npz"
        write_arrays(self._parts / name, {"span": [start, stop], **arrays})

    def read_parts(self, on_damage: Callable[[str], None]) -> Iterator[Arrays]:
        """The parts in order, one at a time. A damaged one is reported and removed."""
        for path in sorted(self._parts.glob("[0-9]*-*-*.npz")):
            try:
                arrays = read_arrays(path)
                if not path.name.startswith("{:015d}-{:015d}-".format(*arrays["span"])):
                    raise damaged(path)
            except (InputError, KeyError):
                path.unlink()
                on_damage(f"{path} was damaged, so its tilings are scored again.")
            else:
                yield arrays

    def part_backends(self) -> set[str]:
        return {path.stem.rsplit("-", 1)[1] for path in self._parts.glob("[0-9]*-*-*.npz")}

    def discard_parts(self) -> None:
        shutil.rmtree(self._parts, ignore_errors=True)
