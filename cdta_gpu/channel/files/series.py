"""A folder or a pattern that names one file for each user, or for each drop."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cdta_gpu.channel.channel_set import GivenChannels
from cdta_gpu.channel.files import checks
from cdta_gpu.channel.files.settings import SUFFIXES
from cdta_gpu.support.errors import InputError


def files_of(path: Path) -> list[Path] | None:
    """The files of a folder or a pattern, with 2 before 10. None if the path is neither."""
    try:
        if path.is_dir():
            found = [file for file in path.iterdir() if file.suffix.lower() in SUFFIXES]
        elif path.exists():
            return None
        else:
            root = next(folder for folder in path.parents if folder.exists())
            if not re.search(r"[*?\[]", pattern := str(path.relative_to(root))):
                return None
            found = list(root.glob(pattern))
        found = [file for file in found if file.is_file() and not file.name.startswith(".")]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"It cannot be read: {cause}. Check the path.") from None
    if not found:
        raise InputError(
            f"No {', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]} file is there. Name the file that "
            "holds the channels, their folder, or a pattern such as 'samples/*.npy'."
        )
    return sorted(found, key=lambda file: (_natural_order(str(file)), file))


def _natural_order(name: str) -> list[str | int]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", name))]


def read_series(files: list[Path], read: Callable[[Path], GivenChannels]) -> GivenChannels:
    """Files of one user each, or of unequal numbers, are joined as users, and others as drops."""
    parts: list[GivenChannels] = []
    for file in files:
        try:
            part = read(file)
            parts.append(checks.with_checked_users(part))
            _check_alike(parts[0], part, files[0].name)
        except InputError as error:
            raise InputError(
                f"In {file.name}: {error} To leave a file out, name the others by a pattern, such "
                "as 'samples/channel_*.npy'."
            ) from None
        if len(parts) == 1:
            checks.check_bytes((len(files), *part.channels.shape), part.channels.itemsize, "They")
    entries, users = ({part.channels.shape[axis] for part in parts} for axis in (0, 1))
    if len(entries) > 1 and len(users) > 1:
        raise InputError("The files differ in both drops and users. Let only one of these differ.")
    axis = int(len(users) > 1 or (users == {1} and len(entries) == 1))

    def joined(arrays: list[np.ndarray | None]) -> np.ndarray | None:
        present = [array for array in arrays if array is not None]
        return np.concatenate(present, axis) if len(present) == len(arrays) else None

    how = f"Files: {len(files):,}, joined as {('drops', 'users')[axis]}, from {files[0].name} on"
    return replace(
        parts[0],
        channels=np.concatenate([part.channels for part in parts], axis),
        positions=joined([part.positions for part in parts]),
        interference_dbm=joined([part.interference_dbm for part in parts]),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        origin=(how, *parts[0].origin),
    )


def _check_alike(first: GivenChannels, other: GivenChannels, name: str) -> None:
    def facts(part: GivenChannels) -> dict[str, object]:
        return {
            "its ports, antennas or sectors": part.channels.shape[2:],
            "its number of subcarriers": part.subcarriers,
            "its tilt": part.electrical_downtilt_deg,
            "whether it has interference": part.interference_dbm is not None,
        }

    for (what, wanted), found in zip(facts(first).items(), facts(other).values(), strict=True):
        if found != wanted:
            raise InputError(f"It differs from {name} in {what}: {found} against {wanted}.")
