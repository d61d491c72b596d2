"""Writes files so that a reader finds the old content or the new, never a part."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cdta_gpu.support.errors import StorageError
from cdta_gpu.support.text import readable

UNFINISHED_SUFFIX = ".unfinished"

_held_folders: dict[Path, os.stat_result] = {}


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Meanwhile, a write below `folder` fails if that name no longer leads to the same folder."""
    _held_folders[key := folder.absolute()] = folder.stat()
    try:
        yield
    finally:
        _held_folders.pop(key, None)


def make_folder(folder: Path) -> None:
    """Makes the folder and its parents, but never a held folder that was renamed or removed."""
    for parent in (folder.absolute(), *folder.absolute().parents):
        held = _held_folders.get(parent)
        if held and not (parent.exists() and os.path.samestat(held, parent.stat())):
            raise StorageError(
                f"{parent} was renamed or removed during the run. To go on from what is stored, "
                "run the same command again with the folder's new name after --out."
            )
    folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yields a file that takes the place of `path` once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED_SUFFIX}")
    try:
        make_folder(path.parent)
        for stale in path.parent.glob(f".{glob.escape(path.name)}.[0-9]*{UNFINISHED_SUFFIX}"):
            stale.unlink(missing_ok=True)  # left by a writer that was killed
        with draft.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Make room or choose another place, "
            "then run the command again; what was stored before is intact."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(readable(text).encode())
