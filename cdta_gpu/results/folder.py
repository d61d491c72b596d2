"""The run folder: who may write to it, and the finished parts of a search in it."""

import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cdta_gpu.results.stored_files import (
    POINTS,
    Arrays,
    DamagedFileError,
    WorkStore,
    damaged,
    is_sweep_point,
    read_arrays,
    read_json,
    reading,
    write_json,
)
from cdta_gpu.support.digests import digest_of
from cdta_gpu.support.errors import InputError, StorageError
from cdta_gpu.support.storage import UNFINISHED_SUFFIX, holding, make_folder

MANIFEST = "run.json"
SUMMARY = "summary.json"
SCORES = "scores.parquet"
LAYOUTS = "layouts.json"
WEIGHTS = "weights.npz"
DETAILS = "details.npz"
REPORT = "report.html"
FIGURES = "figures"
SWEEP = "sweep.json"
SURVEYS = "surveys"
SIMULATION = "simulation.json"
SYSTEM = "system"
_PARTS = "parts"
_PART_NAME = re.compile(r"(\d{15,})-(\d{15,})-[a-z]+\.npz")
_LOCK = ".lock"
_NAMES = (SUMMARY, SCORES, LAYOUTS, WEIGHTS, DETAILS, REPORT, FIGURES, _PARTS, SIMULATION)


def holds_sweep(path: Path) -> bool:
    """Whether the folder holds a sweep, finished or not."""
    begun = (path / SWEEP).exists() or all((path / name).is_dir() for name in (POINTS, SURVEYS))
    return begun and not (path / MANIFEST).exists()


def refuse_sweep(path: Path) -> None:
    """For a command that needs the folder of one run."""
    if holds_sweep(path):
        example = min((path / POINTS).glob("[!.]*"), default=path / POINTS / "NAME")
        raise InputError(
            f"{path} holds a sweep, in which each point is a run. Give the folder of one point, "
            f"such as {example}; sweep.csv lists them."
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
        elif holds_sweep(self.path):
            raise InputError(
                f"{self.path} holds a sweep. Go on with `cdta sweep`, or choose another folder "
                "for this run with --out."
            )
        elif taken := [name for name in _NAMES if (self.path / name).exists()]:
            if taken == [SUMMARY] and self._reports_no_tiling():
                return
            if is_sweep_point(self.path):
                raise damaged(self.path / MANIFEST)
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
            make_folder(self.path)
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
            with holding(self.path):
                yield
        finally:
            lock.release()

    def clear_drafts(self) -> None:
        """Removes what a killed writer left, unless a live one is at work."""
        if self._drafts():
            with suppress(InputError, OSError), self.lock():
                pass

    def _drafts(self) -> list[Path]:
        folders = self.path, self._parts, self.path / FIGURES, self.path / SYSTEM
        return [draft for folder in folders for draft in folder.glob(f".*{UNFINISHED_SUFFIX}")]

    def begin(self, identity: Mapping[str, Any]) -> None:
        """Starts the search, or reopens a finished one that is to go on."""
        manifest = self.manifest()
        if manifest is None or self.finished:
            (self.path / SUMMARY).unlink(missing_ok=True)
            self.discard_report()
        if manifest is None:
            write_json(self.path / MANIFEST, {**identity, "mark": digest_of(identity)})
        elif manifest["settings"]["search"] != identity["settings"]["search"]:
            write_json(self.path / MANIFEST, manifest | {"settings": identity["settings"]})

    def restart(self, changes: Mapping[str, Any], reason: str, note: Callable[[str], None]) -> None:
        """Makes the stored search another one, for which the parts so far do not count."""
        manifest = read_json(self.path / MANIFEST) | dict(changes)
        write_json(self.path / MANIFEST, manifest | {"mark": digest_of(manifest)})
        self._digest = None
        self.set_parts_aside(reason, note)

    def discard_incomplete_report(self) -> None:
        """A page that was cut short, as by a broken copy, is then drawn again."""
        if (self.path / REPORT).exists():
            with reading(self.path / REPORT) as page:
                is_whole = b"</html>" in page
            if not is_whole:
                self.discard_report()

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
        WorkStore.write(path, self._search_digest(), {"span": [start, stop], **arrays})
        self._own.append(path)

    def read_parts(
        self, note: Callable[[str], None], is_sound: Callable[[Arrays], bool] = lambda _part: True
    ) -> Iterator[Arrays]:
        """This search's parts in order, one at a time, with no span overlapping another.

        A damaged part, a copy or another search's part is set aside and reported.
        A search from before parts were marked can recognise its parts only by `is_sound`.
        """
        self._own, reached = [], 0
        store, foreign = WorkStore(self.path, note), "belongs to another search"
        for path in sorted(self._parts.glob("[!.]*.npz")):
            if not (named := _PART_NAME.fullmatch(path.name)):
                store.set_aside(path, "is not named as a part of the search")
                continue
            if (arrays := store.read(path, self._search_digest(), foreign)) is None:
                continue
            start, stop = int(named[1]), int(named[2])
            if "span" not in arrays or arrays["span"].tolist() != [start, stop] or start < reached:
                store.set_aside(path, "repeats or overlaps another part")
            elif not (self._digest or is_sound(arrays)):
                store.set_aside(path, foreign)
            else:
                reached = stop
                self._own.append(path)
                yield arrays

    def own_parts(self) -> Iterator[Arrays]:
        """Again, in order, the parts that were read or written here and no others."""
        for path in sorted(self._own):
            try:
                yield read_arrays(path)
            except DamagedFileError:
                make_folder(self.path)  # raises if the whole folder has moved
                raise StorageError(
                    f"{path} was damaged or removed during the run. Run the same command again; "
                    "only that part is scored anew."
                ) from None

    def part_backends(self) -> set[str]:
        return {path.stem.rsplit("-", 1)[1] for path in self._own}

    def set_parts_aside(self, reason: str, note: Callable[[str], None]) -> None:
        WorkStore(self.path, note).set_aside(self._parts, reason)
        self._own = []

    def discard_parts(self) -> None:
        """Only once the finished results hold all that the parts did."""
        shutil.rmtree(self._parts, ignore_errors=True)
        self._own = []

    def _search_digest(self) -> str:
        """Empty for a search that format version 1 began."""
        if self._digest is None and (manifest := self.manifest()):
            self._digest = manifest.get("mark", "")
        return self._digest or ""
