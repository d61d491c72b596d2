"""The run folder: who may write to it, and the finished parts of a search in it."""

import hashlib
import json
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from cdta_gpu.support.errors import InputError, StorageError
from cdta_gpu.support.storage import UNFINISHED_SUFFIX, atomic_write, write_text

FORMAT_VERSION = 2

MANIFEST = "run.json"
SUMMARY = "summary.json"
SCORES = "scores.parquet"
LAYOUTS = "layouts.json"
WEIGHTS = "weights.npz"
DETAILS = "details.npz"
REPORT = "report.html"
FIGURES = "figures"
_PARTS = "parts"
_SET_ASIDE = "set-aside"
_PART_NAME = re.compile(r"(\d{15,})-(\d{15,})-[a-z]+\.npz")
_LOCK = ".lock"
_NAMES = (SUMMARY, SCORES, LAYOUTS, WEIGHTS, DETAILS, REPORT, FIGURES, _PARTS)

Arrays = dict[str, np.ndarray]


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    versioned = {"format_version": FORMAT_VERSION, **content} | {"format_version": FORMAT_VERSION}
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
        self._own: list[Path] = []
        self._digest: str | None = None

    @property
    def finished(self) -> bool:
        return (self.path / MANIFEST).exists() and (self.path / SUMMARY).exists()

    def manifest(self) -> dict[str, Any] | None:
        """What identifies the search that the folder holds, if it holds one."""
        return read_json(self.path / MANIFEST) if (self.path / MANIFEST).exists() else None

    @property
    def began_in_version_1(self) -> bool:
        return (self.path / MANIFEST).exists() and not self._search_digest()

    def check(self, difference: Callable[[dict[str, Any]], str | None]) -> None:
        """Refuses a folder that holds anything but this search. Changes nothing."""
        if manifest := self.manifest():
            if found := difference(manifest):
                raise InputError(
                    f"{self.path} holds a run with {found}. It was left as it is; choose another "
                    "folder with --out."
                )
        elif taken := [name for name in _NAMES if (self.path / name).exists()]:
            if taken == [SUMMARY] and self._reports_no_tiling():
                return
            raise InputError(
                f"{self.path} is not a run folder, but holds {taken[0]}, which a run would "
                "replace. Choose another folder with --out."
            )

    def _reports_no_tiling(self) -> bool:
        """Such a summary holds no result, so the run with the corrected config may replace it."""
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
            for draft in self._drafts():
                draft.unlink()
            yield
        finally:
            lock.release()

    def clear_drafts(self) -> None:
        """Removes what a killed writer left, unless a live one is at work."""
        if self._drafts():
            with suppress(InputError, OSError), self.lock():
                pass

    def _drafts(self) -> list[Path]:
        folders = self.path, self._parts, self.path / FIGURES
        return [draft for folder in folders for draft in folder.glob(f".*{UNFINISHED_SUFFIX}")]

    def begin(self, identity: Mapping[str, Any]) -> None:
        """Starts the search, or reopens a finished one that is to go on."""
        manifest = self.manifest()
        if manifest is None or self.finished:
            (self.path / SUMMARY).unlink(missing_ok=True)
            self.discard_report()
        if manifest is None:
            write_json(self.path / MANIFEST, {**identity, "mark": _digest_of(identity)})
        elif manifest["settings"]["search"] != identity["settings"]["search"]:
            write_json(self.path / MANIFEST, manifest | {"settings": identity["settings"]})

    def discard_report(self) -> None:
        if (self.path / REPORT).exists():
            (self.path / REPORT).unlink()
            for figure in (
                *self.path.glob(f"{FIGURES}/*.svg"),
                *self.path.glob(f"{FIGURES}/*.pdf"),
            ):
                figure.unlink()

    def write_part(self, start: int, stop: int, backend: str, arrays: Mapping[str, Any]) -> None:
        path = self._parts / f"{start:015d}-{stop:015d}-{backend}.npz"
        write_arrays(path, {"span": [start, stop], "mark": self._search_digest(), **arrays})
        self._own.append(path)

    def read_parts(
        self, note: Callable[[str], None], is_sound: Callable[[Arrays], bool] = lambda _part: True
    ) -> Iterator[Arrays]:
        """This search's parts in order, one at a time, with no span overlapping another.

        A damaged part is removed, and a copy or another search's is set aside. Each is reported.
        A search from before parts were marked can recognise its parts only by `is_sound`.
        """
        self._own, reached = [], 0
        for path in sorted(self._parts.glob("[!.]*.npz")):
            if not (named := _PART_NAME.fullmatch(path.name)):
                self._set_aside(path, "is not named as a part of the search", note)
                continue
            try:
                arrays = read_arrays(path)
                start, stop = arrays["span"].tolist()
            except (InputError, KeyError, ValueError, TypeError):
                path.unlink()
                note(f"{path} was damaged, so its tilings are scored again.")
                continue
            if (start, stop) != (int(named[1]), int(named[2])) or start < reached:
                self._set_aside(path, "repeats or overlaps another part", note)
            elif str(arrays.pop("mark", "")) != self._search_digest() or not (
                self._digest or is_sound(arrays)
            ):
                self._set_aside(path, "belongs to another search", note)
            else:
                reached = stop
                self._own.append(path)
                yield arrays

    def own_parts(self) -> Iterator[Arrays]:
        """Again, in order, the parts that were read or written here and no others."""
        for path in sorted(self._own):
            try:
                yield read_arrays(path)
            except InputError:
                raise StorageError(
                    f"{path} was damaged or removed during the run. Run the same command again; "
                    "only that part is scored anew."
                ) from None

    def part_backends(self) -> set[str]:
        return {path.stem.rsplit("-", 1)[1] for path in self._own}

    def discard_parts(self) -> None:
        shutil.rmtree(self._parts, ignore_errors=True)
        self._own = []

    def _search_digest(self) -> str:
        """Empty for a search that format version 1 began."""
        if self._digest is None and (manifest := self.manifest()):
            self._digest = manifest.get("mark", "")
        return self._digest or ""

    def _set_aside(self, path: Path, reason: str, note: Callable[[str], None]) -> None:
        place = self.path / _SET_ASIDE
        place.mkdir(exist_ok=True)
        names = (path.name, *(f"{path.stem}.{n}.npz" for n in range(2, 1000)))
        path.replace(place / next(name for name in names if not (place / name).exists()))
        note(f"{path} {reason}, so it was moved to {place} and does not count.")


def _digest_of(identity: Mapping[str, Any]) -> str:
    """The digest that each part carries to show which search it belongs to."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
